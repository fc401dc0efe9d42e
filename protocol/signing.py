"""Ed25519 signatures on signals. docs/reference/protocol.md gives the bytes.

Keys are 64 hex digits. PyNaCl is the `signing` extra, and is imported only once there is a key.
"""

import re
import secrets
from collections.abc import Iterable
from datetime import UTC, datetime

from protocol.codec import Refused, check_size, encode
from protocol.messages import Message

_HEADER = b'{"signed_by":"%s","signature":"%s",'
_HEADER_PATTERN = re.compile(re.escape(_HEADER) % (b"([0-9a-f]{64})", b"([0-9a-f]{128})"))


def new_private_key() -> str:
    """A fresh random key."""
    return secrets.token_hex(32)


class Signer:
    """Signs an operator's signals with one private key."""

    def __init__(self, private_key: str) -> None:
        from nacl.signing import SigningKey

        self._key = SigningKey(bytes.fromhex(private_key))
        self.public_key = bytes(self._key.verify_key).hex()

    def sign(self, signal: Message, topic: str, now: datetime | None = None) -> bytes:
        """The payload to publish on `topic`. It is still a signal to one who has no key."""
        dated = signal.model_copy(update={"signed_at": now or datetime.now(UTC)})
        rest = encode(dated).removeprefix(b"{")
        signature = self._key.sign(_signed_bytes(topic, rest)).signature
        header = _HEADER % (self.public_key.encode(), signature.hex().encode())
        payload = header + rest
        check_size(payload)
        return payload


class TrustedKeys:
    """The public keys whose signals a household accepts."""

    def __init__(self, public_keys: Iterable[str]) -> None:
        from nacl.signing import VerifyKey

        self._keys = {key.lower(): VerifyKey(bytes.fromhex(key)) for key in public_keys}

    def verify(self, payload: bytes, topic: str) -> None:
        """Raises Refused unless one of the keys signed these very bytes for `topic`."""
        from nacl.exceptions import BadSignatureError

        check_size(payload)
        header = _HEADER_PATTERN.match(payload)
        if not header:
            raise Refused("unsigned", "it does not begin with a signature")
        signer, signature = (digits.decode() for digits in header.groups())
        key = self._keys.get(signer)
        if not key:
            raise Refused("unknown-key", f"{signer} is not among the trusted keys")
        rest = payload[header.end() :]
        try:
            key.verify(_signed_bytes(topic, rest), bytes.fromhex(signature))
        except BadSignatureError:
            raise Refused("bad-signature", "it was altered, or signed for another topic") from None


def signal_payload(signal: Message, topic: str, signer: Signer | None) -> bytes:
    """The payload for a signal, signed if there is a signer."""
    return signer.sign(signal, topic) if signer else encode(signal)


def _signed_bytes(topic: str, rest: bytes) -> bytes:
    # No MQTT topic holds a zero byte, so the parts cannot be split another way.
    return b"valleyfill-signal-1\0" + topic.encode() + b"\0" + rest
