from pathlib import Path
from typing import Any, get_args

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.fleet.cars_file import read_cars
from gridsim.fleet.sample import MAX_HOUSEHOLDS, FleetAssumptions, SessionSample
from gridsim.grid.model import Conditions
from gridsim.report.fleet import fleet_page, fleet_table
from gridsim.studies.fleet import FleetKind, FleetStudy
from gridsim.support.output import json_text, print_table, progress_bar, stderr, write_file

REPORT = Path("out/fleet.html")
SHARE = shared.Number(0, 1)


@click.command("fleet", context_settings={"show_default": True})
@shared.case_option
@click.option("--cars", type=shared.FILE, help="A sample of cars.  [default: drawn from the case]")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="In the cars file.")
@click.option(
    "--policy",
    type=click.Choice(get_args(FleetKind)),
    default="spread",
    help="Whose figures lead the JSON. All are run.",
)
@shared.penetration_option
@shared.deterministic_option
@shared.wind_error_option
@click.option(
    "--households", type=click.IntRange(1, MAX_HOUSEHOLDS), default=20_000, help="To simulate."
)
@click.option("--days", type=click.IntRange(1, 10_000), default=500, help="Unseen days of wind.")
@click.option(
    "--learning-days",
    type=click.IntRange(0, 10_000),
    default=120,
    help="For which the operator reads this fleet's meters first.",
)
@click.option("--taking-part", type=SHARE, default=1, help="The rest charge on arrival.")
@shared.v2g_options
@click.option("--early-share", type=SHARE, default=0, help="Of cars leave up to 3 hours early.")
@shared.departure_error_option
@click.option("--later-hours", type=click.IntRange(-12, 12), default=0, help="Than believed.")
@click.option("--need-factor", type=shared.Number(0.01, 10), default=1, help="On believed energy.")
@click.option("--believed-penetration", type=SHARE, help="[default: the true one]")
@click.option("--timer-at", type=click.IntRange(0, 23), default=23, help="The timer's clock hour.")
@click.option("--timer-delay-hours", type=shared.Number(0, 12), default=2, help="At most.")
@shared.seed_option
@shared.report_option(None, f"[default: {REPORT}, or none with --json]")
@shared.json_option
def command(case: Case, report: Path | None, as_json: bool, **options: Any) -> None:
    """Charge distinct households on one broadcast, beside the optimum."""
    shared.note_one_bus(case)
    sessions, notes = _sessions(case, options)
    study = FleetStudy(
        case=case,
        conditions=shared.given(Conditions(), options),
        assumptions=shared.given(FleetAssumptions(), options),
        believed_penetration=options["believed_penetration"],
        sessions=sessions,
        households=options["households"],
        days=options["days"],
        learning_days=options["learning_days"],
        timer_at=options["timer_at"],
        timer_delay_hours=options["timer_delay_hours"],
        seed=options["seed"],
    )
    with progress_bar() as bar:
        results = study.run(bar)
    figures = study.figures(results, options["policy"])
    figures["notes"] = notes
    if report := report or (None if as_json else REPORT):
        write_file(report, fleet_page(case, figures, results.trials, results.best))
        figures["report"] = str(report.resolve())
    if as_json:
        click.echo(json_text(figures))
    else:
        table, penetration = fleet_table(figures["policies"]), study.conditions.penetration
        title = f"{case.system.name}: {results.households:,} households at {penetration:.0%}"
        print_table(title, table.header, table.rows)
        click.echo(f"Report: {figures['report']}")


def _sessions(case: Case, options: dict[str, Any]) -> tuple[SessionSample | None, list[str]]:
    if not options["cars"]:
        return None, []
    usual_kw = case.system.vehicles.power_kw
    sessions, notes = read_cars(options["cars"], usual_kw, options["date_order"])
    for note in notes:
        stderr.print(note)
    return sessions, notes
