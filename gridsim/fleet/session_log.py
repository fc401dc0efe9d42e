"""Real charging sessions to draw a calendar's days from, with their dates if they have any."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from controller.common.files.clocks import DateOrder
from controller.common.files.session_log import find_log
from controller.common.files.times import is_clock_only, parse_times
from gridsim.fleet.cars_file import read_cars
from gridsim.fleet.sample import SessionSample

Ordinals = np.typing.NDArray[np.int_]

# Monday to Thursday are alike. On Friday and Sunday, a night ends in another kind of day.
KIND_OF_WEEKDAY = np.array([0, 0, 0, 0, 1, 2, 3])


@dataclass(frozen=True)
class SessionLog:
    """The sessions of a cars file."""

    sessions: SessionSample
    dates: Ordinals | None = None
    """Each one's day of arrival. None for clock times that repeat daily."""

    def like(self, day: date) -> tuple[SessionSample, float]:
        """The sessions of days of this kind, and how busy such a day is beside the mean one.

        A log with no such day lends it all its sessions.
        """

        def alike(ordinals: Ordinals) -> np.typing.NDArray[np.bool_]:
            return np.asarray(KIND_OF_WEEKDAY[(ordinals - 1) % 7] == KIND_OF_WEEKDAY[day.weekday()])

        if self.dates is None or not (rows := alike(self.dates)).any():
            return self.sessions, 1.0
        logged_days = np.arange(self.dates.min(), self.dates.max() + 1)
        columns = {name: column[rows] for name, column in vars(self.sessions).items()}
        return SessionSample(**columns), float(rows.mean() / alike(logged_days).mean())


def read_log(path: Path, usual_kw: float, order: DateOrder | None) -> tuple[SessionLog, list[str]]:
    """Reads a cars file, with notes on any rows that were left out or changed."""
    sessions, notes = read_cars(path, usual_kw, order)
    if np.nansum(sessions.discharges):
        notes.append(f"{path}: its v2g column is not used, as cars only charge in calendar time")
    return SessionLog(sessions, _dates(path, sessions, order)), notes


def _dates(path: Path, sessions: SessionSample, order: DateOrder | None) -> Ordinals | None:
    """Finds each session's row again. They are in the file's order, with some rows left out."""
    table, (arrival, departure, energy) = find_log(path)
    cells = [*table.texts(arrival), *table.texts(departure)]  # either may show the date order
    if any(is_clock_only(cell) for cell in cells if cell):
        return None
    count = len(table.rows)
    times = parse_times(
        cells, lambda at, *fault: table.error(at % count, *fault), order, "Give --date-order"
    )
    rows = zip(times[:count], times[count:], table.optional_numbers(energy), strict=True)
    dates = []
    for hour, energy_kwh in zip(sessions.arrives, sessions.energy_kwh, strict=True):
        for came, left, kwh in rows:
            if came and left and came < left and kwh == energy_kwh and came.hour == int(hour):
                dates.append(came.toordinal())
                break
    return np.array(dates)
