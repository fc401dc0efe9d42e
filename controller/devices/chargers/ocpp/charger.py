"""An OCPP charger, as the loop sees it."""

import asyncio
import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import Annotated, cast

from websockets.asyncio.server import ServerConnection

from controller.common import trace
from controller.common.clock import within
from controller.common.errors import InputError
from controller.common.record import Record, stored
from controller.common.sentences import Sentence, joined
from controller.devices.chargers.driver import Command, Driver, Installation
from controller.devices.chargers.interface import FLOWING_KW, Hindrance, Reading
from controller.devices.chargers.ocpp.connection import BOOT_SECONDS, Connection
from controller.devices.chargers.ocpp.journal import Journal
from controller.devices.chargers.ocpp.news import ChargerClock, Connected, Disconnected, News
from controller.devices.chargers.ocpp.profiles import Form
from controller.devices.chargers.ocpp.server import Server
from controller.devices.chargers.ocpp.starter import Starter
from controller.settings.chargers import OcppSettings
from controller.settings.passwords import read_password
from controller.storage.keys import Key

log = logging.getLogger(__name__)

_SUSPENDED_BY: dict[str | None, Hindrance] = {"SuspendedEV": "car", "SuspendedEVSE": "charger"}


class _Learnt(Record):
    form: Annotated[Form | None, stored("form")] = None
    """The form of profile that the charger last accepted: its unit, stack level and kind."""


