"""The policies that never learn, which the spread is measured against."""

from dataclasses import dataclass

from gridsim.fleet.cohort import Fleet
from gridsim.fleet.engine import meter
from gridsim.grid.broadcast import UNCONTROLLED, Broadcast, Timer, from_hour
from gridsim.grid.outcome import Metered
from gridsim.policies.curves import PriceCurves
from gridsim.policies.interface import Cleared, GridObservation
from gridsim.support.arrays import Array


class FixedPolicy:
    """The base of a policy that knows nothing of the cars and learns nothing."""

    def expected(self, slot: int) -> Metered:
        """It has no guess but that the cars are idle."""
        return Metered(0.0, 0.0)

    def observe(self, slot: int, cleared: Cleared) -> None:
        """Ignores the slot."""


class UncontrolledPolicy(FixedPolicy):
    """Leaves every car to charge as it arrives."""

    kind = "flat"

    def signal(self, now: object) -> Broadcast:
        """An empty broadcast."""
        return UNCONTROLLED


@dataclass(frozen=True)
class TimerPolicy(FixedPolicy):
    """Starts each car at the same hour of the night, after a random delay."""

    opens: int
    """An hour of the operating day."""
    delay_hours: float
    kind = "timer"

    def signal(self, now: GridObservation) -> Broadcast:
        """The time left until the timer opens, which is negative once it has."""
        return Broadcast(timer=Timer(self.opens - now.hour, self.delay_hours))


@dataclass(frozen=True)
class CheapestPolicy(FixedPolicy):
    """Today's home controllers: all plan on one forecast, with no spread."""

    forecast_per_mwh: Array
    kind = "cheapest"

    @classmethod
    def for_fleet(cls, fleet: Fleet, curves: PriceCurves) -> "CheapestPolicy":
        """Forecasts the prices that this fleet brings about when it charges uncontrolled."""
        cars_mw = meter(UNCONTROLLED, fleet).net_mw
        return cls(curves.price_at(cars_mw))

    def signal(self, now: GridObservation) -> Broadcast:
        """The forecast, from this hour on."""
        return Broadcast(from_hour(self.forecast_per_mwh, now.hour))
