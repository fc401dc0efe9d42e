"""What a policy means for each household: its departure and its bill."""

import math
from dataclasses import dataclass

import numpy as np

from gridsim.fleet.cohort import Cohort, Fleet
from gridsim.fleet.engine import carry_out
from gridsim.fleet.shortfall import SHORT_KWH, Shortfall
from gridsim.grid.broadcast import Broadcast
from gridsim.support.arrays import HOURS, Array

BILLED_HOUSEHOLDS, BILLED_DAYS = 20_000, 30


def departures(broadcast: Broadcast, fleet: Fleet) -> dict[str, int]:
    """Counts the simulated households whose car is not full when it leaves, by cause."""
    counts = np.zeros(3, dtype=int)
    for cohort in fleet.cohorts():
        short = _stored_kwh(broadcast, cohort, fleet) < cohort.energy_kwh - SHORT_KWH
        possible = cohort.room_kwh.sum(axis=0) >= cohort.energy_kwh - SHORT_KWH
        early = cohort.leaves < cohort.declared
        counts += np.sum(
            [short & possible & ~early, short & possible & early, short & ~possible], axis=1
        )
    names = ("missed_departures", "short_from_leaving_early", "impossible_departures")
    return dict(zip(names, counts.tolist(), strict=True))


def shortfall(broadcast: Broadcast, fleet: Fleet) -> Shortfall:
    """The energy that the fleet's cars lack each day when they really leave."""
    total = Shortfall()
    for cohort in fleet.cohorts():
        room_kwh = cohort.power_kw * (cohort.leaves - cohort.arrives)
        stored_kwh = _stored_kwh(broadcast, cohort, fleet)
        total += Shortfall.of(cohort.energy_kwh, room_kwh, stored_kwh, fleet.mw_per_kwh)
    return total


def _stored_kwh(broadcast: Broadcast, cohort: Cohort, fleet: Fleet) -> Array:
    """What each car's battery gains in its session. It is negative if V2G took more."""
    kwh = carry_out(broadcast, cohort, fleet)
    return np.asarray(np.where(kwh < 0, kwh / fleet.round_trip_efficiency, kwh).sum(axis=0))


@dataclass(frozen=True)
class Bills:
    """What a day costs each of a sample of the households that take part."""

    paid_usd: Array
    best_usual_usd: Array
    """Its best reply to the mean settled prices."""
    above_best_reply: float | None
    """Against its best reply to each day's own prices."""

    def summary(self) -> dict[str, float | None]:
        """The bills' mean and range, and how far they lie above the best replies."""
        if not len(self.paid_usd):
            return {}
        low, high = np.percentile(self.paid_usd, [10, 90])
        return {
            "bill_usd": float(self.paid_usd.mean()),
            "bill_p10_usd": low,
            "bill_p90_usd": high,
            "above_best_reply": self.above_best_reply,
            "above_best_usual_reply": _above(self.paid_usd.sum(), self.best_usual_usd.sum()),
        }


def bills(broadcast: Broadcast, fleet: Fleet, prices_per_mwh: Array) -> Bills:
    """Bills a sample of the households. `prices_per_mwh` has a column for each day."""
    every = math.ceil(fleet.households / BILLED_HOUSEHOLDS)
    sample = [cohort.only(slice(None, None, every)) for cohort in fleet.cohorts()]
    sample = [cohort.only(cohort.takes_part > 0) for cohort in sample]
    sample = [cohort for cohort in sample if len(cohort)]

    def cost_usd(broadcast: Broadcast, prices: Array) -> Array:
        each = [
            _cost_usd(carry_out(broadcast, cars, fleet), cars, prices, fleet) for cars in sample
        ]
        return np.concatenate([[], *each])

    def best_usd(prices: Array) -> Array:
        return cost_usd(Broadcast(prices), prices)

    usual, days = prices_per_mwh.mean(axis=1), prices_per_mwh.T[:BILLED_DAYS]
    paid_usd = cost_usd(broadcast, days.mean(axis=0)).sum()
    least_usd = sum(best_usd(day).sum() for day in days) / len(days)
    above = _above(paid_usd, least_usd)
    return Bills(cost_usd(broadcast, usual), best_usd(usual), above)


def _above(paid_usd: float, best_usd: float) -> float | None:
    return float((paid_usd - best_usd) / abs(best_usd)) if best_usd else None


def _cost_usd(kwh: Array, cohort: Cohort, prices_per_mwh: Array, fleet: Fleet) -> Array:
    by_slot = prices_per_mwh[cohort.hours.astype(int) % HOURS] * kwh
    return np.asarray((by_slot - fleet.wear_per_mwh * np.minimum(kwh, 0)).sum(axis=0) / 1000)
