import logging
from contextlib import suppress
from pathlib import Path

import click

from controller.console import log_to_stderr
from controller.errors import InputError
from controller.loop import Loop
from controller.prices.source import SourceSettings
from controller.service import Service
from controller.settings import Settings, read_settings
from controller.store import Store
from protocol.network import Network

# The first decision waits this long for the first prices, so that it does not flick the charger.
FIRST_POLL_SECONDS = 5

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("path", metavar="[SETTINGS]", type=click.Path(path_type=Path), default="emc.toml")
def command(path: Path) -> None:
    """Control the cars in SETTINGS (default: emc.toml) until stopped."""
    log_to_stderr(logging.INFO)
    settings = read_settings(path)
    with Network() as network:
        if settings.source:
            _run_on_source(settings, settings.source, path, network)
        else:
            _run_on_broker(settings, path, network)


def _run_on_broker(settings: Settings, path: Path, network: Network) -> None:
    try:
        broker = settings.broker.resolve(path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    service = Service(settings, broker, Store(path.parent / settings.database), network)
    log.info("Running as %s on the %s clock", settings.household, settings.clock)
    _serve(network)
    log.info("Stopped. Messages dropped: %s", dict(service.inbox.dropped) or "none")


def _run_on_source(
    settings: Settings, source: SourceSettings, path: Path, network: Network
) -> None:
    """A source that fails does not stop it: the car must charge all the same."""
    from controller.prices.feed import Feed  # its readers would cost every other home memory

    loop = Loop(
        settings,
        Store(path.parent / settings.database),
        network,
        start_up_seconds=FIRST_POLL_SECONDS,
    )
    try:
        Feed(source, network, loop.hear, folder=path.parent, zone=settings.timezone)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    log.info("Running as %s on prices from %s", settings.household, source.name)
    _serve(network)
    log.info("Stopped")


def _serve(network: Network) -> None:
    with suppress(KeyboardInterrupt):
        while True:
            network.poll(1)
