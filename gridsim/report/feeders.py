"""The report of `gridsim feeders`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gridsim.feeders.houses import STEPS_PER_HOUR
from gridsim.report import plots
from gridsim.report.calendar import MEANINGS
from gridsim.report.page import Block, Heading, Paragraph, TableBlock, page
from gridsim.studies.feeders import FeederComparison
from gridsim.support.arrays import HOURS, Array

COLUMNS = {
    "overload_hours": ("Overload hours", "{:,.2f}"),
    "low_voltage_hours": ("Low voltage hours", "{:,.2f}"),
    "highest_transformer_loading": ("Peak load", "{:.0%}"),
    "highest_cable_loading": ("Peak of a cable", "{:.0%}"),
    "lowest_voltage_pu": ("Lowest voltage", "{:.3f}"),
    "missed_departures": ("Cars short", "{:,}"),
    "saving_kept": ("Of spread's saving", "{:z,.1%}"),
}
OWN_MEANINGS = {
    "share": "Share is the spread, with every charger held to a fixed equal share of the feeder.",
    "signal": "Signal is the spread, within the limits that the feeder's operator sends.",
    "central": "Central is the cheapest control within the feeder's capacity, had all been known.",
}
LOOKS: dict[str, dict[str, Any]] = {
    "share": {"color": "#999933", "linestyle": "--"},
    "signal": {"color": "#882255", "linewidth": 2.4},
    "central": {"color": "#000000", "linestyle": ":"},
}
LIMITS = {"transformer": "the transformer", "cable": "a cable", "voltage": "the voltage"}
FIRST_HOUR = 12  # so that a night is in one piece


def feeder_table(figures: Mapping[str, Any]) -> TableBlock:
    """One feeder's totals, with a row for each policy."""
    policies = figures["policies"]
    keys = [key for key in COLUMNS if policies["flat"][key] is not None]
    rows = [
        [plots.style(name).label, *(COLUMNS[key][1].format(totals[key]) for key in keys)]
        for name, totals in policies.items()
    ]
    caption = (
        f"Hours are those of the mean copy, and the extremes those of all {figures['copies']}."
        " Peak load is the transformer's. Cars short could have been full, and were not, in"
        f" {policies['flat']['departures']:,} departures."
    )
    return TableBlock(["", *(COLUMNS[key][0] for key in keys)], rows, caption)


def about_feeder(figures: Mapping[str, Any]) -> str:
    """What a feeder is, and what it can carry."""
    return (
        "{homes} homes on {rating_kva:g} kVA. It can carry {capacity_kw:,.0f} kW, as set by"
        " {limit}. The fixed share is {share_kw:.1f} kW."
    ).format(**figures, limit=LIMITS[figures["capacity_set_by"]])


def feeders_page(comparisons: Sequence[FeederComparison], figures: Mapping[str, Any]) -> str:
    """The report as one HTML page."""
    meanings = (MEANINGS | OWN_MEANINGS).__getitem__
    introduction = (
        "From {first} to {last}, with a car in every home. Copies of each feeder stand for all the"
        " grid's cars. Every figure is of five-minute means, and voltage is low below"
        " {lowest_voltage:g} pu. "
    ).format_map(figures)
    blocks: list[Block] = [
        Paragraph(introduction + " ".join(map(meanings, comparisons[0].outcomes))),
        *map(Paragraph, figures["notes"]),
    ]
    for comparison, feeder in zip(comparisons, figures["feeders"], strict=True):
        blocks += [Heading(feeder["name"]), Paragraph(about_feeder(feeder)), feeder_table(feeder)]
        caption = "The worst of each half hour of the day, over all days and copies."
        blocks += [plots.finish(worst_day(comparison), caption), *_check(feeder)]
    return page(f"Feeders: {figures['case']}", blocks)


def worst_day(comparison: FeederComparison) -> list[Axes]:
    """Panels of the highest loading and the lowest voltage, by time of day."""
    study = comparison.study
    has_wires = study.town.feeder.circuit is not None
    panels = plots.canvas(1 + has_wires, height=5.6 if has_wires else 3.6, sharex=True)
    edges = FIRST_HOUR + np.arange(2 * HOURS + 1) / 2
    for name, outcome in comparison.outcomes.items():
        stress = outcome.log.stress
        worst = [_highest(comparison, stress.loading), -_highest(comparison, -stress.voltage_pu)]
        looks = {"drawstyle": "steps-post", "marker": "", "linewidth": 1.2} | LOOKS.get(name, {})
        for axes, values in zip(panels, worst, strict=False):
            plots.line(axes, name, edges, np.append(values, values[-1]), **looks)
    labels = ("Highest loading", "Lowest voltage, pu")
    for axes, label, limit in zip(panels, labels, (1, study.lowest_pu), strict=False):
        axes.axhline(limit, color="#666666", linewidth=0.8)
        axes.set_ylabel(label)
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylim(bottom=0)
    plots.clock_axis(panels[-1], FIRST_HOUR, HOURS)
    return panels


def _highest(comparison: FeederComparison, values: Array) -> Array:
    """In each half hour of the clock from FIRST_HOUR, of values by step and copy."""
    town = comparison.study.town
    hours = np.array([start.hour + start.minute / 60 for start in town.calendar.starts])
    step_hours = np.add.outer(hours, (np.arange(town.steps_per_slot) + 0.5) / STEPS_PER_HOUR)
    half_hours = ((step_hours.ravel() - FIRST_HOUR) % HOURS * 2).astype(int)
    highest = np.full(2 * HOURS, np.nan)
    np.fmax.at(highest, half_hours, values.max(axis=1))
    return highest


def _check(figures: Mapping[str, Any]) -> Iterator[Block]:
    """How far pandapower's own power flow is from ours, at each policy's worst moments."""
    pairs = [
        (totals[key], value)
        for totals in figures["policies"].values()
        for key, value in (totals["pandapower"] or {}).items()
        if totals[key] is not None
    ]
    if gaps := [abs(own - theirs) for own, theirs in pairs if theirs is not None]:
        yield Paragraph(
            f"pandapower solved {len(gaps)} of the table's {len(pairs)} extremes again, and differs"
            f" by at most {max(gaps):.2%} of a rating or of the nominal voltage."
        )
