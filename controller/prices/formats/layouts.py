"""Which columns of a table hold what: the providers' layouts, and a reading of any other."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from itertools import islice
from zoneinfo import ZoneInfo

from controller.common.errors import InputError
from controller.common.files.numbers import parse_number
from controller.common.files.table import NO_VALUE, Table, column_key
from controller.common.files.times import DateOrder, is_time
from controller.common.files.units import parse_unit
from controller.prices.areas import same_area, short_name
from controller.settings.reading import ReadOptions

RANGE = re.compile(r"\s+(?:-|\u2013|to)\s+|\u2013|(?<=\d:\d\d)-(?=\d\d?:\d\d$)")
CLOCK = re.compile(r"(?i)\d\d?:\d\d.{0,25}|\d\d? ?[ap]m")
MONEY = re.compile(r"[€£$]\s*|\s*[€£$]")

_START = r"start|begin|\b(from|von|anfang|van|fra|från|début)\b"
_END = r"\b(end|ends|ending|to|until|till?|bis|ende|tot|fin)\b|end(time|date)|intervalend"
_PRICE = r"price|preis|prijs|pris|prix|preci|prezz|hinta|cena|lmp|\b(rate|tariff?|cost)\b"
_AREA = r"(bidding|price|delivery|map)?(area|zone|region|node|location|country)(name|code|id)?"


@dataclass(frozen=True, kw_only=True)
class Layout:
    prices: dict[str, str]  # the column for each area, or for "" if the areas are in rows
    start: str | None
    end: str | None = None
    day: str | None = None  # the date, where start and end are only clock times
    area: str | None = None
    node_number: str | None = None
    sequence: str | None = None
    unit: str = ""  # what the provider leaves unsaid
    zone: tzinfo | None = None
    spelling: tuple[str, DateOrder] | None = None  # the provider's own way to write a time
    only: dict[str, set[str]] = field(default_factory=dict)  # the rows that count, by column


def find_layout(table: Table, options: ReadOptions) -> Layout:
    for name in filter(None, (options.time_column, options.end_column, options.price_column)):
        table.texts(name)
    known = _caiso(table) or _pjm(table) or _entsoe(table) or _smard(table) or _nord_pool(table)
    if not known:
        return _any_table(table, options)
    if options.price_column:
        known = replace(known, prices={"": options.price_column})
    if options.time_column:
        known = replace(known, start=options.time_column, zone=None)
    return replace(known, end=options.end_column or known.end)


def _named(table: Table, *patterns: str) -> str | None:
    """The column that fits the earliest pattern, as `column_key` spells it."""
    fits = (n for pattern in patterns for n in table.header if re.fullmatch(pattern, column_key(n)))
    return next(fits, None)


def _caiso(table: Table) -> Layout | None:
    start, price = _named(table, "intervalstarttimegmt"), _named(table, "mw", "value", "prc")
    if not start or not price:
        return None
    part = _named(table, "lmptype", "xmldataitem")
    return Layout(
        prices={"": price},
        start=start,
        end=_named(table, "intervalendtimegmt"),
        area=_named(table, "node", "nodeid"),
        unit="USD/MWh" if part else "",
        zone=UTC,
        only={part: {"lmp", "lmp_prc"}} if part else {},
    )


def _pjm(table: Table) -> Layout | None:
    start = _named(table, "datetimebeginningutc", "datetimebeginningept")
    if not start or not (price := _named(table, "totallmp(da|rt)?")):
        return None
    current = _named(table, "rowiscurrent")
    return Layout(
        prices={"": price},
        start=start,
        area=_named(table, "pnodename"),
        node_number=_named(table, "pnodeid"),
        unit="USD/MWh",
        zone=UTC if "utc" in start.lower() else ZoneInfo("America/New_York"),
        spelling=(r"(?i)[1-9]\d?/[1-9]\d?/\d{4} [1-9]\d?:\d\d:\d\d [ap]m", "mdy"),
        only={current: {"true", "1", "wahr", ""}} if current else {},
    )


def _entsoe(table: Table) -> Layout | None:
    start, price = _named(table, "mtu.*"), _named(table, "dayahead.*price.*")
    if not start and _named(table, "resolutioncode"):  # the File Library's extracts
        start, price = _named(table, "datetime(utc)?"), _named(table, "price.*")
    if not start or not price:
        return None
    titled = next((name for name in table.header if name.lower().startswith("bzn|")), "")
    contract = _named(table, "contracttype")
    return Layout(
        prices={titled: price},
        start=start,
        area=_named(table, "area", "(area)?mapcode", "areacode"),
        sequence=_named(table, "sequence"),
        zone=UTC if column_key(start) == "datetime" else None,
        spelling=(r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d.*", "dmy") if table.has("sequence") else None,
        only={contract: {"day-ahead", "a01", ""}} if contract else {},
    )


def _smard(table: Table) -> Layout | None:
    # A code page that lacks the euro sign leaves some other mark in its place.
    marked = (re.match(r"(?i)(.+?)\s*\[(?:\W{0,3}|euro?)/mwh\]", name) for name in table.header)
    prices = {match[1]: match.string for match in marked if match}
    start = _named(table, "datumvon", "startdate", "anfang", "uhrzeit", "start", "timeofday")
    day = _named(table, "datum", "date")
    if not start or not any(short_name(area) != area or "/" in area for area in prices):
        return None
    if not day and column_key(start) not in ("datumvon", "startdate"):
        return None
    return Layout(
        prices=prices,
        start=start,
        end=_named(table, "datumbis", "enddate", "ende", "end"),
        day=day,
        unit="EUR/MWh",
        zone=ZoneInfo("Europe/Berlin"),
    )


def _nord_pool(table: Table) -> Layout | None:
    marked = (re.fullmatch(r"(?i)(.+) price \(\w{3}\)", name) for name in table.header)
    prices = {match[1]: match.string for match in marked if match}
    if not prices or not (start := _named(table, "deliverystart.*")):
        return None
    return Layout(prices=prices, start=start, end=_named(table, "deliveryend.*"), unit="MWh")


def _any_table(table: Table, options: ReadOptions) -> Layout:
    samples = {name: _sample(table, index) for index, name in enumerate(table.header) if name}
    start, end, day = _time_columns(table, samples, options)
    area = _named(table, _AREA)
    taken = {column_key(name) for name in (start, end, day, area) if name}
    others = {name: cell for name, cell in samples.items() if column_key(name) not in taken}
    prices = _price_columns(table, others, options)
    return Layout(prices=prices, start=start, end=end, day=day, area=area if "" in prices else None)


def _sample(table: Table, index: int) -> str:
    """A cell that shows the column's kind, even if its first is mistyped."""
    cells = (row.cells[index] for row in table.rows if index < len(row.cells))
    filled = list(islice((cell for cell in cells if cell.casefold() not in NO_VALUE), 3))
    sound = (cell for cell in filled if _holds_time(cell) or _is_number(cell))
    return next(sound, filled[0] if filled else "")


