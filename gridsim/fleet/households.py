"""What a policy means for each household: its departure and its bill."""

from dataclasses import dataclass

import numpy as np

from gridsim.arrays import HOURS, Array
from gridsim.fleet.cohort import Cohort, Fleet
from gridsim.fleet.engine import Broadcast, Plan, carry_out, follow_prices

SHORT_KWH = 1e-3
BILLED_HOUSEHOLDS, BILLED_DAYS = 20_000, 30


def departures(plan: Plan, fleet: Fleet) -> dict[str, int]:
    """Simulated households whose car is not full when it leaves, by cause."""
    counts = np.zeros(3, dtype=int)
    for cohort in fleet.cohorts():
        kwh = carry_out(plan, cohort)
        stored_kwh = np.where(kwh < 0, kwh / fleet.round_trip_efficiency, kwh).sum(axis=0)
        short = stored_kwh < cohort.energy_kwh - SHORT_KWH
        possible = cohort.room_kwh.sum(axis=0) >= cohort.energy_kwh - SHORT_KWH
        early = cohort.leaves < cohort.declared
        counts += np.sum(
            [short & possible & ~early, short & possible & early, short & ~possible], axis=1
        )
    names = ("missed_departures", "short_from_leaving_early", "impossible_departures")
    return dict(zip(names, counts.tolist(), strict=True))


@dataclass(frozen=True)
class Bills:
    """A day's, for each of a sample of the households that take part."""

    paid_usd: Array
    best_usd: Array
    """Its best reply to each day's settled prices, had it known them."""
    best_usual_usd: Array
    """Its best reply to their mean."""

    def summary(self) -> dict[str, float | None]:
        if not len(self.paid_usd):
            return {}
        paid = float(self.paid_usd.mean())
        low, high = np.percentile(self.paid_usd, [10, 90])
        bests = {"above_best_reply": self.best_usd, "above_best_usual_reply": self.best_usual_usd}
        return {"bill_usd": paid, "bill_p10_usd": low, "bill_p90_usd": high} | {
            name: (paid - best.mean()) / abs(best.mean()) if best.mean() else None
            for name, best in bests.items()
        }


def bills(plan: Plan, fleet: Fleet, prices_per_mwh: Array) -> Bills:
    """`prices_per_mwh` has a column for each day."""
    every = -(-fleet.households // BILLED_HOUSEHOLDS)
    sample = [cohort.only(slice(None, None, every)) for cohort in fleet.cohorts()]
    sample = [cars for cohort in sample if len(cars := cohort.only(cohort.takes_part > 0))]

    def cost_usd(plan: Plan, prices: Array) -> Array:
        each = [_cost_usd(carry_out(plan, cars), cars, prices, fleet) for cars in sample]
        return np.concatenate([[], *each])

    def best_usd(prices: Array) -> Array:
        return cost_usd(follow_prices(Broadcast(prices), fleet), prices)

    days = prices_per_mwh.T[:BILLED_DAYS]
    usual = days.mean(axis=0)
    return Bills(
        cost_usd(plan, usual), np.mean([best_usd(day) for day in days], axis=0), best_usd(usual)
    )


def _cost_usd(kwh: Array, cohort: Cohort, prices_per_mwh: Array, fleet: Fleet) -> Array:
    by_slot = prices_per_mwh[cohort.hours.astype(int) % HOURS] * kwh
    return np.asarray((by_slot - fleet.wear_per_mwh * np.minimum(kwh, 0)).sum(axis=0) / 1000)
