import logging
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import click
from pydantic import TypeAdapter, ValidationError

from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.common.keys import read_signer
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options, prefix_option
from gridsim.live.feeder import FeederFacts, LiveFeeder
from protocol.feeder import meter_topic
from protocol.messages import Name
from protocol.network import Network

log = logging.getLogger(__name__)


@click.command("feeder", context_settings={"show_default": True})
@click.argument("name")
@click.option(
    "--capacity-kw",
    type=shared.Number(1, 1e5),
    required=True,
    help="What it can carry. `gridsim feeders` works that out.",
)
@click.option(
    "--homes",
    type=click.IntRange(1, 100_000),
    required=True,
    help="If they are on one phase each, three times those of the fullest phase.",
)
@click.option("--step-seconds", type=click.IntRange(1, 300), default=300, help="Between signals.")
@click.option(
    "--slot-minutes", type=click.IntRange(5, 60), default=60, help="Of the homes' prices."
)
@click.option("--broker", default="mqtt://127.0.0.1:1883", help="Its address.")
@prefix_option
@login_options
@click.option("--signing-key", type=shared.FILE, help="From `emc keys new`.")
def command(name: str, signing_key: Path | None, **options: Any) -> None:
    """Be the live operator of the feeder NAME, from its transformer's meter."""
    log_to_stderr(logging.INFO)
    try:
        TypeAdapter(Name).validate_python(name)
    except ValidationError:
        raise InputError(
            f"{name!r}: name a feeder with up to 64 letters, digits, _ or -."
        ) from None
    if 60 % options["slot_minutes"]:
        raise InputError("--slot-minutes must divide an hour. Give 15, 30 or 60, for example.")
    facts = FeederFacts(
        name=name,
        capacity_kw=options["capacity_kw"],
        homes=options["homes"],
        step=timedelta(seconds=options["step_seconds"]),
        slot=timedelta(minutes=options["slot_minutes"]),
    )
    signer = read_signer(signing_key)
    with broker_for(options, options["prefix"]) as settings, Network() as network:
        broker = settings.resolve()
        feeder = LiveFeeder(network, broker, facts, signer)
        log.info("Waiting for readings on %s", meter_topic(broker.topics, name))
        with suppress(KeyboardInterrupt):
            while True:
                network.poll(1)
    log.info("Stopped. Messages dropped: %s", dict(feeder.inbox.dropped) or "none")
