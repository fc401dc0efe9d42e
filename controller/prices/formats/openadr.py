"""OpenADR 3.0 and 3.1 price events: one, a list, or a notification that carries one."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from controller.common.files.units import Unit, parse_unit
from controller.prices.formats.fields import amount, duration, instant
from controller.prices.listing import MAX_SLOTS, Listing, RawQuote
from controller.settings.reading import ReadOptions

Event = dict[str, Any]
LOWEST_PRIORITY = float("inf")


def read_events(events: list[Event], options: ReadOptions) -> dict[str, Listing]:
    """Each programme is an area. Where events overlap, the lower `priority` number wins."""
    kind = (options.price_column or "PRICE").upper()
    programmes = defaultdict(list)
    room = MAX_SLOTS
    for event in sorted(events, key=_priority):
        if quotes := _repeated(event, list(_quotes(event, kind, options)), room, options):
            programmes[str(event.get("programid") or "")].append((event, quotes))
            room -= len(quotes)
    listings = {}
    for name, entries in programmes.items():
        units = {_unit(event, kind) for event, _ in entries}
        if len(units) > 1:
            raise ValueError(f"the events of programme {name!r} differ in unit or currency")
        ranks: dict[float, list[RawQuote]] = defaultdict(list)
        for event, quotes in entries:
            ranks[_priority(event)] += quotes
        kept: list[RawQuote] = []
        for quotes in ranks.values():
            kept += list(_uncovered(quotes, kept))
        listings[name] = Listing(units.pop(), kept)
    return listings


def _priority(event: Event) -> float:
    priority = amount(event.get("priority"))
    return LOWEST_PRIORITY if priority is None else priority


def _unit(event: Event, kind: str) -> Unit:
    for descriptor in event.get("payloaddescriptors") or ():
        if str(descriptor.get("payloadtype")).upper() == kind:
            return parse_unit(f"{descriptor.get('currency')} / {descriptor.get('units')}")
    return Unit()


def _quotes(event: Event, kind: str, options: ReadOptions) -> Iterator[RawQuote]:
    """An interval without a start follows the one before. Several values divide it evenly."""
    default = event.get("intervalperiod") or {}
    start = _start(default)
    for interval in event.get("intervals") or ():
        own = interval.get("intervalperiod") or {}
        start = _start(own) or start
        payloads = [p for p in interval["payloads"] if str(p["type"]).upper() == kind]
        span = own.get("duration") or default.get("duration")
        if not payloads and not (start and span and span != "PT0S"):
            continue
        if not start or not span:
            raise ValueError(f"interval {interval.get('id')} has no start or no duration")
        length = duration(span) or options.open_span(start)[1] - start
        for values in (payload["values"] for payload in payloads):
            for index, value in enumerate(values):
                edges = (start + length * edge / len(values) for edge in (index, index + 1))
                yield RawQuote(next(edges), next(edges), amount(value))
        start += length


def _start(period: dict[str, Any]) -> datetime | None:
    """The year 1 (3.1) or 0 (3.0) stands for "now", or "after the interval before"."""
    text = period.get("start")
    return None if not text or str(text).startswith(("0000", "0001")) else instant(text)


def _repeated(
    event: Event, quotes: list[RawQuote], room: int, options: ReadOptions
) -> list[RawQuote]:
    """In 3.1 the event's own duration cuts its intervals short, or loops them."""
    if not quotes or not event.get("duration") or event["duration"] == "PT0S":
        return quotes
    first = min(quote.start for quote in quotes)
    cycle = max(_end(quote) for quote in quotes) - first
    length = duration(event["duration"])
    since, until = (first, first + length) if length else options.open_span(first)
    turns = range((since - first) // cycle, -((first - until) // cycle))
    if len(turns) * len(quotes) > room:
        raise ValueError(f"the events repeat past the limit of {MAX_SLOTS:,} prices")
    return [
        RawQuote(quote.start + shift, min(_end(quote) + shift, until), quote.price)
        for shift in (cycle * turn for turn in turns)
        for quote in quotes
        if quote.start + shift < until
    ]


def _uncovered(quotes: list[RawQuote], covers: list[RawQuote]) -> Iterator[RawQuote]:
    covers = sorted(covers, key=lambda cover: cover.start)
    for quote in quotes:
        start, end = quote.start, _end(quote)
        for index in range(bisect_right(covers, start, key=_end), len(covers)):
            if covers[index].start >= end:
                break
            if start < covers[index].start:
                yield RawQuote(start, covers[index].start, quote.price)
            start = _end(covers[index])
        if start < end:
            yield RawQuote(start, end, quote.price)


def _end(quote: RawQuote) -> datetime:
    return quote.end or quote.start
