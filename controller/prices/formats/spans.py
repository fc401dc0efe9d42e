"""When each row of a table starts and ends."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise

from controller.common.errors import InputError
from controller.common.files.table import Table
from controller.common.files.times import DateOrder, is_time, parse_times, required_times
from controller.common.files.zones import clock_shift, header_zone, in_utc
from controller.prices.formats.layouts import CLOCK, RANGE, Layout
from controller.prices.listing import RawQuote, step_lengths
from controller.settings.reading import ReadOptions

ORDER_CURE = "Give --date-order dmy or mdy, or write dates as YYYY-MM-DD"
ZONE_CURE = "Give --timezone, such as Europe/Berlin or UTC"
ZERO, DAY = timedelta(0), timedelta(days=1)


def read_quotes(
    table: Table, layout: Layout, prices: list[float | None], options: ReadOptions
) -> list[RawQuote]:
    column = layout.start or layout.end or ""
    zone = header_zone(column) or layout.zone or options.timezone
    start_cells, end_cells = _cells(table, layout, column)
    written, ends = _parse(table, start_cells, end_cells, layout, options)
    # Exports keep an empty row for the hour that the clock skipped.
    rows = [
        row
        for row, (time, price) in enumerate(zip(written, prices, strict=True))
        if price is not None or (time and not (zone and _skipped(time, zone)))
    ]

    def blame(index: int, cause: str, cure: str) -> InputError:
        return table.error(rows[index], cause, cure)

    clock_starts = required_times([written[row] for row in rows], blame)
    starts = in_utc(clock_starts, zone, blame, ZONE_CURE)
    if not layout.start:
        lengths = step_lengths(starts, options, table.source)
        return [
            RawQuote(t - lengths[t], t, prices[row]) for t, row in zip(starts, rows, strict=True)
        ]
    end_zone = header_zone(layout.end or "") or zone or UTC
    quotes = []
    for row, clock_start, start in zip(rows, clock_starts, starts, strict=True):
        end = _end(clock_start, start, clock_end, end_zone) if (clock_end := ends[row]) else None
        if end and end <= start:
            if not _near_clock_change(start, end_zone):
                raise table.error(row, "the slot does not end after it starts", "Correct its end")
            end = None  # SMARD misdates the end of the slot before the spring change
        quotes.append(RawQuote(start, end, prices[row]))
    return quotes


def _skipped(time: datetime, zone: tzinfo) -> bool:
    return not time.tzinfo and clock_shift(time, zone) > ZERO


def _near_clock_change(start: datetime, zone: tzinfo) -> bool:
    return len({(start + shift).astimezone(zone).utcoffset() for shift in (-DAY, DAY)}) > 1


def _cells(table: Table, layout: Layout, column: str) -> tuple[list[str], list[str]]:
    starts = table.texts(column)
    ends = table.texts(layout.end) if layout.start and layout.end else [""] * len(starts)
    sample = next(filter(None, starts), "")
    if RANGE.search(sample) and not is_time(sample):
        halves = [[*RANGE.split(cell, maxsplit=1), ""] for cell in starts]
        starts, ends = [half[0] for half in halves], [half[1] for half in halves]
    if layout.day:
        starts = _hours(table, column, starts) if sample.isdigit() else starts
        starts = [f"{day} {t}" for day, t in zip(table.texts(layout.day), starts, strict=True)]
    return starts, ends


def _hours(table: Table, column: str, cells: list[str]) -> list[str]:
    """Hours are numbered by their start, 0 to 23, or by their end, 1 to 24."""
    numbers = [int(cell) if re.fullmatch("[0-9]{1,2}", cell) else -1 for cell in cells]
    by_end = 24 in numbers or bool(re.search("(?i)end|^he$", column))
    by_start = 0 in numbers or "begin" in column.lower()
    if by_end == by_start:
        cause = f"cannot tell whether {column} counts from 0 or from 1"
        raise table.error(0, cause, "Write each start as a time, such as 18:00")
    return [f"{number - by_end}:00" for number in numbers]


def _parse(
    table: Table, starts: list[str], ends: list[str], layout: Layout, options: ReadOptions
) -> tuple[list[datetime | None], list[datetime | None]]:
    """Starts and ends are read together, since either may show the order of day and month."""
    count = len(starts)
    undated = bool(CLOCK.fullmatch(next(filter(None, ends), "")))
    cells = starts + ([end and f"2000-01-01 {end}" for end in ends] if undated else ends)

    def read(order: DateOrder | None) -> list[datetime | None]:
        return parse_times(cells, lambda i, *why: table.error(i % count, *why), order, ORDER_CURE)

    try:
        times = read(options.date_order)
    except InputError:
        spelling = None if options.date_order else layout.spelling
        if not spelling or not all(re.fullmatch(spelling[0], cell) for cell in starts):
            raise
        times = read(spelling[1])
        # With day and month swapped, a run of days reads as leaps of a month.
        days = sorted({time.date() for time in times if time})
        if any(later - earlier >= 28 * DAY for earlier, later in pairwise(days)):
            raise
    if undated:
        return times[:count], list(map(_same_day, times[:count], times[count:]))
    return times[:count], times[count:]


def _same_day(start: datetime | None, end: datetime | None) -> datetime | None:
    if not start or not end:
        return None
    end = datetime.combine(start.date(), end.time(), end.tzinfo or start.tzinfo)
    # Only the repeated hour of a clock change, in the small hours, ends before it starts.
    wraps = end.time() <= start.time() and not (end.hour == start.hour and 0 < end.hour < 4)
    return end + DAY if wraps else end


def _end(clock_start: datetime, start: datetime, end: datetime, zone: tzinfo) -> datetime:
    """Around a clock change an end has several readings; the first after the start is meant."""
    if end.minute % 5 == 4 and end.second in (0, 59) and start.minute % 5 == 0:
        end = end.replace(second=0, microsecond=0) + timedelta(minutes=1)  # 00:00 to 00:59
    if end.tzinfo:
        return end.astimezone(UTC)
    readings = [end.replace(tzinfo=zone).astimezone(UTC)]
    if clock_shift(end, zone) < ZERO:
        readings.append(end.replace(tzinfo=zone, fold=1).astimezone(UTC))
    clock_start = clock_start.replace(tzinfo=None)
    if clock_shift(clock_start, zone) and end - clock_start <= timedelta(hours=1):
        readings.append(start + (end - clock_start))
    return min((reading for reading in readings if reading > start), default=start)
