"""When the car was plugged in, and what it needed: from a log or from a weekly schedule."""

from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta, tzinfo
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from controller.common.clock import Timetable, as_utc, next_time
from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from controller.common.files.session_log import find_log
from controller.common.files.table import Table
from controller.common.files.times import parse_times
from controller.core.forecast.quotes import LONGEST_PLAN

WEEK = timedelta(weeks=1)
_SECOND = timedelta(seconds=1)


class PastSession(NamedTuple):
    """A charging session to replay."""

    arrival: datetime
    departure: datetime
    energy_kwh: float | None = None
    """At the meter. None: as the car's settings say."""
    power_kw: float | None = None
    soc_kwh: float | None = None
    """On arrival. It outranks the energy."""


class PastSessions(NamedTuple):
    """The sessions in a file, in order of arrival."""

    sessions: list[PastSession]
    skipped_rows: list[int]
    """With a value missing, no time plugged in, or a session too long to plan."""


def weekly_sessions(
    arrives: time, departures: Timetable, start: datetime, end: datetime, zone: tzinfo | None
) -> Iterator[PastSession]:
    """The sessions of a car that keeps to a timetable. It stays home on a day with no departure."""
    arrival = next_time(arrives, start - _SECOND, zone)
    while (departure := departures.next_after(arrival, zone)) <= end:
        yield PastSession(arrival, departure)
        arrival = next_time(arrives, departure - _SECOND, zone)


def read_log(path: Path, zone: tzinfo | None, order: DateOrder | None = None) -> PastSessions:
    """Reads a CSV of sessions. Times that name no zone are in `zone`."""
    table, (arrival_column, departure_column, energy_column) = find_log(path)
    arrivals, departures = read_times(table, arrival_column, departure_column, zone, order)
    no_powers: list[float | None] = [None] * len(table.rows)
    powers = table.optional_numbers("power_kw") if table.has("power_kw") else no_powers
    energies = table.optional_numbers(energy_column)
    rows = zip(arrivals, departures, energies, powers, strict=True)
    sessions = []
    skipped_rows = []
    for index, (arrival, departure, energy_kwh, power_kw) in enumerate(rows):
        line = table.rows[index].line
        if arrival is None or departure is None or energy_kwh is None:
            skipped_rows.append(line)
            continue
        session = PastSession(arrival, departure, energy_kwh, power_kw)
        if fault := _fault(session):
            raise table.error(index, fault, "Correct it")
        if arrival < departure <= arrival + LONGEST_PLAN:
            sessions.append(session)
        else:
            skipped_rows.append(line)
    if not sessions:
        raise InputError(f"{path}: no row has an arrival, a departure and an energy. Add one.")
    sessions.sort(key=attrgetter("arrival", "departure", "energy_kwh"))
    return PastSessions(sessions, skipped_rows)


def aligned(sessions: list[PastSession], start: datetime, zone: tzinfo | None) -> list[PastSession]:
    """The sessions moved by whole weeks to begin just after `start`, at the same clock times."""
    weeks_late = (sessions[0].arrival - start) // WEEK

    def move(moment: datetime) -> datetime:
        local = moment.astimezone(zone)
        return (local - weeks_late * WEEK).astimezone(UTC)

    moved = []
    for session in sessions:
        arrival, departure = move(session.arrival), move(session.departure)
        if arrival < departure:  # a clock change can swallow a short session
            moved.append(session._replace(arrival=arrival, departure=departure))
    return sorted(moved, key=attrgetter("arrival"))


def read_times(
    table: Table, arrivals: str, departures: str, zone: tzinfo | None, order: DateOrder | None
) -> tuple[list[datetime | None], list[datetime | None]]:
    """Two columns in UTC, read as one, so that either can show the order of day and month."""
    count = len(table.rows)

    def blame(index: int, cause: str, cure: str) -> InputError:
        return table.error(index % count, cause, cure)

    cells = table.texts(arrivals) + table.texts(departures)
    written = parse_times(cells, blame, order, "Give --date-order")
    times = [as_utc(moment, zone) if moment else None for moment in written]
    return times[:count], times[count:]


def _fault(session: PastSession) -> str | None:
    if session.departure < session.arrival - timedelta(hours=1):  # a clock change explains an hour
        return "the departure is before the arrival"
    if not 0 <= (session.energy_kwh or 0) <= 10_000:
        return "the energy is not between 0 and 10,000 kWh"
    if session.power_kw is not None and not 0.1 <= session.power_kw <= 1000:
        return "the power is not between 0.1 and 1,000 kW"
    return None
