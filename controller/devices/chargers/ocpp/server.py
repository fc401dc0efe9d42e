"""The WebSocket server, which all chargers on one port share."""

import asyncio
import base64
import hmac
import ipaddress
import logging
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import ClassVar, Protocol
from urllib.parse import unquote, urlsplit

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import NegotiationError
from websockets.http11 import Request, Response
from websockets.protocol import Event
from websockets.typing import Subprotocol

from controller.common import trace
from controller.common.errors import InputError
from controller.common.sentences import Sentence, joined
from controller.settings.chargers import OcppSettings

VERSIONS = ("ocpp2.1", "ocpp2.0.1", "ocpp1.6")
LONGEST_MESSAGE = 256 * 1024

# These libraries would log whole messages and headers, with their tags and passwords.
QUIET = logging.Logger(__name__, logging.CRITICAL)


class Guest(Protocol):
    """A charger that may connect."""

    settings: OcppSettings
    password: str | None
    turned_away: str | None
    """Why the last attempt to connect failed."""
    offered: tuple[str, ...] | None
    """The versions that it named when it last connected."""
    is_retiring: bool

    async def serve(self, socket: ServerConnection) -> None:
        """Talks to the charger until it hangs up."""


class CountingConnection(ServerConnection):
    """Counts its frames, since a ping shows life but is never handed on as a message."""

    frames = 0

    def process_event(self, event: Event) -> None:
        """Takes one frame."""
        self.frames += 1
        super().process_event(event)


class Server:
    """Listens on one port, and lets in the chargers that it knows."""

    _running: ClassVar[dict[tuple[str, int], "Server"]] = {}

    @classmethod
    def admit(cls, host: str, port: int, identity: str, guest: Guest) -> "Server":
        """Lets a charger connect to this port, starting a server there if there is none."""
        server, known = cls._running.get((host, port)), cls.guest(host, port, identity)
        if not server or (known and not known.is_retiring):
            server = cls(host, port)
        server._guests[identity] = guest
        return server

    @classmethod
    def guest(cls, host: str, port: int, identity: str) -> Guest | None:
        """Whoever has been admitted to this port under this id."""
        server = cls._running.get((host, port))
        return server._guests.get(identity) if server else None

    def __init__(self, host: str, port: int) -> None:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family)
        except (OSError, ValueError) as error:
            cure = "If emc is running, ask emc status; otherwise choose another host or port"
            raise InputError(f"cannot listen on {host}:{port} ({error}). {cure}.") from None
        self._address = (host, port)
        self._guests: dict[str, Guest] = {}
        self._stop = asyncio.Event()
        self.loop = asyncio.SelectorEventLoop(trace.selector())
        self._thread = threading.Thread(target=self._run, args=(listener,), daemon=True)
        self._thread.start()
        self._running[self._address] = self

    def dismiss(self, identity: str, guest: Guest) -> None:
        """Stops admitting a charger, and stops the server after the last."""
        if self._guests.get(identity) is not guest:
            return
        del self._guests[identity]
        if not self._guests:
            del self._running[self._address]
            self.loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(5)

    def _run(self, listener: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._serve(listener))

    async def _serve(self, listener: socket.socket) -> None:
        server = await serve(
            self._hand_over,
            sock=listener,
            process_request=self._check,
            select_subprotocol=self._choose_version,
            create_connection=CountingConnection,
            ping_interval=None,  # some chargers ignore pings; heartbeats show that they live
            close_timeout=1,
            compression=None,
            max_size=LONGEST_MESSAGE,
            server_header=None,
            logger=QUIET,
        )
        await self._stop.wait()
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), 2)

    def _check(self, connection: ServerConnection, request: Request) -> Response | None:
        identity = _identity(request)
        if guest := self._guests.get(identity):
            if not (why := _objection(guest, request, connection.remote_address[0])):
                return None
            guest.turned_away = why
        else:
            for other in list(self._guests.values()):
                other.turned_away = Sentence(
                    "A charger with the id {id} was turned away.", id=repr(identity[:48])
                )
        response = connection.respond(HTTPStatus.UNAUTHORIZED, "Wrong id or password.\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
        return response

    def _choose_version(
        self, connection: ServerConnection, offered: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        """The newest that both speak, or the one that is pinned. None if it names no version."""
        guest = self._guests.get(_identity(connection.request)) if connection.request else None
        if guest:
            guest.offered = tuple(offered)
        pinned = guest and guest.settings.version
        versions = [f"ocpp{pinned}"] if pinned else VERSIONS
        for version in versions:
            if version in offered:
                return Subprotocol(version)
        if not offered:
            return None
        if guest:
            guest.turned_away = Sentence(
                "It offered only {versions}. Check its OCPP version, and charger.version.",
                versions=repr(", ".join(offered)[:50]),
            )
        raise NegotiationError(f"expected one of {', '.join(versions)}")

    async def _hand_over(self, connection: ServerConnection) -> None:
        if connection.request and (guest := self._guests.get(_identity(connection.request))):
            await guest.serve(connection)


def _identity(request: Request) -> str:
    return unquote(urlsplit(request.path).path.rstrip("/").rpartition("/")[2])


def _objection(guest: Guest, request: Request, peer: str) -> str | None:
    """Why this is not taken for the charger."""
    if address := guest.settings.no_password_from:
        if ipaddress.ip_address(peer) != ipaddress.ip_address(address):
            return Sentence(
                "It tried from {peer}, but charger.no_password_from is {address}.",
                peer=peer,
                address=address,
            )
    elif not _has_password(request, guest.settings.id, guest.password or ""):
        cure = Sentence(
            'If it cannot send one, set charger.no_password_from = "{peer}" instead.', peer=peer
        )
        return joined(Sentence("It tried with a wrong password, or none."), cure)
    return None


def _has_password(request: Request, identity: str, password: str) -> bool:
    secrets = [password.encode()]
    with suppress(ValueError):  # in 1.6 the key is entered in hexadecimal, and sent as bytes
        secrets.append(bytes.fromhex(password))
    try:
        [header] = request.headers.get_all("Authorization")
        scheme, encoded = header.split()
        given = base64.b64decode(encoded)
    except ValueError:
        return False
    expected = (identity.encode() + b":" + secret for secret in secrets if secret)
    return scheme.lower() == "basic" and any(hmac.compare_digest(given, one) for one in expected)
