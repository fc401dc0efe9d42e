"""A backtest's bills, as text, JSON and a page."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import time
from html import escape
from itertools import accumulate

from controller.backtest.replay import POLICIES, Replay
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
{session}
</html>
"""


class BacktestReport:
    """Compares the policies over replays that have been run."""

    def __init__(
        self, replays: Sequence[Replay], timer: time, currency: str | None, skipped: int
    ) -> None:
        self._replays = sorted(replays, key=lambda replay: replay.preferences.departure)
        self._bills = [replay.bills(timer) for replay in self._replays]
        self._totals = {policy: _total(self._bills, policy) for policy in POLICIES}
        self._start = min(replay.arrival for replay in replays)
        self._zone = replays[0].preferences.zone
        self._currency = currency
        self._skipped = skipped

    def as_json(self) -> dict[str, object]:
        """The totals, as `emc backtest --json` prints them."""
        report: dict[str, object] = {
            "currency": self._currency,
            "visits": len(self._replays),
            "skipped_visits": self._skipped,
        }
        for policy, total in self._totals.items():
            report[policy] = {
                "cost": total.cost,
                "wear_cost": total.wear_cost,
                "energy_kwh": total.imported_kwh,
                "exported_kwh": total.exported_kwh,
                "shortfall_kwh": total.shortfall_kwh,
                "saving": _saving(self._totals, policy),
                "share_of_hindsight": self._share(policy),
            }
        return report

    def as_text(self) -> str:
        """The totals, as a table for the terminal."""
        lines = [self._summary(), ""]
        for name, *cells in self._rows():
            figures = "".join(f"{cell:>14}" for cell in cells)
            lines.append(f"{name:12}{figures}")
        return "\n".join(lines)

    def as_page(self, title: str) -> str:
        """A web page with the totals, the savings over time and a typical session."""
        typical = self._typical()
        rows = list(with_pauses(typical.runs, typical.quotes))
        return _PAGE.format(
            title=escape(title),
            summary=escape(self._summary()),
            table=self._html_rows(),
            unit=escape(f", {self._currency}" if self._currency else ""),
            savings=self._savings_chart(),
            day=f"{typical.arrival.astimezone(self._zone):%d %B %Y}",
            session=plan_chart(rows, self._currency, self._zone),
        )

    def _typical(self) -> Replay:
        """The replay with the median saving."""
        savings = [_saving(bills, "planner") for bills in self._bills]
        ranked = sorted(range(len(savings)), key=lambda index: savings[index])
        median = ranked[len(ranked) // 2]
        return self._replays[median]

    def _savings_chart(self) -> str:
        departures = [replay.preferences.departure for replay in self._replays]
        lines = {}
        for policy, label in POLICIES.items():
            if policy != "at_once":
                savings = (_saving(bills, policy) for bills in self._bills)
                lines[label] = list(accumulate(savings, initial=0.0))
        return line_chart("Savings over time", [self._start, *departures], lines, self._zone)

    def _share(self, policy: str) -> float | None:
        """A policy's saving, as a share of hindsight's."""
        attainable = _saving(self._totals, "hindsight")
        return _saving(self._totals, policy) / attainable if attainable > 1e-6 else None

    def _summary(self) -> str:
        first = self._start.astimezone(self._zone)
        last = self._replays[-1].preferences.departure.astimezone(self._zone)
        text = f"Visits: {len(self._replays):,}, from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        if self._skipped:
            text += f" Left out: {self._skipped:,}."
        if wear := self._totals["planner"].wear_cost:
            text += f" Savings are after battery wear, which is {wear:,.2f} for the planner."
        if surplus_kwh := self._totals["planner"].surplus_kwh:
            text += f" Savings count {surplus_kwh:,.1f} kWh past the targets at the price limit."
        return text

    def _html_rows(self) -> str:
        header, *rows = self._rows()
        html = "<tr><th>" + "<th>".join(map(escape, header))
        for row in rows:
            html += "<tr><th>" + "<td>".join(map(escape, row))
        return html

    def _rows(self) -> list[list[str]]:
        bill = f"Bill {self._currency}" if self._currency else "Bill"
        header = ["", bill, "Saving", "Of hindsight", "kWh", "kWh short"]
        return [header, *(self._row(policy) for policy in POLICIES)]

    def _row(self, policy: str) -> list[str]:
        total = self._totals[policy]
        share = self._share(policy)
        return [
            POLICIES[policy],
            f"{total.cost:z,.2f}",
            f"{_saving(self._totals, policy):z,.2f}",
            "-" if share is None else f"{share:z.1%}",
            f"{total.imported_kwh:,.1f}",
            f"{total.shortfall_kwh:,.1f}",
        ]


def _saving(bills: dict[str, Bill], policy: str) -> float:
    """What a policy saves against charging at once."""
    own = bills[policy]
    return bills["at_once"].cost - own.cost - own.wear_cost + own.surplus_value


def _total(by_session: list[dict[str, Bill]], policy: str) -> Bill:
    bills = [session[policy] for session in by_session]
    sums = {}
    for field in fields(Bill):
        sums[field.name] = sum(getattr(bill, field.name) for bill in bills)
    return Bill(**sums)
