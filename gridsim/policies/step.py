"""The grid's one step: the policy signals, homes respond, the market clears, the policy observes.

`run_day` takes it with simulated homes. Real ones need the hour to pass before they answer, so
the live operator and the rig wait between its two halves, `signal` and `settle`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gridsim.grid.broadcast import Broadcast
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Metered
from gridsim.policies.interface import Cleared, DayPolicy, GridObservation
from gridsim.support.arrays import HOURS


class Homes(Protocol):
    """Simulated homes, which answer a broadcast at once."""

    def respond(self, broadcast: Broadcast, hour: int) -> Metered:
        """What their meters show for this hour of the operating day."""


@dataclass(frozen=True)
class GridStep:
    """Runs a policy on a grid, and shows it nothing of a day before it has happened."""

    policy: DayPolicy
    grid: Model

    def run_day(self, day: Days, homes: Homes) -> list[Cleared]:
        """Takes the step for each hour of a day."""
        hours = []
        for hour in range(HOURS):
            broadcast = self.signal(day, hour)
            cars = homes.respond(broadcast, hour)
            hours.append(self.settle(day, hour, cars))
        return hours

    def signal(self, day: Days, hour: int) -> Broadcast:
        """Opens an hour: tells the policy the wind so far, and takes its broadcast."""
        surprises = day.wind_availability[:hour] - self.grid.mean.wind_availability[:hour]
        return self.policy.signal(GridObservation(hour, (0.0, *surprises.tolist())))

    def settle(
        self,
        day: Days,
        hour: int,
        metered: Metered | None,
        surcharge_per_mwh: float = 0,
        publish: Callable[[float], None] = lambda _: None,
    ) -> Cleared:
        """Closes an hour: clears the market, publishes the price, and lets the policy observe.

        With nothing metered, it clears on the policy's guess. A surcharge stands for what the
        market's model lacks.
        """
        cars = metered or self.policy.expected(hour)
        net_mw = self.grid.net_mw(day)[hour] + cars.imported_mw - cars.exported_mw
        price_per_mwh = float(self.grid.market.price_per_mwh(net_mw)) + surcharge_per_mwh
        publish(price_per_mwh)  # first, since learning can take seconds
        cleared = Cleared(cars, price_per_mwh, estimated=metered is None)
        self.policy.observe(hour, cleared)
        return cleared
