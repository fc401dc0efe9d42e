"""The chargers that the rig plays for a controller."""

import json
import logging
from datetime import datetime, timedelta
from typing import Literal, Protocol

from pydantic import BaseModel, Field, ValidationError

from controller.common.errors import InputError
from gridsim.hil.battery import HEADROOM, CarBattery
from gridsim.hil.charge_point_model import ChargePointModel
from gridsim.hil.scenario import Night
from protocol.link import Link, Packet
from protocol.topics import Topics

ChargerKind = Literal["mqtt", "ocpp1.6", "ocpp2.0.1", "ocpp2.1", "own"]

TELL_EVERY = timedelta(seconds=10)
ONE_PHASE_KW = 7.5

log = logging.getLogger(__name__)


class PlayedCharger(Protocol):
    """A charger, with its car, that the rig plays for one controller."""

    battery: CarBattery

    @property
    def commanded(self) -> bool:
        """Whether the controller has been heard on the present connection."""

    def attend(self, now: datetime) -> None:
        """Runs the car up to `now` and tells the controller; then obeys what has been heard."""

    def close(self) -> None:
        """Drops any connection of its own."""


def state_topic(topics: Topics, device: str) -> str:
    """Where a device's MQTT wallbox publishes its state."""
    return f"{topics.prefix}/charger/{device}/state"


def command_topic(topics: Topics, device: str) -> str:
    """Where a device commands its MQTT wallbox."""
    return f"{topics.prefix}/charger/{device}/set"


class _WallboxCommand(BaseModel, allow_inf_nan=False):
    version: Literal[1] = 1
    power_kw: float
    expires_in_seconds: float | None = Field(default=None, ge=0, le=1e9)
    fallback_kw: float | None = None


class Wallbox:
    """A charger on MQTT. Like a real one, it charges until it is told otherwise."""

    def __init__(self, night: Night, link: Link, topic: str) -> None:
        self.battery = CarBattery(night)
        self.commanded = False
        self._night = night
        self._link = link
        self._topic = topic
        self._now = self._heard_at = night.start
        self._command = _WallboxCommand(power_kw=night.scenario.car.power_kw)
        self._told: tuple[datetime, tuple[bool, float]] | None = None

    def on_command(self, packet: Packet) -> None:
        """Takes a command from the controller, and drops one that is malformed."""
        try:
            self._command = _WallboxCommand.model_validate_json(packet.payload, strict=True)
        except ValidationError as error:
            log.warning("Dropped a command on %s: %s", packet.topic, error.errors()[0]["msg"])
        else:
            self._heard_at = self._now
            self.commanded = True

    def attend(self, now: datetime) -> None:
        """Runs the car up to `now`, and publishes a state that is new or overdue."""
        self._now = now
        battery = self.battery
        battery.run(now, self._allowed_kw(now))
        if not self._link.ready:
            self.commanded = False
            return
        gist = (battery.plugged_in, battery.power_kw)
        fresh = self._told and now < self._told[0] + TELL_EVERY and gist == self._told[1]
        if not (fresh and self.commanded):
            self._told = (now, gist)
            self._link.publish(Packet(self._topic, self._state()))

    def close(self) -> None:
        """Does nothing, since the link is the bench's."""

    def _allowed_kw(self, now: datetime) -> float:
        command = self._command
        seconds = command.expires_in_seconds
        if seconds is None or (now - self._heard_at).total_seconds() < seconds:
            return command.power_kw
        full_kw = self._night.scenario.car.power_kw
        return full_kw if command.fallback_kw is None else command.fallback_kw

    def _state(self) -> bytes:
        battery = self.battery
        car = self._night.scenario.car
        state = {
            "version": 1,
            "plugged_in": battery.plugged_in,
            "level_percent": battery.level_percent,
            "power_kw": round(battery.power_kw, 3),
            "imported_kwh": round(battery.imported_kwh, 4),
            "exported_kwh": round(battery.exported_kwh, 4),
            "departure": self._night.departure.isoformat(),
            "battery_kwh": car.battery_kwh,
            "target_kwh": car.wanted_kwh,
            "floor_kwh": car.floor_kwh,
            "charge_kw": car.power_kw,
            "discharge_kw": car.discharge_kw,
        }
        return json.dumps(state).encode()


class OcppBox:
    """A charger on OCPP. With `patience`, in seconds, it keeps in step with the central system."""

    def __init__(
        self,
        night: Night,
        kind: ChargerKind,
        url: str,
        device: str,
        password: str,
        patience: float | None,
    ) -> None:
        try:
            from gridsim.hil.charge_point import ChargePoint
        except ModuleNotFoundError:
            cure = "In valleyfill's folder: pip install '.[ocpp]'"
            raise InputError(f"an OCPP charger needs the ocpp extra. {cure}") from None
        car = night.scenario.car
        model = ChargePointModel(
            version=kind.removeprefix("ocpp"),
            max_kw=HEADROOM * max(car.power_kw, car.discharge_kw),
            default_kw=car.power_kw,
            phases=1 if car.power_kw <= ONE_PHASE_KW else 3,
        )
        self.battery = CarBattery(night)
        self.point = ChargePoint(url, device, password, self.battery, model)
        self._patience = patience

    @property
    def commanded(self) -> bool:
        """Whether it is connected and has been given a charging profile."""
        return self.point.connected and self.point.has_profile

    def attend(self, now: datetime) -> None:
        """Runs the car up to `now`, and exchanges messages with the central system."""
        if self._patience is None:
            self.point.attend(now)
        else:
            self.point.catch_up(now, self._patience)

    def close(self) -> None:
        """Drops the WebSocket."""
        self.point.close()
