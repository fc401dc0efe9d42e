"""A scenario's car and charger, living through the night with their real behaviours."""

import math
from collections.abc import Sequence
from datetime import datetime

from gridsim.hil.behaviours import PREHEAT_SECONDS, Car, CarModel, Charger
from gridsim.hil.meter import RigReading
from gridsim.hil.night import Night, Stay


class Bay:
    """A parking place: the car that comes to it, its charger, and a true meter."""

    def __init__(self, night: Night, stay: Stay, model: CarModel | None = None) -> None:
        """`model` takes the place of the stay's own car."""
        self.stay = stay
        preheats_from = stay.leaves.timestamp() - PREHEAT_SECONDS
        self.car = Car(model or stay.car.model, stay.car.arrival_kwh, preheats_from)
        self.charger = Charger(stay.car.charger_model, night.start.timestamp())
        self._night = night
        self._edges = [edge for edge in reversed(night.edges()) if edge > night.start]
        self._befall(night.start)

    def run_to(self, now: datetime) -> None:
        """Lives up to `now`, through all that the scenario does to it."""
        while self._edges and self._edges[-1] <= now:
            edge = self._edges.pop()
            self.charger.run_to(edge.timestamp())
            self._befall(edge)
        self.charger.run_to(now.timestamp())

    def allow(self, schedule: Sequence[tuple[datetime, float]]) -> None:
        """Gives the charger times in order, each with the power to allow from then on."""
        self.charger.allow([(time.timestamp(), power_kw) for time, power_kw in schedule])

    def read(self, now: datetime) -> RigReading:
        """The truth, whatever the charger's own meter says."""
        charger = self.charger
        return RigReading(
            time=now,
            power_kw=charger.power_kw,
            imported_kwh=charger.imported_kwh,
            exported_kwh=charger.exported_kwh,
            soc_kwh=self.car.soc_kwh,
        )

    def _befall(self, now: datetime) -> None:
        faults = self._night.faults(self.stay, now)
        is_there = self.stay.arrives <= now < self.stay.leaves and "unplugged" not in faults
        if is_there != (self.charger.car is not None):
            self.charger.plug(self.car if is_there else None)
        self.charger.set_supplied("charger-down" not in faults)


class ChargerView:
    """A bay as its charger sees it, and tells of it. No check reads this."""

    def __init__(self, bay: Bay) -> None:
        self.plugged_in = False
        self.level_percent: float | None = None
        self.power_kw = self.imported_kwh = self.exported_kwh = 0.0
        self._bay = bay

    def run(self, now: datetime, power_kw: float) -> None:
        """Lives up to `now`, and from then on allows `power_kw`."""
        self._bay.run_to(now)
        self._bay.allow([(now, power_kw)])
        self.look()

    def look(self) -> None:
        """Brings its values up to date."""
        charger, car = self._bay.charger, self._bay.car
        gain = self._bay.stay.car.charger.meter_gain
        self.plugged_in = charger.sees_car
        self.power_kw = gain * charger.power_kw
        self.imported_kwh = gain * charger.imported_kwh
        self.exported_kwh = gain * charger.exported_kwh
        tenths = math.floor(1000 * car.soc_kwh / car.model.battery_kwh + 1e-6)
        self.level_percent = max(tenths / 10, car.percent) if self.plugged_in else None
