import logging
from contextlib import suppress
from pathlib import Path

import click

from controller.commands._settings import settings_argument
from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.runtime.machine import ThisMachine
from controller.runtime.operator_link import OperatorLink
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
            operator = _start(settings, Store(database), network)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        with suppress(KeyboardInterrupt):
            while True:
                network.poll(1)
    if operator:
        log.info("Stopped. Messages dropped: %s", dict(operator.inbox.dropped) or "none")
    else:
        log.info("Stopped")


def _start(settings: Settings, store: Store, network: Network) -> OperatorLink | None:
    """Starts the home. Returns its link to the operator, unless it has a source of its own."""
    source = settings.source
    if not source:
        broker = settings.broker.resolve(settings.folder)
        operator = OperatorLink(settings, broker, store, network, machine=ThisMachine())
        log.info("Running as %s on the %s clock", settings.household, settings.clock)
        _open_house(operator.loop, ControlApi(operator.loop, operator.link), network)
        return operator
    from controller.prices.feed import Feed  # its readers would cost every other home memory

    loop = Loop(
        settings, store, network, start_up_seconds=FIRST_POLL_SECONDS, machine=ThisMachine()
    )
    feed = Feed(
        source,
        network,
        loop.hear,
        folder=settings.folder,
        zone=settings.timezone,
        witness=loop.clock.witness,
    )
    log.info("Running as %s on prices from %s", settings.household, source.name)
    loop.watch.price_fault = lambda: feed.fault
    _open_house(loop, ControlApi(loop), network)
    return None


def _open_house(loop: Loop, control: ControlApi, network: Network) -> None:
    """Each way in is imported only if it is on."""
    settings, pulse = loop.settings, Pulse(loop, network)
    if settings.page:
        from controller.ui.web.page import Page

        Page(settings.page, loop, control, network, pulse.is_well)
    if settings.tells_own_broker:
        _tell_own_broker(loop, control, network)
    if settings.alerts and (settings.alerts.ntfy or settings.alerts.webhook):
        from controller.ui.alerts.receivers import receivers
        from controller.ui.alerts.sender import Sender

        for receiver in receivers(settings):
            Sender(receiver, loop, network)
    database = settings.folder / settings.database
    StatusSocket(network, database, lambda: as_json(control.status(), settings.timezone))
    Watchdog(network, pulse.is_well)


def _tell_own_broker(loop: Loop, control: ControlApi, network: Network) -> None:
    from controller.ui.alerts.topic import AlertTopic
    from controller.ui.home_link import HomeLink

    settings = loop.settings
    if settings.home_assistant:
        from controller.ui.home_assistant.bridge import Bridge

        link = Bridge(settings.home_assistant, settings, control, network, loop.store).link
    else:
        link = HomeLink(settings, network, {})
    AlertTopic(loop, link, network)
