from pathlib import Path
from typing import Any

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._policy import policy_for, policy_options
from gridsim.policies.file import save_policy
from gridsim.support.output import json_text


@click.command("train")
@policy_options("iso")
@shared.training_options
@click.option("--out", type=shared.FILE, default="out/policy.json", show_default=True)
@shared.json_option
def command(case: Case, out: Path, as_json: bool, **options: Any) -> None:
    """Train a policy and save it."""
    shared.note_one_bus(case)
    policy, conditions = policy_for(case, options, "iso")
    save_policy(out, policy, case, conditions)
    result = {"policy": policy.kind, "penetration": conditions.penetration, "path": str(out)}
    click.echo(json_text(result) if as_json else f"Saved the {policy.kind} policy as {out}")
