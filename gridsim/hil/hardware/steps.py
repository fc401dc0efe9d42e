"""The bench's steps: the rig signals as an operator does, and waits for the meter to follow."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta

from controller.common.errors import InputError
from controller.core.rules.fuse import RAISE_EVERY
from controller.onboarding.exercise.battery.programme import TIMER_SECONDS
from controller.onboarding.exercise.charger.controls import minimum_seconds
from controller.settings import CarSettings
from controller.settings.equipment import BatterySettings
from gridsim.hil.checks.hardware import LEAST_KW, is_near
from gridsim.hil.hardware.meter import RealMeter
from gridsim.hil.hardware.told import Told
from gridsim.hil.hardware_recording import Cue, Level, Pace, Step, level_of
from gridsim.hil.local import LocalEmc
from protocol import Signal
from protocol.messages import PowerLimit, Slot
from protocol.network import Network

CAR_CUES: tuple[Cue, ...] = ("dip", "spike", "dip", "limit", "spike", "kill")
BATTERY_CUES: tuple[Cue, ...] = ("stop", "dip", "limit", "spike", "stop", "dip", "kill")
USUAL_PER_MWH, DIP_PER_MWH, SPIKE_PER_MWH = 200, 10, 2000
SLOT = timedelta(minutes=15)
FORECAST_SLOTS = 4 * 26
RESEND_EVERY = timedelta(minutes=5)
VICTRON_TIMER_SECONDS = 60
TIMER_GRACE_SECONDS = 15

_DOINGS: dict[Cue, str] = {
    "dip": "The price dips.",
    "spike": "The price spikes.",
    "limit": "The operator limits it to {:g} kW.",
    "stop": "The operator limits it to 0 kW.",
    "kill": "The controller is killed.",
}


def announce_steps(device: CarSettings | BatterySettings) -> Iterator[str]:
    """What the steps will do to this device. Raises InputError if they cannot be run."""
    if isinstance(device, CarSettings):
        yield f"This switches the charger of {device.name}. Plug in a car well below its target."
        yield f"- It charges at up to {device.full_kw:g} kW, pauses twice, and limits it once."
        yield "- It kills the controller, and waits about 6 minutes for the pause to expire."
        return
    if not device.charges_from_grid:
        cure = "Set charges_from_grid = true if that is allowed, or run `exercise`"
        raise InputError(f"the bench charges {device.name} from the grid. {cure}.")
    yield f"This commands the inverter of {device.name}, which should be about half full."
    yield f"- It holds it, and charges it from the grid at up to {device.power_kw:g} kW."
    if device.exports:
        power_kw = device.discharge_kw or device.power_kw
        yield f"- It discharges it at up to {power_kw:g} kW. That may feed the grid."
    yield "- It kills the controller, and waits for the inverter's timer."


class Steps:
    """Takes one device through its steps."""

    def __init__(
        self,
        device: CarSettings | BatterySettings,
        emc: LocalEmc,
        meter: RealMeter,
        network: Network,
        send: Callable[[Signal], None],
        pace: Pace,
    ) -> None:
        self.done: list[Step] = []
        self.told = Told(emc)
        self._device, self._emc, self._meter = device, emc, meter
        self._network, self._send, self._pace = network, send, pace
        self._level: Level | None = None
        self._sent_at = datetime.now(UTC)

    def run(self, wait_seconds: float, show: Callable[[str], None]) -> str | None:
        """Returns why it ended early. Raises InputError if the device is not ready."""
        cues = CAR_CUES if isinstance(self._device, CarSettings) else BATTERY_CUES
        self._signal(cues[0], self._limit_kw(cues[0]))
        if not self._wait(wait_seconds, lambda: not self.told.lack):
            raise InputError(f"{self._device.name} is not ready. {self.told.lack}")
        for number, cue in enumerate(cues, 1):
            limit_kw = self._limit_kw(cue)
            show(f"{number}/{len(cues)}  {_DOINGS[cue].format(limit_kw)}")
            self._take(cue, limit_kw)
            if self._emc.has_ended():
                return "The controller ended by itself."
            if self._meter.is_silent:
                return "The meter fell silent."
        return None

    def _take(self, cue: Cue, limit_kw: float | None) -> None:
        start, asked_before_kw = datetime.now(UTC), self.told.asked_kw
        if cue == "kill":
            self._emc.kill()
        else:
            self._signal(cue, limit_kw)
        seconds = self._seconds_for(cue, start)

        def is_over() -> bool:
            now = datetime.now(UTC)
            if cue != "kill" and now > self._sent_at + RESEND_EVERY:
                self._signal(cue, limit_kw)
            level = level_of(
                self._meter.readings, max(start, self.told.changed_at), now, self._pace
            )
            has_followed = level and self._has_followed(cue, limit_kw, asked_before_kw, level)
            return bool(has_followed) or self._meter.is_silent

        self._wait(seconds + self._pace.steady_seconds + self._meter.lag_seconds, is_over)
        step = Step(
            cue=cue,
            start=start,
            end=datetime.now(UTC),
            due=start + timedelta(seconds=seconds),
            limit_kw=limit_kw,
            asked_kw=self.told.asked_kw,
            own_kw=None if cue == "kill" else self.told.own_kw,
        )
        self._level = level_of(self._meter.readings, start, step.end, self._pace)
        self.done.append(step)

    def _has_followed(
        self, cue: Cue, limit_kw: float | None, asked_before_kw: float | None, level: Level
    ) -> bool:
        """Whether there is nothing more to wait for. A device that is off gets all its time."""
        told = self.told
        change_kw = level.power_kw - self._level.power_kw if self._level else None
        if cue == "kill":
            sign = 1 if isinstance(self._device, CarSettings) else -1
            return change_kw is not None and sign * change_kw > LEAST_KW
        asked_kw = told.asked_kw or 0
        if not (asked_kw > 0 if cue == "dip" else asked_kw <= (limit_kw or 0) + LEAST_KW / 4):
            return False
        if cue == "dip" and self._may_be_raised(asked_kw):
            return False
        if cue == "spike" and told.asked_kw is None:  # a battery that may not export
            return change_kw is not None and change_kw < -LEAST_KW
        is_claimed = told.own_kw is not None and is_near(told.own_kw, asked_kw)
        if change_kw is None or (asked_before_kw is None and self.done[-1].cue == "spike"):
            return is_claimed
        is_metered = is_near(change_kw, asked_kw - (asked_before_kw or 0))
        return is_metered and (is_claimed or not told.tells_power)

    def _may_be_raised(self, asked_kw: float) -> bool:
        """Load management may start a car gently."""
        is_low = isinstance(self._device, CarSettings) and asked_kw < self._device.full_kw
        return is_low and datetime.now(UTC) < self.told.changed_at + 1.2 * RAISE_EVERY

    def _seconds_for(self, cue: Cue, now: datetime) -> float:
        """How long the device may take: its minimum times and timers come on top."""
        device, seconds = self._device, self._pace.response_seconds
        if isinstance(device, CarSettings):
            if cue == "kill":
                return seconds + max(((self.told.until or now) - now).total_seconds(), 0)
            return seconds + (max(minimum_seconds(device)) if self.done else 0)
        if cue != "kill":
            return seconds
        is_victron = device.device and device.device.type == "victron"
        timer_seconds = VICTRON_TIMER_SECONDS if is_victron else TIMER_SECONDS
        return timer_seconds + min(seconds, TIMER_GRACE_SECONDS)

    def _limit_kw(self, cue: Cue) -> float | None:
        """Half of what it was asked for, or the least that a charger can be turned down to."""
        if cue != "limit":
            return 0 if cue == "stop" else None
        asked_kw = max(self.told.asked_kw or 0, 0)
        least_kw = self._device.least_kw if isinstance(self._device, CarSettings) else None
        if least_kw and asked_kw / 2 < least_kw < 0.8 * asked_kw:
            return round(least_kw + 0.05, 1)
        return round(asked_kw / 2, 1)

    def _signal(self, cue: Cue, limit_kw: float | None) -> None:
        """Each has a slot that begins as it is sent, so that its price lasts for the step."""
        now = self._sent_at = datetime.now(UTC)
        slot = Slot(start=now.replace(microsecond=0), end=now.replace(microsecond=0) + SLOT)
        price = SPIKE_PER_MWH if cue == "spike" else DIP_PER_MWH
        limit = None if limit_kw is None else PowerLimit(power_kw=limit_kw, until=slot.end)
        signal = Signal(
            issued_at=now,
            slot=slot,
            expires_at=slot.end,
            currency="USD",
            forecast_per_mwh=(price, *[USUAL_PER_MWH] * (FORECAST_SLOTS - 1)),
            firm_slots=FORECAST_SLOTS,
            power_limit=limit,
        )
        self._send(signal)

    def _wait(self, seconds: float, done: Callable[[], bool]) -> bool:
        def is_over() -> bool:
            self.told.follow()
            return done() or self._emc.has_ended()

        return self._network.run_until(is_over, seconds) and not self._emc.has_ended()
