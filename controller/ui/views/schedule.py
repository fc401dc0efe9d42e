"""One plan, as a table with a small chart or as JSON."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from controller.core.model import Preferences, Vehicle
from controller.core.plan.bill import Bill, bill
from controller.core.plan.planner import Run, charge_from, plan
from controller.core.tariff import Quote

BAR_WIDTH = 24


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
    rows: list[Run]
    planned: Bill
    at_once: Bill
    preferences: Preferences
    currency: str | None

    @classmethod
    def of(
        cls, quotes: list[Quote], vehicle: Vehicle, preferences: Preferences, currency: str | None
    ) -> Self:
        runs = plan(quotes, vehicle, preferences)
        planned = bill(runs, quotes, vehicle, preferences)
        # Up to the same level, or energy bought past the target would look like a loss.
        level_kwh = preferences.target_kwh
        if planned.surplus_kwh:
            level_kwh = max(level_kwh, vehicle.level_kwh) + vehicle.stored_kw(planned.surplus_kwh)
        eager = charge_from(quotes[0].start, quotes, vehicle, level_kwh)
        at_once = bill(eager, quotes, vehicle, preferences)
        return cls(list(with_pauses(runs, quotes)), planned, at_once, preferences, currency)

    @property
    def saving(self) -> float:
        return self.at_once.cost - self.planned.cost - self.planned.wear_cost

    @property
    def priced(self) -> bool:
        return any(row.price_per_kwh is not None for row in self.rows)

    def gaps(self) -> list[tuple[datetime, datetime]]:
        """Where there is no published price."""
        gaps: list[tuple[datetime, datetime]] = []
        for row in self.rows:
            if row.quote.basis in ("profile", "unknown"):
                start = gaps.pop()[0] if gaps and gaps[-1][1] == row.start else row.start
                gaps.append((start, row.end))
        return gaps

    def warnings(self) -> Iterator[str]:
        for start, end in self.gaps():
            yield f"No price from {self._local(start):%a %H:%M} to {self._local(end):%a %H:%M}."
        if self.planned.estimated_kwh and self.priced:
            yield f"The cost of {self.planned.estimated_kwh:.1f} kWh is an estimate."
        if self.planned.shortfall_kwh:
            yield f"Not enough time: {self.planned.shortfall_kwh:.1f} kWh short at departure."

    def as_json(self) -> dict[str, object]:
        planned = self.planned
        money = {"cost": planned.cost, "wear_cost": planned.wear_cost}
        money |= {"at_once_cost": self.at_once.cost, "saving": self.saving}
        energy = {"energy_kwh": planned.imported_kwh, "exported_kwh": planned.exported_kwh}
        energy |= {"estimated_kwh": planned.estimated_kwh, "shortfall_kwh": planned.shortfall_kwh}
        return {
            "currency": self.currency,
            **{name: round(float(kwh), 7) for name, kwh in energy.items()},
            **{
                name: round(float(amount), 7) if self.priced else None
                for name, amount in money.items()
            },
            "slots": [
                self._span(row.start, row.end)
                | {"power_kw": row.power_kw, "price_per_kwh": row.price_per_kwh}
                | {"basis": row.quote.basis}
                for row in self.rows
            ],
            "gaps": [self._span(*gap) for gap in self.gaps()],
        }

    def as_table(self) -> str:
        prices = [row.price_per_kwh for row in self.rows if row.price_per_kwh is not None]
        low, high = min([0, *prices]), max(prices, default=0)
        unit = f"{self.currency}/kWh" if self.currency else "per kWh"
        header = f"{'From':11}{'To':5}{'kW':>8}{unit:>10}   # charging  < discharging  . idle"
        lines = [self._line(row, low, high) for row in self.rows]
        return "\n".join([header, *lines, "", *self._summary()])

    def _line(self, row: Run, low: float, high: float) -> str:
        span = f"{self._local(row.start):%a %H:%M}  {self._local(row.end):%H:%M}"
        power = f"{row.power_kw:.2f}" if row.power_kw else ""
        if (price := row.price_per_kwh) is None:
            return f"{span}{power:>8}{'unknown':>10}"
        mark = "#" if row.power_kw > 0 else "<" if row.power_kw else "."
        bar = mark * (1 + round((BAR_WIDTH - 1) * (price - low) / (high - low or 1)))
        estimate = "" if row.quote.basis == "firm" else "~"
        return f"{span}{power:>8}{f'{estimate}{price:.4f}':>10}   {bar}"

    def _summary(self) -> Iterator[str]:
        planned = self.planned
        exported = f", and {planned.exported_kwh:.1f} kWh exported" if planned.exported_kwh else ""
        yield f"Energy   {planned.imported_kwh:.1f} kWh{exported}"
        if self.priced:
            wear = f", and {self._money(planned.wear_cost)} of wear" if planned.wear_cost else ""
            yield f"Cost     {self._money(planned.cost)}{wear}"
            yield f"At once  {self._money(self.at_once.cost)}"
            yield f"Saving   {self._money(self.saving)}"

    def _money(self, amount: float) -> str:
        return f"{amount:z,.2f} {self.currency or ''}".rstrip()

    def _span(self, start: datetime, end: datetime) -> dict[str, object]:
        return {"start": self._local(start).isoformat(), "end": self._local(end).isoformat()}

    def _local(self, moment: datetime) -> datetime:
        return moment.astimezone(self.preferences.zone)
