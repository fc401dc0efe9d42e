import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.common.keys import read_signer
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options, prefix_option, timezone_option
from gridsim.commands._policy import custom_policy, policy_options, resumed_policy, served_policy
from gridsim.commands._results import show
from gridsim.grid.calendar import Calendar
from gridsim.grid.model import Conditions
from gridsim.live.households import allow_connections, warm_up_hours
from gridsim.live.operator import Timing
from gridsim.policies.loading import PolicyReference
from gridsim.studies.calendar import OnCalendar
from gridsim.studies.market import ClearingKind, clearing_kind
from gridsim.studies.serve import ServedPolicy, Serving, served_calendar

REPEATING_DAY_OPTIONS = (
    "deterministic",
    "wind_error",
    "v2g_share",
    "round_trip_efficiency",
    "wear_per_mwh",
)


@click.command("serve", context_settings={"show_default": True})
@click.option(
    "--broker",
    default="mqtt://127.0.0.1:1883",
    help='An address; or "embedded" or "mosquitto" to start one on loopback.',
)
@click.option("--port", type=click.IntRange(1, 65535), default=1883, help="For a broker it starts.")
@prefix_option
@login_options
@click.option("--signing-key", type=shared.FILE, help="From `emc keys new`.")
@click.option("--controllers", type=click.IntRange(1), default=1, help="How many to expect.")
@click.option("--wait", type=shared.Number(0), default=60, help="Seconds for them to connect.")
@click.option(
    "--households",
    type=shared.Number(0, 1e10),
    help="How many each controller stands for.  [default: the cars a day / --controllers]",
)
@click.option(
    "--max-kw",
    type=shared.Number(0, 1e6, min_open=True),
    help="A household's report is cut to this.  [default: 50, or three of the case's chargers]",
)
@click.option("--deadline", type=shared.Number(0, 45), default=5, help="Seconds for reports.")
@click.option(
    "--speed",
    type=shared.Number(0.01),
    help="Simulated seconds per real second.  [default: as fast as reports arrive]",
)
@click.option("--real-time", is_flag=True, help="Real times, for controllers on the wall clock.")
@timezone_option
@click.option(
    "--from",
    "first",
    type=click.DateTime(["%Y-%m-%d"]),
    help="A date of the case's series.  [default: its first]",
)
@click.option("--days", type=click.IntRange(1), help="[default: until stopped]")
@click.option(
    "--save", type=shared.FILE, help="Save the policy here after each day, and resume it."
)
@policy_options("spread", custom=True)
@shared.clearing_option
@shared.training_options
@shared.trained_option
@shared.json_option
def command(case: Case, controllers: int, save: Path | None, **options: Any) -> None:
    """Be the grid operator on an MQTT broker."""
    log_to_stderr(logging.INFO)
    if options["real_time"] and options["speed"]:
        raise InputError("--real-time has the wall clock's speed. Leave out --speed.")
    clearing = clearing_kind(case, options["clearing"])
    allow_connections(controllers)
    signer = read_signer(options["signing_key"])
    with broker_for(options, options["prefix"], options["port"]) as broker:
        policy, conditions = _policy(case, save, options, clearing)
        calendar = _calendar(case, policy, options)
        timing = Timing(
            deadline_seconds=options["deadline"],
            speed=options["speed"],
            real=options["real_time"],
            zone=calendar.series.timezone if calendar else options["timezone"],
            warm_up_hours=warm_up_hours(policy.kind),
        )
        serving = Serving(
            case=case,
            conditions=conditions,
            policy=policy,
            calendar=calendar,
            clearing=clearing if calendar else "merit-order",
            timing=timing,
            controllers=controllers,
            wait_seconds=options["wait"],
            households_each=options["households"],
            max_kw=options["max_kw"],
            days=options["days"],
            seed=options["seed"],
            save=save,
            signer=signer,
        )
        result = serving.run(broker.resolve())
    title = f"{case.system.name}: {policy.kind}, live for {result['days']} whole days"
    show(title, result, options["as_json"])


def _policy(
    case: Case, save: Path | None, options: dict[str, Any], clearing: ClearingKind
) -> tuple[ServedPolicy, Conditions]:
    if isinstance(options["policy"], PolicyReference):
        return custom_policy(options["policy"], save, options)
    on_calendar = bool(case.series) or clearing != "merit-order"
    return resumed_policy(save, case, options) or served_policy(case, options, on_calendar)


def _calendar(case: Case, policy: ServedPolicy, options: dict[str, Any]) -> Calendar | None:
    """The real days to serve, or None for a policy of the repeating day."""
    first = options["first"] and options["first"].date()
    if not isinstance(policy, OnCalendar):
        if first:
            raise InputError(
                "--from is for your own policy, or the spread on a series. Leave it out."
            )
        if options["clearing"] not in (None, "merit-order"):
            raise InputError("--clearing is for your own policy, or the spread. Leave it out.")
        shared.note_one_bus(case)
        return None
    for name in REPEATING_DAY_OPTIONS:
        if options[name] is not None:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} is for the policies of a repeating day. Leave it out.")
    clock = case.system.timezone if case.series else "UTC"
    if options["timezone"] and str(options["timezone"]) != clock:
        raise InputError(f"The case's clock is {clock}. Leave out --timezone.")
    if first and options["real_time"]:
        raise InputError("--real-time begins at the present hour. Leave out --from.")
    now = datetime.now(UTC) if options["real_time"] else None
    return served_calendar(case, first, options["days"], now, options["seed"])
