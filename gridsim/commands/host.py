import logging
import re
from contextlib import suppress
from datetime import timezone
from typing import Any
from zoneinfo import ZoneInfo

import click

from controller.common.console import log_to_stderr
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import (
    TopicName,
    broker_for,
    login_options,
    prefix_option,
    timezone_option,
)
from gridsim.commands._values import Number
from gridsim.grid.model import Conditions
from gridsim.live.households import (
    allow_connections,
    host_forever,
    in_proportion,
    simulated_homes,
)
from gridsim.policies.training import TRAINED_KINDS
from gridsim.studies.market import clearing_kind
from gridsim.support.output import stderr

MOST_IN_ONE_PROCESS = 20_000


def _part(_context: Any, _option: Any, text: str) -> slice:
    match = re.fullmatch(r"(\d{1,4})/(\d{1,4})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise click.BadParameter("write it as 1/2 for the first of two hosts.")
    return slice(int(match[1]) - 1, None, int(match[2]))


def _shares(context: Any, option: Any, text: str | None) -> dict[str, float]:
    shares: dict[str, float] = {}
    for entry in text.split(",") if text else ():
        name, has_share, share = (word.strip() for word in entry.partition("="))
        if name in shares:
            raise click.BadParameter(f"{name} is named twice.")
        TopicName().convert(name, option, context)
        shares[name] = Number(0, 1e12).convert(share, option, context) if has_share else 1
    if shares and not any(shares.values()):
        raise click.BadParameter("give a zone a share above 0.")
    return shares


@click.command("host", context_settings={"show_default": True})
@click.option("--broker", default="mqtt://127.0.0.1:1883")
@prefix_option
@login_options
@click.option("--controllers", type=click.IntRange(1, 200_000), default=200, help="In all hosts.")
@click.option("--part", default="1/1", callback=_part, help="This host's share of them.")
@click.option(
    "--zones", callback=_shares, help="Put them in zones, in proportion: north=2,south=1."
)
@click.option("--aggregator", type=TopicName(), help="Where this host's controllers report.")
@timezone_option
@shared.case_option
@click.option(
    "--policy",
    type=click.Choice(TRAINED_KINDS),
    default="spread",
    help="The operator's. For spread, homes are distinct and plan for themselves.",
)
@shared.v2g_options
@shared.seed_option
def command(case: Case, controllers: int, part: slice, policy: str, **options: Any) -> None:
    """Run many real controllers with simulated cars, each on its own connection, until stopped."""
    log_to_stderr(logging.WARNING)
    seed, zone = options["seed"], options["timezone"]
    if case.series and not zone:
        zone = case.series.timezone
    if not zone and policy == "spread" and clearing_kind(case, None) != "merit-order":
        zone = ZoneInfo("UTC")  # the clock of the made-up days that the operator then serves
    if isinstance(zone, timezone):
        raise click.UsageError("controllers need a named --timezone, such as Asia/Kolkata.")
    if controllers > MOST_IN_ONE_PROCESS * part.step:
        raise click.UsageError(f"one host takes {MOST_IN_ONE_PROCESS:,}. Use several, with --part.")
    conditions, v2g_share = shared.given(Conditions(), options), options["v2g_share"] or 0
    homes = simulated_homes(case, policy, conditions, v2g_share, controllers, seed)[part]
    shares = options["zones"]
    zones = in_proportion(shares, controllers)[part] if shares else [None] * len(homes)
    allow_connections(len(homes))
    with broker_for(options, options["prefix"]) as broker, suppress(KeyboardInterrupt):
        common = {"timezone": zone, "aggregator": options["aggregator"]}
        settings = [
            home.settings(broker, seed) | common | {"zone": its_zone}
            for home, its_zone in zip(homes, zones, strict=True)
        ]
        connected = f"{len(homes):,} controllers are connected to {broker.url}"
        host_forever(settings, on_connected=lambda: stderr.print(connected))
