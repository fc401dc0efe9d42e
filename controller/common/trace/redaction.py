"""Takes secrets and identities out of messages.

Each is replaced by an alias, which is the same wherever it turns up, so that a replay still works.
"""

import base64
import hmac
import json
import re
import secrets
from typing import Any
from urllib.parse import quote

PUBLIC_TAG = "valleyfill"
MOST_KNOWN = 500
SHORTEST_SECRET, LONGEST_SECRET = 3, 4096
REMOVED = "removed"
NO_ONES_ADDRESS = ("127.0.0.1", "localhost", "::1", "0.0.0.0", "::")
# A shorter text could be a part of any word or number.
_UNMISTAKABLE = 8
_NO_TAG = ("", PUBLIC_TAG, "none", "null", "unknown", "unavailable")

# Drawn anew in each process and never stored, so that no alias can be undone by guessing.
_SALT = secrets.token_bytes(32)
_TAG = r"id_?tag|id_?token|car_id|rfid|evcc_?id|emaid|vehicle_?identity"
_SECRET = (
    r"pass(?:word|wd|phrase)|(?<![a-z])pass|pwd|psk|secret|token|credentials?|authorization|pin_?code"
    r"|(?:api|auth|authorization|access|private|secret)[_-]?key"
)
_IDENTITY = r"serial_?(?:number|no)?|charger_id|iccid|imsi|imei|ssid|(?<![a-z])(?:mac|sn|vin|uid)"
_PLACE = r"latitude|longitude|(?<![a-z])(?:lat|lon|lng|gps)"
_PRIVATE = f"(?:{_TAG}|{_SECRET}|{_IDENTITY}|{_PLACE})"
_PRIVATE_KEY = re.compile(f"{_PRIVATE}$", re.I)
_TAG_KEY = re.compile(f"(?:{_TAG})$", re.I)
_PLACE_KEY = re.compile(f"(?:{_PLACE})$", re.I)
_PRIVATE_PAIR = re.compile(
    rf'(?P<key>{_PRIVATE})(?:"\s*:\s*(?:"(?P<text>(?:\\.|[^"\\])*)|(?P<number>-?\d[\d.]*))'
    r"|=(?P<word>[^\s&;,\"']+))",
    re.I,
)
_LOGIN = re.compile(r"(?<=://)[^/\s\"]*@")
_BEARER = re.compile(r"(?<=Bearer )[\w.~+/=-]{8,}")
# OCPP tells a setting as its name beside its value. Only those that drivers use keep their values.
_PUBLIC_VARIABLE = re.compile(
    r"Charg(ingSchedule|eProfile)\w+|MeterValue\w+|TxUpdated\w+|RateUnit|ProfileStackLevel"
    r"|AvailabilityState|\w+(Interval|Time[Oo]ut)|NumberOfConnectors|SupportedFeatureProfiles"
)
_VARIABLE_VALUES = ("value", "attributeValue", "actualValue", "variableAttribute")
_OPAQUE = ("data", "customData", "certificate", "csr", "signedMeterValue", "additionalInfo")


def alias(text: str) -> str:
    """Twelve hexadecimal digits that stand for a text. Like OCPP's tags, they ignore case."""
    plain = text.strip().lower().encode(errors="replace")
    return "a" + hmac.new(_SALT, plain, "sha256").hexdigest()[:11]


def public_host(host: str) -> str:
    """A host's alias, unless it is this machine."""
    return host if host in NO_ONES_ADDRESS else alias(host)


def _stand_in(text: str) -> str:
    return text if text.strip().lower() in _NO_TAG else alias(text)


