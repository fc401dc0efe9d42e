"""Reads a sample of cars: clock times that repeat daily, or a dated log."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from controller.common.files.session_log import find_log
from controller.common.files.table import Table
from controller.common.files.times import is_clock_only, parse_times, with_any_date
from gridsim.case.cells import (
    within,
)
from gridsim.fleet.cohort import LONGEST_SESSION_HOURS
from gridsim.fleet.sample import SessionSample
from gridsim.support.arrays import HOURS, Array

FORESIGHT = (
    "a log tells when each car was unplugged, not when its driver meant to leave. Drivers are taken"
    " to have declared that very time, unless --departure-error-hours gives them an error"
)
_ANSWERS = dict.fromkeys(("1", "true", "yes"), 1.0) | dict.fromkeys(("0", "false", "no"), 0.0)


def read_cars(
    path: Path, usual_kw: float, order: DateOrder | None
) -> tuple[SessionSample, list[str]]:
    """Reads a file's charging sessions, with notes on any rows that were left out or changed."""
    table, (arrival, departure, energy) = find_log(path)
    columns = [arrival, departure, *(["real_departure"] if table.has("real_departure") else [])]
    arrives, duration_hours, *optional = _hours(table, columns, order)
    real_duration_hours = optional[0] if optional else np.full(len(arrives), np.nan)
    energy_kwh = within(table, energy, _numbers(table, energy), 10_000)
    power_kw = within(table, "power_kw", _numbers(table, "power_kw"), 1000)
    if (powerless := power_kw == 0).any():
        raise table.error(int(powerless.argmax()), "power_kw is 0", "Give the charger's power")
    usable = (duration_hours > 0) & ~np.isnan(energy_kwh)
    if not usable.any():
        raise InputError(f"{path}: no row has an arrival, a departure and an energy. Add one.")
    # A log shows that the energy was delivered, so an unnamed charger was at least that fast.
    least_kw = energy_kwh / np.where(usable, duration_hours, 1).clip(max=LONGEST_SESSION_HOURS)
    cars = {
        "arrives": arrives,
        "duration_hours": duration_hours,
        "real_duration_hours": real_duration_hours,
        "energy_kwh": energy_kwh,
        "power_kw": np.where(np.isnan(power_kw), np.fmax(least_kw, usual_kw), power_kw),
        "discharges": _answers(table, "v2g"),
    }
    too_long = usable & (duration_hours > LONGEST_SESSION_HOURS)
    remarks = {
        "left out, with no energy or no time plugged in": ~usable,
        f"due after {LONGEST_SESSION_HOURS} hours, though they stay longer": too_long,
        f"given a charger of {usual_kw:g} kW, or what they needed": usable & np.isnan(power_kw),
    }
    notes = [
        f"{path}: {rows.sum():,} rows {remark} (the first is row {table.rows[rows.argmax()].line})"
        for remark, rows in remarks.items()
        if rows.any()
    ]
    is_log = not all(is_clock_only(cell) for cell in table.texts(arrival) if cell)
    if is_log and np.isnan(real_duration_hours[usable]).any():
        notes.append(f"{path}: {FORESIGHT}")
    return SessionSample(**{name: values[usable] for name, values in cars.items()}), notes


def _hours(table: Table, columns: list[str], order: DateOrder | None) -> list[Array]:
    """The first column as clock hours, and the others as hours after it. NaN where empty."""
    count = len(table.rows)

    def blame(index: int, cause: str, cure: str) -> InputError:
        return table.error(index % count, cause, cure)

    # Read as one column, so that any can show the order of day and month.
    cells = [cell for column in columns for cell in table.texts(column)]
    daily = [is_clock_only(cell) for cell in cells]
    dated = [with_any_date(cell) for cell in cells]
    times = parse_times(dated, blame, order, "Give --date-order")
    hours = np.full(len(cells), np.nan)
    for index, time in enumerate(times):
        if not (time and (arrival := times[index % count])):
            continue
        if daily[index] != daily[index % count] or bool(time.tzinfo) != bool(arrival.tzinfo):
            raise blame(index, "its times are written in different ways", "Write them alike")
        if index < count:
            hours[index] = _clock_hour(time)
            continue
        hours[index] = (time - arrival) / timedelta(hours=1)
        if daily[index]:
            hours[index] = hours[index] % HOURS or HOURS
        elif hours[index] < -1:  # a clock change can explain an hour
            raise blame(index, "the departure is before the arrival", "Correct it")
    return list(hours.reshape(len(columns), count))


def _clock_hour(time: datetime) -> float:
    return time.hour + time.minute / 60 + time.second / 3600


def _numbers(table: Table, column: str) -> Array:
    values = table.optional_numbers(column) if table.has(column) else [None] * len(table.rows)
    return np.array(values, dtype=float)


def _answers(table: Table, column: str) -> Array:
    cells = table.texts(column) if table.has(column) else [""] * len(table.rows)
    for index, cell in enumerate(cells):
        if cell and cell.casefold() not in _ANSWERS:
            raise table.error(index, f"{column} is {cell[:40]!r}", "Write yes or no")
    return np.array([_ANSWERS.get(cell.casefold(), np.nan) for cell in cells])
