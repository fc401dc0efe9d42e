from datetime import date, datetime
from pathlib import Path
from typing import Any, get_args

import click

from controller.common.errors import InputError
from gridsim.case.model import MAX_PRICE, Case
from gridsim.commands import _options as shared
from gridsim.fleet.sample import FleetAssumptions
from gridsim.fleet.session_log import SessionLog, read_log
from gridsim.fleet.trips import MAX_HOUSEHOLDS, Trips
from gridsim.policies.calendar.tariff import read_tariff
from gridsim.report.calendar import calendar_page, calendar_table
from gridsim.studies.calendar import (
    CalendarKind,
    CalendarStudy,
    Part,
    PolicyMaker,
    built_in_policies,
    calendar_of,
)
from gridsim.support.output import (
    json_text,
    print_table,
    progress_bar,
    staged_task,
    stderr,
    write_file,
)

REPORT = Path("out/simulate.html")
MOST_MADE_UP_YEARS = 10
SHARE = shared.Number(0, 1)
POLICY = click.Choice(get_args(CalendarKind))
DATE = click.DateTime(["%Y-%m-%d"])
# Options that only one policy heeds.
OWN_OPTIONS = {
    "ignoring_spread": "spread",
    "believed_penetration": "spread",
    "forecast_error": "cheapest",
    "timer_at": "timer",
    "timer_delay_hours": "timer",
}


@click.command("simulate", context_settings={"show_default": True})
@shared.case_option
@click.option("--cars", type=shared.FILE, help="A sample of cars.  [default: drawn from the case]")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="In the cars file.")
@click.option("--policy", type=POLICY, default="spread")
@shared.penetration_option
@click.option("--from", "first", type=DATE, help="The first date.  [default: the series' first]")
@click.option("--to", "last", type=DATE, help="The last date, which is included.")
@click.option(
    "--price-step",
    type=shared.Number(1e-9, MAX_PRICE),
    help="Round every broadcast price to this, per MWh.",
)
@click.option("--ignoring-spread", type=SHARE, help="Of its homes follow only the prices.")
@click.option("--mix", type=(POLICY, SHARE), multiple=True, help="Another policy, and its share.")
@click.option(
    "--tariff",
    "tariffs",
    type=(shared.FILE, SHARE),
    multiple=True,
    help="A time-of-use tariff, and the share of homes on it.",
)
@click.option("--beside", type=POLICY, multiple=True, help="Compare with this, too.")
@click.option(
    "--households", type=click.IntRange(1, MAX_HOUSEHOLDS), default=20_000, help="To simulate."
)
@click.option("--early-share", type=SHARE, default=0, help="Of cars leave up to 3 hours early.")
@click.option(
    "--departure-error-hours",
    type=shared.Number(0, 12),
    default=0,
    help="The mean error, either way, in the departure that a driver declares.",
)
@click.option("--believed-penetration", type=SHARE, help="[default: the true one]")
@click.option("--forecast-error", type=SHARE, help="Of homes on cheapest.  [default: 0.1]")
@click.option("--timer-at", type=click.IntRange(0, 23), help="A clock hour.  [default: 23]")
@click.option("--timer-delay-hours", type=shared.Number(0, 12), help="At most.  [default: 2]")
@shared.seed_option
@shared.report_option(None, f"[default: {REPORT}, or none with --json]")
@shared.json_option
def command(case: Case, report: Path | None, as_json: bool, **options: Any) -> None:
    """Run a policy through real days, beside fair baselines and hindsight."""
    entries, lead = _entries(options)
    calendar = calendar_of(case, *_dates(case, options), options["seed"])
    log, notes = _log(case, options)
    if not case.series:
        notes.append("The case has no series, so its days are made up from its mean day")
    for note in notes:
        stderr.print(note)
    assumptions = shared.given(FleetAssumptions(), options)
    trips = Trips(calendar, assumptions, options["households"], options["seed"], log)
    believed = options["believed_penetration"]
    study = CalendarStudy(
        trips, assumptions.penetration if believed is None else believed, options["price_step"]
    )
    with progress_bar() as bar:
        comparison = study.run(entries, staged_task(bar, lead))

    about = {"penetration": assumptions.penetration, "households": options["households"]}
    figures: dict[str, Any] = about | {"notes": notes} | comparison.figures(lead)
    if report := report or (None if as_json else REPORT):
        write_file(report, calendar_page(comparison, figures))
        figures["report"] = str(report.resolve())
    if as_json:
        click.echo(json_text(figures))
        return
    table = calendar_table(figures["policies"])
    dates = f"{calendar.starts[0]:%Y-%m-%d} to {calendar.starts[-1]:%Y-%m-%d}"
    title = f"{case.system.name}: {dates}, at {assumptions.penetration:.0%}"
    print_table(title, table.header, table.rows)
    click.echo(f"Report: {figures['report']}")


def _entries(options: dict[str, Any]) -> tuple[dict[str, list[Part]], str]:
    """What to run, by name, and the name of the one that leads the results."""
    used = {options["policy"], *options["beside"], *(name for name, _ in options["mix"])}
    for option, policy in OWN_OPTIONS.items():
        if options[option] is not None and policy not in used:
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} is for the {policy} policy. Name that, or leave it out.")
    tuning = ("timer_at", "timer_delay_hours", "forecast_error")
    makers = built_in_policies(**{key: options[key] for key in tuning if options[key] is not None})

    def part(name: str, share: float = 1) -> Part:
        ignoring = options["ignoring_spread"] if name == "spread" else None
        return Part(makers[name], share, ignoring or 0)

    others = [part(name, share) for name, share in options["mix"]]
    others += [Part(_on_tariff(path), share) for path, share in options["tariffs"]]
    rest = 1 - sum(other.share for other in others)
    if rest < -1e-9:
        raise InputError(f"--mix and --tariff add up to {1 - rest:g} of the homes. Give 1 at most.")
    entries = {name: [part(name)] for name in ("steady", *options["beside"])}
    lead = "mix" if others else options["policy"]
    entries[lead] = [part(options["policy"], rest), *others] if rest > 1e-9 else others
    return entries, lead


def _on_tariff(path: Path) -> PolicyMaker:
    policy = read_tariff(path)
    return lambda _: policy


def _dates(case: Case, options: dict[str, Any]) -> tuple[date | None, date | None]:
    given: list[datetime | None] = [options["first"], options["last"]]
    first, last = (moment.date() if moment else None for moment in given)
    if first and last and last < first:
        raise InputError("--to is before --from. Swap them.")
    if case.series:
        begins, ends = (case.series.local_starts[at].date() for at in (0, -1))
        if not all(begins <= day <= ends for day in (first, last) if day):
            raise InputError(f"The series runs from {begins} to {ends}. Correct --from or --to.")
    elif not all(1971 <= day.year <= 2998 for day in (first, last) if day):
        raise InputError("Made-up days lie between 1971 and 2998. Correct --from or --to.")
    elif first and last and last.year - first.year >= MOST_MADE_UP_YEARS:
        raise InputError(f"At most {MOST_MADE_UP_YEARS} years are made up. Ask for fewer.")
    return first, last


def _log(case: Case, options: dict[str, Any]) -> tuple[SessionLog | None, list[str]]:
    if options["cars"]:
        return read_log(options["cars"], case.system.vehicles.power_kw, options["date_order"])
    if options["date_order"]:
        raise InputError("--date-order is for a cars file. Give --cars, or leave it out.")
    return None, []
