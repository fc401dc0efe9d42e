"""OpenADR 3.0 and 3.1 price events: one, a list, or a notification that carries one."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from controller.common.files.units import Unit, parse_unit
from controller.prices.formats.fields import amount, duration, instant
from controller.prices.listing import MAX_SLOTS, Listing, RawQuote
from controller.settings.reading import ReadOptions

Event = dict[str, Any]
LOWEST_PRIORITY = float("inf")


def read_events(events: list[Event], options: ReadOptions) -> dict[str, Listing]:
    """The listings in these events. Each programme counts as an area."""
    kind = (options.price_column or "PRICE").upper()
    programmes = defaultdict(list)
    room = MAX_SLOTS
    for event in sorted(events, key=_priority):
        once = list(_quotes(event, kind, options))
        if quotes := _repeated(event, once, room, options):
            name = str(event.get("programid") or "")
            programmes[name].append((event, quotes))
            room -= len(quotes)
    return {name: _listing(name, entries, kind) for name, entries in programmes.items()}


def _listing(name: str, entries: list[tuple[Event, list[RawQuote]]], kind: str) -> Listing:
    """Joins a programme's events, given in order of priority. Where two overlap, the first wins."""
    units = {_unit(event, kind) for event, _ in entries}
    if len(units) > 1:
        raise ValueError(f"the events of programme {name!r} differ in unit or currency")
    by_priority: dict[float, list[RawQuote]] = defaultdict(list)
    for event, quotes in entries:
        by_priority[_priority(event)] += quotes
    kept: list[RawQuote] = []
    for quotes in by_priority.values():
        kept += list(_uncovered(quotes, kept))
    return Listing(units.pop(), kept)


def _priority(event: Event) -> float:
    """An event's rank: a lower number comes first."""
    priority = amount(event.get("priority"))
    return LOWEST_PRIORITY if priority is None else priority


def _unit(event: Event, kind: str) -> Unit:
    for descriptor in event.get("payloaddescriptors") or ():
        if str(descriptor.get("payloadtype")).upper() == kind:
            return parse_unit(f"{descriptor.get('currency')} / {descriptor.get('units')}")
    return Unit()


def _quotes(event: Event, kind: str, options: ReadOptions) -> Iterator[RawQuote]:
    """The quotes of an event's intervals. One without a start follows the one before."""
    default = event.get("intervalperiod") or {}
    start = _start(default)
    for interval in event.get("intervals") or ():
        own = interval.get("intervalperiod") or {}
        start = _start(own) or start
        payloads = [p for p in interval["payloads"] if str(p["type"]).upper() == kind]
        span = own.get("duration") or default.get("duration")
        takes_time = start and span and span != "PT0S"
        if not payloads and not takes_time:
            continue
        if not start or not span:
            raise ValueError(f"interval {interval.get('id')} has no start or no duration")
        length = duration(span)
        if length is None:
            _, end = options.open_span(start)
            length = end - start
        for payload in payloads:
            yield from _divided(start, length, payload["values"])
        start += length


def _divided(start: datetime, length: timedelta, values: list[Any]) -> Iterator[RawQuote]:
    """An interval with several values is shared evenly among them."""
    for index, value in enumerate(values):
        begins = start + length * index / len(values)
        ends = start + length * (index + 1) / len(values)
        yield RawQuote(begins, ends, amount(value))


def _start(period: dict[str, Any]) -> datetime | None:
    """When a period starts, or None if it does not say."""
    text = period.get("start")
    # The year 1 (3.1) or 0 (3.0) stands for "now", or "after the interval before".
    if not text or str(text).startswith(("0000", "0001")):
        return None
    return instant(text)


def _repeated(
    event: Event, quotes: list[RawQuote], room: int, options: ReadOptions
) -> list[RawQuote]:
    """The quotes cut short or looped to fill the event's own duration, as 3.1 allows."""
    if not quotes or not event.get("duration") or event["duration"] == "PT0S":
        return quotes
    first = min(quote.start for quote in quotes)
    cycle = max(_end(quote) for quote in quotes) - first
    length = duration(event["duration"])
    since, until = (first, first + length) if length else options.open_span(first)
    first_turn = (since - first) // cycle
    end_turn = -((first - until) // cycle)  # rounded up
    turns = range(first_turn, end_turn)
    if len(turns) * len(quotes) > room:
        raise ValueError(f"the events repeat past the limit of {MAX_SLOTS:,} prices")
    repeated = []
    for turn in turns:
        shift = cycle * turn
        for quote in quotes:
            start = quote.start + shift
            if start < until:
                end = min(_end(quote) + shift, until)
                repeated.append(RawQuote(start, end, quote.price))
    return repeated


def _uncovered(quotes: list[RawQuote], covers: list[RawQuote]) -> Iterator[RawQuote]:
    """The parts of `quotes` that lie outside all of `covers`."""
    covers = sorted(covers, key=lambda cover: cover.start)
    for quote in quotes:
        start, end = quote.start, _end(quote)
        first = bisect_right(covers, start, key=_end)
        for index in range(first, len(covers)):
            cover = covers[index]
            if cover.start >= end:
                break
            if start < cover.start:
                yield RawQuote(start, cover.start, quote.price)
            start = _end(cover)
        if start < end:
            yield RawQuote(start, end, quote.price)


def _end(quote: RawQuote) -> datetime:
    return quote.end or quote.start
