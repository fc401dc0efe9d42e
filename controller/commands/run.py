import logging
from contextlib import suppress
from pathlib import Path

import click

from controller.console import log_to_stderr
from controller.errors import InputError
from controller.service import Service
from controller.settings import read_settings
from controller.store import Store
from protocol.network import Network

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("path", metavar="[SETTINGS]", type=click.Path(path_type=Path), default="emc.toml")
def command(path: Path) -> None:
    """Control the cars in SETTINGS (default: emc.toml) until stopped."""
    log_to_stderr(logging.INFO)
    settings = read_settings(path)
    try:
        broker = settings.broker.resolve(path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    with Network() as network:
        service = Service(settings, broker, Store(path.parent / settings.database), network)
        log.info("Running as %s on the %s clock", settings.household, settings.clock)
        with suppress(KeyboardInterrupt):
            while True:
                network.poll(1)
        log.info("Stopped. Messages dropped: %s", dict(service.inbox.dropped) or "none")
