"""One connection of one charger: what all versions of OCPP share."""

import asyncio
import dataclasses
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count
from typing import Any, Literal, Protocol, get_args

import ocpp.messages
from ocpp.charge_point import ChargePoint
from ocpp.exceptions import OCPPError
from ocpp.routing import on
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from controller.common import trace
from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.core.model import HOUR
from controller.devices.chargers.driver import LONGEST_CAR_ID, Command, Installation
from controller.devices.chargers.ocpp.news import (
    ChargerClock,
    ConnectorStatus,
    Metering,
    News,
    read_stamp,
)
from controller.devices.chargers.ocpp.profiles import (
    Form,
    Unit,
    forms,
    next_form,
    profile,
    timestamp,
    underlay,
)
from controller.devices.chargers.ocpp.samples import read_samples
from controller.devices.chargers.ocpp.server import QUIET
from controller.settings.chargers import OcppSettings

HEARTBEAT_SECONDS = 60
SAMPLE_SECONDS = 10
REPLY_SECONDS = 15
# A charger that is booting says so within this time; one that has only reconnected does not.
BOOT_SECONDS = 2
MEASURANDS = ("Energy.Active.Import.Register", "Power.Active.Import")
SILENT_SECONDS = 5 * HEARTBEAT_SECONDS

Request = Literal["status", "stop", "reset", "profile", "start"]
"""What may be due to be sent, in the order of sending."""

# Power is worked out from energy over a span between these.
_SHORTEST_SPAN, _LONGEST_SPAN = timedelta(minutes=1), timedelta(minutes=5)

_NUMBERS = count(1)  # a charger's old connection may outlive the start of its next

ocpp.messages.ASYNC_VALIDATION = False  # or it starts a pool of threads
log = logging.getLogger(__name__)


