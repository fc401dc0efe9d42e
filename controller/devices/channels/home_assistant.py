"""Entities of Home Assistant, by its REST API."""

import ssl
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from controller.common.errors import InputError
from controller.common.sentences import Sentence
from controller.devices.channels.channel import Datum, Write
from controller.devices.channels.polled import (
    DeviceError,
    LoginRefused,
    PolledChannel,
    Refused,
    no_answer,
)
from controller.devices.channels.web import Reply, WebClient
from controller.devices.numbers import number
from controller.devices.subscriber import read_value
from controller.settings.passwords import read_password
from controller.settings.sensors import (
    EntitySettings,
    HomeAssistantApiSettings,
    check_entity,
    is_action,
    kind_of,
)
from controller.settings.topics import ValueSettings
from protocol.network import Network

_UNKNOWN = ("unknown", "unavailable")
_FACTORS: dict[str, dict[str, float]] = {
    "kW": {"kW": 1, "W": 1e-3, "mW": 1e-6, "MW": 1e3},
    "kWh": {"kWh": 1, "Wh": 1e-3, "MWh": 1e3},
    "A": {"A": 1, "mA": 1e-3},
    "%": {"%": 1},
    "°C": {"°C": 1},
}


class EntityState(NamedTuple):
    """An entity as Home Assistant last told it."""

    state: str
    attributes: dict[str, Any]


class HomeAssistantChannel(PolledChannel[dict[str, EntityState | None]]):
    """One connection for all the entities of a home. One that does not exist is read as None."""

    def __init__(self, network: Network, settings: HomeAssistantApiSettings, folder: Path) -> None:
        self._headers = {"Authorization": f"Bearer {_token(settings, folder)}"}
        self._client = WebClient(settings.url, _tls(settings, folder))
        self._entities: frozenset[str] = frozenset()
        super().__init__(network, settings.url, settings.poll_seconds)

    def watch(self, entity: str) -> None:
        """Adds an entity to those that are polled."""
        self._entities |= {entity}

    def entity(self, entity: str, now: datetime) -> EntityState | None:
        """An entity, while it is available."""
        found = (self.snapshot(now) or {}).get(entity)
        return found if found and found.state not in _UNKNOWN else None

    def has(self, entity: str, now: datetime) -> bool:
        """Whether an entity can be commanded. A button has no state until it is first pressed."""
        found = (self.snapshot(now) or {}).get(entity)
        is_unused = found and found.state == "unknown" and is_action(entity)
        return bool(self.entity(entity, now) or is_unused)

    def missing(self, entity: str, now: datetime) -> str:
        """The fault of an entity that has no value."""
        return self.fault(now) or Sentence(
            "Home Assistant has no {entity}, or it is unavailable. Check it there.", entity=entity
        )

    def measure(self, sensor: EntitySettings, unit: str | None, now: datetime) -> float | None:
        """A sensor's value in `unit`. Raises DeviceError if it cannot be one."""
        if not (found := self.entity(sensor.entity, now)):
            return None
        text = found.attributes.get(sensor.attribute) if sensor.attribute else found.state
        form = ValueSettings.model_construct(topic="", true_for=sensor.true_for)
        try:
            value = read_value(str(text).encode(), form)
        except ValueError:
            raise DeviceError(_not_in_unit(sensor, unit)) from None
        if value is None or unit is None:
            return value
        given = None if sensor.attribute else found.attributes.get("unit_of_measurement")
        return sensor.scale * _converted(value, given, unit, sensor)

    def held(self, register: str, now: datetime) -> Datum | None:
        """An entity's state, or a thermostat's target."""
        if register not in self._entities:  # borrowed under earlier settings
            with suppress(ValueError):
                self.watch(check_entity(register))
        if not (found := self.entity(register, now)):
            return None
        match kind_of(register):
            case "thermostat":
                return number(found.attributes.get("temperature"))
            case "number":
                with suppress(ValueError):
                    return number(float(found.state))
                return None
        return found.state

    def is_blind(self, register: str) -> bool:
        """A script, a scene or a button has no state to read back."""
        return is_action(register)

    def fetch(self) -> dict[str, EntityState | None]:
        """Asks for each entity. All of a home's states at once can be megabytes."""
        return {entity: self._fetch(entity) for entity in sorted(self._entities)}

    def write(self, writes: Sequence[Write]) -> None:
        """Calls a service for each. Setting a state would never reach the device."""
        for write in writes:
            domain, _, _ = write.register.partition(".")
            service, data = _service(write)
            body = {"entity_id": write.register, **data}
            reply = self._request(f"/api/services/{domain}/{service}", body)
            if reply.status != 200:
                raise Refused(f"{domain}.{service} on {write.register}: HTTP {reply.status}")

    def disconnect(self) -> None:
        """Drops the connection."""
        self._client.close()

    def _fetch(self, entity: str) -> EntityState | None:
        reply = self._request(f"/api/states/{entity}")
        if reply.status == 404:
            return None
        if reply.status != 200 or not isinstance(reply.body, dict):
            raise DeviceError(no_answer(self.address, f"HTTP {reply.status}"))
        return EntityState(str(reply.body["state"]), dict(reply.body["attributes"]))

    def _request(self, path: str, body: object = None) -> Reply:
        reply = self._client.request(path, self._headers, body)
        if reply.status in (401, 403):
            raise LoginRefused(self.address)
        return reply


def _service(write: Write) -> tuple[str, dict[str, object]]:
    match kind_of(write.register):
        case "number":
            return "set_value", {"value": write.value}
        case "thermostat":
            return "set_temperature", {"temperature": write.value}
        case "select":
            return "select_option", {"option": write.value}
        case "switch":
            return f"turn_{write.value}", {}
        case "button":
            return "press", {}
        case "script":
            return "turn_on", {"variables": {"value": write.value}}
    return "turn_on", {}


def _converted(value: float, given: object, unit: str, sensor: EntitySettings) -> float:
    if not given:
        could_be_watts = unit in ("kW", "kWh") and "scale" not in sensor.model_fields_set
        if not could_be_watts:
            return value
    if (given, unit) == ("°F", "°C"):
        return (value - 32) / 1.8
    if str(given) not in _FACTORS[unit]:
        raise DeviceError(_not_in_unit(sensor, unit))
    return value * _FACTORS[unit][str(given)]


def _not_in_unit(sensor: EntitySettings, unit: str | None) -> str:
    if unit is None:
        return Sentence("{entity} is neither on nor off. Give true_for.", entity=sensor.entity)
    return Sentence(
        "{entity} cannot be read in {unit}. Choose another, or give a scale if it has no unit.",
        entity=sensor.entity,
        unit=unit,
    )


def _token(settings: HomeAssistantApiSettings, folder: Path) -> str:
    try:
        token = (read_password(settings.token_file, settings.token_env, folder) or "").strip()
    except ValueError as error:
        raise InputError(f"home_assistant_api.{error}.".replace("password", "token")) from None
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("home_assistant_api: give a long-lived access token, on one line.")
    return token


def _tls(settings: HomeAssistantApiSettings, folder: Path) -> ssl.SSLContext | None:
    if not settings.ca_file:
        return None
    try:
        return ssl.create_default_context(cafile=folder / settings.ca_file)
    except OSError:
        raise InputError("home_assistant_api.ca_file must name a file of certificates.") from None
