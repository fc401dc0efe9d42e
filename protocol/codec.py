"""Messages to bytes and back, with the reason for each refusal."""

from typing import Literal, TypeVar

from pydantic import ValidationError
from pydantic_core import from_json

from protocol.messages import VERSION, Message

MAX_PAYLOAD_BYTES = 64 * 1024

Reason = Literal[
    "malformed",
    "oversized",
    "non-finite",
    "unknown-version",
    "expired",
    "early",
    "repeated",
    "out-of-order",
    "wrong-clock",
    "wrong-sender",
    "unsigned",
    "unknown-key",
    "bad-signature",
    "replayed",
]
M = TypeVar("M", bound=Message)

# Few messages have these, and the rest are sent without them.
_RARE_FIELDS = frozenset(
    {"power_limit", "home_imported_kwh", "home_exported_kwh", "solar_kwh"}
    | {"battery_charged_kwh", "battery_discharged_kwh"}
    | {"zone", "zones", "aggregator", "left", "moved_at"}
)


class Refused(ValueError):
    """A message that must not be acted on. `reason` names the kind of fault."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason


def encode(message: Message) -> bytes:
    """The JSON payload for a message. Raises Refused if it is too large to send."""
    unsaid = {name for name in _RARE_FIELDS if vars(message).get(name) is None}
    payload = message.model_dump_json(exclude=unsaid).encode()
    check_size(payload)
    return payload


def decode(kind: type[M], payload: bytes) -> M:
    """The message of this kind in a payload. Raises Refused if there is no valid one."""
    check_size(payload)
    try:
        message = kind.model_validate_json(payload, strict=True)
    except ValidationError as error:
        _check_version(payload)  # only now, since it parses the payload again
        fault = error.errors()[0]
        reason: Reason = "non-finite" if fault["type"] == "finite_number" else "malformed"
        place = ".".join(str(step) for step in fault["loc"])
        raise Refused(reason, f"{place}: {fault['msg']}") from None
    if "version" not in message.model_fields_set:
        _check_version(payload)
    return message


def check_size(payload: bytes) -> None:
    """Refuses a payload that is over the limit."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise Refused("oversized", f"{len(payload):,} bytes; the limit is {MAX_PAYLOAD_BYTES:,}")


def _check_version(payload: bytes) -> None:
    try:
        fields = from_json(payload, cache_strings=False)
    except ValueError as error:
        raise Refused("malformed", f"not JSON: {error}") from None
    version = fields.get("version") if isinstance(fields, dict) else None
    if not isinstance(version, str):
        raise Refused("malformed", f'not a JSON object with a version such as "{VERSION}"')
    if _major(version) != _major(VERSION):
        raise Refused("unknown-version", f"version {version[:20]!r}; this program speaks {VERSION}")


def _major(version: str) -> str:
    return version.partition(".")[0]
