"""Builds today's drivers from the recorded settings, with no way to a file, a pin or a database."""

import json
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, TypeAdapter, ValidationError

from controller.common.errors import InputError
from controller.devices.build import Devices, build_charger
from controller.devices.chargers.driver import Command
from controller.devices.inverters.interface import BatteryCommand
from controller.devices.simulated.physics import Appliance, Cells
from controller.devices.workshop import Workshop
from controller.settings import CarSettings, Settings
from controller.settings.inverters import BatteryDeviceSettings, SolarDeviceSettings
from controller.settings.meters import AnyMeterSettings
from controller.settings.relays import ContactSettings, SwitchDeviceSettings
from controller.settings.sensors import HomeAssistantApiSettings
from controller.storage.store import Store
from gridsim.replay.entries import Entry, Json
from protocol.network import Network

SECRET_VARIABLE = "VALLEYFILL_REPLAY_SECRET"
"""Stands in for every password and token."""

S = TypeVar("S", bound=BaseModel)

_LOOPBACK = "127.0.0.1"
_TABLES: dict[str | None, Any] = {
    "battery": BatteryDeviceSettings,
    "solar": SolarDeviceSettings,
    "switch": SwitchDeviceSettings,
    "contact": ContactSettings,
    "meter": AnyMeterSettings,
}
# Those whose every connection has a stand-in. A new type is not replayed until it is listed.
_TYPES = (
    *("ocpp", "mqtt", "shelly", "tasmota", "evcc", "sunspec", "victron", "p1"),
    *("home_assistant", "entities", "sg_ready"),
)


class _Home(Settings):
    """As much of a home as one driver needs."""

    fallbacks_kw: dict[str, float]

    def fallback_kw(self, car: CarSettings) -> float:
        largest = max(self.cars, key=lambda one: one.full_kw)  # for a shared charger's stand-in
        return self.fallbacks_kw.get(car.name, self.fallbacks_kw[largest.name])


class _RecordedStore(Store):
    """Gives a driver what the real store gave it."""

    def __init__(self) -> None:
        super().__init__(None)
        self.reads: dict[str, deque[Json | None]] = defaultdict(deque)

    def get(self, key: str, kind: type[S]) -> S | None:
        if not (reads := self.reads[key.partition("/")[0]]):
            return super().get(key, kind)
        fields = reads.popleft()
        return None if fields is None else kind.model_validate_json(json.dumps(fields))


class Builder:
    """Builds the drivers of one run."""

    def __init__(self, networks: Mapping[int, Network]) -> None:
        self._networks = networks
        self._store = _RecordedStore()
        self._workshops: dict[int, Workshop] = {}

    def build(self, entry: Entry) -> object:
        """The driver that an entry describes. Raises InputError if it describes none."""
        home = _home(entry)
        self._store.reads.clear()
        for start, fields in entry.stored:
            self._store.reads[start].append(fields)
        try:
            if entry.kind == "charger":
                return self._charger(entry, home)
            return self._other(entry, home)
        except ValidationError:
            raise _damaged(entry, "stored") from None

    def _charger(self, entry: Entry, home: Settings) -> object:
        first, *others = home.cars
        network = self._networks[entry.network]
        if others:
            return Devices.of(home, self._store, network).shared[first.name]
        return build_charger(home, first, self._store, network, passive=entry.passive)

    def _other(self, entry: Entry, home: Settings) -> object:
        [table], network = tables_of(entry), self._networks[entry.network]
        if entry.kind == "meter" and not entry.workshop:
            return Devices().build_meter(home, table, self._store, network)
        # A device that is only observed is passive in a workshop that is not.
        fresh = Workshop(home, self._store, network)
        workshop = self._workshops.setdefault(entry.workshop, fresh)
        workshop.settings, workshop._passive = home, entry.passive
        table = table.model_copy(update={"observe_only": False})
        name = entry.peer.partition("/")[2]
        match entry.kind:
            case "battery":
                return workshop.battery(name, table, Cells(rated_kw=entry.rated_kw))
            case "solar":
                return workshop.solar(name, table, entry.rated_kw)
            case "switch":
                return workshop.switch(name, table, Appliance())
            case "contact":
                return workshop.contact(name, table)
        return workshop.meter(table)


