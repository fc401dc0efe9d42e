"""Records how each driver is built, what it is asked and what it answers, beside its messages."""

import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

from pydantic import BaseModel

from controller.common.trace.calls import plain
from controller.common.trace.public_settings import public_tables
from controller.common.trace.recorder import Trace
from controller.common.trace.turns import turn
from controller.devices.traced.blueprint import Blueprint, Built
from controller.storage.store import Store

METHODS = (
    *("listen", "read", "measure", "fault", "check", "abilities", "wear", "follow_up"),
    *("set_power", "wake", "choose", "refit", "command", "limit", "switch", "close"),
    *("told_again", "insist", "forget_command"),  # an exercise's
)


def record(trace: Trace, blueprint: Blueprint, build: Callable[[], Built]) -> Built:
    """Builds a driver, and has the trace follow it."""
    description = _description(trace, blueprint)
    device = trace.new_device(f"{blueprint.kind}/{trace.redactor.text(blueprint.name)}")
    if blueprint.network:
        ending = _Ending(trace, trace.number_of(blueprint.network))
        blueprint.network.join(ending)  # ahead of the driver's links, so that it closes first
    with trace.working(device), _reads_of(blueprint.store) as stored:
        built = build()
    trace.add("driver", device, {"event": "built"} | description, {"stored": stored})
    for name, part in parts_of(trace, device, built).items():
        for method in METHODS:
            if inspect.ismethod(real := getattr(part, method, None)):
                setattr(part, method, partial(_call, trace, name, real))
    return built


def parts_of(trace: Trace, device: str, driver: object) -> dict[str, object]:
    """What is called, by its name in the trace. A shared charger has a view for each car."""
    views = getattr(driver, "views", {})
    public = trace.redactor.text  # a car may be named as its tag is
    return {device: driver} | {f"{device}:{public(car)}": view for car, view in views.items()}


class _Ending(NamedTuple):
    """Marks where the network closes the drivers' connections, which no call to a driver shows."""

    trace: Trace
    network: int

    def upkeep(self) -> None:
        return

    def close(self) -> None:
        self.trace.add("driver", "", {"event": "stopping", "network": self.network}, {})


def _description(trace: Trace, blueprint: Blueprint) -> dict[str, Any]:
    settings, cars = blueprint.settings, blueprint.cars
    public = partial(public_tables, folder=settings.folder, redactor=trace.redactor)
    public(settings)  # for the secrets of the whole home
    api = settings.home_assistant_api
    offset_seconds = 0 if settings.timezone else time.localtime().tm_gmtoff
    description = {
        "kind": blueprint.kind,
        "timezone": settings.timezone and str(settings.timezone),
        "utc_offset_seconds": offset_seconds,
        "cars": [public(car) for car in cars],
        "fallbacks_kw": [settings.fallback_kw(car) for car in cars],
        "table": blueprint.table and public(blueprint.table),
        "rated_kw": blueprint.rated_kw,
        "passive": blueprint.passive,
        "network": trace.number_of(blueprint.network),
        "workshop": blueprint.workshop and trace.number_of(blueprint.workshop),
        "home_assistant_poll_seconds": api and api.poll_seconds,
    }
    return {key: value for key, value in description.items() if value}


@contextmanager
def _reads_of(store: Store) -> Iterator[list[object]]:
    """What a driver takes from the store, each with only the start of its key: no device's id."""
    reads: list[object] = []
    real = store.get

    def get(key: str, kind: type[BaseModel]) -> BaseModel | None:
        value = real(key, kind)
        start, _, _ = key.partition("/")
        reads.append([start, value and value.model_dump(mode="json", by_alias=True)])
        return value

    vars(store)["get"] = get
    try:
        yield reads
    finally:
        del vars(store)["get"]


def _call(trace: Trace, device: str, method: Callable[..., Any], *args: Any, **named: Any) -> Any:
    if trace.device or not trace.is_on:  # a driver's own call
        return method(*args, **named)
    name = method.__name__
    arguments = dict(inspect.signature(method).bind(*args, **named).arguments)
    now = arguments.pop("now", None)
    if name == "refit":
        arguments["car"] = public_tables(arguments["car"], None, trace.redactor)
    if name == "choose":
        arguments["car"] = trace.redactor.text(arguments["car"])
    note = partial(trace.note_call, device, name, plain(arguments))
    # Closing waits for the server, so it must let that work.
    with nullcontext() if name == "close" else turn(), trace.working(device, now):
        try:
            result = method(*args, **named)
        except Exception as error:
            note(None, raised=type(error).__name__)
            raise
        note(plain(result))
    return result
