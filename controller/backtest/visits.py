"""When the car was plugged in, and what it needed: from a log or from a weekly schedule."""

from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from controller.common.clock import Timetable, next_time
from controller.common.errors import InputError
from controller.common.files.session_log import find_log
from controller.common.files.times import DateOrder, parse_times
from controller.core.forecast.quotes import LONGEST_PLAN

WEEK = timedelta(weeks=1)


class Visit(NamedTuple):
    arrival: datetime
    departure: datetime
    energy_kwh: float | None = None
    """At the meter. None: as the car's settings say."""
    power_kw: float | None = None


class Log(NamedTuple):
    visits: list[Visit]
    skipped_rows: list[int]
    """With a value missing, no time plugged in, or a stay too long to plan."""


def weekly_visits(
    arrives: time, departures: Timetable, start: datetime, end: datetime, zone: tzinfo | None
) -> Iterator[Visit]:
    """The car stays home through any day that has no departure."""
    arrival = next_time(arrives, start - timedelta(seconds=1), zone)
    while (departure := departures.next_after(arrival, zone)) <= end:
        yield Visit(arrival, departure)
        arrival = next_time(arrives, departure - timedelta(seconds=1), zone)


def read_log(path: Path, zone: tzinfo | None, order: DateOrder | None = None) -> Log:
    table, columns = find_log(path)
    count = len(table.rows)

    def blame(index: int, cause: str, cure: str) -> InputError:
        return table.error(index % count, cause, cure)

    # Read as one column, so that either can show the order of day and month.
    cells = table.texts(columns[0]) + table.texts(columns[1])
    written = parse_times(cells, blame, order, "Give --date-order")
    times = [
        one and (one if one.tzinfo else one.replace(tzinfo=zone)).astimezone(UTC) for one in written
    ]
    powers = table.optional_numbers("power_kw") if table.has("power_kw") else [None] * count
    rows = zip(
        times[:count], times[count:], table.optional_numbers(columns[2]), powers, strict=True
    )
    log = Log([], [])
    for index, (arrival, departure, energy_kwh, power_kw) in enumerate(rows):
        if arrival and departure and energy_kwh is not None:
            visit = Visit(arrival, departure, energy_kwh, power_kw)
            if fault := _fault(visit):
                raise table.error(index, fault, "Correct it")
            if arrival < departure <= arrival + LONGEST_PLAN:
                log.visits.append(visit)
                continue
        log.skipped_rows.append(table.rows[index].line)
    if not log.visits:
        raise InputError(f"{path}: no row has an arrival, a departure and an energy. Add one.")
    log.visits.sort(key=lambda visit: visit[:3])
    return log


def aligned(visits: list[Visit], start: datetime, zone: tzinfo | None) -> list[Visit]:
    """Moved by whole weeks to begin just after `start`, keeping weekdays and clock times."""
    shift = -((visits[0].arrival - start) // WEEK) * WEEK

    def move(moment: datetime) -> datetime:
        return (moment.astimezone(zone) + shift).astimezone(UTC)

    moved = (v._replace(arrival=move(v.arrival), departure=move(v.departure)) for v in visits)
    return sorted((v for v in moved if v.arrival < v.departure), key=lambda visit: visit.arrival)


def _fault(visit: Visit) -> str | None:
    if visit.departure < visit.arrival - timedelta(hours=1):  # a clock change can explain an hour
        return "the departure is before the arrival"
    if not 0 <= (visit.energy_kwh or 0) <= 10_000:
        return "the energy is not between 0 and 10,000 kWh"
    if visit.power_kw is not None and not 0.1 <= visit.power_kw <= 1000:
        return "the power is not between 0.1 and 1,000 kW"
    return None
