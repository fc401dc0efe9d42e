"""A backtest's bills, as text, JSON and a page."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import time
from html import escape
from itertools import accumulate

from controller.backtest.replay import POLICIES, Stay
from controller.core.plan.bill import Bill
from controller.core.plan.schedule import with_pauses
from controller.ui.views.chart import line_chart, plan_chart

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Backtest: {title}</title>
<style>
:root {{ color-scheme: light dark; font-family: system-ui, sans-serif }}
body {{ max-width: 48rem; margin: 2rem auto; padding: 0 1rem }}
h1 {{ overflow-wrap: anywhere }}
table {{ border-collapse: collapse; width: 100% }}
th, td {{ padding: .3rem; text-align: right; border-bottom: 1px solid #8884 }}
th:first-child {{ text-align: left }}
</style>
<h1>Backtest: {title}</h1>
<p>{summary}</p>
<table>{table}</table>
<h2>Saved against charging at once{unit}</h2>
{savings}
<h2>A typical visit: {day}</h2>
<p>The one with the median saving.</p>
{visit}
</html>
"""


class Report:
    def __init__(
        self, stays: Sequence[Stay], timer: time, currency: str | None, skipped: int
    ) -> None:
        self._stays = sorted(stays, key=lambda stay: stay.preferences.departure)
        self._bills = [stay.bills(timer) for stay in self._stays]
        self._totals = {name: _total([bills[name] for bills in self._bills]) for name in POLICIES}
        self._start = min(stay.arrival for stay in stays)
        self._zone = stays[0].preferences.zone
        self._currency = currency
        self._skipped = skipped

    def as_json(self) -> dict[str, object]:
        policies = {
            name: {
                "cost": total.cost,
                "wear_cost": total.wear_cost,
                "energy_kwh": total.imported_kwh,
                "exported_kwh": total.exported_kwh,
                "shortfall_kwh": total.shortfall_kwh,
                "saving": _saving(self._totals, name),
                "share_of_hindsight": self._share(name),
            }
            for name, total in self._totals.items()
        }
        counts = {"visits": len(self._stays), "skipped_visits": self._skipped}
        return {"currency": self._currency, **counts, **policies}

    def as_text(self) -> str:
        rows = (f"{name:12}" + "".join(f"{c:>14}" for c in cells) for name, *cells in self._rows())
        return "\n".join([self._summary(), "", *rows])

    def as_page(self, title: str) -> str:
        header, *rows = ([escape(cell) for cell in row] for row in self._rows())
        table = f"<tr><th>{'<th>'.join(header)}"
        table += "".join(f"<tr><th>{'<td>'.join(row)}" for row in rows)
        times = [self._start, *(stay.preferences.departure for stay in self._stays)]
        lines = {
            label: list(accumulate((_saving(bills, name) for bills in self._bills), initial=0.0))
            for name, label in POLICIES.items()
            if name != "at_once"
        }
        order = sorted(range(len(self._stays)), key=lambda i: _saving(self._bills[i], "planner"))
        stay = self._stays[order[len(order) // 2]]
        return _PAGE.format(
            title=escape(title),
            summary=escape(self._summary()),
            table=table,
            unit=escape(f", {self._currency}" if self._currency else ""),
            savings=line_chart("Savings over time", times, lines, self._zone),
            day=f"{stay.arrival.astimezone(self._zone):%d %B %Y}",
            visit=plan_chart(list(with_pauses(stay.runs, stay.quotes)), self._currency, self._zone),
        )

    def _share(self, policy: str) -> float | None:
        attainable = _saving(self._totals, "hindsight")
        return _saving(self._totals, policy) / attainable if attainable > 1e-6 else None

    def _summary(self) -> str:
        first, last = self._start, self._stays[-1].preferences.departure
        span = " to ".join(f"{moment.astimezone(self._zone):%Y-%m-%d}" for moment in (first, last))
        text = f"Visits: {len(self._stays):,}, from {span}."
        if self._skipped:
            text += f" Left out: {self._skipped:,}."
        if wear := self._totals["planner"].wear_cost:
            text += f" Savings are after battery wear, which is {wear:,.2f} for the planner."
        if surplus_kwh := self._totals["planner"].surplus_kwh:
            text += f" Savings count {surplus_kwh:,.1f} kWh past the targets at the price limit."
        return text

    def _rows(self) -> list[list[str]]:
        rows = [
            [
                "",
                f"Bill {self._currency or ''}".strip(),
                "Saving",
                "Of hindsight",
                "kWh",
                "kWh short",
            ]
        ]
        for name, total in self._totals.items():
            share = self._share(name)
            money = (f"{amount:z,.2f}" for amount in (total.cost, _saving(self._totals, name)))
            energy = (f"{kwh:,.1f}" for kwh in (total.imported_kwh, total.shortfall_kwh))
            rows.append(
                [POLICIES[name], *money, "-" if share is None else f"{share:z.1%}", *energy]
            )
        return rows


def _saving(bills: dict[str, Bill], policy: str) -> float:
    own = bills[policy]
    return bills["at_once"].cost - own.cost - own.wear_cost + own.surplus_value


def _total(bills: list[Bill]) -> Bill:
    return Bill(**{f.name: sum(getattr(bill, f.name) for bill in bills) for f in fields(Bill)})
