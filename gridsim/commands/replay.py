import dataclasses
import json
import sys
from pathlib import Path

import click

from gridsim.replay.player import replay_file


@click.command("replay")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(file: Path, as_json: bool) -> None:
    """Play a recorded trace to today's drivers, and name the first difference.

    FILE is from `emc run --trace`, or a report that holds a trace. No device is contacted.
    It exits with 1 if the drivers now say or read something else.
    """
    outcome = replay_file(file)
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(outcome)))
    elif outcome.difference:
        click.echo(f"Differs at {outcome.difference}")
    else:
        counts = f"{outcome.messages} messages sent and {outcome.calls} calls"
        click.echo(f"As recorded: {counts}, for {', '.join(dict.fromkeys(outcome.devices))}")
        for part in outcome.left_out:
            click.echo(f"Left out: {part}")
    sys.exit(1 if outcome.difference else 0)
