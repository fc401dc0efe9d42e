import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from controller.common.console import log_to_stderr
from controller.common.keys import read_trusted_keys
from gridsim.commands._broker import TopicName, broker_for, login_options, prefix_option
from gridsim.commands._values import FILE, Number
from gridsim.live.aggregator import Aggregation, Aggregator
from gridsim.live.participants import HOUSEHOLD_KW
from gridsim.support.local_brokers import OWN_BROKERS
from protocol.network import Network

log = logging.getLogger(__name__)


@click.command("aggregate", context_settings={"show_default": True})
@click.argument("name", type=TopicName())
@click.option(
    "--parent", type=TopicName(), help="The aggregator to report to.  [default: the operator]"
)
@click.option("--broker", default="mqtt://127.0.0.1:1883")
@prefix_option
@login_options
@click.option("--trusted-keys", type=FILE, help="The operator's, if it signs its signals.")
@click.option("--state", type=FILE, help="What a restart needs.  [default: aggregator-NAME.json]")
@click.option(
    "--deadline",
    type=Number(0, 45),
    help="Seconds for reports: less than its parent's.  [default: 3, or 4 above other aggregators]",
)
@click.option(
    "--max-kw",
    type=Number(0, 1e6, min_open=True),
    default=HOUSEHOLD_KW,
    help="A household's report is cut to this.",
)
@click.option(
    "--min-homes",
    type=click.IntRange(1, 10_000),
    default=1,
    help="For privacy, pass on no sum of fewer homes.",
)
def command(name: str, parent: str | None, **options: Any) -> None:
    """Sum the meter reports of the homes whose `aggregator` is NAME, until stopped."""
    log_to_stderr(logging.INFO)
    if parent == name:
        raise click.UsageError("an aggregator cannot be its own --parent.")
    if options["broker"] in OWN_BROKERS:
        raise click.UsageError("give the address of the operator's broker as --broker.")
    settings = Aggregation(
        name=name,
        parent=parent,
        state_file=options["state"] or Path(f"aggregator-{name}.json"),
        deadline_seconds=options["deadline"],
        max_kw=options["max_kw"],
        min_homes=options["min_homes"],
    )
    keys = read_trusted_keys(options["trusted_keys"])
    with broker_for(options, options["prefix"]) as address, Network() as network:
        aggregator = Aggregator(network, replace(address.resolve(), trusted_keys=keys), settings)
        log.info("Summing as %s, for %s", name, parent or "the operator")
        with suppress(KeyboardInterrupt):
            while True:
                aggregator.serve(1)
    dropped = dict(aggregator.participants.inbox.dropped)
    log.info("Stopped. Messages dropped: %s", dropped or "none")
