"""How much power one fuse leaves for each car."""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.devices.meters.interface import HouseMeter, Load
from controller.settings.meters import MeterSettings
from controller.site.car import Car

# For so long after a car is told a new power, the meter may show the old one.
SETTLING = timedelta(seconds=10)

log = logging.getLogger(__name__)


class Fuse:
    def __init__(self, settings: MeterSettings, meter: HouseMeter, cars: Sequence[Car]) -> None:
        self.fault: str | None = None
        self._settings = settings
        self._meter = meter
        self._cars = cars
        self._started_at: datetime | None = None
        self._load: Load | None = None
        self._drawn_kw: dict[Car, float] = {}

    def measure(self, now: datetime) -> None:
        """Notes the load, with what each car was drawing as part of it."""
        self._started_at = self._started_at or now
        load, fault = self._meter.read(now), self._meter.fault(now)
        if fault and not self.fault:
            log.warning("Meter %s: %s", self._settings.name, fault)
        self.fault = fault
        settling = load and any(within(car.changed_at, SETTLING, load.time) for car in self._cars)
        if load != self._load and not (settling and self._load):
            self._load = load
            self._drawn_kw = {car: car.drawn_kw(now) for car in self._cars}

    def allowance_kw(self, now: datetime, car: Car) -> float:
        """First come, first served."""
        fuse, load = self._settings, self._load
        others_amps = sum(_amps(other, other.power_kw) for other in self._cars if other is not car)
        if load is None:
            amps = fuse.safe_amps - others_amps
            # A restart does not stop a charge before the meter has had time to speak.
            keep = within(self._started_at, timedelta(seconds=fuse.timeout_seconds), now)
        else:
            house_amps = load.amps - sum(self._share_amps(one, car) for one in self._cars)
            amps = fuse.fuse_amps - max(house_amps, 0) - others_amps
            # A charger's own meter may lag, and make its car look like the house.
            keep = load.amps <= fuse.fuse_amps and self._drawn_kw[car] < 0.9 * car.power_kw
        allowed_kw = max(amps // 1, 0) * car.setup.car.kw_per_amp
        return max(allowed_kw, car.power_kw) if keep else allowed_kw

    def _share_amps(self, one: Car, asking: Car) -> float:
        """How much of the load is surely this car's, on the phases of the car that is asking."""
        fuse, drawn_kw = self._settings, self._drawn_kw[one]
        if fuse.power_kw:
            return 1000 * drawn_kw / fuse.volts / fuse.phases
        everywhere = one.setup.car.phases >= fuse.phases
        return _amps(one, drawn_kw) if one is asking or everywhere else 0


def _amps(car: Car, power_kw: float) -> float:
    return max(power_kw, 0) / car.setup.car.kw_per_amp
