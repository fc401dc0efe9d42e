"""The controller's memory. Nothing is durable until `commit`, and no fault of the disk raises.

Changes are held here until they are written, so the car is looked after whatever the disk does.

To spare the flash, unchanged decisions and idle slots write nothing. A meter report is kept until
the next signal shows that the operator is there. In an outage, reports are written at once, or
empty ones every 15 minutes.
"""

import logging
import secrets
import sqlite3
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from controller.common.errors import InputError
from controller.common.sentences import Sentence
from controller.core.model import Decision
from controller.storage import database
from controller.storage.keys import CARS_KEYS, Key

KEPT_DECISIONS = 2000
KEPT_SESSIONS = 2000
KEPT_REPORTS = 1000
UNWRITTEN_DECISIONS = 100
RETRY_SECONDS = 30.0

S = TypeVar("S", bound=BaseModel)

_FAILURES = (sqlite3.Error, OSError, UnicodeError)

log = logging.getLogger(__name__)


class Store:
    """A home's state, sessions, decisions and unsent reports.

    With no path it lives in memory, as simulated households do.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.seed = secrets.token_hex(16)
        self.reports: dict[int, str] = {}
        """Those that may not have reached the operator, oldest first."""
        self._state: dict[str, BaseModel | str] = {}
        self._changed: set[str] = set()
        self._sessions: dict[str, str] = {}  # not yet written
        self._decisions: deque[tuple[str, str, float, str]] = deque(maxlen=UNWRITTEN_DECISIONS)
        self._written_reports: set[int] = set()
        self._newest_report = 0
        self._due = self._cleared = False
        self._db: sqlite3.Connection | None = None
        self._trouble: str | None = None
        self._retry_at = 0.0
        if path:
            self._start(path)

    @classmethod
    def copy_of(cls, path: Path) -> "Store":
        """A store in memory with the state that a file holds, also while a controller uses it."""
        store = cls(None)
        store._state.update(database.read_state(path))
        return store

    @property
    def faults(self) -> list[str]:
        """What the owner should mend."""
        faults = [self._trouble] if self._trouble else []
        damaged = database.damaged_files(self.path) if self.path else []
        if damaged:
            faults.append(_damage_notice(damaged[-1]))
        return faults

    def has(self, key: str) -> bool:
        """Whether there is a value under a key."""
        return key in self._state

    def get(self, key: str, kind: type[S]) -> S | None:
        """The value under a key, if there is one."""
        value = self._state.get(key)
        if not isinstance(value, str):
            return value if isinstance(value, kind) else None
        try:
            return kind.model_validate_json(value)
        except ValidationError:
            del self._state[key]
            if self._db:
                self._fail(database.Damaged(f"{key} cannot be read"))
            return None

    def put(self, key: str, value: BaseModel) -> None:
        """Sets a value, to be written at the next commit."""
        self.stage(key, value)
        self._due = True

    def stage(self, key: str, value: BaseModel) -> None:
        """Sets a value that changes often. It is written only with others, or on closing."""
        self._state[key] = value
        self._changed.add(key)

    def rename(self, old: str, new: str) -> None:
        """Moves what is kept of a car to its new name."""
        self.forget(new)
        self.copy(old, new, CARS_KEYS)
        self.forget(old)

    def copy(self, name: str, other: str, keys: Iterable[Key]) -> None:
        """Gives another name its own copy of what is kept under these keys."""
        for key in keys:
            if value := self._state.get(key.of(name)):
                self._state[key.of(other)] = _as_text(value)
                self._changed.add(key.of(other))
                self._due = True

    def forget(self, name: str) -> None:
        """Drops what is kept of a car or a charger, but for its sessions."""
        for key in CARS_KEYS:
            if self._state.pop(key.of(name), None):
                self._changed.add(key.of(name))
                self._due = True

    def clear_state(self) -> None:
        """Forgets the state, the sessions and the reports, as a new simulation begins."""
        for part in (self._state, self._changed, self._sessions, self.reports):
            part.clear()
        self._due = self._cleared = True

    def add_decision(self, now: datetime, car: str, decision: Decision) -> None:
        """Logs a decision."""
        if self.path:
            self._decisions.append((now.isoformat(), car, decision.power_kw, decision.reason))
            self._due = True

    def add_session(self, key: str, session: BaseModel) -> None:
        """Keeps a session that has ended. The same key replaces it, so nothing counts twice."""
        self._sessions.pop(key, None)
        self._sessions[key] = session.model_dump_json(by_alias=True)
        if len(self._sessions) > KEPT_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        self._due = True

    def sessions(self, kind: type[S], limit: int = KEPT_SESSIONS) -> list[S]:
        """The sessions that have ended, newest first."""
        texts = list(reversed(self._sessions.values()))
        try:
            if self._db and not self._cleared:
                query = "SELECT key, json FROM visits ORDER BY id DESC LIMIT ?"
                rows = self._db.execute(query, (limit,))
                texts += (str(text) for key, text in rows if key not in self._sessions)
        except _FAILURES as error:
            self._fail(error)
            texts = list(reversed(self._sessions.values()))
        sessions = []
        for text in texts[:limit]:
            with suppress(ValidationError):
                sessions.append(kind.model_validate_json(text))
        if len(sessions) < len(texts[:limit]) and self._db:
            self._fail(database.Damaged("a session cannot be read"), unreadable=kind)
        return sessions

    def add_report(self, text: str) -> int:
        """Stages a meter report, and returns its key in `reports`. To drop it, delete that key."""
        self._newest_report += 1
        self.reports[self._newest_report] = text
        if len(self.reports) > KEPT_REPORTS:
            del self.reports[next(iter(self.reports))]
        return self._newest_report

    def commit(self, *, staged: bool = False) -> None:
        """Writes what has changed. With `staged`, it writes even if all of that is only staged."""
        if self.path and (staged or (self._due and time.monotonic() >= self._retry_at)):
            self._write(self.path, everything=True)

    def commit_reports(self) -> None:
        """Writes new reports alone, which takes a single page."""
        unwritten = self.reports.keys() - self._written_reports
        if self.path and unwritten and time.monotonic() >= self._retry_at:
            self._write(self.path, everything=self._due)

    def close(self) -> None:
        """Closes the file, without writing."""
        if self._db:
            self._db.close()
        self._db = None

    def _start(self, path: Path) -> None:
        try:
            self._load(self._open(path))
        except InputError:
            self.close()
            raise
        except _FAILURES as error:
            if self._db:
                self._load(self._db, salvage=True)
            if database.is_damage(error):  # half of a state could mislead
                self._keep_only(Key.OVERRIDE)
            self._fail(error)
        self.commit()

    def _keep_only(self, kept: Key) -> None:
        prefix = kept.of("")
        self._state = {key: value for key, value in self._state.items() if key.startswith(prefix)}

    def _open(self, path: Path) -> sqlite3.Connection:
        try:
            self._db = database.connect(path)
            database.prepare(self._db, path)
        except sqlite3.OperationalError as error:
            if not database.lacks_room(error):
                raise
            self.close()
            self._db = database.connect(path, alone=True)
            database.prepare(self._db, path)
        return self._db

    def _load(self, db: sqlite3.Connection, *, salvage: bool = False) -> None:
        read = (lambda query: database.readable_rows(db, query)) if salvage else db.execute
        seeds = [str(seed) for (seed,) in read("SELECT seed FROM secret")]
        self.seed = seeds[0] if seeds else self.seed
        self._due = not seeds
        self._state = {str(key): str(text) for key, text in read("SELECT key, json FROM state")}
        self.reports = {key: str(text) for key, text in read("SELECT id, json FROM reports")}
        self._written_reports = set(self.reports)
        self._newest_report = max(self.reports, default=0)

    def _write(self, path: Path, *, everything: bool) -> None:
        reopened = not self._db
        try:
            with self._db or self._open(path) as db:
                if reopened:
                    self._forget_written(db)
                if everything or reopened:
                    self._write_state(db)
                    self._write_history(db)
                self._write_reports(db)
        except (*_FAILURES, InputError) as error:
            self._fail(error, keep_open=not reopened and database.lacks_room(error))
            return
        self._written_reports = set(self.reports)
        if everything or reopened:
            for part in (self._changed, self._sessions, self._decisions):
                part.clear()
            self._due = self._cleared = False
        if self._trouble:
            log.info("%s can be written again", path)
        self._trouble, self._retry_at = None, 0

    def _forget_written(self, db: sqlite3.Connection) -> None:
        """What is in memory stands in for whatever the file holds."""
        db.execute("DELETE FROM state")
        db.execute("DELETE FROM reports")
        self._changed, self._written_reports = set(self._state), set()

    def _write_state(self, db: sqlite3.Connection) -> None:
        query = "INSERT INTO secret SELECT ? WHERE NOT EXISTS (SELECT 1 FROM secret)"
        db.execute(query, (self.seed,))
        if self._cleared:
            db.execute("DELETE FROM state")
            db.execute("DELETE FROM visits")
        # An update in place leaves the index's pages untouched.
        query = (
            "INSERT INTO state VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET json = excluded.json"
        )
        for key in self._changed - self._state.keys():
            db.execute("DELETE FROM state WHERE key = ?", (key,))
        for key in sorted(self._changed & self._state.keys()):
            db.execute(query, (key, _as_text(self._state[key])))

    def _write_history(self, db: sqlite3.Connection) -> None:
        db.executemany("INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?)", self._decisions)
        db.executemany("REPLACE INTO visits VALUES (NULL, ?, ?)", self._sessions.items())
        for table, kept in (("decisions", KEPT_DECISIONS), ("visits", KEPT_SESSIONS)):
            db.execute(f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - {kept}")

    def _write_reports(self, db: sqlite3.Connection) -> None:
        for key in self._written_reports - self.reports.keys():
            db.execute("DELETE FROM reports WHERE id = ?", (key,))
        for key in sorted(self.reports.keys() - self._written_reports):
            db.execute("REPLACE INTO reports VALUES (?, ?)", (key, self.reports[key]))

    def _fail(
        self, error: Exception, unreadable: type[BaseModel] | None = None, keep_open: bool = False
    ) -> None:
        """The next write opens the file again, or a new one in place of a damaged one."""
        self._due = True
        try:
            if self.path and self._db and database.is_damage(error):
                self._rescue_sessions(self._db, unreadable)
                log.error("%s (%s)", _damage_notice(database.set_aside(self.path)), error)
                return
        except OSError as second:
            error = second
        finally:
            if not keep_open:
                self.close()
        if not self._trouble:
            log.error("%s", _disk_notice(self.path, error))
        self._trouble = _disk_notice(self.path, error)
        self._retry_at = time.monotonic() + RETRY_SECONDS

    def _rescue_sessions(self, db: sqlite3.Connection, kind: type[BaseModel] | None) -> None:
        rows = {}
        for order in () if self._cleared else ("ASC", "DESC"):  # from both ends up to the damage
            query = f"SELECT id, key, json FROM visits ORDER BY id {order}"
            for number, key, text in database.readable_rows(db, query):
                with suppress(ValidationError):
                    if kind:
                        kind.model_validate_json(str(text))
                    rows[number] = (str(key), str(text))
        self._sessions = dict(rows[number] for number in sorted(rows)) | self._sessions


def _as_text(value: BaseModel | str) -> str:
    return value if isinstance(value, str) else value.model_dump_json(by_alias=True)


def _damage_notice(kept: Path) -> str:
    return Sentence(
        "The database was damaged, so a new one was begun. The old one is kept as {path}. "
        "Check the disk, then move or delete that file.",
        path=str(kept),
    )


def _disk_notice(path: Path | None, error: Exception) -> str:
    return Sentence(
        "Cannot write {path} ({error}). Charging goes on, but a restart would lose recent "
        "history. Free some space, or check the disk and the folder's permissions.",
        path=str(path),
        error=str(error),
    )
