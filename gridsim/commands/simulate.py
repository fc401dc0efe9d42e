from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from controller.common.errors import InputError
from gridsim.case.model import MAX_PRICE, Case
from gridsim.commands import _options as shared
from gridsim.fleet.equipment import HomeEquipment
from gridsim.fleet.trips import MAX_HOUSEHOLDS
from gridsim.policies.calendar.tariff import read_tariff
from gridsim.policies.loading import LoadedPolicy, PolicyReference
from gridsim.report.calendar import calendar_page, calendar_table
from gridsim.studies.calendar import (
    SPREAD_KINDS,
    ZONAL_KINDS,
    CalendarKind,
    Part,
    PolicyMaker,
    built_in_policies,
)
from gridsim.studies.calendar_options import HOUSEHOLDS, CalendarOptions, check_name
from gridsim.support.output import (
    json_text,
    print_table,
    progress_bar,
    staged_task,
    stderr,
    write_file,
)

REPORT = Path("out/simulate.html")
SHARE = shared.Number(0, 1)
POLICY = shared.PolicyChoice(get_args(CalendarKind))
DATE = click.DateTime(["%Y-%m-%d"])
# Options that only one built-in policy heeds. A user's own heeds those of the spread.
OWN_OPTIONS = {
    "ignoring_spread": "spread",
    "believed_penetration": "spread",
    "forecast_error": "cheapest",
    "timer_at": "timer",
    "timer_delay_hours": "timer",
}
EQUIPMENT_HELP = {
    "battery_share": "Of homes have a battery.",
    "battery_kwh": "What each holds.",
    "battery_kw": "Its power, each way.",
    "battery_efficiency": "Of a round trip.",
    "battery_wear_per_mwh": "Of what it delivers.",
    "solar_share": "Of homes have panels, first those with a battery.",
    "solar_kw": "What each roof gives in the best sun.",
    "house_kwh_per_day": "The mean load of a house with a battery.",
}


def _equipment_options(function: Callable[..., None]) -> Callable[..., None]:
    """An option for each field of `HomeEquipment`, with its default and its range."""
    for name, field in reversed(HomeEquipment.model_json_schema()["properties"].items()):
        flag, kind = (
            "--" + name.replace("_", "-"),
            shared.Number(field["minimum"], field["maximum"]),
        )
        option = click.option(flag, type=kind, default=field["default"], help=EQUIPMENT_HELP[name])
        function = option(function)
    return function


@click.command("simulate", context_settings={"show_default": True})
@shared.case_option
@click.option("--cars", type=shared.FILE, help="A sample of cars.  [default: drawn from the case]")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="In the cars file.")
@click.option("--policy", type=POLICY, default="spread")
@shared.clearing_option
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
    "--households", type=click.IntRange(1, MAX_HOUSEHOLDS), default=HOUSEHOLDS, help="To simulate."
)
@click.option("--early-share", type=SHARE, default=0, help="Of cars leave up to 3 hours early.")
@shared.departure_error_option
@_equipment_options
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
    chosen = shared.given(CalendarOptions(), options | _dates(options))
    study, notes = chosen.study(case)
    for note in notes:
        stderr.print(note)
    with progress_bar() as bar:
        comparison = study.run(entries, staged_task(bar, lead), lead)

    about: dict[str, Any] = {"penetration": chosen.penetration, "households": chosen.households}
    about |= {"clearing": study.clearing}
    if chosen.battery_share or chosen.solar_share:
        about |= chosen.model_dump(include=set(HomeEquipment.model_fields))
    figures: dict[str, Any] = about | {"notes": notes} | comparison.figures(lead)
    if report := report or (None if as_json else REPORT):
        write_file(report, calendar_page(comparison, figures))
        figures["report"] = str(report.resolve())
    if as_json:
        click.echo(json_text(figures))
        return
    table = calendar_table(figures["policies"])
    calendar = comparison.calendar
    dates = f"{calendar.starts[0]:%Y-%m-%d} to {calendar.starts[-1]:%Y-%m-%d}"
    title = f"{case.system.name}: {dates}, at {chosen.penetration:.0%}"
    print_table(title, table.header, table.rows)
    click.echo(f"Report: {figures['report']}")


def _entries(options: dict[str, Any]) -> tuple[dict[str, list[Part]], str]:
    """What to run, by name, and the name of the one that leads the results."""
    used = {options["policy"], *options["beside"], *(name for name, _ in options["mix"])}
    if any(isinstance(policy, PolicyReference) or policy in SPREAD_KINDS for policy in used):
        used.add("spread")
    for option, policy in OWN_OPTIONS.items():
        if options[option] is not None and policy not in used:
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} is for the {policy} policy. Name that, or leave it out.")
    tuning = ("timer_at", "timer_delay_hours", "forecast_error")
    makers = built_in_policies(**{key: options[key] for key in tuning if options[key] is not None})

    def part(policy: str | PolicyReference, share: float = 1) -> Part:
        ignoring = options["ignoring_spread"] or 0
        if isinstance(policy, PolicyReference):
            return Part(lambda _: LoadedPolicy(policy), share, ignoring)
        return Part(
            makers[policy], share, ignoring * (policy in SPREAD_KINDS), policy in ZONAL_KINDS
        )

    others = [part(name, share) for name, share in options["mix"]]
    others += [Part(_on_tariff(path), share) for path, share in options["tariffs"]]
    rest = 1 - sum(other.share for other in others)
    if rest < -1e-9:
        raise InputError(f"--mix and --tariff add up to {1 - rest:g} of the homes. Give 1 at most.")
    columns = {"steady", *options["beside"], *([] if others else [options["policy"]])}
    if len(set(map(_name, columns))) < len(columns):
        raise InputError("Two policies have the same name. Rename one of the classes.")
    entries = {_name(policy): [part(policy)] for policy in ("steady", *options["beside"])}
    lead = "mix" if others else _name(options["policy"])
    entries[lead] = [part(options["policy"], rest), *others] if rest > 1e-9 else others
    return entries, lead


def _name(policy: str | PolicyReference) -> str:
    if isinstance(policy, str):
        return policy
    check_name(policy.name)
    return policy.name


def _on_tariff(path: Path) -> PolicyMaker:
    policy = read_tariff(path)
    return lambda _: policy


def _dates(options: dict[str, Any]) -> dict[str, Any]:
    return {end: options[end].date() for end in ("first", "last") if options[end]}
