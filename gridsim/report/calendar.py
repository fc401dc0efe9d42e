"""The report of `gridsim simulate`."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.dates import date2num

from gridsim.report import plots
from gridsim.report.page import Block, Figure, Heading, Paragraph, TableBlock, page
from gridsim.studies.calendar_results import Comparison, spans
from gridsim.support.arrays import HOURS, Array

ROWS = {
    "total_cost_usd": ("Cost, $", "{:,.0f}"),
    "saving_share": ("Of hindsight's saving", "{:z,.2%}"),
    "mean_daily_peak_net_load_mw": ("Mean daily net peak, MW", "{:z,.0f}"),
    "peak_net_load_mw": ("Highest net peak, MW", "{:z,.0f}"),
    "lost_load_mwh": ("Lost load, MWh", "{:,.0f}"),
    "curtailed_mwh": ("Curtailed, MWh", "{:,.0f}"),
    "undelivered_mwh": ("Undelivered, MWh", "{:,.0f}"),
    "missed_departures": ("Missed departures", "{:,}"),
}
# Each of these is shown if the run has it.
OTHER_ROWS = {
    "starts": ("Starts", "{:,}"),
    "start_usd": ("Their cost, $", "{:,.0f}"),
    "congested_hours": ("Congested hours", "{:,.0f}"),
    "storage_delivered_mwh": ("Grid storage delivered, MWh", "{:,.0f}"),
    "battery_delivered_mwh": ("Batteries delivered, MWh", "{:,.0f}"),
    "battery_wear_usd": ("Their wear, $", "{:,.0f}"),
    "battery_left_usd": ("Left in them, $", "{:,.0f}"),
}
MEANINGS = {
    "flat": "Under Flat, every car charges as it arrives.",
    "steady": "Under Steady, each draws level power over its stay, with no signal.",
    "cheapest": "Under Cheapest, each home fills the cheapest hours of its own learnt forecast.",
    "timer": "Under Timer, each car starts at night, after a random delay.",
    "spread": "Under Spread, each home privately nudges the operator's latest forecast.",
    "common": "Under Common, all zones hear one forecast, which each home privately nudges.",
    "mix": "In the Mix, homes follow different policies or tariffs.",
    "hindsight": "Hindsight is the cheapest central control of the same cars, had all been known.",
}


def calendar_table(policies: Mapping[str, Mapping[str, Any]]) -> TableBlock:
    """The run's totals, with a column for each policy."""
    rows = [
        [label, *(_cell(form, figures.get(key)) for figures in policies.values())]
        for key, (label, form) in (ROWS | OTHER_ROWS).items()
        if key in policies["flat"]
    ]
    caption = "Cost is of generation, lost load and the energy that cars left without."
    if "starts" in policies["flat"]:
        caption += " Generation includes starts."
    if "battery_wear_usd" in policies["flat"]:
        caption += " It includes the batteries' wear, less the worth of what is left in them."
    return TableBlock(["", *(plots.style(name).label for name in policies)], rows, caption)


def calendar_page(comparison: Comparison, figures: Mapping[str, Any]) -> str:
    """The report as one HTML page."""
    calendar, lead = comparison.calendar, figures["policy"]
    first, last = calendar.starts[0], calendar.starts[-1]
    introduction = (
        f"From {first:%Y-%m-%d} to {last:%Y-%m-%d}, {figures['households']:,} simulated households"
        f" stand for {figures['penetration']:.0%} penetration. Net load is load less wind, solar"
        " and must-run output. "
    )
    blocks: list[Block] = [
        Paragraph(introduction + " ".join(MEANINGS.get(name, "") for name in comparison.results)),
        *map(Paragraph, [*_clearing(figures), *_equipment(figures), *figures["notes"]]),
        calendar_table(figures["policies"]),
        Heading("The run at a glance"),
        _carpets(comparison, lead),
        _daily_peaks(comparison),
        *_weeks(comparison, lead),
    ]
    if figures["clearing"] != "merit-order":
        from gridsim.report.network import network_blocks  # it loads scipy

        blocks += network_blocks(comparison, lead)
    if figures["saving_share"] is not None:
        blocks += [Heading("Month by month"), *_months(figures["policies"])]
    return page(f"Through real days: {calendar.case.system.name}", blocks)


