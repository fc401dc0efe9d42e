"""A car's value slopes: what one more kWh in the battery is worth, by slot and level.

They are found backwards from the deadline. The cost still to come is convex and piecewise linear
in the level, so a slot with a firm price only adds a step to a sorted list, and the result is
exact. Energies and prices here are the battery's, after losses and wear.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

TOLERANCE_KWH = 1e-9
MOST_STEPS = 96
SAMPLED_LEVELS = 128


class Market(NamedTuple):
    """What one slot offers the battery."""

    buy_kwh: float
    buy_price: float
    sell_kwh: float
    sell_price: float
    doubt: float

    @property
    def convex(self) -> bool:
        """False where buying and selling at once would pay."""
        return not self.sell_kwh or self.sell_price <= self.buy_price


class Slopes(NamedTuple):
    lowest_kwh: float
    """From any lower level, the target is out of reach."""
    cost: float
    """Still to come, from that level."""
    steps: list[tuple[float, float]]
    """From that level up: (worth of a kWh, for how many kWh). The worth never rises."""

    def level_worth(self, price: float) -> float:
        """The level up to which a kWh is worth at least this price."""
        level = self.lowest_kwh
        for worth, kwh in self.steps:
            if worth < price:
                break
            level += kwh
        return level

    def costs(self, levels: Sequence[float]) -> Iterator[float]:
        """Still to come, from each of these rising levels."""
        edge, cost, steps = self.lowest_kwh, self.cost, iter(self.steps)
        worth, kwh, reachable_kwh = 0.0, 0.0, self.lowest_kwh - TOLERANCE_KWH
        for level in levels:
            while level > edge + kwh and (step := next(steps, None)):
                edge, cost = edge + kwh, cost - worth * kwh
                worth, kwh = step
            yield cost - worth * (level - edge) if level >= reachable_kwh else math.inf


class Stage(NamedTuple):
    """The slopes as a slot begins, the trade allowed in that slot, and what follows it."""

    slopes: Slopes
    market: Market | None = None
    following: "Stage | None" = None


def solve(
    markets: Sequence[Market], final: Slopes, level_kwh: float, floor_kwh: float, ceiling_kwh: float
) -> Stage:
    """The first stage of the cheapest way from `level_kwh` to the `final` slopes."""
    lows = list(
        accumulate(markets, lambda at, m: max(at - m.sell_kwh, floor_kwh), initial=level_kwh)
    )
    highs = list(
        accumulate(markets, lambda at, m: min(at + m.buy_kwh, ceiling_kwh), initial=level_kwh)
    )
    if not all(market.convex for market in markets):
        # Weighing doubt in each of many rival stages would take too long.
        markets = [market._replace(doubt=0.0) for market in markets]
    stages = [Stage(final)]
    for index in reversed(range(len(markets))):
        stages = [
            Stage(_step_back(stage.slopes, market, lows[index], ceiling_kwh), market, stage)
            for stage in stages
            for market in _directions(markets[index])
        ]
        if len(stages) > 1:
            stages = _best_somewhere(stages, highs[index])
    return stages[0]


def trades(stage: Stage, level_kwh: float) -> Iterator[float]:
    """The kWh stored in each slot. On a tie it buys now, and keeps what it could sell."""
    while stage.market and stage.following:
        market, stage = stage.market, stage.following
        kwh = min(stage.slopes.level_worth(market.buy_price) - level_kwh, market.buy_kwh)
        if kwh <= 0 and not market.sell_kwh:
            kwh = 0.0
        elif kwh <= 0:
            spare_kwh = level_kwh - stage.slopes.level_worth(market.sell_price)
            kwh = -min(max(spare_kwh, 0), market.sell_kwh)
        level_kwh += kwh
        yield kwh


def _directions(market: Market) -> tuple[Market, ...]:
    """Buying alone and selling alone are each convex."""
    if market.convex:
        return (market,)
    return market._replace(sell_kwh=0.0), market._replace(buy_kwh=0.0)


def _best_somewhere(stages: list[Stage], highest_kwh: float) -> list[Stage]:
    """Drops each stage that is the cheapest at none of the sampled levels."""
    lowest_kwh = min(stage.slopes.lowest_kwh for stage in stages)
    spacing = max(highest_kwh - lowest_kwh, 0) / SAMPLED_LEVELS
    levels = [lowest_kwh + index * spacing for index in range(SAMPLED_LEVELS + 1)]
    costs = zip(*(stage.slopes.costs(levels) for stage in stages), strict=True)
    winners: set[int] = set()
    best = 0
    for rivals in costs:
        if rivals[best] > (least := min(rivals)) + 1e-12:
            best = rivals.index(least)
        winners.add(best)
    return [stages[index] for index in sorted(winners)]


def _step_back(later: Slopes, market: Market, low_kwh: float, high_kwh: float) -> Slopes:
    if market.doubt:
        steps = _expected_steps(later.steps, market)
    else:
        steps = [*later.steps, (market.buy_price, market.buy_kwh)]
        if market.sell_kwh:
            steps.append((market.sell_price, market.sell_kwh))
        steps.sort(reverse=True)
    cost = later.cost + market.buy_kwh * market.buy_price
    return _clip(later.lowest_kwh - market.buy_kwh, cost, steps, low_kwh, high_kwh)


def _clip(
    level: float, cost: float, steps: list[tuple[float, float]], low_kwh: float, high_kwh: float
) -> Slopes:
    lowest_kwh, kept = max(level, low_kwh), []
    for worth, kwh in steps:
        if level < lowest_kwh:
            below = min(kwh, lowest_kwh - level)
            level, cost, kwh = level + below, cost - worth * below, kwh - below
        if level + kwh > high_kwh:
            kwh = high_kwh - level
        if kwh > TOLERANCE_KWH:
            kept.append((worth, kwh))
            level += kwh
    return Slopes(lowest_kwh, cost, kept)


def _expected_steps(later: list[tuple[float, float]], market: Market) -> list[tuple[float, float]]:
    """The mean slopes over a price that will be seen before the car must act on it.

    At a given price, a kWh is worth that price, held between its later worth at this level and at
    the level that trading would reach. Taking the mean of that is what gives waiting its value.
    """
    edges = list(accumulate((kwh for _, kwh in later), initial=0.0))
    worths = [math.inf, *(worth for worth, _ in later), -math.inf]
    buying = [_mean_gain(market.buy_price, market.doubt, worth) for worth in worths]
    selling = [_mean_gain(-market.sell_price, market.doubt, -worth) for worth in worths]
    shifts = {-market.buy_kwh, 0.0, market.sell_kwh}
    steps = []
    for low, high in pairwise(sorted({edge + shift for edge in edges for shift in shifts})):
        if high - low <= TOLERANCE_KWH:
            continue
        level = (low + high) / 2
        here, above = bisect_right(edges, level), bisect_right(edges, level + market.buy_kwh)
        below = bisect_right(edges, level - market.sell_kwh)
        if here == 0:  # it must buy
            worth = market.buy_price + buying[above]
        elif here == len(edges):  # it must sell
            worth = market.sell_price - selling[below]
        else:
            worth = worths[here] - buying[here] + buying[above]
            if market.sell_kwh:
                worth += selling[here] - selling[below]
        steps.append((worth, high - low))
    return _coarsen(steps) if len(steps) > MOST_STEPS else steps


def _mean_gain(price: float, doubt: float, worth: float) -> float:
    """The mean of max(worth - p, 0), where p has a Laplace distribution about `price`."""
    if math.isinf(worth):
        return max(worth, 0.0)
    return max(worth - price, 0.0) + doubt / 2 * math.exp(-abs(worth - price) / doubt)


def _coarsen(steps: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Joins neighbours that are close in worth and level, so that a slot's work stays bounded."""
    worth_range = abs(steps[0][0] - steps[-1][0]) + 1e-12
    total_kwh = sum(kwh for _, kwh in steps)
    joined, top = [steps[0]], steps[0][0]
    for worth, kwh in steps[1:]:
        last_worth, last_kwh = joined[-1]
        if (top - worth) / worth_range + last_kwh / total_kwh < 2 / MOST_STEPS:
            joined[-1] = ((last_worth * last_kwh + worth * kwh) / (last_kwh + kwh), last_kwh + kwh)
        else:
            joined.append((worth, kwh))
            top = worth
    return joined
