"""The report of `gridsim fleet`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsim.case.model import Case
from gridsim.grid.outcome import Outcome
from gridsim.report import plots
from gridsim.report.demo import MEANINGS, load_and_price
from gridsim.report.page import Block, Figure, Heading, Paragraph, TableBlock, page
from gridsim.studies.fleet import Trial

ROWS = {
    "cost_usd": ("Cost a day, $", "{:,.0f}"),
    "gap_to_hindsight": ("Above the optimum", "{:z,.3%}"),
    "gap_ci95": ("  95% confidence", "±{:,.3%}"),
    "saving_share": ("Of its saving", "{:z,.2%}"),
    "peak_mw": ("Peak, MW", "{:,.0f}"),
    "lost_load_mwh": ("Lost load, MWh", "{:,.0f}"),
    "co2e_lb": ("CO2e, lb", "{:,.0f}"),
    "bill_usd": ("Mean bill, $", "{:,.3f}"),
    "above_best_reply": ("Above best reply", "{:z,.2%}"),
    "missed_departures": ("Missed departures", "{:,}"),
}
# Shown only where they happen.
RARE_ROWS = {
    "short_from_leaving_early": ("Left early, short", "{:,}"),
    "undelivered_mwh": ("Undelivered, MWh", "{:,.1f}"),
    "undelivered_usd": ("  in the cost, $", "{:,.0f}"),
    "impossible_departures": ("No time to fill", "{:,}"),
    "undeliverable_mwh": ("Undeliverable, MWh", "{:,.1f}"),
    "peak_export_mw": ("Peak export, MW", "{:,.0f}"),
}


def fleet_table(figures: Mapping[str, Mapping[str, Any]]) -> TableBlock:
    """The figures as a table, with a column for each policy."""
    rows = []
    for key, (label, form) in (ROWS | RARE_ROWS).items():
        values = [policy.get(key) for policy in figures.values()]
        if any(values) or (key in ROWS and 0 in values):
            rows.append([label, *("" if value is None else form.format(value) for value in values)])
    return TableBlock(["", *(plots.STYLES[name].label for name in figures)], rows, "Means per day.")


def fleet_page(
    case: Case, result: Mapping[str, Any], trials: Mapping[str, Trial], best: Outcome
) -> str:
    """The report as one HTML page."""
    outcomes = {name: trial.outcome for name, trial in trials.items()} | {"optimum": best}
    days = "the mean day" if best.model.deterministic else f"{result['days']:,} unseen days of wind"
    blocks: list[Block] = [
        Paragraph(
            f"{result['households']:,} distinct households stand for {result['penetration']:.0%}"
            f" penetration, on {days}. " + " ".join(MEANINGS[name] for name in outcomes)
        ),
        *map(Paragraph, result["notes"]),
        fleet_table(result["policies"]),
        *load_and_price(outcomes, lambda hourly: hourly.mean(axis=1)),
    ]
    if len(trials["spread"].bills.paid_usd):
        blocks += [Heading("Household bills"), _about_bills(result), _bills(trials)]
    if any(share is not None for share in result["saving_share_by_day"]):
        blocks += [Heading("Learning from the meters"), _learning(result["saving_share_by_day"])]
    return page(f"A fleet on one broadcast: {case.system.name}", blocks)


def _about_bills(result: Mapping[str, Any]) -> Paragraph:
    text = (
        "Bills are at the settled wholesale prices. A household's best reply is the cheapest way"
        f" through its stay, had it known them. The spread is {result['spread']:.2%} of the price."
    )
    above = result["policies"]["spread"]["above_best_usual_reply"]
    if result["days"] > 1 and above is not None:
        text += (
            " Most of the difference is the wind, which no one knows ahead: against its best reply"
            f" to the mean prices, a household under Spread pays {above:z.2%} more."
        )
    return Paragraph(text)


def _bills(trials: Mapping[str, Trial]) -> Figure:
    panels = paid, extra = plots.canvas(1, 2, sharey=True)
    percent = np.arange(1, 100)
    for name, trial in trials.items():
        plots.line(paid, name, np.percentile(trial.bills.paid_usd, percent), percent, marker="")
    own = trials["spread"].bills
    cents = np.round(100 * (own.paid_usd - own.best_usual_usd), 4)  # or the plot magnifies noise
    plots.line(extra, "spread", np.percentile(cents, percent), percent, marker="")
    paid.set(xlabel="Bill ($ a day)", ylabel="Households at or below (%)")
    usual_usd, dearest_usd = np.median(own.paid_usd), paid.get_xlim()[1]
    if own.paid_usd.min() >= 0 and 0 < 20 * usual_usd < dearest_usd:
        paid.set_xscale("log")
        paid.xaxis.set_major_formatter("{x:g}")
    extra.set(xlabel="Under Spread, above the best reply\nto the mean prices (cents a day)")
    return plots.finish(panels, "The spread of bills, and what the private draws cost a household.")


def _learning(shares: list[float]) -> Figure:
    [axes] = panels = plots.canvas(height=2.8)
    percent = np.round(100 * np.array(shares), 3)
    plots.line(axes, "spread", np.arange(1, len(shares) + 1), percent, label="_")
    axes.set(xlabel="Day", ylabel="Of the optimum's saving (%)")
    axes.ticklabel_format(axis="y", useOffset=False)
    return plots.finish(panels, "From the operator's first broadcast to this fleet.")
