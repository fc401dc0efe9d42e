"""The car's battery, with its taper and losses, and the meter in front of it."""

import math
from datetime import datetime, timedelta

from gridsim.hil.scenario import HOUR, Night, ScenarioCar

# The hardware can pass this many times the agreed power, so that a breach shows on the meter.
HEADROOM = 2
# Above `taper_from`, the power falls in a straight line to this share at a full battery.
LAST_SHARE = 0.25
_STEP = timedelta(seconds=10)


class CarBattery:
    """A scenario's car, which comes, charges as it is allowed, and leaves."""

    def __init__(self, night: Night) -> None:
        self.plugged_in = False
        self.level_percent: float | None = None
        self.power_kw = self.imported_kwh = self.exported_kwh = 0.0
        self.soc_kwh = night.scenario.car.arrival_kwh
        self._night = night
        self._car = night.scenario.car
        self._time = night.start
        self._allowed_kw = 0.0

    def run(self, now: datetime, power_kw: float) -> None:
        """Lives up to `now`, and from then on may take `power_kw`. Negative asks it to give."""
        while self._time < now:
            step = min(_STEP, now - self._time)
            self._flow(self._taken_kw() * (step / HOUR))
            self._time += step
        self.plugged_in = self._night.arrives <= now < self._night.leaves
        self._allowed_kw = power_kw if self.plugged_in else 0
        self.power_kw = self._taken_kw()
        tenths = math.floor(1000 * self.soc_kwh / self._car.battery_kwh + 1e-6)
        self.level_percent = tenths / 10 if self.plugged_in else None

    def _taken_kw(self) -> float:
        car = self._car
        most_given_kw = HEADROOM * max(car.power_kw, car.discharge_kw) if self.soc_kwh > 0 else 0
        return min(max(self._allowed_kw, -most_given_kw), _most_kw(car, self.soc_kwh))

    def _flow(self, kwh: float) -> None:
        car = self._car
        gain = car.efficiency if kwh > 0 else 1 / car.efficiency
        soc_kwh = min(max(self.soc_kwh + gain * kwh, 0), car.battery_kwh)
        metered_kwh = (soc_kwh - self.soc_kwh) / gain
        self.soc_kwh = soc_kwh
        self.imported_kwh += max(metered_kwh, 0)
        self.exported_kwh += max(-metered_kwh, 0)


def reachable_kwh(car: ScenarioCar, soc_kwh: float, length: timedelta) -> float:
    """The state of charge after charging for so long at the agreed power."""
    for _ in range(length // _STEP):
        soc_kwh += min(car.power_kw, _most_kw(car, soc_kwh)) * car.efficiency * (_STEP / HOUR)
    return min(soc_kwh, car.battery_kwh)


def _most_kw(car: ScenarioCar, soc_kwh: float) -> float:
    """What the battery accepts at this state of charge."""
    share = soc_kwh / car.battery_kwh
    if share >= 1:
        return 0
    if share <= car.taper_from:
        return HEADROOM * car.power_kw
    lost_share = (1 - LAST_SHARE) * (share - car.taper_from) / (1 - car.taper_from)
    return car.power_kw * (1 - lost_share)
