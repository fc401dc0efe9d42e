from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import MAX_MW, MAX_PRICE, Case
from gridsim.commands import _options as shared
from gridsim.daily.rule import KINDS, Kind
from gridsim.grid.model import Conditions
from gridsim.studies.expansion.adp import ITERATIONS
from gridsim.studies.expansion.exact import EXACT_KINDS
from gridsim.studies.expansion.results import TRIALS, ByAdp, Progress, Result, by_lp
from gridsim.studies.expansion.study import Assumptions, Study
from gridsim.studies.expansion.tables import Tables
from gridsim.support.output import (
    csv_text,
    json_text,
    print_table,
    progress_bar,
    stderr,
    write_file,
)

DEFAULT_REPORT = Path("out/plan.html")
THREADS = 2  # the slowest policy takes about as long as the other three together


class Mandate(click.ParamType[tuple[int | None, float]]):
    name = "[year:]share"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int | None, float]:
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
    kinds, study = _kinds(options), _study(case, options)
    report = report or (None if as_json else DEFAULT_REPORT)
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError(f"{report}: give --report the name of a file that ends in .html.")
    by_adp = ByAdp(study, options["iterations"], options["trials"], options["seed"])
    results = _solve_each(partial(by_lp, study) if options["exact"] else by_adp, kinds)
    whole = results[0] if len(results) == 1 else {"policies": {r["policy"]: r for r in results}}
    given = study.assumptions.model_dump() | {"households": study.households}
    whole = {"version": 1, **whole, "deterministic": study.grid.deterministic, "assumptions": given}
    method = _method(study, options)
    if not as_json:
        click.echo(f"{case.system.name}\n{method}")
        _print(Tables(study, results))
    if report:
        from gridsim.report.planning import planning_page, planning_rows  # matplotlib is slow

        write_file(report, planning_page(case.system.name, method, study, results))
        write_file(report.with_suffix(".csv"), csv_text(planning_rows(results)))
        write_file(report.with_suffix(".json"), json_text(whole, indent=1))
        whole["report"] = str(report.resolve())
    click.echo(json_text(whole) if as_json else f"\nReport: {whole['report']}")


def _kinds(options: dict[str, Any]) -> Sequence[Kind]:
    known = EXACT_KINDS if options["exact"] else KINDS
    if options["policy"] not in (*known, "all"):
        raise InputError(f"--exact covers flat and iso. For {options['policy']}, leave it out.")
    return known if options["policy"] == "all" else [options["policy"]]


def _study(case: Case, options: dict[str, Any]) -> Study:
    assumptions = shared.given(Assumptions(), options)
    years = [year or assumptions.years for year, _ in assumptions.mandate]
    if max(years) > assumptions.years or len(set(years)) < len(years):
        raise InputError(f"--mandate: name years from 1 to {assumptions.years}, each only once.")
    if options["exact"] and options["deterministic"] is False:
        raise InputError("--exact plans for mean wind and arrivals. Leave out --random.")
    study = Study.of(case, assumptions, shared.given(Conditions(), options))
    return study.with_mean_wind() if options["exact"] else study


def _solve_each(solve: Callable[[Kind, Progress], Result], kinds: Sequence[Kind]) -> list[Result]:
    """Threads suffice, since numpy does the work without the interpreter's lock."""
    with progress_bar() as bar, ThreadPool(THREADS) as pool:
        tasks = {kind: bar.add_task(f"{kind}: waiting", total=1, start=False) for kind in kinds}

        def run(kind: Kind) -> Result:
            def progress(stage: str, done: float | None) -> None:
                text = f"{kind}: {stage}"
                if not stderr.is_terminal and text != bar.tasks[tasks[kind]].description:
                    stderr.print(text)  # a log shows no bar until the end
                bar.update(tasks[kind], description=text, completed=done)

            bar.start_task(tasks[kind])
            progress("planning", 0)
            result = solve(kind, progress)
            progress("done", 1)
            return result

        return list(pool.imap(run, kinds[::-1]))[::-1]  # the slowest first


def _method(study: Study, options: dict[str, Any]) -> str:
    planned = f"{study.assumptions.years} years planned by {'LP' if options['exact'] else 'ADP'}"
    if study.grid.deterministic:
        return f"{planned}, for mean wind and arrivals."
    return (
        f"{planned}, for random wind and arrivals. Figures are means over {options['trials']:,}"
        " unseen runs, and ± gives a 95% confidence interval."
    )


def _print(tables: Tables) -> None:
    for table in (
        tables.costs(),
        tables.costs_with_carbon(),
        tables.operation(),
        tables.comparison(),
    ):
        if table:
            print_table(f"\n{table.caption}", table.header, table.rows)