def _says(name: str, pattern: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return bool(re.search(pattern, words))


def _is_number(cell: str) -> bool:
    return any(parse_number(MONEY.sub("", cell), mark) is not None for mark in ".,")


def _time_columns(
    table: Table, samples: dict[str, str], options: ReadOptions
) -> tuple[str | None, str | None, str | None]:
    """The columns of starts, of ends, and of the dates that both may lack."""
    dated = [n for n, cell in samples.items() if _holds_time(cell) and not _says(n, _PRICE)]
    dated = [name for name in dated if not re.fullmatch(r"\d{5}\W?\d*", samples[name])] or dated
    days = [name for name in dated if ":" not in samples[name]]
    clocks = [name for name, cell in samples.items() if CLOCK.fullmatch(cell)]
    if not clocks and (hour := _named(table, "hour(ending|beginning)?|he|stunde")):
        clocks = [hour]
    day = days[0] if days and clocks and not any(":" in samples[n] for n in dated) else None
    times = clocks if day else dated
    ends = [name for name in times if _says(name, _END) and not _says(name, _START)]
    if day and _is_number(samples[clocks[0]]):
        return options.time_column or clocks[0], None, day
    starts = [name for name in times if name not in ends and name != options.end_column]
    if not ends and len(starts) == 2 and all(name.isdigit() for name in starts):
        ends = [starts.pop()]  # no header
    starts = [name for name in starts if _says(name, _START)] or starts
    starts, ends = ([n for n in names if _says(n, "utc|gmt")] or names for names in (starts, ends))
    end = options.end_column or (ends[0] if len(ends) == 1 else None)
    if options.time_column or len(starts) == 1 or (end and not starts):
        return options.time_column or next(iter(starts), None), end, day
    raise _ask(table, "start times", "--time-column", starts)


def _price_columns(table: Table, samples: dict[str, str], options: ReadOptions) -> dict[str, str]:
    if options.price_column:
        return {"": options.price_column}
    if plain := _named(table, "priceperkwh"):
        return {"": plain}
    numeric = [name for name, cell in samples.items() if _is_number(cell)]
    named = [
        name
        for name, cell in samples.items()
        if (_says(name, _PRICE) or parse_unit(name).currency or _says(name, "(/|per) ?[km]wh"))
        and (name in numeric or not _says(name, "area|zone|unit|currency|level|name|type"))
        and cell
    ]
    if len(found := named or numeric or list(samples)) == 1:
        return {"": found[0]}
    if options.area and any(same_area(name, options.area) for name in numeric):
        return {name: name for name in numeric}
    raise _ask(table, "prices", "--price-column", found)


def is_price_row(cells: list[str]) -> bool:
    """A title such as "Exported,2026-01-31" has a time too, but only a label beside it."""
    others = [cell for cell in cells if not _holds_time(cell)]
    filled = [cell for cell in others if cell.casefold() not in NO_VALUE]
    labelled = filled == cells[:1] and not _is_number(cells[0])
    return len(others) < len(cells) and not labelled


def _holds_time(cell: str) -> bool:
    return is_time(cell) or is_time(RANGE.split(cell[:200])[0])


def _ask(table: Table, what: str, option: str, candidates: list[str]) -> InputError:
    names = ", ".join(candidates or table.header)[:600]
    cause = f"cannot tell which column holds the {what}"
    return InputError(f"{table.source}: {cause}. Name one with {option}: {names}.")