class Ocpp(Driver):
    """A charger that connects to us by OCPP."""

    def __init__(self, settings: OcppSettings, installation: Installation) -> None:
        try:
            password = read_password(
                settings.password_file, settings.password_env, installation.folder
            )
        except ValueError as error:
            raise InputError(f"{error}.") from None
        if not (password or settings.no_password_from):
            raise InputError("its password is empty. Give it one.")
        self.settings = settings
        self.password = password
        self.turned_away: str | None = None
        self.offered: tuple[str, ...] | None = None
        self._now: datetime | None = None
        self._connection: Connection | None = None
        super().__init__(settings, installation, senses_plug=True)
        self.metered = True
        name, store = installation.car.name, installation.store
        self._key = Key.OCPP_PROFILE.of(name)
        self._learnt = store.get(self._key, _Learnt) or _Learnt()
        self.form = self._learnt.form
        self.clock = ChargerClock()
        self._journal = Journal(name, store, self.estimator, partial(self._take, retained=False))
        self._starter = Starter()
        before = Server.guest(settings.host, settings.port, settings.id)
        try:
            self._server = Server.admit(settings.host, settings.port, settings.id, self)
        except InputError:
            super().close()
            raise
        if isinstance(before, Ocpp) and before._login == self._login:
            asyncio.run_coroutine_threadsafe(self._succeed(before), self._server.loop).result()

    @property
    def now(self) -> datetime:
        """The loop's time, which the charger sets its clock by."""
        assert self._now, "no connection is served before the loop has attended"
        return self._now

    @property
    def transaction(self) -> str | None:
        """The id of the running transaction, if it is known."""
        return self._journal.transaction

    @property
    def connection(self) -> Connection | None:
        """The open connection. Its coroutines must run on `loop`."""
        return self._connection

    @property
    def loop(self) -> asyncio.AbstractEventLoop:
        """The server's event loop, which has a thread of its own."""
        return self._server.loop

    def post(self, news: News) -> None:
        """Takes what the charger has told. Any thread may call."""
        self._journal.post(news)

    def listen(self, now: datetime) -> bool:
        """Takes in the charger's news. A step of a replay is urgent too."""
        return super().listen(now) or self._journal.awaits_reading

    def read(self, now: datetime) -> Reading:
        """What is known now. Once the home has it, a replay may go on."""
        reading = super().read(now)
        self._journal.awaits_reading = False
        return reading

    def sense(self, now: datetime) -> None:
        """Keeps the time for the server's thread, and takes what has come from there."""
        self._now = now
        self._journal.advance(now)
        if not (self.settings.topics and self.settings.topics.car_id):
            self.car_id = self._journal.car_id
        if (connection := self._connection) and connection.is_fresh:
            connection.is_fresh = False
            self.told_again(now)
        if self.form != self._learnt.form:
            self._learnt.form = self.form
            self.installation.store.put(self._key, self._learnt)

    def send(self, now: datetime, command: Command) -> None:
        """Has the connection send a new charging profile."""
        self._now = now
        if connection := self._connection:
            self._call_soon(connection.command_changed)

    def insist(self, now: datetime, command: Command) -> None:
        """Has the connection try another form of profile."""
        if connection := self._connection:
            self._call_soon(partial(connection.command_changed, disobeyed=True))

    def keep_up(self, now: datetime) -> None:
        """Sees to it that a car which is plugged in has a transaction."""
        if not (connection := self._connection):
            return
        may_yet_boot = within(connection.opened_at, timedelta(seconds=BOOT_SECONDS), now)
        if not (may_yet_boot or connection.greeted.is_set()):
            self._call_soon(connection.greeted.set)
        is_urgent = self.installation.shares_fuse
        if self.command and is_urgent and self.has_missed_a_cut(now, surely=True):
            self.insist(now, self.command)
        if self.command and self._lacks_transaction(now):
            self._start_transaction(now, connection, self.command)
        elif connection.plugged_in and not connection.trouble:
            self._starter.succeed()

    def wake(self, now: datetime) -> bool:
        """Ends the transaction. The next one begins the car's signalling from the start."""
        connection = self._connection
        if not (connection and self.transaction and self.settings.remote_start):
            return False
        self._call_soon(partial(connection.request, "stop"))
        return True

    def hindrance(self, now: datetime) -> Hindrance | None:
        """What the charger says is keeping power from flowing, unless the meter shows it flow."""
        connection = self._connection
        if not connection or not connection.plugged_in or connection.trouble:
            return None
        if connection.in_transaction:
            return _SUSPENDED_BY.get(connection.state)
        return None if abs(self.measured_kw(now) or 0) >= FLOWING_KW else "no_transaction"

    def absence(self, now: datetime) -> str | None:
        """Why the charger is not connected or not ready, and what to mend."""
        if connection := self._connection:
            unknown = Sentence("The charger has not told its status. Check charger.connector.")
            return connection.trouble or (unknown if connection.plugged_in is None else None)
        host, port = self.settings.host, self.settings.port
        place = f"{port}/{self.settings.id}"
        cure = Sentence("Point it at ws://<this machine>:{place}.", place=place)
        if self.password:
            cure = Sentence(
                "Point it at ws://<this machine>:{place}, with its password.", place=place
            )
        if host in ("127.0.0.1", "localhost", "::1"):
            cure = joined(
                cure, Sentence('To be reached from the network, set charger.host = "0.0.0.0".')
            )
        return joined(Sentence("The charger is not connected."), self.turned_away or cure)

    def refusal(self, now: datetime) -> str | None:
        """How the charger departs from its command, by its word or its meter."""
        if not ((connection := self._connection) and self.command):
            return None
        if self.hindrance(now) == "charger" and self._wants_power(now) and self.settled(now):
            return Sentence("The charger holds the car back. Switch off its own schedules.")
        return connection.rejection or super().refusal(now)

    def limitation(self) -> str | None:
        """A transaction that will not start, or a setting that this version cannot honour."""
        if self._starter.has_failed and self._now and self._lacks_transaction(self._now):
            cure = Sentence(
                "Let it charge without authorisation, or set charger.id_tag to a tag it knows."
            )
            if not self.settings.remote_start:
                cure = Sentence("Show it your tag, or set charger.remote_start = true.")
            return joined(
                Sentence("The charger starts no transaction. Unplug the car and plug it in again."),
                cure,
            )
        if (
            (connection := self._connection)
            and self.installation.car.discharge_kw
            and connection.version != "2.1"
        ):
            return Sentence(
                "OCPP {version} cannot discharge. Remove discharge_kw.", version=connection.version
            )
        return super().limitation()

    @property
    def discharges(self) -> bool:
        """Whether it is connected by OCPP 2.1, the first version that can discharge."""
        return (connection := self._connection) is not None and connection.version == "2.1"

    def close(self) -> None:
        """Hangs up, and stops the server if no other charger uses it."""
        connection, self._connection = self._connection, None
        if connection:
            asyncio.run_coroutine_threadsafe(connection.hang_up(), self._server.loop)
        self._server.dismiss(self.settings.id, self)
        super().close()

    async def serve(self, socket: ServerConnection) -> None:
        """Talks to the charger until it hangs up.

        Runs on the server's thread. A new connection takes over from one that has gone quiet.
        """
        while self._now is None:
            await asyncio.sleep(0.05)
        old, connection = self._connection, _open(self, socket)
        self._connection, self.turned_away = connection, None
        self.clock.connect(self.now)
        self.post(Connected())
        log.info("Charger %s connected, with OCPP %s", self.settings.id, connection.version)
        try:
            await asyncio.gather(connection.run(), *([old.hang_up()] if old else []))
        finally:
            owner = cast(Ocpp, connection.charger)  # it may have been handed on
            if owner._connection is connection:
                owner._connection = None
                owner.post(Disconnected())

    @property
    def _login(self) -> tuple[object, ...]:
        """What an open connection was accepted for."""
        settings = self.settings
        return self.password, settings.no_password_from, settings.version, settings.connector

    async def _succeed(self, before: "Ocpp") -> None:
        """Takes over the connection of a retiring driver. Runs on the server's thread."""
        trace.event("ocpp", "handed over", "server")
        self._connection, before._connection = before._connection, None
        self._now, self.clock = before._now, before.clock
        if connection := self._connection:
            self.plugged_in, self._gauge = before.plugged_in, before._gauge
            connection.hand_to(self)

    def _wants_power(self, now: datetime) -> bool:
        if not self.command:
            return False
        lapsed = self.command.lapsed(now)
        return (self.installation.fallback_kw if lapsed else self.command.power_kw) > 0

    def _lacks_transaction(self, now: datetime) -> bool:
        return self.hindrance(now) == "no_transaction"

    def _start_transaction(self, now: datetime, connection: Connection, command: Command) -> None:
        """Also in a pause, so that the car charges when that expires with no controller."""
        wanted = self._wants_power(now) or command.power_kw < 0
        session, has_ended = self.estimator.plugged_in_at, connection.state == "Finishing"
        cure = self._starter.due(now, session, wanted=wanted, has_ended=has_ended)
        if cure == "reset" and any(list(connection.others_in_use.values())):
            cure = "start"  # a reset would stop the other car
        if cure and self.settings.remote_start:
            self._call_soon(partial(connection.request, cure))

    def _call_soon(self, call: Callable[[], None]) -> None:
        self._server.loop.call_soon_threadsafe(call)


def _open(charger: Ocpp, socket: ServerConnection) -> Connection:
    version = (socket.subprotocol or charger.settings.version or "1.6").removeprefix("ocpp")
    if version == "1.6":
        from controller.devices.chargers.ocpp.v16 import Connection16

        return Connection16(charger, socket)
    from controller.devices.chargers.ocpp.v2 import Connection2

    connection = Connection2(charger, socket)
    connection.speak(version)
    return connection
