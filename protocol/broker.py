"""How to reach an MQTT broker."""

import re
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import urlsplit

from protocol.signing import TrustedKeys
from protocol.topics import DEFAULT_PREFIX, Topics

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, kw_only=True)
class Broker:
    """A broker's address and login, the topics used there, and whose signals to trust."""

    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    topics: Topics = field(default_factory=Topics)
    trusted_keys: TrustedKeys | None = None

    @classmethod
    def at(
        cls,
        url: str,
        *,
        prefix: str = DEFAULT_PREFIX,
        username: str | None = None,
        password: str | None = None,
        ca_file: str | None = None,
        trusted_keys: TrustedKeys | None = None,
    ) -> Self:
        """The broker at an address such as mqtt://127.0.0.1:1883.

        Raises ValueError, saying what to mend.
        """
        scheme, host, port = _split(url)
        if not re.fullmatch(r"[\w.-]{1,64}(/[\w.-]{1,64}){0,7}", prefix):
            raise ValueError("the topic prefix takes letters, digits, '.', '_', '-' and inner '/'")
        if password is not None and username is None:
            raise ValueError("a password needs a username")
        if ca_file and scheme != "mqtts":
            raise ValueError("a CA file needs TLS: begin the broker's address with mqtts://")
        tls = _tls(ca_file) if scheme == "mqtts" else None
        return cls(
            host=host,
            port=port,
            tls=tls,
            username=username,
            password=password,
            topics=Topics(prefix),
            trusted_keys=trusted_keys,
        )

    def verify_signal(self, payload: bytes, zone: str | None = None) -> None:
        """Raises Refused unless a trusted key signed it for `zone`. With no keys, any passes."""
        if self.trusted_keys:
            self.trusted_keys.verify(payload, self.topics.of_zone(zone).signal)

    @property
    def url(self) -> str:
        """The address, without the login."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        scheme = "mqtts" if self.tls else "mqtt"
        return f"{scheme}://{host}:{self.port}"


def _split(url: str) -> tuple[str, str, int]:
    if "@" in url:
        raise ValueError("give the username and password apart from the broker's address")
    wrong = ValueError(f"{url!r} is not a broker's address, such as mqtt://127.0.0.1:1883")
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        port = parts.port
    except ValueError:
        raise wrong from None
    if parts.scheme not in _PORTS or not parts.hostname or parts.path.strip("/") or port == 0:
        raise wrong
    return parts.scheme, parts.hostname, port or _PORTS[parts.scheme]


def _tls(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ValueError(f"cannot load the CA file {ca_file}: {error.strerror}") from None
