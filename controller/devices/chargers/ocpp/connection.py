"""One connection of one charger: what all versions of OCPP share."""

import asyncio
import dataclasses
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, Protocol

import ocpp.messages
from ocpp.charge_point import ChargePoint
from ocpp.exceptions import OCPPError
from ocpp.routing import on
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from controller.common.clock import within
from controller.core.model import HOUR
from controller.devices.chargers.driver import Command, Installation
from controller.devices.chargers.ocpp.profiles import Unit, forms, profile, timestamp
from controller.devices.chargers.ocpp.samples import read_samples
from controller.devices.chargers.ocpp.server import QUIET
from controller.settings.chargers import OcppSettings

HEARTBEAT_SECONDS = 60
SAMPLE_SECONDS = 10
REPLY_SECONDS = 15
# A charger that is booting says so within this time; one that has only reconnected does not.
BOOT_SECONDS = 2
MEASURANDS = ("Energy.Active.Import.Register", "Power.Active.Import")
TAG = "valleyfill"

# Power is worked out from energy over a span between these.
_SHORTEST_SPAN, _LONGEST_SPAN = timedelta(minutes=1), timedelta(minutes=5)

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

    @property
    def now(self) -> datetime:
        """The home's time."""

    def hear(self, name: str, value: float | None) -> None:
        """Takes a reading."""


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
        self.connector = charger.settings.connector
        self.in_transaction = False
        self.held_back = False  # the charger says that it is what keeps the car from charging
        self.rejection: str | None = None
        self.trouble: str | None = None
        self._forms = forms("A", 0)
        self._booted, self._due = asyncio.Event(), asyncio.Event()
        self._needs_set_up = True
        self._needs_start = self._needs_profile = False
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
    async def ask_status(self) -> None:
        """Asks the charger to tell its status."""

    async def run(self) -> None:
        """Answers and steers the charger until it hangs up or falls silent."""
        steering = asyncio.create_task(self._steer())
        try:
            with suppress(ConnectionClosed, TimeoutError):
                while True:
                    message = await asyncio.wait_for(self._connection.recv(), 5 * HEARTBEAT_SECONDS)
                    with suppress(AttributeError, RecursionError, TypeError, ValueError):
                        await self.route_message(message)  # one that is not OCPP is dropped
        finally:
            steering.cancel()

    def hang_up(self) -> Coroutine[Any, Any, None]:
        """Closes the connection."""
        closing: Coroutine[Any, Any, None] = self._connection.close()
        return closing

    def command_changed(self, *, disobeyed: bool = False) -> None:
        """Has a new profile sent; in another form if the last was `disobeyed`."""
        if disobeyed:  # some accept a form that they then ignore
            self._forms.append(self._forms.pop(0))
        self._needs_profile = True
        self._due.set()

    async def ask(self, request: Any) -> Any:
        """Sends a request. Returns the reply, or None if it is an error or makes no sense."""
        with suppress(OCPPError, TimeoutError, TypeError):
            return await self.call(request, suppress=False, skip_schema_validation=True)
        return None

    async def accepts(self, request: Any) -> bool:
        """Sends a request. True if the charger accepts it."""
        return getattr(await self.ask(request), "status", None) == "Accepted"

    def note_plug(self, plugged_in: bool, *, waiting: bool = False) -> None:
        """Notes whether a car is there, and whether it is `waiting` for a transaction."""
        self.charger.hear("plugged_in", plugged_in)
        if not plugged_in:
            self.in_transaction = self.held_back = False
            self.charger.hear("power_kw", 0)
        self._needs_start = waiting and self.charger.settings.remote_start
        self._due.set()

    def note_trouble(self, status: object, code: object) -> None:
        """Notes whether the charger says that it is out of order."""
        self.trouble = None
        if status in ("Faulted", "Unavailable"):
            detail = f" ({str(code)[:50]!r})" if code and code != "NoError" else ""
            self.trouble = f"The charger says that it is {status}{detail}. See its manual."

    def note_state(self, state: str) -> None:
        """Notes what the charger says of the charge."""
        self.held_back = state == "SuspendedEVSE"
        if state in ("SuspendedEVSE", "SuspendedEV", "Finishing", "Idle"):
            self.charger.hear("power_kw", 0)

    def note_samples(self, meter_values: Any) -> None:
        """Passes on the readings in a list of meter values."""
        for meter_value in meter_values if isinstance(meter_values, list) else ():
            if isinstance(meter_value, dict):
                self._note_sampling(meter_value)

    @answers("BootNotification")
    def on_boot(self, **_: Any) -> Any:
        """Accepts the charger, and has it set up again."""
        self._needs_set_up = True
        self._booted.set()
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

    def _note_sampling(self, meter_value: dict[str, Any]) -> None:
        now = self.charger.now
        values = read_samples(meter_value, self.charger.settings.volts)
        if "power_kw" not in values and "imported_kwh" in values:
            values |= self._power_from_energy(now, values["imported_kwh"])
        for name, value in values.items():
            self.charger.hear(name, value)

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
            await asyncio.wait_for(self._booted.wait(), BOOT_SECONDS)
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
            self._needs_set_up, self._needs_profile = False, True
            if not self.charger.installation.passive:
                await self._set_up()
            await self.ask_status()
        if self._needs_profile:
            self._needs_profile = False
            await self._send_profile()
        if self._needs_start and self.charger.command:
            self._needs_start = False
            if not self.in_transaction:
                await self.start_transaction()

    async def _set_up(self) -> None:
        units, level = await self.limits()
        allowed = {unit.strip().lower() for unit in units.split(",")}
        unit: Unit = "W" if allowed & {"w", "power"} and not allowed & {"a", "current"} else "A"
        self._forms = forms(unit, int(level) if level.isdecimal() else 0)
        if not self.charger.settings.configure_meter:
            return
        # At most two lists are tried: probing for measurands makes some firmware reboot.
        car, wanted = self.charger.installation.car, [*MEASURANDS]
        wanted += ["SoC"] if car.battery_kwh else []
        wanted += ["Energy.Active.Export.Register", "Power.Active.Export"] * bool(car.discharge_kw)
        if not await self.configure_meter(",".join(wanted)) and len(wanted) > len(MEASURANDS):
            await self.configure_meter(",".join(MEASURANDS))

    async def _send_profile(self) -> None:
        charger, installation = self.charger, self.charger.installation
        for form in list(self._forms):
            if not (command := charger.command):
                return
            fields = profile(
                self.version, form, charger.now, command, installation.car, installation.fallback_kw
            )
            if await self.set_profile(fields):
                while self._forms[0] != form:
                    self._forms.append(self._forms.pop(0))
                self.rejection = None
                return
        self.rejection = "The charger rejects every charging profile. Switch on its smart charging."
