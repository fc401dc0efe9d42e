"""A car's value slopes: what one more kWh in the battery is worth, by slot and state of charge.

They are found backwards from the deadline. The cost still to come is convex and piecewise linear
in the state of charge, so a slot with a firm price only adds a step to a sorted list, and the
result is exact. Energies and prices here are the battery's, after losses and wear.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

TOLERANCE_KWH = 1e-9
MOST_STEPS = 96
SAMPLED_SOCS = 128


class Offer(NamedTuple):
    """What one slot offers the battery."""

    buy_kwh: float
    buy_price: float
    sell_kwh: float
    sell_price: float
    error: float
    """The forecast error of its prices."""

    @property
    def convex(self) -> bool:
        """Whether its cost is convex. It is not where buying and selling at once would pay."""
        return not self.sell_kwh or self.sell_price <= self.buy_price


class Slopes(NamedTuple):
    """The cost still to come, as a function of the state of charge."""

    lowest_kwh: float
    """From any lower state of charge, the target is out of reach."""
    cost: float
    """Still to come, from that state of charge."""
    steps: list[tuple[float, float]]
    """From there up: (marginal value of a kWh, for how many kWh). The value never rises."""

    def soc_at_value(self, price: float) -> float:
        """The state of charge up to which a kWh is worth at least this price."""
        soc = self.lowest_kwh
        for value, kwh in self.steps:
            if value < price:
                break
            soc += kwh
        return soc

    def costs(self, socs: Sequence[float]) -> Iterator[float]:
        """The cost still to come, from each of these rising states of charge."""
        edge, cost, steps = self.lowest_kwh, self.cost, iter(self.steps)
        value, kwh, reachable_kwh = 0.0, 0.0, self.lowest_kwh - TOLERANCE_KWH
        for soc in socs:
            while soc > edge + kwh and (step := next(steps, None)):
                edge, cost = edge + kwh, cost - value * kwh
                value, kwh = step
            yield cost - value * (soc - edge) if soc >= reachable_kwh else math.inf


class Stage(NamedTuple):
    """The slopes as a slot begins, the trade allowed in that slot, and what follows it."""

    slopes: Slopes
    offer: Offer | None = None
    following: "Stage | None" = None


def solve(
    offers: Sequence[Offer], final: Slopes, soc_kwh: float, min_soc_kwh: float, max_soc_kwh: float
) -> Stage:
    """The first stage of the cheapest way from `soc_kwh` to the `final` slopes."""
    lows, highs = [soc_kwh], [soc_kwh]  # the range that can be reached as each slot begins
    for offer in offers:
        lows.append(max(lows[-1] - offer.sell_kwh, min_soc_kwh))
        highs.append(min(highs[-1] + offer.buy_kwh, max_soc_kwh))
    if not all(offer.convex for offer in offers):
        # Weighing forecast error in each of many rival stages would take too long.
        offers = [offer._replace(error=0.0) for offer in offers]
    stages = [Stage(final)]
    for index in reversed(range(len(offers))):
        stages = [
            Stage(_step_back(stage.slopes, offer, lows[index], max_soc_kwh), offer, stage)
            for stage in stages
            for offer in _directions(offers[index])
        ]
        if len(stages) > 1:
            stages = _best_somewhere(stages, highs[index])
    return stages[0]


def trades(stage: Stage, soc_kwh: float) -> Iterator[float]:
    """The kWh stored in each slot. On a tie it buys now, and keeps what it could sell."""
    while stage.offer and stage.following:
        offer, stage = stage.offer, stage.following
        kwh = min(stage.slopes.soc_at_value(offer.buy_price) - soc_kwh, offer.buy_kwh)
        if kwh <= 0 and not offer.sell_kwh:
            kwh = 0.0
        elif kwh <= 0:
            spare_kwh = soc_kwh - stage.slopes.soc_at_value(offer.sell_price)
            kwh = -min(max(spare_kwh, 0), offer.sell_kwh)
        soc_kwh += kwh
        yield kwh


def _directions(offer: Offer) -> tuple[Offer, ...]:
    """Buying alone and selling alone are each convex."""
    if offer.convex:
        return (offer,)
    return offer._replace(sell_kwh=0.0), offer._replace(buy_kwh=0.0)


def _best_somewhere(stages: list[Stage], highest_kwh: float) -> list[Stage]:
    """Drops each stage that is the cheapest at none of the sampled states of charge."""
    lowest_kwh = min(stage.slopes.lowest_kwh for stage in stages)
    spacing = max(highest_kwh - lowest_kwh, 0) / SAMPLED_SOCS
    socs = [lowest_kwh + index * spacing for index in range(SAMPLED_SOCS + 1)]
    costs = zip(*(stage.slopes.costs(socs) for stage in stages), strict=True)
    winners: set[int] = set()
    best = 0
    for rivals in costs:
        if rivals[best] > (least := min(rivals)) + 1e-12:
            best = rivals.index(least)
        winners.add(best)
    return [stages[index] for index in sorted(winners)]


def _step_back(later: Slopes, offer: Offer, low_kwh: float, high_kwh: float) -> Slopes:
    if offer.error:
        steps = _expected_steps(later.steps, offer)
    else:
        steps = [*later.steps, (offer.buy_price, offer.buy_kwh)]
        if offer.sell_kwh:
            steps.append((offer.sell_price, offer.sell_kwh))
        steps.sort(reverse=True)
    cost = later.cost + offer.buy_kwh * offer.buy_price
    return _clip(later.lowest_kwh - offer.buy_kwh, cost, steps, low_kwh, high_kwh)


def _clip(
    soc: float, cost: float, steps: list[tuple[float, float]], low_kwh: float, high_kwh: float
) -> Slopes:
    lowest_kwh, kept = max(soc, low_kwh), []
    for value, kwh in steps:
        if soc < lowest_kwh:
            below = min(kwh, lowest_kwh - soc)
            soc, cost, kwh = soc + below, cost - value * below, kwh - below
        if soc + kwh > high_kwh:
            kwh = high_kwh - soc
        if kwh > TOLERANCE_KWH:
            kept.append((value, kwh))
            soc += kwh
    return Slopes(lowest_kwh, cost, kept)


def _expected_steps(later: list[tuple[float, float]], offer: Offer) -> list[tuple[float, float]]:
    """The mean slopes over a price that will be seen before the car must act on it.

    At a given price, a kWh is worth that price, held between its later value here and its later
    value after trading. Taking the mean of that is what gives waiting its value.
    """
    edges = list(accumulate((kwh for _, kwh in later), initial=0.0))
    values = [math.inf, *(value for value, _ in later), -math.inf]
    buying = [_mean_gain(offer.buy_price, offer.error, value) for value in values]
    selling = [_mean_gain(-offer.sell_price, offer.error, -value) for value in values]
    shifts = {-offer.buy_kwh, 0.0, offer.sell_kwh}
    steps = []
    for low, high in pairwise(sorted({edge + shift for edge in edges for shift in shifts})):
        if high - low <= TOLERANCE_KWH:
            continue
        soc = (low + high) / 2
        here, above = bisect_right(edges, soc), bisect_right(edges, soc + offer.buy_kwh)
        below = bisect_right(edges, soc - offer.sell_kwh)
        if here == 0:  # it must buy
            value = offer.buy_price + buying[above]
        elif here == len(edges):  # it must sell
            value = offer.sell_price - selling[below]
        else:
            value = values[here] - buying[here] + buying[above]
            if offer.sell_kwh:
                value += selling[here] - selling[below]
        steps.append((value, high - low))
    return _coarsen(steps) if len(steps) > MOST_STEPS else steps


def _mean_gain(price: float, error: float, value: float) -> float:
    """The mean of max(value - p, 0), where p has a Laplace distribution about `price`."""
    if math.isinf(value):
        return max(value, 0.0)
    return max(value - price, 0.0) + error / 2 * math.exp(-abs(value - price) / error)


def _coarsen(steps: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Joins neighbours that are close in value, so that a slot's work stays bounded."""
    value_range = abs(steps[0][0] - steps[-1][0]) + 1e-12
    total_kwh = sum(kwh for _, kwh in steps)
    joined, top = [steps[0]], steps[0][0]
    for value, kwh in steps[1:]:
        last_value, last_kwh = joined[-1]
        if (top - value) / value_range + last_kwh / total_kwh < 2 / MOST_STEPS:
            joined[-1] = ((last_value * last_kwh + value * kwh) / (last_kwh + kwh), last_kwh + kwh)
        else:
            joined.append((value, kwh))
            top = value
    return joined
