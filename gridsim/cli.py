"""The `gridsim` command."""

import os
import sys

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


@click.group(cls=console.Commands, package="gridsim.commands")
@click.version_option(package_name="valleyfill")
def gridsim() -> None:
    """A grid operator for household controllers: dispatch, prices and value slopes."""


def main() -> None:
    """Runs `gridsim`."""
    # Our matrices are small, and idle BLAS threads would spin on cores that other work needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    console.run(gridsim, EXTRAS)
