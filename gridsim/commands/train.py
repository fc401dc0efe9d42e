from pathlib import Path
from typing import Any

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._operation import operation_for, operation_options
from gridsim.support.output import json_text


@click.command("train")
@operation_options("iso")
@shared.training_options
@click.option("--out", type=shared.FILE, default="out/policy.json", show_default=True)
@shared.json_option
def command(case: Case, out: Path, as_json: bool, **options: Any) -> None:
    """Train a policy and save it."""
    operation = operation_for(case, options | {"policy": options["policy"] or "iso"})
    operation.save(out)
    kind, penetration = operation.kind, operation.conditions.penetration
    result = {"policy": kind, "penetration": penetration, "path": str(out)}
    click.echo(json_text(result) if as_json else f"Saved the {kind} policy as {out}")
