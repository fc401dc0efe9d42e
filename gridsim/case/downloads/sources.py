"""What every reader of a download shares: finding columns, choosing rows and keeping account."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, tzinfo
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from controller.common.files.table import Table, column_key, find_table
from controller.common.files.text import MIB, read_text
from gridsim.case.downloads.columns import KNOWN
from gridsim.case.downloads.notes import EXAMPLES, Note, Treatment

MAX_BYTES = 128 * MIB


@dataclass(kw_only=True)
class Sources:
    """How to read the user's files, and notes on what became of their rows."""

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Sequence[tuple[str, str]] = ()
    timezone: tzinfo | None = None
    utc: Sequence[str] = ()
    date_order: DateOrder | None = None
    first_day: date | None = None
    last_day: date | None = None
    notes: list[Note] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _seen_columns: set[str] = field(default_factory=set)

    @property
    def has_dates(self) -> bool:
        """Whether only some days are wanted."""
        return bool(self.first_day or self.last_day)

    def clock_hour(self, time: datetime) -> datetime:
        """The hour of the grid's clock in which a time lies, with no zone."""
        clock = time.astimezone(self.timezone) if self.timezone else time
        return clock.replace(minute=0, second=0, microsecond=0, tzinfo=None)

    def wants(self, time: datetime) -> bool:
        """Whether a time lies within the days that are wanted."""
        if not self.has_dates:
            return True
        day = self.clock_hour(time).date()
        return (self.first_day or day) <= day <= (self.last_day or day)

    def check_dates(self, first: date, last: date, source: str) -> None:
        """Refuses a `--from` or `--to` that lies outside the days that there are."""
        for flag, day in (("--from", self.first_day), ("--to", self.last_day)):
            if day and not first <= day <= last:
                raise InputError(
                    f"{source}: there is no data for {flag} {day}. Choose from {first} to {last}."
                )

    def table(self, path: Path, *needs: Sequence[str]) -> Table:
        """Reads a file's chosen rows, under a header that fills one role of each of `needs`."""
        return self.chosen_rows(self.find(read_text(path, MAX_BYTES), str(path), *needs))

    def find(self, text: str, source: str, *needs: Sequence[str]) -> Table:
        """Finds the table whose header fills one role of each of `needs`, or says what it lacks."""

        def lacks(header: list[str]) -> list[Sequence[str]]:
            return [roles for roles in needs if not self.matches(header, *roles)]

        table = find_table(text, source, lambda header: not lacks(header))
        if table is None:
            near = find_table(text, source, lambda header: len(lacks(header)) < len(needs))
            near = near or find_table(text, source, lambda row: sum(map(bool, row)) > 1)
            header = near.header if near else []
            raise self.no_column(source, lacks(header)[0], header)
        if not table.rows:
            raise InputError(f"{source}: no rows under the header. Download it again.")
        return table

    def matches(self, header: Sequence[str], *roles: str) -> list[tuple[str, str]]:
        """The columns that fill these roles, best first, or only those that the user named."""
        keys = {column_key(name): name for name in header}
        named = [(role, self.columns[role]) for role in roles if role in self.columns]
        known = [(role, name) for role in roles for name in KNOWN[role]]
        return [
            (role, keys.get(column_key(name), name))
            for role, name in named or known
            if column_key(name) in keys or all(column_key(p) in keys for p in name.split("+"))
        ]

    def column(self, table: Table, role: str) -> str | None:
        """The best column for a role that a file need not have."""
        found = self.matches(table.header, role)
        if not found and role in self.columns:
            raise self.no_column(table.source, [role], table.header)
        return found[0][1] if found else None

    def note(self, table: Table, verdict: Treatment, why: str, indices: Sequence[int]) -> None:
        """Records what was done with these rows, if there are any."""
        if len(indices):
            rows = [f"row {table.rows[i].line}" for i in indices[:EXAMPLES] if verdict != "kept"]
            self.notes.append(Note(table.source, verdict, why, len(indices), examples=rows))

    def keep(self, table: Table, column: str, values: Sequence[str]) -> Table:
        """The rows that have one of these values in the column, in upper or lower case."""
        cells = table.texts(column)
        wanted = {value.strip().casefold() for value in values}
        rows = [r for r, cell in zip(table.rows, cells, strict=True) if cell.casefold() in wanted]
        choice = " or ".join(values)
        if not rows:
            raise InputError(
                f"{table.source}: no row has {column} {choice}. Choose from {listed(cells)}."
            )
        if others := len(table.rows) - len(rows):
            self.notes.append(Note(table.source, "dropped", f"{column} is not {choice}", others))
        return replace(table, rows=rows)

    def check_filters(self) -> None:
        """Refuses a `--where` that no file had the column for. Call it after the last file."""
        for column, _ in self.where:
            if column_key(column) not in self._seen_columns:
                raise InputError(f"--where: no file has a column named {column!r}. Correct it.")

    def chosen_rows(self, table: Table) -> Table:
        """The rows that pass each `--where` for which the table has the column."""
        self._seen_columns.update(map(column_key, table.header))
        for column in table.header:
            key = column_key(column)
            if values := [value for name, value in self.where if column_key(name) == key]:
                table = self.keep(table, column, values)
        return table

    def no_column(self, source: str, roles: Sequence[str], header: list[str]) -> InputError:
        """The error for a header that fills none of these roles."""
        role = next((role for role in roles if role in self.columns), roles[0])
        what = f"named {self.columns[role]!r}" if role in self.columns else f"for {role}"
        cure = " or ".join(f"{role}=NAME" for role in roles)
        found = ", ".join(header)[:300] or "nothing"
        return InputError(
            f"{source}: no column {what}; the header has {found}. Give --column {cure}."
        )


def listed(cells: Sequence[str]) -> str:
    """The distinct values of a column, for a message."""
    return ", ".join(sorted(set(filter(None, cells))))[:400] or "nothing"
