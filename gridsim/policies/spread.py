"""The operator's side of the spread: it moves the forecast until the fleet's response bears it out.

It learns from hourly meter totals and nothing else, so the same step trains it on a model fleet and
corrects it on the real one. docs/guides/fleet.md explains the step.
"""

import numpy as np

from gridsim.case.model import Case
from gridsim.daily.forecast import PriceForecast
from gridsim.fleet.engine import RepeatingFleet
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.broadcast import Broadcast, from_hour
from gridsim.grid.model import Model
from gridsim.grid.outcome import Metered
from gridsim.grid.seeds import training_fleet_seed
from gridsim.policies.curves import PriceCurves, expected_curves
from gridsim.policies.interface import LAST_HOUR, Cleared, GridObservation, whole_day
from gridsim.policies.step import GridStep
from gridsim.support.arrays import HOURS, Array
from protocol import Spread

MODEL_HOUSEHOLDS, MODEL_DAYS = 10_000, 60
WIDEST, NARROWEST = 0.1, 2e-5
SHRINK, GROW = 0.88, 1.2  # the most that the spread changes in a day
MISS_SHARE, LEAST_MISS = 0.06, 5e-4  # one spread moves this much of the miss, or of the grid

# These are in spreads.
_MOVES = np.linspace(-2, 2, 161)
_APART, _NEAREST = 5, 3


class SpreadPolicy:
    """Broadcasts a forecast and a spread, for distinct homes that plan for themselves."""

    kind = "spread"

    def __init__(
        self,
        model: Model,
        curves: PriceCurves,
        forecast_per_mwh: Array,
        spread: float,
        last_day: Metered,
    ) -> None:
        self.curves = curves
        self._model = model
        self._today: list[Cleared] = []
        self._adopt(forecast_per_mwh, spread, last_day)

    def signal(self, now: GridObservation) -> Broadcast:
        """The next two days of the forecast, with the spread.

        The forecast holds all day: a change in the wind lasts, so it moves all hours alike.
        """
        one_day = from_hour(self.forecast_per_mwh, now.hour)
        return Broadcast(
            np.concatenate([one_day, one_day]),
            self._spread_sent,
            charge_slopes=from_hour(self._charge_slopes, now.hour),
        )

    def expected(self, hour: int) -> Metered:
        """The same hour of the last day that it saw whole."""
        return self.last_day.at(hour)

    def observe(self, hour: int, cleared: Cleared) -> None:
        """Keeps the hour's totals, and at the end of a whole day moves the forecast."""
        self._today.append(cleared)
        if hour == LAST_HOUR:
            if day := whole_day(self._today):
                self._learn(day.cars)
            self._today = []

    def _adopt(self, forecast_per_mwh: Array, spread: float, last_day: Metered) -> None:
        self.forecast_per_mwh, self.spread, self.last_day = forecast_per_mwh, spread, last_day
        additive = spread * self.curves.offset_per_mwh
        self._spread_sent = Spread(relative=spread, additive_per_mwh=additive)
        self._charge_slopes = PriceForecast.from_prices(self._model, forecast_per_mwh).charge_slopes

    def _learn(self, day: Metered) -> None:
        # Load that could move. An empty hour counts a little, so that it can begin to fill.
        movable_mw = day.imported_mw + day.exported_mw
        movable_mw = movable_mw + 0.02 * movable_mw.mean() + 1e-9 * self.curves.size_mw
        levels = self.curves.level_of(self.forecast_per_mwh)
        groups = _Groups(levels, self.spread, movable_mw)
        levels = levels + self.spread * self._hourly_moves(levels, day.net_mw, movable_mw)
        levels = levels + groups.kept_apart(self._group_moves(levels, day.net_mw, groups))
        spread = self._next_spread(levels, day.net_mw, movable_mw)
        # Differences within a group scale with the spread, so that households choose as before.
        centres = groups.means(levels)
        levels = centres + (levels - centres) * spread / self.spread
        self._adopt(self.curves.price_of(levels), spread, day)

    def _hourly_moves(self, levels: Array, cars_mw: Array, movable_mw: Array) -> Array:
        """Where each hour's forecast would come true, if its load fell by e for each spread."""
        loads_mw = cars_mw[:, np.newaxis] + np.outer(movable_mw, np.expm1(-_MOVES))
        too_high = levels[:, np.newaxis] + self.spread * _MOVES - self.curves.level_at(loads_mw)
        return np.array([np.interp(0, hour, _MOVES) for hour in too_high])

    def _group_moves(self, levels: Array, cars_mw: Array, groups: "_Groups") -> Array:
        """Moving a whole group shifts no load, so it can go straight to what its energy costs."""
        low, high = np.full((2, groups.count), [[-8.0], [8.0]])
        for _ in range(32):
            middle = (low + high) / 2
            implied_mw = self.curves.cars_mw_at(levels + middle[groups.of_hour])
            over = groups.sums(implied_mw - cars_mw) > 0
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.asarray(middle)

    def _next_spread(self, levels: Array, cars_mw: Array, movable_mw: Array) -> float:
        """Wide while the forecast misses, and narrow once it holds."""
        load_at, spread = self.curves.cars_mw_at, self.spread
        miss_mw = np.sqrt(np.mean((load_at(levels) - cars_mw) ** 2))
        wanted_mw = max(MISS_SHARE * miss_mw, LEAST_MISS * self.curves.size_mw)
        two_spreads_mw = load_at(levels + spread) - load_at(levels - spread)
        spread_mw = np.average(two_spreads_mw, weights=movable_mw) / 2
        change = np.clip(wanted_mw / spread_mw, SHRINK, GROW) if spread_mw else GROW
        return float(np.clip(spread * change, NARROWEST, WIDEST))