class Redactor:
    """Knows a secret by its name in a message, or by its text once it has been told of it."""

    def __init__(self) -> None:
        self._known: dict[str, str] = {}
        """The pattern of each text, in lower case."""
        self.tag_topics: dict[str, str | None] = {}
        """The MQTT topics that tell a car's tag, each with the JSON field that holds it."""
        self._pattern: re.Pattern[str] | None = None

    def hide(self, text: str) -> str:
        """The alias of a text, which replaces it everywhere from now on."""
        text = text.strip()
        if text.lower() in _NO_TAG:
            return text
        is_new = text.lower() not in self._known and len(self._known) < MOST_KNOWN
        if is_new and SHORTEST_SECRET <= len(text) <= LONGEST_SECRET:
            pattern = re.escape(text)
            if len(text) < _UNMISTAKABLE:
                pattern = rf"(?<![a-z0-9])(?<!\d\.){pattern}(?![a-z0-9]|\.\d)"
            self._known[text.lower()], self._pattern = pattern, None
        return alias(text)

    def hide_secret(self, secret: str) -> None:
        """Hides a password or token, also in the encodings that it may travel in."""
        raw = secret.encode(errors="replace")
        encoded = (json.dumps(secret)[1:-1], quote(raw), raw.hex(), base64.b64encode(raw).decode())
        for form in (secret, *encoded):
            self.hide(form)

    def text(self, text: str) -> str:
        """A text without secrets."""
        text = _LOGIN.sub("", _BEARER.sub(REMOVED, text))
        text = _PRIVATE_PAIR.sub(self._replace_pair, text)
        if not self._known:
            return text
        if not self._pattern:
            longest_first = sorted(self._known, key=len, reverse=True)
            self._pattern = re.compile("|".join(map(self._known.__getitem__, longest_first)), re.I)
        return self._pattern.sub(lambda found: alias(found[0]), text)

    def json(self, value: Any, key: str = "") -> Any:
        """A JSON value without secrets. `key` is its name."""
        if isinstance(value, dict):
            return {self.text(name): self.json(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.json(item, key) for item in value]
        if value is None or isinstance(value, bool):
            return value
        if _PRIVATE_KEY.search(key):
            return 0 if _PLACE_KEY.search(key) else self._hide_value(key, str(value))
        return self.text(value) if isinstance(value, str) else value

    def payload(self, topic: str, payload: str) -> str:
        """An MQTT payload without secrets."""
        if topic not in self.tag_topics:
            return self.text(payload)
        if not (field := self.tag_topics[topic]):
            return _stand_in(payload.strip().strip('"'))
        try:
            found = json.loads(payload)
            for key in field.split("."):
                found = found[int(key) if isinstance(found, list) else key]
        except (ValueError, LookupError, TypeError):
            return REMOVED
        tag: object = _stand_in(str(found))
        for key in reversed(field.split(".")):
            tag = {key: tag}
        return json.dumps(tag)

    def _hide_value(self, key: str, value: str) -> str:
        """Only a tag is hidden elsewhere too: a MAC address may be a part of a topic."""
        is_tag = _TAG_KEY.search(key) and len(value) >= _UNMISTAKABLE
        return self.hide(value) if is_tag else _stand_in(value)

    def _replace_pair(self, pair: re.Match[str]) -> str:
        kind = pair.lastgroup or 0
        before = pair.string[pair.start() : pair.start(kind)]
        if _PLACE_KEY.search(pair["key"]):
            return f"{before}0"
        hidden = self._hide_value(pair["key"], pair[kind])
        return f'{before}"{hidden}"' if kind == "number" else before + hidden


def without_ocpp_secrets(value: Any) -> Any:
    """An OCPP frame without a charger's own settings, such as its key, or a vendor's data."""
    if isinstance(value, list):
        return [without_ocpp_secrets(item) for item in value]
    if not isinstance(value, dict):
        return value
    variable = value.get("variable")
    name = variable.get("name") if isinstance(variable, dict) else value.get("key")
    is_private = name is not None and not _PUBLIC_VARIABLE.fullmatch(str(name))
    is_signed = value.get("format") == "SignedData"  # it holds the meter's serial and the tag
    removed = (*_OPAQUE, *(_VARIABLE_VALUES if is_private or is_signed else ()))
    return {
        key: REMOVED if key in removed else without_ocpp_secrets(item)
        for key, item in value.items()
    }


def without_sunspec_serial(registers: list[int]) -> list[int]:
    """Registers that were read, with the serial number blanked if they are the common model's."""
    if registers[:2] not in ([1, 65], [1, 66]):
        return registers
    return [0 if 50 <= place < 66 else value for place, value in enumerate(registers)]
