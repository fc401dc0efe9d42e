"""What both commands share: exit codes, logging, stopping and lazy subcommands."""

import importlib
import logging
import pkgutil
import signal
import sys
from typing import Any

import click

from controller.common.errors import InputError


class Commands(click.Group):
    """A command whose subcommands are the modules of `package`, imported when called."""

    def __init__(self, *args: Any, package: str, **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        self._package = package

    def list_commands(self, ctx: click.Context) -> list[str]:
        """The package's modules, but for the private ones."""
        package = importlib.import_module(self._package)
        modules = pkgutil.iter_modules(package.__path__)
        return [module.name for module in modules if not module.name.startswith("_")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """The `command` of the module with this name."""
        if cmd_name not in self.list_commands(ctx):
            return None
        module = importlib.import_module(f"{self._package}.{cmd_name}")
        command: click.Command = module.command
        return command


def run(group: click.Group, extras: dict[str, str]) -> None:
    """Runs a command, and turns bad input into a message and exit code 2.

    `extras` names the extra that installs each optional library.
    """
    # A polite kill unwinds like Ctrl-C, so that children stop and files close.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        group(standalone_mode=False)
    except InputError as error:
        _fail(str(error))
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        extra = extras.get(library)
        if not extra:
            raise
        _fail(f"this needs the {extra} extra. In valleyfill's folder: pip install '.[{extra}]'")
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(130)


def flag(setting: str) -> str:
    """The command-line option for a setting: `--power-kw` for `power_kw`."""
    return "--" + setting.replace("_", "-")


def log_to_stderr(level: int) -> None:
    """Shows the log from `level` up, each line with its time."""
    logging.basicConfig(level=level, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")


def _fail(message: str) -> None:
    click.echo(f"Error: {message}", err=True)
    sys.exit(2)
