"""The report of `gridsim compare`: its order, words and tables."""

from gridsim.daily.rule import KINDS
from gridsim.report import compare_plots as figures
from gridsim.report.compare_plots import select
from gridsim.report.page import Block, Heading, Paragraph, TableBlock, page
from gridsim.report.plots import STYLES
from gridsim.studies.compare.study import (
    TAILPIPE_GRAMS_PER_MILE,
    WILD_WIND_ERROR,
    Comparison,
    Row,
    Tables,
)

MEASURES = {"cost_usd": "Cost", "co2e_lb": "Emissions", "payment_usd": "Payment"}
METHODS = {
    "dissertation-best": "as written, best iteration",
    "dissertation": "as written",
    "default": "default",
}


def compare_page(study: Comparison, tables: Tables) -> str:
    """The report as one HTML page."""
    top = f"{max(study.penetrations):.0%} penetration"
    blocks: list[Block] = [
        Paragraph(
            "Flat charges each car as it arrives, and ISO is central control. Under EMC, identical"
            " controllers start all waiting cars or none; V2G also discharges all full cars or"
            f" none. Every policy is trained, frozen and tried on the same {study.days:,} unseen"
            " days. Hindsight is the best central control of each day, knowing all of it. Bands,"
            " bars and ± are 95% confidence intervals. Numbers in brackets name the counterpart in"
            " Xiao's 2013 dissertation."
        ),
        Heading("The four policies"),
        cost_table(study, tables, "default"),
        figures.by_hour(study, tables, "load_mw", "Mean load, with the cars (Figure 3.2)."),
        figures.by_hour(study, tables, "price_per_mwh", "Mean real-time price (Figure 3.3)."),
        figures.by_penetration(tables, "cost_usd", "Generation cost (Figure 3.4)."),
        figures.by_penetration(tables, "co2e_lb", "Generator emissions (Figure 3.5)."),
        figures.by_penetration(tables, "payment_usd", "Consumer payment (Figure 3.6)."),
        figures.with_tailpipes(study, tables, TAILPIPE_GRAMS_PER_MILE),
        _totals_table(study, tables),
        Heading("Distance from the optimum on the mean day"),
        _mean_day_table(study, tables),
        _all_or_none_table(study, tables),
        Heading("Distance from hindsight on random days"),
        _random_days_table(study, tables, "random", f"{study.conditions.wind_error} (Table 2.7)"),
        _random_days_table(study, tables, "wild", f"{WILD_WIND_ERROR} (Table 2.8)"),
        cost_table(study, tables, "dissertation"),
        Heading(f"Convergence at {top}"),
        figures.step_size_convergence(tables),
        figures.trainer_convergence(study, tables),
        Heading(f"Step sizes at {top}"),
        figures.step_size_grid(tables),
    ]
    return page(f"Charging policies compared: {study.case.system.name}", blocks)


def cost_table(study: Comparison, tables: Tables, method: str) -> TableBlock:
    """Each policy's cost above hindsight, by penetration, for one trainer."""

    def cell(penetration: float, kind: str) -> str:
        trainer = "default" if kind == "flat" else method
        row = _one(tables, "random", penetration, kind, trainer)
        return f"{_percent(row['gap'], 2)} ± {_percent(row['gap_ci95'], 2)}"

    return TableBlock(
        ["Penetration", *(STYLES[kind].label for kind in KINDS)],
        [[f"{p:.0%}", *(cell(p, kind) for kind in KINDS)] for p in study.penetrations],
        f"Mean cost above hindsight. Trainer: {METHODS[method]}.",
    )


def _totals_table(study: Comparison, tables: Tables) -> TableBlock:
    columns = {
        "cost_usd": "Cost, $",
        "payment_usd": "Payment, $",
        "peak_mw": "Peak, MW",
        "lost_load_mwh": "Lost load, MWh",
    }
    rows = []
    for penetration in study.penetrations:
        for kind in KINDS:
            row = _one(tables, "random", penetration, kind, "default")
            cells = (f"{row[name]:,.0f} ± {row[f'{name}_ci95']:,.0f}" for name in columns)
            rows.append([f"{penetration:.0%} {STYLES[kind].label}", *cells])
    return TableBlock(["", *columns.values()], rows, "Means per day.")


def _mean_day_table(study: Comparison, tables: Tables) -> TableBlock:
    rows = []
    for penetration in study.penetrations:
        for method, name in METHODS.items():
            row = _one(tables, "mean", penetration, "iso", method)
            gaps = (_percent(row[f"{measure}_daily_gap"], 4) for measure in MEASURES)
            rows.append([f"{penetration:.0%}, {name}", *gaps])
    caption = "ISO above the LP's optimum (Table 2.6, which reports the best of 200 iterations)."
    return TableBlock(["Penetration and trainer", *MEASURES.values()], rows, caption)


def _all_or_none_table(study: Comparison, tables: Tables) -> TableBlock:
    rows = []
    for kind in ("emc", "v2g"):
        for penetration in study.penetrations:
            exact = _one(tables, "mean", penetration, kind, "exact")["cost_usd"]
            gaps = (_percent(_one(tables, "mean", penetration, kind, m)["gap"], 2) for m in METHODS)
            rows.append([f"{penetration:.0%} {STYLES[kind].label}", f"{exact:,.0f}", *gaps])
    header = ["", "Optimum, $", *(name.capitalize() for name in METHODS.values())]
    return TableBlock(header, rows, "EMC and V2G: cost above their own MILP's optimum, by trainer.")


def _random_days_table(study: Comparison, tables: Tables, weather: str, error: str) -> TableBlock:
    rows = []
    for penetration in study.penetrations:
        for method in ("dissertation", "default"):
            row, cells = _one(tables, weather, penetration, "iso", method), []
            for key in (f"{measure}_daily_gap" for measure in MEASURES):
                cells += [f"{_percent(row[key], 3)} ± {_percent(row[f'{key}_ci95'], 3)}"]
                cells += [_percent(row[f"{key}_sd"], 2)]
            rows.append([f"{penetration:.0%}, {METHODS[method]}", *cells])
    return TableBlock(
        ["Penetration and trainer", *(c for name in MEASURES.values() for c in (name, "SD"))],
        rows,
        f"ISO above hindsight, as the mean and standard deviation of each day's gap, with a wind"
        f" error of {error}.",
    )


def _one(tables: Tables, weather: str, penetration: float, policy: str, method: str) -> Row:
    [row] = select(
        tables["policies"], weather=weather, penetration=penetration, policy=policy, method=method
    )
    return row


def _percent(fraction: float | None, decimals: int) -> str:
    return "n/a" if fraction is None else f"{fraction:z,.{decimals}%}"