def _clearing(figures: Mapping[str, Any]) -> Iterator[str]:
    label = plots.style(figures["policy"]).label
    if "zone_price_per_mwh" in figures:
        yield (
            "Each slot is dispatched on the case's network. Under Spread and Cheapest, a home hears"
            " its own zone's prices."
        )
    if "starts" in figures:
        yield (
            "Each policy has its own commitment, made a day ahead on the operator's forecast."
            f" Hindsight keeps that of {label}."
        )


def _equipment(figures: Mapping[str, Any]) -> Iterator[str]:
    if figures.get("battery_share"):
        yield (
            "{battery_share:.0%} of homes have a battery of {battery_kwh:g} kWh and"
            " {battery_kw:g} kW, which begins empty. With no prices to go by, it stores its own"
            " home's spare sun and covers the house. With prices, it plans on them as the car does."
            " Hindsight runs the batteries too."
        ).format_map(figures)
    if figures.get("solar_share"):
        yield (
            "{solar_share:.0%} of homes have panels that give up to {solar_kw:g} kW. Their output"
            " is added to the case's solar."
        ).format_map(figures)


def _cell(form: str, value: float | None) -> str:
    return "" if value is None else form.format(value)


def _unit(comparison: Comparison) -> tuple[str, float]:
    return plots.power_unit(abs(comparison.results["flat"].net_load_mw).max())


def _carpets(comparison: Comparison, lead: str) -> Figure:
    """Each day is a column, and each time of day a row."""
    calendar, (unit, mw) = comparison.calendar, _unit(comparison)
    first = calendar.starts[0].date()
    columns = [(start.date() - first).days for start in calendar.starts]
    rows = [
        int((start.hour + start.minute / 60) / calendar.slot_hours) for start in calendar.starts
    ]
    left = date2num(first)  # type: ignore[no-untyped-call]
    extent = (left, left + columns[-1] + 1, 0, HOURS)
    result, label = comparison.results[lead], plots.style(lead).label
    without = "the cars and batteries" if result.battery_use else "the cars"
    carpets: dict[str, tuple[Array, str, Normalize | None]] = {
        f"Net load without {without}": (calendar.net_mw, "cividis", None),
        f"The cars under {label}": (result.cars_mw, "magma", None),
    }
    if result.battery_use:
        title = f"The batteries under {label}: red is charging, and blue discharging"
        carpets[title] = (result.batteries_mw, "RdBu_r", CenteredNorm())
    panels = plots.canvas(len(carpets), height=2.6 * len(carpets), sharex=True)
    for axes, (title, (by_slot, colours, norm)) in zip(panels, carpets.items(), strict=True):
        cells = np.full((round(HOURS / calendar.slot_hours), columns[-1] + 1), np.nan)
        cells[rows, columns] = by_slot / mw
        image = axes.imshow(
            cells, colours, norm, aspect="auto", interpolation="none", origin="lower", extent=extent
        )
        axes.figure.colorbar(image, ax=axes, label=unit, pad=0.01)
        axes.set(ylabel="Clock hour", yticks=range(0, HOURS + 1, 6))
        axes.set_title(title, loc="left", fontsize="medium")
        axes.grid(visible=False)
    plots.date_axis(panels[-1])
    return plots.finish(panels, "Where the valleys were, and when the cars charged.")


def _daily_peaks(comparison: Comparison) -> Figure:
    [axes] = panels = plots.canvas()
    days, (unit, mw) = list(spans(comparison.calendar, datetime.date)), _unit(comparison)
    looks = {"marker": "", "linewidth": 1} if len(days) > 31 else {}
    colors = plots.spare_colors(comparison.results)
    for name, result in comparison.results.items():
        plots.line(axes, name, days, result.daily_peak_mw / mw, **looks, **colors[name])
    axes.set_ylabel(f"Peak net load ({unit})")
    plots.date_axis(axes)
    return plots.finish(panels, "Each day's highest net load.")


