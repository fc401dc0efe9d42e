"""The report of `gridsim plan`: YearlyFigures 4.1 and 4.2, and Tables 4.1 and 4.2."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridsim.report import plots
from gridsim.report.expansion_tables import ExpansionTables, describe_method
from gridsim.report.page import Block, Figure, Heading, Paragraph, page
from gridsim.studies.expansion.figures import PlanResult
from gridsim.studies.expansion.horizon import Horizon
from gridsim.studies.expansion.study import ExpansionStudy
from gridsim.support.output import csv_text, json_text, write_file


def write_report(
    path: Path, name: str, study: ExpansionStudy, results: Sequence[PlanResult]
) -> None:
    """Writes the page, with the same figures as CSV and JSON beside it."""
    write_file(path, _page(name, describe_method(study), study.horizon, results))
    write_file(path.with_suffix(".csv"), csv_text(_yearly_rows(results)))
    write_file(path.with_suffix(".json"), json_text(study.as_json(results), indent=1))


def _page(name: str, method: str, horizon: Horizon, results: Sequence[PlanResult]) -> str:
    tables = ExpansionTables(horizon, results)
    blocks: list[Block] = [
        Paragraph(f"{method} Figure and table numbers are those of Xiao's 2013 dissertation."),
        Heading("What is built"),
        _capacity(horizon, results, "wind_mw", "Wind", "Figure 4.1"),
        _capacity(horizon, results, "gas_mw", "New gas", "Figure 4.2"),
        Heading("What it costs"),
        tables.costs(),
        tables.costs_with_carbon(),
        Heading("Wind use and lost load"),
        tables.operation(),
        _operation(results),
    ]
    if comparison := tables.comparison():
        blocks += [Heading("Beside the plan for mean wind"), comparison]
    blocks += [Heading("Assumptions"), tables.assumptions()]
    return page(f"valleyfill plan: {name}", blocks)


def _yearly_rows(results: Sequence[PlanResult]) -> list[dict[str, Any]]:
    """A row for each policy and year."""
    rows = []
    for result in results:
        columns = {key: result[key] for key in ("wind_mw", "gas_mw")} | result["by_year"]
        for year in range(len(result["wind_mw"])):
            figures = {name: float(by_year[year]) for name, by_year in columns.items()}
            rows.append({"policy": result["policy"], "year": year + 1} | figures)
    return rows


def _capacity(
    horizon: Horizon, results: Sequence[PlanResult], key: str, name: str, number: str
) -> Figure:
    unit, mw = plots.power_unit(horizon.scale_mw)
    total, added = panels = plots.canvas(2, height=5, sharex=True, height_ratios=(3, 2))
    years = np.arange(horizon.assumptions.years) + 1
    width = 0.8 / len(results)
    for index, result in enumerate(results):
        capacity = result[key] / mw
        kind = result["policy"]
        plots.line(total, kind, years, capacity)
        places = years - 0.4 + (index + 0.5) * width
        built = np.diff(capacity, append=capacity[-1])
        added.bar(places, built, width, color=plots.STYLES[kind].color)
    total.set_ylabel(f"{name} in service ({unit})")
    added.set_ylabel(f"Built ({unit})")
    _year_axis(added)
    caption = "What is built in one year runs from the next. Bars follow the legend's order."
    return plots.finish(panels, f"{number}. {name} capacity. {caption}")


def _operation(results: Sequence[PlanResult]) -> Figure:
    series = {
        "wind_share": ("Wind's share of load (%)", 100),
        "spilled_wind_mwh": ("Spilled wind (GWh)", 1e-3),
        "lost_load_mwh": ("Lost load (GWh)", 1e-3),
    }
    panels = plots.canvas(1, len(series), height=3)
    for axes, (key, (label, factor)) in zip(panels, series.items(), strict=True):
        for result in results:
            values = factor * result["by_year"][key]
            plots.line(axes, result["policy"], np.arange(len(values)) + 1, values, markersize=3)
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
        _year_axis(axes)
    return plots.finish(panels, "Year by year.")


def _year_axis(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("Year")
