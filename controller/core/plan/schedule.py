"""One car's plan from now to its departure, beside charging at once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from controller.core.model import Preferences, Vehicle
from controller.core.plan.bill import Bill, bill
from controller.core.plan.planner import Run, charge_from, plan
from controller.core.tariff import Quote


def with_pauses(runs: Sequence[Run], quotes: Sequence[Quote]) -> Iterator[Run]:
    """The runs, with runs at no power for all the time between them."""
    by_slot = defaultdict(list)
    for run in runs:
        by_slot[next(quote.start for quote in quotes if run.start < quote.end)].append(run)
    for quote in quotes:
        reached = quote.start
        for run in by_slot[quote.start]:
            if reached < run.start:
                yield Run(reached, run.start, 0.0, quote)
            yield run
            reached = run.end
        if reached < quote.end:
            yield Run(reached, quote.end, 0.0, quote)


@dataclass(frozen=True)
class Schedule:
    """A plan as people see it: every stretch of time, its bill, and the bill at once."""

    rows: list[Run]
    planned: Bill
    at_once: Bill
    preferences: Preferences
    currency: str | None

    @classmethod
    def of(
        cls, quotes: list[Quote], vehicle: Vehicle, preferences: Preferences, currency: str | None
    ) -> Self:
        """The cheapest schedule at these prices."""
        runs = plan(quotes, vehicle, preferences)
        planned = bill(runs, quotes, vehicle, preferences)
        # Up to the same state of charge, or energy bought past the target would look like a loss.
        soc_kwh = preferences.target_kwh
        if planned.surplus_kwh:
            soc_kwh = max(soc_kwh, vehicle.soc_kwh) + vehicle.stored_kw(planned.surplus_kwh)
        eager = charge_from(quotes[0].start, quotes, vehicle, soc_kwh)
        at_once = bill(eager, quotes, vehicle, preferences)
        return cls(list(with_pauses(runs, quotes)), planned, at_once, preferences, currency)

    @property
    def saving(self) -> float:
        """What it saves against charging at once, after wear."""
        return self.at_once.cost - self.planned.cost - self.planned.wear_cost

    @property
    def priced(self) -> bool:
        """Whether any price is known."""
        return any(row.price_per_kwh is not None for row in self.rows)

    def gaps(self) -> list[tuple[datetime, datetime]]:
        """Where there is no published price."""
        gaps: list[tuple[datetime, datetime]] = []
        for row in self.rows:
            if row.quote.basis in ("profile", "unknown"):
                start = gaps.pop()[0] if gaps and gaps[-1][1] == row.start else row.start
                gaps.append((start, row.end))
        return gaps