def _weeks(comparison: Comparison, lead: str) -> list[Block]:
    """The whole weeks in which the lead policy's net load came nearest hindsight's, and least near.

    A week's cost would be a poor measure, as it falls with each MWh that is left to the next.
    """
    calendar = comparison.calendar
    weeks = [
        week
        for week in spans(calendar, lambda start: start.isocalendar()[:2]).values()
        if (week.stop - week.start) * calendar.slot_hours >= 7 * HOURS - 1
    ]
    if len(weeks) < 2:
        return [Heading("Slot by slot"), _net_load(comparison, lead, slice(None), "The whole run")]

    weeks.sort(key=lambda week: _distance_mw(comparison, lead, week))
    return [
        Heading("The best and the worst week"),
        _net_load(comparison, lead, weeks[0], "The best week"),
        _net_load(comparison, lead, weeks[-1], "The worst week"),
    ]


def _distance_mw(comparison: Comparison, name: str, slots: slice) -> float:
    apart_mw = comparison.results[name].net_load_mw - comparison.results["hindsight"].net_load_mw
    return float(np.sqrt(np.mean(apart_mw[slots] ** 2)))


def _net_load(comparison: Comparison, lead: str, slots: slice, title: str) -> Figure:
    [axes] = panels = plots.canvas()
    calendar, (unit, mw) = comparison.calendar, _unit(comparison)
    starts = calendar.starts[slots]
    # Slots are evenly spaced from the first one's clock time, so that no hour is drawn twice.
    first, length = starts[0].replace(tzinfo=None), timedelta(hours=calendar.slot_hours)
    edges = [first + number * length for number in range(len(starts) + 1)]
    shown: dict[str, Array] = {"demand": calendar.net_mw}
    shown |= {name: comparison.results[name].net_load_mw for name in ("flat", lead, "hindsight")}
    colors = plots.spare_colors(["demand", *comparison.results])
    for name, net_mw in shown.items():
        steps = np.append(net_mw[slots], net_mw[slots][-1]) / mw
        plots.line(axes, name, edges, steps, **plots.STEPS, **colors[name])
    axes.set(ylabel=f"Net load ({unit})", xlim=(edges[0], edges[-1]))
    plots.date_axis(axes)
    caption = (
        f"{title}, from {first:%Y-%m-%d}. Under {plots.style(lead).label}, net load was"
        f" {_distance_mw(comparison, lead, slots):,.0f} MW from hindsight's (root mean square)."
    )
    return plots.finish(panels, caption)


def _months(policies: Mapping[str, Mapping[str, Any]]) -> list[Block]:
    shares = {
        name: figures["saving_share_by_month"]
        for name, figures in policies.items()
        if name not in ("flat", "hindsight")
    }
    months = list(policies["flat"]["saving_share_by_month"])
    rows = [[month, *(_cell("{:z,.1%}", s[month]) for s in shares.values())] for month in months]
    header = ["", *(plots.style(name).label for name in shares)]
    table = TableBlock(header, rows, "Each month's share of hindsight's saving.")
    if len(months) < 3:
        return [table]
    [axes] = panels = plots.canvas(height=2.8)
    middles = np.array(months, dtype="datetime64[D]") + 14
    colors = plots.spare_colors(policies)
    for name, by_month in shares.items():
        percent = 100 * np.array(list(by_month.values()), dtype=float)
        plots.line(axes, name, middles, percent, **colors[name])
    axes.set_ylabel("Of hindsight's saving (%)")
    every = 1 + len(months) // 9
    axes.set_xticks(middles[::every], months[::every])
    return [plots.finish(panels, "Flat wins 0%, and hindsight 100%."), table]
