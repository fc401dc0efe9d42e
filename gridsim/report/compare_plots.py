"""The figures of `gridsim compare`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, PercentFormatter

from gridsim.daily.rule import KINDS
from gridsim.report import plots
from gridsim.report.page import Figure
from gridsim.studies.compare.study import Comparison, Row, Tables
from gridsim.support.arrays import Array

UNITS = {"cost_usd": "$", "payment_usd": "$", "co2e_lb": "lb CO2e"}


def select(rows: list[Row], **wanted: Any) -> list[Row]:
    """The rows that have all of these values."""
    return [row for row in rows if wanted.items() <= row.items()]


def by_hour(study: Comparison, tables: Tables, name: str, caption: str) -> Figure:
    """Each policy's load or price through the day, with a panel for each penetration."""
    rows = select(tables["hourly"], weather="random", method="default")
    unit, scale = plots.power_unit(_column(rows, name).max()) if name == "load_mw" else ("$/MWh", 1)
    count, start = len(study.penetrations), study.case.system.day_starts_at
    columns = min(count, 2)
    lines = math.ceil(count / columns)
    panels = plots.canvas(lines, columns, height=0.5 + 2.5 * lines)
    for axes, penetration in zip(panels, study.penetrations, strict=False):
        by_kind = {kind: select(rows, penetration=penetration, policy=kind) for kind in KINDS}
        series: dict[str, Array] = {
            kind: _column(hours, name) / scale for kind, hours in by_kind.items()
        }
        if name == "load_mw":
            series = {"demand": _column(by_kind["flat"], "demand_mw") / scale} | series
        plots.hourly(axes, series, start, f"{name.split('_')[0].capitalize()} ({unit})")
        for kind, hours in by_kind.items():
            half_width = _column(hours, f"{name}_ci95") / scale
            plots.hourly_band(
                axes, kind, series[kind] - half_width, series[kind] + half_width, start
            )
        plots.tame_spikes(axes)
        axes.set_title(f"{penetration:.0%} penetration", loc="left", fontsize="medium")
    for axes in panels[count:]:
        axes.set_visible(False)
    return plots.finish(panels, caption)


def by_penetration(tables: Tables, name: str, caption: str) -> Figure:
    """Each policy's daily total against penetration.

    The days' own spread hides the policies' differences, so a second panel pairs the days.
    """
    total, relative = plots.canvas(1, 2)
    rows = select(tables["policies"], weather="random", method="default")
    unit, scale = plots.large_unit(_column(rows, name).max(), UNITS[name])
    for kind in KINDS:
        mine = select(rows, policy=kind)
        _with_bars(total, kind, mine, name, scale)
        _with_bars(relative, kind, mine, f"{name}_daily_gap", 0.01)
    total.set_ylabel(f"{unit} a day")
    relative.set_ylabel("Above hindsight, day by day (%)")
    return plots.finish([total, relative], caption)


def with_tailpipes(study: Comparison, tables: Tables, rates: Mapping[str, float]) -> Figure:
    """Generator and tailpipe emissions together, with a panel for each tailpipe rate."""
    panels = plots.canvas(1, len(rates), height=4, sharey=True)
    rows = select(tables["policies"], weather="random", method="default")
    largest = _column(rows, "co2e_lb").max() + study.tailpipe_lb(0, max(rates.values()))
    unit, scale = plots.large_unit(largest, "lb CO2e")
    for axes, (rate, grams) in zip(panels, rates.items(), strict=True):
        tailpipe_lb = _column(select(rows, policy="flat"), f"tailpipe_{rate}_lb")
        axes.fill_between(
            study.penetrations, tailpipe_lb / scale, color="#cccccc", label="Tailpipes alone"
        )
        for kind in KINDS:
            _with_bars(axes, kind, select(rows, policy=kind), "co2e_lb", scale, tailpipe_lb)
        axes.set_title(f"{grams:g} g a mile", loc="left", fontsize="medium")
    panels[0].set(ylabel=f"{unit} a day", ylim=(0, None))
    return plots.finish(panels, "Generator and tailpipe emissions (Figures 3.7 and 3.8).")