class _Groups:
    """Hours close enough in price for the spread to move load between them, cheapest first."""

    def __init__(self, levels: Array, spread: float, weights: Array) -> None:
        order = levels.argsort()
        gaps = np.diff(levels[order])
        breaks = gaps > _APART * spread
        self.of_hour = np.append(0, breaks.cumsum())[order.argsort()]
        self.count = int(breaks.sum()) + 1
        self._room = np.append(0, (gaps[breaks] - _NEAREST * spread).cumsum())
        self._weights = weights

    def sums(self, by_hour: Array) -> Array:
        return np.asarray(np.bincount(self.of_hour, by_hour), dtype=float)

    def means(self, by_hour: Array) -> Array:
        means: Array = self.sums(self._weights * by_hour) / self.sums(self._weights)
        return np.asarray(means[self.of_hour])

    def kept_apart(self, moves: Array) -> Array:
        """The nearest moves, by hour, after which no group has run into another."""
        pools: list[tuple[float, float, int]] = []  # mean, weight and number of groups
        for mean, weight in zip(moves + self._room, self.sums(self._weights), strict=True):
            count = 1
            while pools and pools[-1][0] > mean:
                other_mean, other_weight, other_count = pools.pop()
                mean = (mean * weight + other_mean * other_weight) / (weight + other_weight)
                weight, count = weight + other_weight, count + other_count
            pools.append((mean, weight, count))
        means, _, counts = zip(*pools, strict=True)
        return np.asarray((np.repeat(means, counts) - self._room)[self.of_hour])


def train_spread(case: Case, model: Model, believed: FleetAssumptions, seed: int) -> SpreadPolicy:
    """Trains on the operator's own sample from the case's statistics."""
    fleet = sample_fleet(case, believed, MODEL_HOUSEHOLDS, training_fleet_seed(seed))
    curves = expected_curves(case, model, believed.penetration)
    no_cars = Metered(np.zeros(HOURS), np.zeros(HOURS))
    policy = SpreadPolicy(model, curves, curves.price_at(no_cars.net_mw), WIDEST, no_cars)
    step, homes = GridStep(policy, model), RepeatingFleet(fleet)
    for _ in range(MODEL_DAYS):
        step.run_day(model.mean, homes)
    return policy