def answers(action: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Marks the handler of an action, with no check of its schema.

    Chargers bend the schemas, and refusing their messages would not mend them.
    """
    decorator: Callable[..., Any] = on(action, skip_schema_validation=True)
    return decorator


class Listener(Protocol):
    """What a connection needs from the driver that it serves."""

    settings: OcppSettings
    installation: Installation
    command: Command | None
    clock: ChargerClock
    form: Form | None
    """The form of profile that the charger last accepted."""

    @property
    def transaction(self) -> str | None:
        """The id of the running transaction, if it is known."""

    @property
    def now(self) -> datetime:
        """The home's time."""

    def post(self, news: News) -> None:
        """Takes what the charger has told."""


@dataclasses.dataclass
class _Empty:
    pass


class Connection(ChargePoint, ABC):  # type: ignore[misc]
    """One connection of a charger, in whatever version it speaks."""

    notices: tuple[str, ...] = ()
    """They get an empty reply, or a charger may repeat them for ever."""

    def __init__(self, charger: Listener, socket: ServerConnection) -> None:
        super().__init__(charger.settings.id, socket, REPLY_SECONDS, QUIET)
        self.charger = charger
        self._peer = f"charger#{next(_NUMBERS)}"
        self.connector = charger.settings.connector
        self.opened_at = charger.now
        self.plugged_in: bool | None = None
        self.in_transaction = False
        self.state: str | None = None
        """What the charger last said of the charge, such as "SuspendedEV"."""
        self.others_in_use: dict[str, bool] = {}
        """Whether there is a car at each of its other connectors."""
        self.is_fresh = True
        """Whether it has been given its command anew, and needs time to obey."""
        self.rejection: str | None = None
        self.trouble: str | None = None
        self._forms = forms("A", 0)
        self._ignored: list[Form] = []
        self.greeted, self._due = asyncio.Event(), asyncio.Event()
        self._own_tasks: tuple[object, ...] = ()
        self._needs_set_up = True
        self._has_underlay = False
        self._requests: set[Request] = set()
        self._energy: tuple[datetime, float] | None = None
        route = {"_on_action": lambda **_: _Empty(), "_skip_schema_validation": True}
        self.route_map |= dict.fromkeys(self.notices, route)

    @property
    def version(self) -> str:
        """The version in use, such as "1.6"."""
        return str(self._ocpp_version)

    @abstractmethod
    async def limits(self) -> tuple[str, str]:
        """The units that it takes and its top stack level, as it tells them."""

    @abstractmethod
    async def configure_meter(self, measurands: str) -> bool:
        """Asks for these measurands. True if the charger agrees."""

    @abstractmethod
    async def set_profile(self, fields: dict[str, Any]) -> bool:
        """Sends a charging profile. True if the charger accepts it."""

    @abstractmethod
    async def start_transaction(self) -> None:
        """Asks the charger to start a transaction."""

    @abstractmethod
    async def stop_transaction(self, transaction: str) -> None:
        """Asks the charger to end a transaction."""

    @abstractmethod
    async def reset(self) -> None:
        """Asks the charger to restart, in the gentlest way."""

    @abstractmethod
    async def ask_status(self) -> None:
        """Asks the charger to tell its status."""

    async def run(self) -> None:
        """Answers and steers the charger until it hangs up or falls silent."""
        place = {"charger_id": self.id, "port": self.charger.settings.port}
        trace.event("ocpp", "connected", self._peer, version=self.version, **place)
        steering = asyncio.create_task(self._steer())
        self._own_tasks = (asyncio.current_task(), steering)
        try:
            with suppress(ConnectionClosed, TimeoutError):
                while True:
                    message = await self._receive()
                    self._trace("in", message)
                    with suppress(AttributeError, RecursionError, TypeError, ValueError):
                        await self.route_message(message)  # one that is not OCPP is dropped
                    self.greeted.set()
        finally:
            trace.event("ocpp", "lost", self._peer)
            steering.cancel()

    def hang_up(self) -> Coroutine[Any, Any, None]:
        """Closes the connection."""
        closing: Coroutine[Any, Any, None] = self._connection.close()
        return closing

    def hand_to(self, charger: Listener) -> None:
        """Serves another driver from now on, and sets the charger up for its settings."""
        self.charger, self._needs_set_up = charger, True
        self._due.set()

    def command_changed(self, *, disobeyed: bool = False) -> None:
        """Has a new profile sent; in another form if the last was `disobeyed`."""
        if disobeyed:  # some accept a form that they then ignore
            self._ignored.append(self._forms[0])
            self._prefer(next_form(self._forms, self._ignored))
        self.request("profile")

    def request(self, request: Request) -> None:
        """Has a request sent in its turn."""
        self._requests.add(request)
        self._due.set()

    async def ask(self, request: Any) -> Any:
        """Sends a request. Returns the reply, or None if it is an error or makes no sense."""
        with suppress(OCPPError, TimeoutError, TypeError):
            return await self.call(request, suppress=False, skip_schema_validation=True)
        return None

    async def accepts(self, request: Any) -> bool:
        """Sends a request. True if the charger accepts it."""
        return getattr(await self.ask(request), "status", None) == "Accepted"

    def note_plug(self, status: ConnectorStatus, *, waiting: bool = False) -> None:
        """Notes whether a car is there, and whether it is `waiting` for a transaction."""
        self.plugged_in = status.plugged_in
        self.charger.post(status)
        if not status.plugged_in:
            self.in_transaction, self.state = False, None
        if waiting and self.charger.settings.remote_start:
            self.request("start")

    def note_other(self, connector: object, status: object) -> None:
        """Notes the status of a connector that is not ours. Number 0 is the charger as a whole."""
        if str(connector) in map(str, range(1, 17)):
            self.others_in_use[str(connector)] = status not in ("Available", "Unavailable")

    def note_trouble(self, status: object, code: object) -> None:
        """Notes whether the charger says that it is out of order."""
        self.trouble = None
        if status in ("Faulted", "Unavailable"):
            detail = f" ({str(code)[:50]!r})" if code and code != "NoError" else ""
            self.trouble = Sentence(
                "The charger says that it is {status}. See its manual.", status=f"{status}{detail}"
            )

    def note_state(self, state: str) -> None:
        """Notes what the charger says of the charge."""
        self.state = state
        if state in ("SuspendedEVSE", "SuspendedEV", "Finishing", "Idle"):
            self.charger.post(Metering(values={"power_kw": 0}))

    def note_metering(
        self, news: Metering, meter_values: Any, stamp: object = None, *, offline: bool = False
    ) -> Metering:
        """Completes `news` with a message's meter values and time, and passes it on."""
        now, clock = self.charger.now, self.charger.clock
        values, sampled_at = self._read(meter_values, at_start=news.step == "started")
        stamped_at = read_stamp(stamp) or sampled_at
        if stamped_at and news.step == "updated" and not offline:
            clock.watch(now, stamped_at)
        age = clock.age(now, stamped_at, offline=offline)
        if age is None and news.step == "ended":
            values["power_kw"] = 0
        elif age is None and "power_kw" not in values and "imported_kwh" in values:
            values |= self._power_from_energy(now, values["imported_kwh"])
        news = dataclasses.replace(news, values=values, stamp=stamped_at, age=age)
        self.charger.post(news)
        if news.replayed and news.step != "updated":
            self.request("status")  # the past does not tell whether a transaction runs now
        elif news.step == "started":
            self.is_fresh = True
            self.request("profile")  # some forget it between transactions
        elif news.step == "ended":
            self.in_transaction = False
        return news

    def car_id(self, tag: object) -> str | None:
        """A tag as the id of a car, unless it is our own. OCPP's tags ignore case."""
        text = "" if tag is None else str(tag).strip()[:LONGEST_CAR_ID]
        is_ours = text.lower() == self.charger.settings.id_tag.strip().lower()
        return text if text and not is_ours else None

    @answers("BootNotification")
    def on_boot(self, **_: Any) -> Any:
        """Accepts the charger, and has it set up again."""
        self._needs_set_up = True
        self.in_transaction = False
        self._due.set()
        return self._call_result.BootNotification(
            current_time=timestamp(self.charger.now), interval=HEARTBEAT_SECONDS, status="Accepted"
        )

    @answers("Heartbeat")
    def on_heartbeat(self, **_: Any) -> Any:
        """Tells the charger the time."""
        return self._call_result.Heartbeat(current_time=timestamp(self.charger.now))

    @answers("DataTransfer")
    def on_data_transfer(self, **_: Any) -> Any:
        """Declines a vendor's own message."""
        return self._call_result.DataTransfer(status="UnknownVendorId")

    def _is_ours(self, connector: object) -> bool:
        return str(connector) == str(self.connector)

    def _trace(self, direction: trace.Direction, frame: str | bytes) -> None:
        """A request that is not the driver's own, such as an exercise's, is marked `aside`."""
        text = frame if isinstance(frame, str) else frame.decode(errors="replace")
        aside = {} if asyncio.current_task() in self._own_tasks else {"aside": True}
        trace.message("ocpp", direction, self._peer, frame=text, **aside)

    async def _send(self, message: str) -> None:
        self._trace("out", message)
        await super()._send(message)

    async def _receive(self) -> Any:
        """The next message. Raises TimeoutError once not even pings have come for a while."""
        while True:
            frames = getattr(self._connection, "frames", 0)
            try:
                return await asyncio.wait_for(self._connection.recv(), SILENT_SECONDS)
            except TimeoutError:
                if getattr(self._connection, "frames", 0) == frames:
                    raise

    def _read(
        self, meter_values: Any, *, at_start: bool
    ) -> tuple[dict[str, float], datetime | None]:
        """The newest of each value in a list of samplings, and the time of the last."""
        listed = meter_values if isinstance(meter_values, list) else ()
        stamped = [
            (read_stamp(one.get("timestamp")), one) for one in listed if isinstance(one, dict)
        ]
        stamped.sort(key=lambda pair: pair[0].timestamp() if pair[0] else 0)
        values: dict[str, float] = {}
        for _, sampling in stamped:
            values |= read_samples(sampling, self.charger.settings.volts, at_start=at_start)
        return values, stamped[-1][0] if stamped else None

    def _power_from_energy(self, now: datetime, kwh: float) -> dict[str, float]:
        """For a charger that tells nothing else, so that its obedience can still be checked."""
        if self._energy and within(self._energy[0], _SHORTEST_SPAN, now):
            return {}
        before, self._energy = self._energy, (now, kwh)
        if not before or not within(before[0], _LONGEST_SPAN, now) or kwh < before[1]:
            return {}
        return {"power_kw": (kwh - before[1]) / ((now - before[0]) / HOUR)}

    async def _steer(self) -> None:
        """Apart from the handlers, in which a call would wait for ever for its reply."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.greeted.wait(), BOOT_SECONDS)
        self._due.set()
        while True:
            await self._due.wait()
            self._due.clear()
            try:
                await self._catch_up()
            except ConnectionClosed:
                return
            except Exception:
                log.exception("Charger %s: a reply made no sense; carrying on", self.id)

    async def _catch_up(self) -> None:
        if self._needs_set_up:
            self._needs_set_up = self._has_underlay = False
            self.is_fresh = True
            if not self.charger.installation.passive:
                await self._set_up()
            self._requests |= {"status", "profile"}
            self.is_fresh = True  # again, since setting up can take a minute
        for request in get_args(Request):
            if request in self._requests and (request != "start" or self.charger.command):
                self._requests.remove(request)
                await self._make(request)

    async def _make(self, request: Request) -> None:
        match request:
            case "status":
                await self.ask_status()
            case "profile":
                await self._send_profile()
            case "start" if self.plugged_in and not self.in_transaction:
                await self.start_transaction()
            case "stop" if transaction := self.charger.transaction:
                await self.stop_transaction(transaction)
            case "reset" if not self.in_transaction:
                await self.reset()

    async def _set_up(self) -> None:
        units, level = await self.limits()
        allowed = {unit.strip().lower() for unit in units.split(",")}
        unit: Unit = "W" if allowed & {"w", "power"} and not allowed & {"a", "current"} else "A"
        top_level = int(level) if level.isdecimal() else 0
        self._forms = forms(unit, top_level, self.charger.settings.profile)
        self._prefer(self.charger.form)
        if not self.charger.settings.configure_meter:
            return
        # At most two lists are tried: probing for measurands makes some firmware reboot.
        car, wanted = self.charger.installation.car, [*MEASURANDS]
        wanted += ["SoC"] if car.battery_kwh else []
        wanted += ["Energy.Active.Export.Register", "Power.Active.Export"] * bool(car.discharge_kw)
        if not await self.configure_meter(",".join(wanted)) and len(wanted) > len(MEASURANDS):
            await self.configure_meter(",".join(MEASURANDS))

    async def _send_profile(self) -> None:
        for form in list(self._forms):
            if not (command := self.charger.command):
                return
            if await self._send_in_form(form, command):
                self._prefer(form)
                self.charger.form, self.rejection = form, None
                return
        self.rejection = Sentence(
            "The charger rejects every charging profile. Switch on its smart charging."
        )

    async def _send_in_form(self, form: Form, command: Command) -> bool:
        """A profile that ends by `validTo` leaves full power, unless another lies under it."""
        installation = self.charger.installation
        car, fallback_kw = installation.car, installation.fallback_kw
        self._has_underlay &= form.stack_level > 0
        if form.kind != "periods" and installation.shares_fuse:
            if form.stack_level and not self._has_underlay:
                fields = underlay(self.version, form, self.charger.now, car, fallback_kw)
                self._has_underlay = await self.set_profile(fields)
            is_near_fallback = command.power_kw >= fallback_kw
            if not self._has_underlay and is_near_fallback and not command.lapsed(self.charger.now):
                command = command._replace(until=None)  # full power would be further from it
        fields = profile(self.version, form, self.charger.now, command, car, fallback_kw)
        return await self.set_profile(fields)

    def _prefer(self, form: Form | None) -> None:
        if form in self._forms:
            first = self._forms.index(form)
            self._forms = self._forms[first:] + self._forms[:first]