def step_size_convergence(tables: Tables) -> Figure:
    """How the dissertation's trainer converges, with a panel for each pair of step sizes."""
    rows = select(tables["convergence"], policy="iso", method="dissertation")
    runs = dict.fromkeys((row["weather"], row["slope_step"], row["price_step"]) for row in rows)
    panels = plots.canvas(2, 2, height=5.5, sharey=True)
    for axes, (weather, slope, price) in zip(panels, runs, strict=False):
        _gaps(axes, select(rows, weather=weather, slope_step=slope, price_step=price), "iso", "_")
        days = "Mean day" if weather == "mean" else "Random days"
        axes.set_title(f"{days}, steps {slope} and {price}", loc="left", fontsize="medium")
    caption = "ISO as written, with step sizes for slopes and prices (Figures 2.14 to 2.17)."
    return plots.finish(panels, caption)


def trainer_convergence(study: Comparison, tables: Tables) -> Figure:
    """How both trainers converge, with a panel for each policy."""
    panels = plots.canvas(1, 3, sharey=True)
    for axes, kind in zip(panels, KINDS[1:], strict=True):
        rows = select(tables["convergence"], weather="mean", policy=kind)
        _gaps(axes, select(rows, method="dissertation", slope_step=0.5), "flat", "As written")
        _gaps(axes, select(rows, method="default"), "iso", "Default")
        top = max(study.penetrations)
        [exact] = select(
            tables["policies"], weather="mean", penetration=top, policy=kind, method="exact"
        )
        own = 100 * (exact["cost_usd"] / (rows[0]["hindsight_usd"] or np.nan) - 1)
        axes.axhline(own, color="black", linestyle=":", label="The policy's own optimum")
        axes.set_title(plots.STYLES[kind].label, loc="left", fontsize="medium")
        axes.label_outer()
    return plots.finish(panels, "Both trainers on the mean day.")


def step_size_grid(tables: Tables) -> Figure:
    """The mean and deviation of the cost, for every pair of step sizes."""
    rows = tables["step-sizes"]
    labels = [
        str(step).replace("declining", "1/n")
        for step in dict.fromkeys(r["price_step"] for r in rows)
    ]
    panels = plots.canvas(1, 2, height=4.2)
    unit, scale = plots.large_unit(_column(rows, "cost_usd").min(), "$")
    titles = {"cost_usd": "Mean cost", "cost_usd_sd": "Standard deviation"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        values = _column(rows, name).reshape(len(labels), -1) / scale
        excess = values / (values.min() or 1) - 1
        shade = LogNorm(1e-4, max(excess.max(), 1e-3), clip=True)(excess.clip(1e-4))
        axes.pcolormesh(shade, cmap="cividis_r", vmin=0, vmax=1)
        for (row, column), value in np.ndenumerate(values):
            color = "white" if shade[row, column] > 0.5 else "black"
            axes.text(
                column + 0.5,
                row + 0.5,
                f"{value:#.5g}",
                color=color,
                ha="center",
                va="center",
                size=8,
            )
        ticks = np.arange(len(labels)) + 0.5
        axes.set(xticks=ticks, xticklabels=labels, yticks=ticks, yticklabels=labels)
        axes.set(xlabel="Step size for prices", ylabel="Step size for slopes")
        axes.set_title(f"{title} ({unit} a day)", loc="left", fontsize="medium")
        axes.invert_yaxis()
        axes.grid(False)
    caption = (
        "ISO as written, over the last 100 of 200 random days. Lighter is lower (Figure 2.18)."
    )
    return plots.finish(panels, caption)


def _gaps(axes: Axes, rows: list[Row], style: str, label: str) -> None:
    best = _column(rows, "hindsight_usd")
    gaps = 100 * (_column(rows, "cost_usd") / np.where(best, best, np.nan) - 1)
    plots.line(axes, style, _column(rows, "iteration"), gaps, marker="", label=label, linewidth=1)
    axes.set_yscale("symlog", linthresh=0.01)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.set(xlabel="Iteration", ylabel="Cost above hindsight (%)")


def _with_bars(
    axes: Axes, kind: str, rows: list[Row], name: str, scale: float, offset: Array | float = 0
) -> None:
    x, y = _column(rows, "penetration"), (_column(rows, name) + offset) / scale
    plots.line(axes, kind, x, y)
    bars = _column(rows, f"{name}_ci95") / scale
    axes.errorbar(x, y, bars, fmt="none", color=plots.STYLES[kind].color, capsize=3, linewidth=1)
    axes.set(xlabel="Penetration", xticks=x)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _column(rows: list[Row], name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)
