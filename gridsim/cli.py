"""The `gridsim` command."""

import ast
import os
import sys
from importlib.resources import files

import click

from gridsim.support.shadowing import unshadowed_path

sys.path[:] = unshadowed_path()

from controller.common import console  # noqa: E402

_SIM = ("amqtt", "highspy", "jinja2", "matplotlib", "numpy", "rich", "scipy", "simpy")
EXTRAS = (
    dict.fromkeys(_SIM, "sim")
    | dict.fromkeys(("dask", "distributed"), "dask")
    | {"nacl": "signing", "pandapower": "feeders"}
)


class _Commands(console.Commands):
    """Lists the commands from their source, since importing them all takes over a second."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Writes each command's name and the start of its docstring."""
        listed = [click.Command(name, help=self._help(name)) for name in self.list_commands(ctx)]
        click.Group(commands=listed).format_commands(ctx, formatter)

    def _help(self, name: str) -> str | None:
        source = (files(self._package) / f"{name}.py").read_bytes()
        functions = (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
        return ast.get_docstring(next(node for node in functions if node.name == "command"))


@click.group(cls=_Commands, package="gridsim.commands")
@click.version_option(package_name="valleyfill")
def gridsim() -> None:
    """A grid operator for household controllers: dispatch, prices and value slopes."""


def main() -> None:
    """Runs `gridsim`."""
    # Our matrices are small, and idle BLAS threads would spin on cores that other work needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    console.run(gridsim, EXTRAS)
