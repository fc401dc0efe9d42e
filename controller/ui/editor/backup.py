"""A backup of the settings and the history. See docs/guides/settings.md.

It holds what the page may see and no more, so a restore is a change like any other from the page.

It is JSON, with `format`, `version`, `made_at`, `settings`, `by_hand`, and `sessions` as in the
API's history. `settings` has the settings file's keys, but a weekly schedule is a list of seven
times from Monday, days are numbers from Monday as 0, a stored secret is `true`, and a private
address is `{"host": ...}`.
"""

import json
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError

from controller.common.errors import InputError
from controller.common.files.text import MIB
from controller.common.names import LONGEST_NAME, normal
from controller.common.sentences import Sentence
from controller.site.cars.sessions import ChargingSession
from controller.storage.store import KEPT_SESSIONS
from controller.ui.editor.fields import ORIGIN, Json
from controller.ui.editor.forms import TABLES

FORMAT, VERSION = "valleyfill-backup", 1
LARGEST_BYTES = 2 * MIB
_OF_THE_MACHINE = re.compile(r"database|page|trust_clock|.*\.cache_file")
_EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
_AMOUNTS = ("imported_kwh", "exported_kwh", "cost", "at_once_cost")
_MOST = 1e12


class _File(BaseModel, defer_build=True):
    format: Literal["valleyfill-backup"]
    settings: dict[str, Any]
    by_hand: dict[str, Any] = Field(max_length=1000)
    sessions: list[ChargingSession] = Field(max_length=KEPT_SESSIONS)


class Backup(NamedTuple):
    """A backup that has been read and checked."""

    settings: Json
    by_hand: Json
    """The values that only the file can set, by place."""
    sessions: list[ChargingSession]

    def missing_from(self, tables: Json) -> Json:
        """Those of `by_hand` that a home with these tables does not have."""
        own = _by_hand(tables)
        return {place: value for place, value in self.by_hand.items() if own.get(place) != value}

    def changes(self, tables: Json) -> Json:
        """The top-level keys to restore. Any that would be only half restored is left out."""
        spared = {re.split(r"[.\[]", place)[0] for place in self.missing_from(tables)}
        emptied: Json = dict.fromkeys(field.key for field in TABLES.fields)
        given = emptied | self.settings
        return {key: value for key, value in given.items() if key not in spared}


def backup_text(tables: Json, sessions: Iterable[ChargingSession], now: str) -> str:
    """The backup of a home with these settings and finished sessions."""
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "made_at": now,
        "settings": _without_origins(TABLES.to_page(tables)),
        "by_hand": _by_hand(tables),
        "sessions": [session.model_dump(mode="json", by_alias=True) for session in sessions],
    }
    return json.dumps(fields, ensure_ascii=False, indent=1) + "\n"


def read_backup(text: str) -> Backup:
    """The backup in a file. Raises InputError for any other file."""
    if len(text) > LARGEST_BYTES:
        raise InputError(Sentence("This file is too large to be a backup."))
    fields = _parsed(text.removeprefix("\ufeff"))
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(Sentence("This is not a whole backup of valleyfill. Choose another file."))
    version = fields.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(Sentence("This backup is from a newer valleyfill. Upgrade first."))
    if type(version) is not int or version != VERSION:
        raise _damaged("version")
    try:
        file = _File.model_validate(fields)
    except ValidationError as error:
        raise _damaged(".".join(map(str, error.errors()[0]["loc"]))) from None
    sessions = [_checked(one, f"sessions.{index}") for index, one in enumerate(file.sessions)]
    return Backup(file.settings, file.by_hand, sessions)


def _damaged(place: str) -> InputError:
    return InputError(Sentence("This backup is damaged at {place}.", place=place[:100]))


def _parsed(text: str) -> Any:
    """The JSON in a file, or None. A slip in a backup that was edited by hand gets its line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if f'"{FORMAT}"' in text and text.rstrip().endswith("}"):
            cause = Sentence("This backup is damaged in line {line}.", line=str(error.lineno))
            raise InputError(cause) from None
    except (ValueError, RecursionError):
        pass
    return None


def _checked(session: ChargingSession, place: str) -> ChargingSession:
    """The session, with its car's name spelt as in the settings, lest it be counted twice."""
    car = normal(session.car)
    is_sound = {
        "car": len(car) <= LONGEST_NAME and re.fullmatch(r"[^\x00-\x1f\ud800-\udfff]+", car),
        "plugged_in_at": _is_time(session.plugged_in_at),
        "unplugged_at": _is_time(session.unplugged_at),
        **{key: abs(getattr(session, key) or 0) < _MOST for key in _AMOUNTS},
        "currency": re.fullmatch(r"[A-Z]{3}", session.currency or "XXX"),
    }
    for key, sound in is_sound.items():
        if not sound:
            raise _damaged(f"{place}.{key}")
    return session.model_copy(update={"car": car})


def _is_time(time: datetime | None) -> bool:
    latest = datetime.now(UTC) + timedelta(days=36_500)  # a clock may have been wrong
    return bool(time and time.tzinfo and _EARLIEST <= time <= latest)


def _by_hand(tables: Json) -> Json:
    found = sorted(TABLES.undescribed(tables, ""), key=lambda pair: pair[0])
    return {place: _masked(value) for place, value in found if not _OF_THE_MACHINE.fullmatch(place)}


def _masked(value: Any) -> Any:
    """A value as JSON, with no more of an address than its host, and no way to a secret."""
    if isinstance(value, dict):
        ways = ("_env", "password_file", "token_file")
        return {key: key.endswith(ways) or _masked(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_masked(item) for item in value]
    if isinstance(value, int | float):
        return value
    return re.sub(r"(?s)://(?:[^/]*@)?([^/?#]*).*", r"://\1", str(value))


def _without_origins(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_origins(item) for key, item in value.items() if key != ORIGIN}
    return [_without_origins(item) for item in value] if isinstance(value, list) else value
