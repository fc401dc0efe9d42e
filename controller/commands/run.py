import logging
from pathlib import Path

import click

from controller.commands._service import serve
from controller.commands._settings import settings_argument
from controller.common.console import log_to_stderr


@click.command("run")
@settings_argument
@click.option(
    "--trace",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="Add every message to and from the devices to FILE, without secrets, for a bug report.",
)
def command(path: Path, trace: Path | None) -> None:
    """Control the cars in SETTINGS (default: emc.toml) until stopped."""
    log_to_stderr(logging.INFO)
    serve(path, trace)
