import json
import sys
from pathlib import Path

import click

from controller.commands._settings import settings_argument
from controller.settings import read_settings
from controller.ui.status_socket import ask_status
from controller.ui.views.status import as_text


@click.command("status")
@settings_argument
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(path: Path, as_json: bool) -> None:
    """Show what the controller that runs on SETTINGS is doing. Exits 1 if none runs."""
    settings = read_settings(path)
    status = ask_status(settings.folder / settings.database)
    if as_json:
        click.echo(json.dumps({"running": bool(status), **(status or {})}))
    elif status:
        click.echo(as_text(status))
    else:
        click.echo(f"The controller is not running. Start its service, or: emc run {path}")
    if not status:
        sys.exit(1)
