"""An OCPP charger, as the loop sees it."""

import asyncio
import logging
from datetime import datetime
from functools import partial

from websockets.asyncio.server import ServerConnection

from controller.common.errors import InputError
from controller.devices.chargers.driver import Command, Driver, Site
from controller.devices.chargers.ocpp.server import Server
from controller.devices.chargers.ocpp.session import Session
from controller.settings.chargers import OcppSettings
from controller.settings.connection import read_password

log = logging.getLogger(__name__)


class Ocpp(Driver):
    def __init__(self, settings: OcppSettings, site: Site) -> None:
        try:
            password = read_password(settings.password_file, settings.password_env, site.folder)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if not password:
            raise InputError("its password is empty. Give it one.")
        self.settings = settings
        self.password = password
        self.turned_away: str | None = None
        self._now: datetime | None = None
        self._session: Session | None = None
        super().__init__(settings, site, senses_plug=True)
        self.metered = True
        try:
            self._server = Server.admit(settings.host, settings.port, settings.id, self)
        except InputError:
            super().close()
            raise

    @property
    def now(self) -> datetime:
        """The loop's time, which the charger sets its clock by."""
        assert self._now, "no session is served before the loop has attended"
        return self._now

    def keep_up(self, now: datetime) -> None:
        self._now = now

    def send(self, now: datetime, command: Command) -> None:
        self._now = now
        if session := self._session:
            self._server.loop.call_soon_threadsafe(session.command_changed)

    def insist(self, now: datetime, command: Command) -> None:
        if session := self._session:
            self._server.loop.call_soon_threadsafe(partial(session.command_changed, disobeyed=True))

    def absence(self, now: datetime) -> str | None:
        if session := self._session:
            unknown = "The charger has not told its status. Check charger.connector."
            return session.trouble or (unknown if self.plugged_in is None else None)
        host, port = self.settings.host, self.settings.port
        cure = f"Point it at ws://<this machine>:{port}/{self.settings.id}, with its password."
        if host in ("127.0.0.1", "localhost", "::1"):
            cure += ' To be reached from the network, set charger.host = "0.0.0.0".'
        return f"The charger is not connected. {self.turned_away or cure}"

    def refusal(self, now: datetime) -> str | None:
        if not ((session := self._session) and self.command):
            return None
        if session.held_back and self.command.power_kw > 0 and self.settled(now):
            return "The charger holds the car back. Switch off its own schedules."
        return session.rejection or super().refusal(now)

    def limitation(self) -> str | None:
        if (session := self._session) and self.site.car.discharge_kw and session.version != "2.1":
            return f"OCPP {session.version} cannot discharge. Remove discharge_kw."
        return super().limitation()

    @property
    def discharges(self) -> bool:
        return (session := self._session) is not None and session.version == "2.1"

    def close(self) -> None:
        self._server.dismiss(self.settings.id)
        super().close()

    async def serve(self, connection: ServerConnection) -> None:
        """Runs on the server's thread. A new connection takes over from one that has gone quiet."""
        while self._now is None:
            await asyncio.sleep(0.05)
        old, session = self._session, _open_session(self, connection)
        self._session, self.turned_away = session, None
        log.info("Charger %s connected, with OCPP %s", self.settings.id, session.version)
        try:
            await asyncio.gather(session.run(), *([old.hang_up()] if old else []))
        finally:
            if self._session is session:
                self._session = None
                for name in ("plugged_in", "power_kw", "level_percent"):
                    self.hear(name, None)


def _open_session(charger: Ocpp, connection: ServerConnection) -> Session:
    version = (connection.subprotocol or "ocpp1.6").removeprefix("ocpp")
    if version == "1.6":
        from controller.devices.chargers.ocpp.v16 import Session16

        return Session16(charger, connection)
    from controller.devices.chargers.ocpp.v2 import Session2

    session = Session2(charger, connection)
    session.speak(version)
    return session
