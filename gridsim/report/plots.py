"""Plots in one style. Each series has its own colour (Okabe and Ito's), dash and marker."""

import base64
import io
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, MultipleLocator

from gridsim.report.page import Figure
from gridsim.support.arrays import HOURS, Array


class Style(NamedTuple):
    """How one series looks in every plot."""

    label: str
    color: str
    linestyle: Any
    marker: str


STYLES = {
    "demand": Style("Without cars", "#999999", "-", ""),
    "flat": Style("Flat", "#D55E00", "--", "o"),
    "iso": Style("ISO", "#0072B2", "-", "s"),
    "emc": Style("EMC", "#E69F00", "-.", "^"),
    "v2g": Style("V2G", "#009E73", (0, (3, 1, 1, 1, 1, 1)), "D"),
    "cheapest": Style("Cheapest", "#CC79A7", "-.", "^"),
    "timer": Style("Timer", "#E69F00", (0, (3, 1, 1, 1, 1, 1)), "D"),
    "steady": Style("Steady", "#009E73", "-.", "v"),
    "spread": Style("Spread", "#0072B2", "-", "s"),
    "common": Style("Common", "#882255", "--", "d"),
    "optimum": Style("Optimum", "#000000", ":", "x"),
    "hindsight": Style("Hindsight", "#000000", ":", "x"),
}
STEPS = {"drawstyle": "steps-post", "marker": "", "linewidth": 1.1}
SPARE_COLORS = ("#56B4E9", "#882255", "#999933", "#332288")


def style(series: str) -> Style:
    """A series' style. One with none of its own, such as a mix of policies, takes its name."""
    return STYLES.get(series) or Style(series[:1].upper() + series[1:], SPARE_COLORS[0], "-", "P")


def spare_colors(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """For each series, the changes for `line` that tell apart those with no style of their own."""
    colors = cycle(SPARE_COLORS)
    return {name: {} if name in STYLES else {"color": next(colors)} for name in names}


def canvas(rows: int = 1, columns: int = 1, height: float = 3.4, **sharing: Any) -> list[Axes]:
    """The panels of a new figure, row by row. `finish` turns them into a block of a page."""
    figure = Canvas(figsize=(9, height), layout="constrained")
    panels: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8e8e8")
        axes.set_axisbelow(True)
    return panels


def line(axes: Axes, series: str, x: Any, y: Any, **changes: Any) -> None:
    """Draws a series in its own style, with any `changes` to that style."""
    axes.plot(x, y, **{**style(series)._asdict(), "markersize": 4, **changes})


def hourly(axes: Axes, series: Mapping[str, Array], day_starts_at: int, unit: str) -> None:
    """Draws hourly series as steps. Each runs for whole days, from the operating day's start."""
    for name, values in series.items():
        edges = day_starts_at + np.arange(len(values) + 1)
        line(axes, name, edges, np.append(values, values[-1]), drawstyle="steps-post", marker="")
    clock_axis(axes, day_starts_at, len(values))
    axes.set_ylabel(unit)


def clock_axis(axes: Axes, first_hour: int, hours: int) -> None:
    """Labels the x axis with clock hours, as many as fit."""
    every = _hours_between_ticks(hours)
    axes.xaxis.set_major_locator(MultipleLocator(every))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda hour, _: f"{hour % HOURS:02.0f}:00"))
    axes.set(xlim=(first_hour, first_hour + hours), xlabel="Clock hour")


def date_axis(axes: Axes, most_ticks: int = 13) -> None:
    """Labels the x axis with dates, and hours if there is room."""
    locator = AutoDateLocator(minticks=4, maxticks=most_ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _hours_between_ticks(hours: int) -> int:
    if hours <= HOURS:
        return 3
    if hours <= 3 * HOURS:
        return 6
    return HOURS * (hours // (10 * HOURS) + 1)


def power_unit(largest_mw: float) -> tuple[str, float]:
    """The unit to plot in, and the MW in one of it."""
    return ("GW", 1000) if largest_mw >= 5000 else ("MW", 1)


def finish(panels: list[Axes], caption: str) -> Figure:
    """The panels as a page's figure, under one legend for them all."""
    figure: Any = panels[0].figure
    handles = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        columns = min(len(handles), 6)
        figure.legend(
            handles.values(),
            handles,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            handlelength=3,
        )
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "valleyfill"}):  # the same run, the same bytes
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return Figure(base64.b64encode(svg.getvalue()).decode(), caption)


def tame_spikes(axes: Axes) -> None:
    """Makes the scale partly logarithmic if a shortage's price would flatten all the others."""
    values = np.concatenate([np.asarray(drawn.get_ydata()) for drawn in axes.lines])
    usual = np.median(values)
    if values.max() > 5 * usual > 0:
        linear_to = 10 ** np.ceil(np.log10(usual))
        axes.set_yscale("symlog", linthresh=linear_to, linscale=2)
        axes.set_yticks(linear_to * np.array([0, 0.25, 0.5, 0.75, 1, 10, 100, 1000]))
        axes.set_ylim(0, 1.3 * values.max())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axes.set_ylabel(f"{axes.get_ylabel()}, partly logarithmic")


def hourly_band(axes: Axes, series: str, low: Array, high: Array, day_starts_at: int) -> None:
    """Shades the hourly range from `low` to `high` in the series' colour."""
    edges = day_starts_at + np.arange(len(low) + 1)
    axes.stairs(high, edges, baseline=low, fill=True, color=STYLES[series].color, alpha=0.2)
    axes.use_sticky_edges = False


def large_unit(largest: float, unit: str) -> tuple[str, float]:
    """The multiple of `unit` to plot in, and its size."""
    for name, size in (("billion", 1e9), ("million", 1e6), ("thousand", 1e3)):
        if largest >= 2 * size:
            return f"{name} {unit}", size
    return unit, 1
