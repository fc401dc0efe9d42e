"""An OCPP charger, as the loop sees it."""

import asyncio
import logging
from datetime import datetime
from functools import partial

from websockets.asyncio.server import ServerConnection

from controller.common.errors import InputError
from controller.devices.chargers.driver import Command, Driver, Installation
from controller.devices.chargers.ocpp.connection import Connection
from controller.devices.chargers.ocpp.server import Server
from controller.settings.chargers import OcppSettings
from controller.settings.passwords import read_password

log = logging.getLogger(__name__)


class Ocpp(Driver):
    """A charger that connects to us by OCPP."""

    def __init__(self, settings: OcppSettings, installation: Installation) -> None:
        try:
            password = read_password(
                settings.password_file, settings.password_env, installation.folder
            )
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if not password:
            raise InputError("its password is empty. Give it one.")
        self.settings = settings
        self.password = password
        self.turned_away: str | None = None
        self._now: datetime | None = None
        self._connection: Connection | None = None
        super().__init__(settings, installation, senses_plug=True)
        self.metered = True
        try:
            self._server = Server.admit(settings.host, settings.port, settings.id, self)
        except InputError:
            super().close()
            raise

    @property
    def now(self) -> datetime:
        """The loop's time, which the charger sets its clock by."""
        assert self._now, "no connection is served before the loop has attended"
        return self._now

    def sense(self, now: datetime) -> None:
        """Keeps the time for the server's thread."""
        self._now = now

    def send(self, now: datetime, command: Command) -> None:
        """Has the connection send a new charging profile."""
        self._now = now
        if connection := self._connection:
            self._server.loop.call_soon_threadsafe(connection.command_changed)

    def insist(self, now: datetime, command: Command) -> None:
        """Has the connection try another form of profile."""
        if connection := self._connection:
            self._server.loop.call_soon_threadsafe(
                partial(connection.command_changed, disobeyed=True)
            )

    def absence(self, now: datetime) -> str | None:
        """Why the charger is not connected or not ready, and what to mend."""
        if connection := self._connection:
            unknown = "The charger has not told its status. Check charger.connector."
            return connection.trouble or (unknown if self.plugged_in is None else None)
        host, port = self.settings.host, self.settings.port
        cure = f"Point it at ws://<this machine>:{port}/{self.settings.id}, with its password."
        if host in ("127.0.0.1", "localhost", "::1"):
            cure += ' To be reached from the network, set charger.host = "0.0.0.0".'
        return f"The charger is not connected. {self.turned_away or cure}"

    def refusal(self, now: datetime) -> str | None:
        """How the charger departs from its command, by its word or its meter."""
        if not ((connection := self._connection) and self.command):
            return None
        if connection.held_back and self.command.power_kw > 0 and self.settled(now):
            return "The charger holds the car back. Switch off its own schedules."
        return connection.rejection or super().refusal(now)

    def limitation(self) -> str | None:
        """A setting that this version of OCPP cannot honour."""
        if (
            (connection := self._connection)
            and self.installation.car.discharge_kw
            and connection.version != "2.1"
        ):
            return f"OCPP {connection.version} cannot discharge. Remove discharge_kw."
        return super().limitation()

    @property
    def discharges(self) -> bool:
        """Whether it is connected by OCPP 2.1, the first version that can discharge."""
        return (connection := self._connection) is not None and connection.version == "2.1"

    def close(self) -> None:
        """Hangs up, and stops the server if no other charger uses it."""
        self._server.dismiss(self.settings.id)
        super().close()

    async def serve(self, socket: ServerConnection) -> None:
        """Talks to the charger until it hangs up.

        Runs on the server's thread. A new connection takes over from one that has gone quiet.
        """
        while self._now is None:
            await asyncio.sleep(0.05)
        old, connection = self._connection, _open(self, socket)
        self._connection, self.turned_away = connection, None
        log.info("Charger %s connected, with OCPP %s", self.settings.id, connection.version)
        try:
            await asyncio.gather(connection.run(), *([old.hang_up()] if old else []))
        finally:
            if self._connection is connection:
                self._connection = None
                for name in ("plugged_in", "power_kw", "level_percent"):
                    self.hear(name, None)


def _open(charger: Ocpp, socket: ServerConnection) -> Connection:
    version = (socket.subprotocol or "ocpp1.6").removeprefix("ocpp")
    if version == "1.6":
        from controller.devices.chargers.ocpp.v16 import Connection16

        return Connection16(charger, socket)
    from controller.devices.chargers.ocpp.v2 import Connection2

    connection = Connection2(charger, socket)
    connection.speak(version)
    return connection
