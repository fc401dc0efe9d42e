"""The options that choose a policy: a saved one, or one to train."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._options import F
from gridsim.daily.training import Training
from gridsim.grid.model import Conditions
from gridsim.policies.calendar.spread import CalendarSpread
from gridsim.policies.file import SavablePolicy, load_policy
from gridsim.policies.interface import GridFacts
from gridsim.policies.loading import LoadedPolicy, PolicyReference
from gridsim.policies.training import TRAINED_KINDS, TrainedKind, TrainedPolicy, train_policy

log = logging.getLogger(__name__)


def policy_options(default: TrainedKind, custom: bool = False) -> Callable[[F], F]:
    """The options of the commands that take any trained policy, and a `custom` one if they can."""
    choice = shared.PolicyChoice if custom else click.Choice
    return shared.bundle(
        shared.case_option,
        click.option("--policy", type=choice(TRAINED_KINDS), help=f"[default: {default}]"),
        shared.penetration_option,
        shared.deterministic_option,
        shared.wind_error_option,
        shared.v2g_options,
    )


def policy_for(
    case: Case, options: Mapping[str, Any], default: TrainedKind
) -> tuple[TrainedPolicy, Conditions]:
    """The saved or newly trained policy for a repeating day, and the conditions to run it in."""
    if path := options.get("trained"):
        policy, conditions = _saved_policy(path, case, options)
        if isinstance(policy, CalendarSpread):
            raise InputError(f"{path}: it was learnt on real days. Give it to gridsim serve.")
        return policy, conditions
    kind = options["policy"] or default
    check_training(kind, options)
    conditions, training = shared.given(Conditions(), options), shared.given(Training(), options)
    v2g_share = options.get("v2g_share") or 0
    return train_policy(kind, case, conditions, training, v2g_share), conditions


def served_policy(
    case: Case, options: Mapping[str, Any], on_calendar: bool
) -> tuple[SavablePolicy, Conditions]:
    """As `policy_for`, but with `on_calendar` the spread runs in calendar time."""
    if path := options["trained"]:
        return _saved_policy(path, case, options)
    if not on_calendar or options["policy"] not in (None, "spread"):
        return policy_for(case, options, "spread")
    check_training("spread", options)
    conditions = shared.given(Conditions(), options)
    grid = GridFacts.of(case, conditions.penetration, case.slot_hours)
    return CalendarSpread(grid), conditions


def custom_policy(
    reference: PolicyReference, save: Path | None, options: Mapping[str, Any]
) -> tuple[LoadedPolicy, Conditions]:
    """The user's own policy, which is neither trained nor saved."""
    # This loads the whole calendar engine, which `run` and `train` do not need.
    from gridsim.studies.calendar_options import check_name

    if save or options.get("trained") or _trainer_options(options):
        raise InputError(
            "--save, --trained and the trainer's options are for the built-in policies."
            " Leave them out."
        )
    check_name(reference.name)
    return LoadedPolicy(reference), shared.given(Conditions(), options)


def resumed_policy(
    path: Path | None, case: Case, options: Mapping[str, Any]
) -> tuple[SavablePolicy, Conditions] | None:
    """What an earlier run saved, if anything. It outranks the options that say how to begin."""
    if not (path and path.is_file()):
        return None
    policy, conditions, case_name = load_policy(path, case, options["seed"])
    cure = "Delete it to begin afresh, or give --save another file"
    if options["policy"] not in (None, policy.kind):
        raise InputError(f"{path}: it holds another policy. {cure}.")
    _check_v2g_share(policy.kind, options)
    asked = shared.given(conditions, options)
    if case_name != case.system.name or dict(asked) != dict(conditions):
        raise InputError(f"{path}: it was learnt on another case or conditions. {cure}.")
    log.info("Resuming the %s policy in %s", policy.kind, path)
    return policy, conditions


def check_training(kind: str, options: Mapping[str, Any]) -> None:
    """Refuses options that training this kind of policy would ignore."""
    _check_v2g_share(kind, options)
    tuned = _trainer_options(options)
    if tuned and kind == "spread":
        raise InputError("the trainer's options are for iso, emc and v2g. Name one with --policy.")
    if tuned and options.get("trained"):
        raise InputError("--trained does no training. Leave out the trainer's options.")
    if tuned & {"slope_step", "price_step"} and options.get("trainer") != "dissertation":
        raise InputError("step sizes belong to --trainer dissertation. Add that option.")


def _saved_policy(
    path: Path, case: Case, options: Mapping[str, Any]
) -> tuple[SavablePolicy, Conditions]:
    policy, conditions, _ = load_policy(path, case, options["seed"])
    if options["policy"] not in (None, policy.kind):
        raise InputError(f"{path}: it holds the {policy.kind} policy. Leave out --policy.")
    check_training(policy.kind, options)
    return policy, shared.given(conditions, options)


def _check_v2g_share(kind: str, options: Mapping[str, Any]) -> None:
    if kind != "spread" and options.get("v2g_share") is not None:
        raise InputError("--v2g-share is for --policy spread. Leave it out.")


def _trainer_options(options: Mapping[str, Any]) -> set[str]:
    return shared.given(Training(), options).model_fields_set - {"seed"}
