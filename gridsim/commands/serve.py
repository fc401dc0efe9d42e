import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from typing import Any

import click

from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.common.keys import read_signer
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options, prefix_option, timezone_option
from gridsim.commands._operation import operation_for, operation_options
from gridsim.commands._results import show
from gridsim.daily.policy_file import read_fields
from gridsim.daily.training import Training
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.seeds import trial_rng
from gridsim.live.households import allow_connections
from gridsim.live.operation import Operation
from gridsim.live.operator import Operator, Timing
from gridsim.live.summary import LiveSummary
from protocol.network import Network

# Above what a house connection of three times 63 A can carry.
HOUSEHOLD_KW = 50

log = logging.getLogger(__name__)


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
@click.option("--days", type=click.IntRange(1), help="[default: until stopped]")
@click.option(
    "--save", type=shared.FILE, help="Save the policy here after each day, and resume it."
)
@operation_options("spread")
@shared.training_options
@shared.trained_option
@shared.json_option
def command(case: Case, controllers: int, save: Path | None, **options: Any) -> None:
    """Be the grid operator on an MQTT broker."""
    log_to_stderr(logging.INFO)
    if options["real_time"] and options["speed"]:
        raise InputError("--real-time has the wall clock's speed. Leave out --speed.")
    timing = Timing(
        deadline_seconds=options["deadline"],
        speed=options["speed"],
        real=options["real_time"],
        zone=options["timezone"],
    )
    allow_connections(controllers)
    signer = read_signer(options["signing_key"])
    with broker_for(options, options["prefix"], options["port"]) as broker, Network() as network:
        operation = _resume(save, case, options) or operation_for(case, options)
        desk, conditions = operation.desk, operation.conditions
        grid, summary = Model.of(case, conditions), LiveSummary(timing.zone)
        each = options["households"]
        if each is None:
            each = case.system.vehicles.per_day * conditions.penetration / controllers

        def close_day(day: Outcome) -> None:
            summary.add_day(day)
            try:
                if save:
                    operation.save(save)
            except InputError as error:  # the households still need their signals
                log.error("%s", error)

        if save:
            operation.save(save)
        operator = Operator(network, broker.resolve(), grid, desk, each)
        operator.signer = signer
        usual_kw = max(HOUSEHOLD_KW, 3 * case.system.vehicles.power_kw)
        operator.participants.max_kw = options["max_kw"] or usual_kw
        operator.participants.on_late = summary.add_late
        operator.on_hour, operator.on_day = summary.add_hour, close_day
        log.info("Expecting %d controllers, each for %s households", controllers, f"{each:,.0f}")
        with suppress(KeyboardInterrupt):
            if not operator.await_controllers(controllers, options["wait"]):
                log.warning("Beginning with only %d", len(operator.participants.alive))
            operator.run(islice(_days(grid, options["seed"]), options["days"]), timing)
    result = {
        "policy": operation.kind,
        "controllers": len(operator.participants.members),
        "households_each": each,
        "dropped_messages": operator.participants.inbox.dropped,
        "bounded_reports": operator.participants.bounded,
    }
    title = f"{case.system.name}: {operation.kind}, live for {summary.days} whole days"
    show(title, result | summary.summary(), options["as_json"])


def _resume(save: Path | None, case: Case, options: dict[str, Any]) -> Operation | None:
    """What an earlier run has learnt outranks the options that say how to begin."""
    if not (save and save.is_file()):
        return None
    saved = read_fields(save)
    untrained = dict.fromkeys(Training.model_fields.keys() - {"seed"})
    cure = "Delete it to begin afresh, or give --save another file"
    if options["policy"] not in (None, saved.get("policy")):
        raise InputError(f"{save}: it holds another policy. {cure}.")
    operation = operation_for(case, options | untrained | {"trained": save})
    conditions = Conditions.model_validate(saved["conditions"])
    if saved["case"] != case.system.name or dict(conditions) != dict(operation.conditions):
        raise InputError(f"{save}: it was learnt on another case or conditions. {cure}.")
    log.info("Resuming the %s policy in %s", operation.kind, save)
    return operation


def _days(grid: Model, seed: int) -> Iterator[Days]:
    rng = trial_rng(seed)
    return (grid.sample(rng) for _ in count())
