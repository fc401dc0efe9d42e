"""How the rig's chargers talk to a controller. What they do is in behaviours.py."""

import json
import logging
from datetime import datetime, timedelta
from typing import Literal, Protocol

from pydantic import BaseModel, Field, ValidationError

from controller.common.errors import InputError
from gridsim.hil.bay import Bay, ChargerView
from gridsim.hil.charge_point_model import ChargePointModel
from gridsim.hil.wiring import ChargerKind
from protocol.link import Link, Packet
from protocol.topics import Topics

TELL_EVERY = timedelta(seconds=10)

log = logging.getLogger(__name__)


class PlayedCharger(Protocol):
    """A charger, with its car, that the rig plays for one controller."""

    bay: Bay

    @property
    def commanded(self) -> bool:
        """Whether the controller has been heard on the present connection."""

    def attend(self, now: datetime, *, cut_off: bool) -> None:
        """Runs the car up to `now`, obeys what has been heard, and tells the controller.

        While it is `cut_off`, it neither hears nor tells.
        """

    def close(self) -> None:
        """Drops the connection, until it is next attended to."""


def charger_topic(topics: Topics, charger: str, leaf: Literal["state", "set", "wake"]) -> str:
    """Where an MQTT wallbox publishes its state, takes commands, or is told to wake its car."""
    return f"{topics.prefix}/charger/{charger}/{leaf}"


class _WallboxCommand(BaseModel, allow_inf_nan=False):
    version: Literal[1] = 1
    power_kw: float
    expires_in_seconds: float | None = Field(default=None, ge=0, le=1e9)
    fallback_kw: float | None = None


class Wallbox:
    """A charger on MQTT. Like a real one, it charges until it is told otherwise."""

    def __init__(self, bay: Bay, link: Link, topic: str) -> None:
        self.bay = bay
        self.commanded = False
        self._view = ChargerView(bay)
        self._link = link
        self._topic = topic
        self._is_reachable = True
        self._command: _WallboxCommand | None = None
        self._wakes = False
        self._told: tuple[datetime, tuple[bool, float]] | None = None

    def on_command(self, packet: Packet) -> None:
        """Takes a command from the controller, and drops one that is malformed."""
        if not self._is_reachable:
            return
        try:
            self._command = _WallboxCommand.model_validate_json(packet.payload, strict=True)
        except ValidationError as error:
            log.warning("Dropped a command on %s: %s", packet.topic, error.errors()[0]["msg"])
        else:
            self.commanded = True

    def on_wake(self, _packet: Packet) -> None:
        """Takes a request to wake the car."""
        self._wakes = self._is_reachable

    def attend(self, now: datetime, *, cut_off: bool) -> None:
        """Runs the car up to `now`, and publishes a state that is new or overdue."""
        self._obey()
        self.bay.run_to(now)
        self._is_reachable = self.bay.charger.powered and not cut_off
        if not (self._link.ready and self._is_reachable):
            self.close()
            return
        self._view.look()
        gist = (self._view.plugged_in, self._view.power_kw)
        fresh = self._told and now < self._told[0] + TELL_EVERY and gist == self._told[1]
        if not (fresh and self.commanded):
            self._told = (now, gist)
            self._link.publish(Packet(self._topic, self._state()))

    def close(self) -> None:
        """Awaits a new command. The link itself is the bench's."""
        self.commanded = False

    def _obey(self) -> None:
        charger = self.bay.charger
        if command := self._command:
            schedule = [(charger.now, command.power_kw)]
            if command.expires_in_seconds is not None:
                full_kw = self.bay.stay.car.power_kw
                fallback_kw = full_kw if command.fallback_kw is None else command.fallback_kw
                schedule.append((charger.now + command.expires_in_seconds, fallback_kw))
            charger.allow(schedule)
        if self._wakes:
            charger.wake_car()
        self._command, self._wakes = None, False

    def _state(self) -> bytes:
        view, stay = self._view, self.bay.stay
        car = stay.car
        state = {
            "version": 1,
            "plugged_in": view.plugged_in,
            "level_percent": view.level_percent,
            "power_kw": round(view.power_kw, 3),
            "imported_kwh": round(view.imported_kwh, 4),
            "exported_kwh": round(view.exported_kwh, 4),
            "departure": stay.departure.isoformat(),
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
        bay: Bay,
        kind: ChargerKind,
        url: str,
        identity: str,
        password: str,
        patience: float | None,
    ) -> None:
        try:
            from gridsim.hil.charge_point import ChargePoint
        except ModuleNotFoundError:
            cure = "In valleyfill's folder: pip install '.[ocpp]'"
            raise InputError(f"an OCPP charger needs the ocpp extra. {cure}") from None
        car, charger = bay.stay.car, bay.charger
        model = ChargePointModel(
            version=kind.removeprefix("ocpp"),
            max_kw=charger.model.most_kw,
            default_kw=car.power_kw,
            phases=charger.model.phases,
            needs_remote_start=car.charger.needs_start,
            rejected_starts=car.charger.rejected_starts,
        )
        self.bay = bay
        self._view = ChargerView(bay)
        self.point = ChargePoint(url, identity, password, self._view, model)
        self.point.on_start = charger.wake_car
        self.point.on_reboot = self._go_dark
        self._patience = patience
        self._booted_at = charger.booted_at
        self._is_dark = False

    @property
    def commanded(self) -> bool:
        """Whether it is connected and has been given a charging profile."""
        return self.point.connected and self.point.has_profile

    def attend(self, now: datetime, *, cut_off: bool) -> None:
        """Runs the car up to `now`, and exchanges messages with the central system."""
        self.bay.run_to(now)
        self._follow_power(now)
        self._view.look()
        self.point.is_cut_off = cut_off
        if not self.bay.charger.powered:
            return
        if self._patience is None or cut_off:
            self.point.attend(now)
        else:
            self.point.catch_up(now, self._patience)

    def close(self) -> None:
        """Drops the WebSocket."""
        self.point.close()

    def _follow_power(self, now: datetime) -> None:
        """Has the charge point forget what it knew, once for each loss of power."""
        charger = self.bay.charger
        has_lost_power = not charger.powered or charger.booted_at != self._booted_at
        if has_lost_power and not self._is_dark:
            self._is_dark = True
            self.point.reboot(now)
        self._is_dark, self._booted_at = not charger.powered, charger.booted_at

    def _go_dark(self) -> None:
        """A reset that the controller asks for takes as long as any reboot."""
        if not self._is_dark:
            self._is_dark = True
            self.bay.charger.reboot()
