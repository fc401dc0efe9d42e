"""Puts the page on its port."""

import logging
import time
from collections.abc import Callable

from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.settings import PageSettings
from controller.ui.web.guards import Lock
from controller.ui.web.routes import Routes
from controller.ui.web.server import PageServer
from protocol.network import Network

RETRY_SECONDS = 10

log = logging.getLogger(__name__)


class Page:
    """Starts the page's server, and tries again until it can.

    A port that is taken, or an address that is not up yet, must not keep a car from charging.
    """

    def __init__(
        self,
        settings: PageSettings,
        loop: Loop,
        control: ControlApi,
        network: Network,
        is_well: Callable[[], bool],
    ) -> None:
        self.url: str | None = None
        self.fault: str | None = None
        password = settings.password(loop.settings.folder)
        lock = Lock(password, loop.store.seed) if password else None
        self._routes = Routes(loop.settings, control, network, is_well, lock)
        self._settings = settings
        self._network = network
        self._retry_at = 0.0
        network.join(self)
        self.upkeep()

    def upkeep(self) -> None:
        """Tries to listen, if a try is due."""
        if time.monotonic() < self._retry_at:
            return
        host, port = self._settings.host, self._settings.port
        try:
            server = PageServer(self._network, host, port, self._routes.answer)
        except OSError as error:
            fault = f"cannot listen on {host}, port {port} ({error.strerror})"
            if fault != self.fault:
                log.error("The page %s. Will keep trying; or change page.port or page.host", fault)
            self.fault = fault
            self._retry_at = time.monotonic() + RETRY_SECONDS
            return
        self.url = self._settings.url(server.port)
        self.fault = None
        log.info("The page is at %s", self.url)
        self.close()

    def close(self) -> None:
        """Stops trying. A server that has started runs on, and closes with the network."""
        self._network.leave(self)
