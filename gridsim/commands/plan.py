from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import MAX_MW, MAX_PRICE, Case
from gridsim.commands import _options as shared
from gridsim.daily.rule import KINDS, Kind
from gridsim.grid.model import Conditions
from gridsim.report.expansion_tables import ExpansionTables, describe_method
from gridsim.studies.expansion.adp import ITERATIONS
from gridsim.studies.expansion.assumptions import Assumptions
from gridsim.studies.expansion.exact import EXACT_KINDS
from gridsim.studies.expansion.horizon import Horizon
from gridsim.studies.expansion.planners import TRIALS
from gridsim.studies.expansion.study import ExpansionStudy
from gridsim.support.output import json_text, print_table, progress_bar, staged_task

DEFAULT_REPORT = Path("out/plan.html")


class Mandate(click.ParamType[tuple[int | None, float]]):
    """A step of the wind mandate: a share, or a year and the share from then on."""

    name = "[year:]share"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int | None, float]:
        """The year, or None for the last one, and the share."""
        year, _, share = value.rpartition(":")
        return (
            click.IntRange(1).convert(year, param, ctx) if year else None,
            shared.Number(0, 1).convert(share, param, ctx),
        )


def _assumption(name: str, kind: Any, text: str) -> Callable[[Any], Any]:
    default = Assumptions.model_fields[name.replace("-", "_")].default
    return click.option(f"--{name}", type=kind, default=default, show_default=True, help=text)


assumption_options = shared.bundle(
    _assumption("years", click.IntRange(1, 100), "The horizon."),
    _assumption("demand-growth", shared.Number(-0.2, 0.2), "A fraction a year."),
    _assumption("first-penetration", shared.Number(0, 1), "The cars that are electric in year 1."),
    _assumption("penetration-growth", shared.Number(-1, 1), "Added to that each year."),
    _assumption("existing-wind-mw", shared.Number(0, MAX_MW), "In place of the case's wind_mw."),
    _assumption("wind-cost-per-mw-year", shared.Number(1, 1e8), "Annualised capital."),
    _assumption("gas-cost-per-mw-year", shared.Number(1, 1e8), "Annualised capital."),
    _assumption("gas-fuel-per-mwh", shared.Number(0, MAX_PRICE), "Of new gas."),
    _assumption("gas-co2e-lb-per-mwh", shared.Number(0, 1e5), "Of new gas."),
    click.option(
        "--mandate",
        type=Mandate(),
        multiple=True,
        callback=lambda _context, _option, steps: steps or None,
        help="Wind's least share of load in the last year, or from YEAR on. May be repeated."
        "  [default: 0.33]",
    ),
    click.option(
        "--peak-floor/--no-peak-floor",
        default=True,
        help="Whether the ADP must cover the mean days' peak.  [default: it must]",
    ),
    _assumption("discount-rate", shared.Number(0, 0.3), "A fraction a year."),
    _assumption("carbon-tax-per-tonne", shared.Number(0, 1e4), "Of CO2e."),
    click.option(
        "--carbon-in-dispatch", is_flag=True, help="Let the tax change dispatch and the plan."
    ),
    click.option(
        "--households",
        type=shared.Number(1, 1e10),
        help="That share the savings.  [default: 0.906 for each of the case's cars]",
    ),
)


@click.command("plan")
@shared.case_option
@click.option("--policy", type=click.Choice([*KINDS, "all"]), default="all", show_default=True)
@shared.deterministic_option
@click.option("--exact", is_flag=True, help="Solve the LP for mean wind. For flat and iso.")
@assumption_options
@shared.wind_error_option
@shared.battery_options
@click.option("--iterations", type=click.IntRange(1, 1000), default=ITERATIONS, show_default=True)
@click.option(
    "--trials",
    type=click.IntRange(2, 10_000),
    default=TRIALS,
    show_default=True,
    help="Unseen runs through all the years.",
)
@shared.seed_option
@click.option(
    "--report",
    type=shared.FILE,
    help=f"CSV and JSON go beside it.  [default: {DEFAULT_REPORT}, or none with --json]",
)
@shared.json_option
def command(case: Case, report: Path | None, as_json: bool, **options: Any) -> None:
    """Plan how much wind and gas to build, year by year."""
    shared.note_one_bus(case)
    kinds = _kinds(options)
    study = _study(case, options)
    report = report or (None if as_json else DEFAULT_REPORT)
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError(f"{report}: give --report the name of a file that ends in .html.")
    with progress_bar() as bar:
        results = study.run(kinds, partial(staged_task, bar))
    if not as_json:
        click.echo(f"{case.system.name}\n{describe_method(study)}")
        for table in ExpansionTables(study.horizon, results).of_results():
            print_table(f"\n{table.caption}", table.header, table.rows)
    summary = study.as_json(results)
    if report:
        from gridsim.report.expansion import write_report  # matplotlib is slow to load

        write_report(report, case.system.name, study, results)
        summary["report"] = str(report.resolve())
    click.echo(json_text(summary) if as_json else f"\nReport: {summary['report']}")


def _kinds(options: dict[str, Any]) -> Sequence[Kind]:
    known = EXACT_KINDS if options["exact"] else KINDS
    if options["policy"] not in (*known, "all"):
        raise InputError(f"--exact covers flat and iso. For {options['policy']}, leave it out.")
    return known if options["policy"] == "all" else [options["policy"]]


def _study(case: Case, options: dict[str, Any]) -> ExpansionStudy:
    assumptions = shared.given(Assumptions(), options)
    years = [year or assumptions.years for year, _ in assumptions.mandate]
    if max(years) > assumptions.years or len(set(years)) < len(years):
        raise InputError(f"--mandate: name years from 1 to {assumptions.years}, each only once.")
    if options["exact"] and options["deterministic"] is False:
        raise InputError("--exact plans for mean wind and arrivals. Leave out --random.")
    horizon = Horizon.of(case, assumptions, shared.given(Conditions(), options))
    return ExpansionStudy(
        horizon.with_mean_wind() if options["exact"] else horizon,
        exact=options["exact"],
        iterations=options["iterations"],
        trials=options["trials"],
        seed=options["seed"],
    )
