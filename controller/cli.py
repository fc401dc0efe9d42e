"""The `emc` command."""

import click

from controller.common import console

EXTRAS = {"gpiozero": "gpio", "nacl": "signing", "ocpp": "ocpp", "websockets": "ocpp"}


@click.group(cls=console.Commands, package="controller.commands")
@click.version_option(package_name="valleyfill")
def emc() -> None:
    """A household energy-management controller."""


def main() -> None:
    console.run(emc, EXTRAS)
