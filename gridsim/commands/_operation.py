"""The policy options of the commands that can also run the spread."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._options import F
from gridsim.daily.policy_file import read_fields
from gridsim.daily.rule import KINDS
from gridsim.daily.training import Training
from gridsim.fleet.policy_file import load_spread
from gridsim.fleet.sample import FleetAssumptions
from gridsim.fleet.spread import train_spread
from gridsim.grid.model import Conditions, Model
from gridsim.grid.seeds import training_rng
from gridsim.live.desk import SlopeDesk
from gridsim.live.operation import Operation, SlopeOperation, SpreadOperation
from gridsim.live.spread_desk import SpreadDesk


def operation_options(default: str) -> Callable[[F], F]:
    return shared.bundle(
        shared.case_option,
        click.option(
            "--policy", type=click.Choice(["spread", *KINDS]), help=f"[default: {default}]"
        ),
        shared.penetration_option,
        shared.deterministic_option,
        shared.wind_error_option,
        shared.v2g_options,
    )


def operation_for(case: Case, options: Mapping[str, Any]) -> Operation:
    path, seed = options.get("trained"), options["seed"]
    saved = path and read_fields(path).get("policy")
    if path and options["policy"] not in (None, saved):
        raise InputError(f"{path}: it holds the {saved} policy. Leave out --policy.")
    if (saved or options["policy"] or "spread") != "spread":
        if options["v2g_share"] is not None:
            raise InputError("--v2g-share is for --policy spread. Leave it out.")
        policy, conditions = shared.policy_for(case, options)
        return SlopeOperation(case, conditions, SlopeDesk(policy, training_rng(seed)))
    if shared.given(Training(), options).model_fields_set - {"seed"}:
        raise InputError("the trainer's options are for iso, emc and v2g. Name one with --policy.")
    spread, conditions = load_spread(path, case) if path else (None, Conditions())
    conditions = shared.given(conditions, options)
    model = Model.of(case, conditions)
    assumptions = shared.given(FleetAssumptions(), {**options, **conditions.model_dump()})
    desk = SpreadDesk(spread or train_spread(case, model, assumptions, seed), model)
    return SpreadOperation(case, conditions, desk, assumptions, seed)
