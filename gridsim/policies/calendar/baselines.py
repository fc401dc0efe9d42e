"""What homes can do with no operator to coordinate them, which the spread is measured against."""

from dataclasses import dataclass

import numpy as np

from gridsim.grid.broadcast import Broadcast, Timer
from gridsim.policies.baselines import FixedPolicy
from gridsim.policies.interface import Cleared, GridFacts, Observation
from gridsim.support.arrays import HOURS
from protocol import Spread

LEARNING_DAYS = 7  # as in the controller's memory of prices
_LOGISTIC_SD = np.pi / 3**0.5


class SteadyPolicy(FixedPolicy):
    """Each car draws level power over its stay, which needs no signal at all."""

    kind = "steady"

    def signal(self, now: Observation) -> Broadcast:
        """The same in every slot."""
        return Broadcast(steady=True)


@dataclass(frozen=True)
class NightTimer(FixedPolicy):
    """Starts each car at the same hour of the clock, after a random delay."""

    clock_hour: int
    delay_hours: float
    kind = "timer"

    def signal(self, now: Observation) -> Broadcast:
        """The time until the timer of this operating day opens, which is negative once it has."""
        day_starts_at = now.grid.day_starts_at
        opens = (self.clock_hour - day_starts_at) % HOURS
        gone = (now.clock_hour - day_starts_at) % HOURS
        return Broadcast(timer=Timer(opens - gone, self.delay_hours))


class LearningCheapest(FixedPolicy):
    """Each home fills the hours that it expects to be cheapest, by a forecast of its own.

    All learn each hour's usual price from the settled ones, rebounds included. Each then errs in
    its own way, which the homes' private draws stand for.
    """

    kind = "cheapest"

    def __init__(self, grid: GridFacts, forecast_error: float) -> None:
        """`forecast_error` is the standard deviation of a home's error, as a share of the price."""
        self._scale = forecast_error / _LOGISTIC_SD
        self._usual_per_mwh = np.zeros(HOURS)
        self._hours_seen = np.zeros(HOURS)
        self._slot_hours = grid.slot_hours
        self._hour = 0

    def signal(self, now: Observation) -> Broadcast:
        """The usual prices. An hour not yet seen is priced on its net load without the cars."""
        self._hour = now.start.hour
        ahead = np.arange(len(now.net_load_mw)) * self._slot_hours
        hours = (now.clock_hour + ahead).astype(int) % HOURS
        unseen = now.grid.market.price_per_mwh(now.net_load_mw)
        prices = np.where(self._hours_seen[hours] > 0, self._usual_per_mwh[hours], unseen)
        # Errors do not vanish where the price does.
        floor_per_mwh = self._scale * float(np.median(abs(prices))) / 2
        return Broadcast(prices, Spread(relative=self._scale / 2, additive_per_mwh=floor_per_mwh))

    def observe(self, slot: int, cleared: Cleared) -> None:
        """Moves this hour's usual price towards the settled one."""
        hour = self._hour
        self._hours_seen[hour] = min(self._hours_seen[hour] + self._slot_hours, LEARNING_DAYS)
        surprise = cleared.price_per_mwh - self._usual_per_mwh[hour]
        self._usual_per_mwh[hour] += surprise * self._slot_hours / self._hours_seen[hour]
