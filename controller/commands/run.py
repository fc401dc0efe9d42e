import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import click

from controller.commands._settings import settings_argument
from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.runtime.control import Panel
from controller.runtime.loop import Loop
from controller.runtime.operator_link import Service
from controller.runtime.watchdog import Pulse, Watchdog
from controller.settings import Settings, read_settings
from controller.storage.store import Store
from controller.ui.status_socket import StatusSocket, ask_status
from controller.ui.views.status import as_json
from protocol.network import Network

# The first decision waits this long for the first prices, so that it does not flick the charger.
FIRST_POLL_SECONDS = 5

log = logging.getLogger(__name__)


@click.command("run")
@settings_argument
def command(path: Path) -> None:
    """Control the cars in SETTINGS (default: emc.toml) until stopped."""
    log_to_stderr(logging.INFO)
    settings = read_settings(path)
    database = settings.folder / settings.database
    if ask_status(database):
        raise InputError(f"{path}: a controller is running on {database} already. Stop it first.")
    with Network() as network:
        try:
            loop, price_fault = _start(settings, Store(database), network)
            _open_house(loop, Panel(loop, price_fault), network)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        with suppress(KeyboardInterrupt):
            while True:
                network.poll(1)
    if isinstance(loop, Service):
        log.info("Stopped. Messages dropped: %s", dict(loop.inbox.dropped) or "none")
    else:
        log.info("Stopped")


def _start(
    settings: Settings, store: Store, network: Network
) -> tuple[Loop, Callable[[], str | None]]:
    """The loop, and what tells why its source fails. That does not stop it: the car must charge."""
    if not (source := settings.source):
        service = Service(settings, settings.broker.resolve(settings.folder), store, network)
        log.info("Running as %s on the %s clock", settings.household, settings.clock)
        return service, lambda: None
    from controller.prices.feed import Feed  # its readers would cost every other home memory

    loop = Loop(settings, store, network, start_up_seconds=FIRST_POLL_SECONDS)
    feed = Feed(source, network, loop.hear, folder=settings.folder, zone=settings.timezone)
    log.info("Running as %s on prices from %s", settings.household, source.name)
    return loop, lambda: feed.fault


def _open_house(loop: Loop, panel: Panel, network: Network) -> None:
    """Each way in is imported only if it is on."""
    settings, pulse = loop.settings, Pulse(loop, network)
    if settings.page:
        from controller.ui.web.page import Page

        Page(settings.page, loop, panel, network, pulse.is_well)
    if settings.home_assistant:
        from controller.ui.home_assistant.bridge import Bridge

        Bridge(settings.home_assistant, settings, panel, network)
    database = settings.folder / settings.database
    StatusSocket(network, database, lambda: as_json(panel.status(), settings.timezone))
    Watchdog(network, pulse.is_well)