def tables_of(entry: Entry) -> list[Any]:
    """The checked settings of a device, or of a charger's cars. Raises InputError."""
    if entry.kind == "charger" and 0 < len(entry.cars) == len(entry.fallbacks_kw):
        return [_checked(entry, CarSettings, car) for car in entry.cars]
    if entry.kind not in _TABLES:
        raise _damaged(entry, "kind")
    return [_checked(entry, _TABLES[entry.kind], entry.table)]


def has_stand_ins(entry: Entry) -> bool:
    """Whether a device can be replayed. One on a pin cannot."""
    return all(
        not isinstance(value, Path) and (key != "type" or value in _TYPES)
        for table in tables_of(entry)
        for key, value in _settings_in(table)
    )


def arguments_of(entry: Entry) -> Json:
    """The arguments of a recorded call, as a driver takes them. Raises InputError."""
    given = dict(entry.arguments)
    try:
        if not isinstance(given.get("power_kw", 0), int | float):
            raise TypeError
        if given.get("until"):
            given["until"] = datetime.fromisoformat(given["until"])
        if "command" in given:
            kind: Any = Command if entry.call == "insist" else BatteryCommand
            given["command"] = TypeAdapter(kind).validate_python(given["command"])
        if given.get("limit_kw") == "inf":
            given["limit_kw"] = float("inf")
    except (ValueError, TypeError):
        raise _damaged(entry, "arguments") from None
    if entry.call == "refit":
        given["car"] = _checked(entry, CarSettings, given.get("car"))
    return given


def _home(entry: Entry) -> Settings:
    cars = tables_of(entry) if entry.kind == "charger" else []
    api = HomeAssistantApiSettings.model_construct(
        url=f"http://{_LOOPBACK}",
        token_env=SECRET_VARIABLE,
        poll_seconds=entry.home_assistant_poll_seconds,
    )
    fields: Json = {
        "household": "replay",
        "timezone": _zone(entry),
        "cars": tuple(cars),
        "fallbacks_kw": {car.name: kw for car, kw in zip(cars, entry.fallbacks_kw, strict=False)},
        "home_assistant_api": api,
    }
    return _Home.model_construct(**fields)


def _zone(entry: Entry) -> tzinfo:
    if not entry.timezone:
        return timezone(timedelta(seconds=entry.utc_offset_seconds))
    try:
        return ZoneInfo(entry.timezone)
    except (KeyError, OSError, ValueError):
        raise _damaged(entry, "timezone") from None


def _checked(entry: Entry, kind: Any, table: object) -> Any:
    try:
        return TypeAdapter(kind).validate_python(_disarmed(table))
    except ValidationError as error:
        raise _damaged(entry, ".".join(map(str, error.errors()[0]["loc"])) or "settings") from None


def _disarmed(table: object) -> object:
    """A table with a stand-in for each password, port and broker."""
    if not isinstance(table, dict):
        return table
    safe: Json = {}
    for key, value in table.items():
        if key in ("password_file", "password_env", "no_password_from"):
            safe["password_env"] = SECRET_VARIABLE
        elif key == "serial_port":
            safe |= {"host": _LOOPBACK, "port": 1}
        elif key != "broker":
            safe[key] = _disarmed(value)
    return safe


def _settings_in(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(value, BaseModel):
        for name, item in value:
            yield from _settings_in(item, name)
    elif isinstance(value, tuple):
        for item in value:
            yield from _settings_in(item, key)
    else:
        yield key, value


def _damaged(entry: Entry, what: str) -> InputError:
    return InputError(f"{entry.place}, {what}: damaged. Record it again.")
