import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import click

from controller.console import log_to_stderr
from controller.errors import InputError
from controller.keys import read_signer
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options
from gridsim.commands._results import show
from gridsim.daily.model import Days, Model
from gridsim.daily.policy_file import save_policy
from gridsim.daily.simulate import Outcome
from gridsim.daily.training import training_rng, trial_rng
from gridsim.live.desk import SlopeDesk
from gridsim.live.ledger import Ledger
from gridsim.live.operator import Operator, Timing
from protocol.network import Network
from protocol.topics import DEFAULT_PREFIX

log = logging.getLogger(__name__)


def _zone(_context: Any, _option: Any, name: str | None) -> ZoneInfo | None:
    if name is not None and name not in available_timezones():
        raise click.BadParameter("give an IANA name, such as America/Los_Angeles.")
    return ZoneInfo(name) if name else None


@click.command("serve", context_settings={"show_default": True})
@click.option(
    "--broker",
    default="mqtt://127.0.0.1:1883",
    help='An address; or "embedded" or "mosquitto" to start one on loopback.',
)
@click.option("--port", type=click.IntRange(1, 65535), default=1883, help="For a broker it starts.")
@click.option("--prefix", default=DEFAULT_PREFIX, help="Of all topics.")
@login_options
@click.option("--signing-key", type=shared.FILE, help="From `emc keys new`.")
@click.option("--controllers", type=click.IntRange(1), default=1, help="How many to expect.")
@click.option("--wait", type=shared.Number(0), default=60, help="Seconds for them to connect.")
@click.option(
    "--households",
    type=shared.Number(0, 1e10),
    help="How many each controller stands for.  [default: the cars a day / --controllers]",
)
@click.option("--deadline", type=shared.Number(0, 45), default=5, help="Seconds for reports.")
@click.option(
    "--speed",
    type=shared.Number(0.01),
    help="Simulated seconds per real second.  [default: as fast as reports arrive]",
)
@click.option("--real-time", is_flag=True, help="Real times, for controllers on the wall clock.")
@click.option("--timezone", callback=_zone, help="Of the case's hours.  [default: this machine's]")
@click.option("--days", type=click.IntRange(1), help="[default: until stopped]")
@click.option("--save", type=shared.FILE, help="Save the policy here after each day.")
@shared.case_option
@shared.policy_option
@shared.condition_options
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
    signer = read_signer(options["signing_key"])
    with broker_for(options, options["prefix"], options["port"]) as broker, Network() as network:
        policy, conditions = shared.policy_for(case, options)
        grid, ledger = Model.of(case, conditions), Ledger(timing.zone)
        desk = SlopeDesk(policy, training_rng(options["seed"]))
        each = options["households"]
        if each is None:
            each = case.system.vehicles.per_day * conditions.penetration / controllers

        def keep_policy() -> None:
            if save:
                save_policy(save, desk.policy, case, conditions)

        def close_day(day: Outcome) -> None:
            ledger.add_day(day)
            keep_policy()

        keep_policy()
        operator = Operator(network, broker.resolve(), grid, desk, each)
        operator.signer = signer
        operator.on_hour, operator.on_day = ledger.add_hour, close_day
        log.info("Expecting %d controllers, each for %s households", controllers, f"{each:,.0f}")
        with suppress(KeyboardInterrupt):
            if not operator.await_controllers(controllers, options["wait"]):
                log.warning("Beginning with only %d", len(operator.roster.alive))
            operator.run(islice(_days(grid, options["seed"]), options["days"]), timing)
    result = {
        "policy": policy.kind,
        "controllers": len(operator.roster.members),
        "households_each": each,
        "dropped_messages": operator.roster.inbox.dropped,
    }
    title = f"{case.system.name}: {policy.kind}, live for {ledger.days} whole days"
    show(title, result | ledger.summary(), options["as_json"])


def _days(grid: Model, seed: int) -> Iterator[Days]:
    rng = trial_rng(seed)
    return (grid.sample(rng) for _ in count())
