"""The argument that names a settings file."""

from pathlib import Path

import click

settings_argument = click.argument(
    "path", metavar="[SETTINGS]", type=click.Path(path_type=Path), default="emc.toml"
)
