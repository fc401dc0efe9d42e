"""The controller's memory, in SQLite. Nothing is durable until `commit`."""

import secrets
import sqlite3
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from controller.core.model import Decision
from controller.errors import InputError

APPLICATION_ID = int.from_bytes(b"vfmc")
KEPT_DECISIONS = 2000
KEPT_VISITS = 2000

# The format's version is the number of these that have been applied. Only ever append.
MIGRATIONS = (
    """
    CREATE TABLE secret (seed TEXT NOT NULL);
    CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE decisions (
        id INTEGER PRIMARY KEY,
        time TEXT NOT NULL,
        car TEXT NOT NULL,
        power_kw REAL NOT NULL,
        reason TEXT NOT NULL
    );
    CREATE TABLE visits (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, json TEXT NOT NULL);
    """,
)

S = TypeVar("S", bound=BaseModel)


class Store:
    def __init__(self, path: Path | None) -> None:
        """With no path it lives in memory, as simulated households do."""
        self._on_disk = path is not None
        self._staged: dict[str, BaseModel] = {}
        try:
            self._db = sqlite3.connect(path or ":memory:")
            try:
                # Small pages and a log that is only appended to: a sixth of the flash wear.
                self._db.execute("PRAGMA page_size = 1024")
                self._db.execute("PRAGMA cache_size = 32")  # or memory grows with the history
                self._migrate(path)
                self._db.execute("PRAGMA journal_mode = WAL")
                self.seed = self._own_seed()
            except BaseException:
                self._db.close()
                raise
        except sqlite3.Error as error:
            cure = "Check that its folder exists and is writable, or name another file"
            raise InputError(f"{path}: cannot use this database ({error}). {cure}.") from None

    def get(self, key: str, kind: type[S]) -> S | None:
        if isinstance(staged := self._staged.get(key), kind):
            return staged
        row = self._db.execute("SELECT json FROM state WHERE key = ?", (key,)).fetchone()
        return kind.model_validate_json(row[0]) if row else None

    def put(self, key: str, value: BaseModel) -> None:
        self._staged.pop(key, None)
        self._db.execute("REPLACE INTO state VALUES (?, ?)", (key, value.model_dump_json()))

    def stage(self, key: str, value: BaseModel) -> None:
        """For what changes often: it is written only along with something else, or on closing."""
        self._staged[key] = value

    def clear_state(self) -> None:
        self._staged.clear()
        self._db.execute("DELETE FROM visits")
        self._db.execute("DELETE FROM state")

    def record(self, now: datetime, car: str, decision: Decision) -> None:
        row = (now.isoformat(), car, decision.power_kw, decision.reason)
        newest = self._db.execute("INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?)", row).lastrowid
        self._db.execute("DELETE FROM decisions WHERE id <= ? - ?", (newest, KEPT_DECISIONS))

    def add_visit(self, key: str, visit: BaseModel) -> None:
        """Adding the same key again replaces it, so nothing counts twice."""
        row = (key, visit.model_dump_json())
        newest = self._db.execute("REPLACE INTO visits VALUES (NULL, ?, ?)", row).lastrowid
        self._db.execute("DELETE FROM visits WHERE id <= ? - ?", (newest, KEPT_VISITS))

    def visits(self, kind: type[S], limit: int = KEPT_VISITS) -> list[S]:
        """Newest first."""
        rows = self._db.execute("SELECT json FROM visits ORDER BY id DESC LIMIT ?", (limit,))
        return [kind.model_validate_json(text) for (text,) in rows]

    def commit(self, *, staged: bool = False) -> None:
        """With `staged`, what is staged is written even if nothing else is."""
        if self._on_disk and (staged or self._db.in_transaction):
            for key, value in list(self._staged.items()):
                self.put(key, value)
        self._db.commit()

    def close(self) -> None:
        self._db.close()

    def _migrate(self, path: Path | None) -> None:
        owner, version, tables = (
            self._db.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables and owner != APPLICATION_ID:
            raise InputError(f"{path}: another program's database. Name another file.")
        if version > len(MIGRATIONS):
            raise InputError(f"{path}: format {version} is from a newer valleyfill. Upgrade.")
        for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
            self._db.executescript(f"BEGIN; {script} {marks} COMMIT;")

    def _own_seed(self) -> str:
        if row := self._db.execute("SELECT seed FROM secret").fetchone():
            return str(row[0])
        seed = secrets.token_hex(16)
        with self._db:
            self._db.execute("INSERT INTO secret VALUES (?)", (seed,))
        return seed
