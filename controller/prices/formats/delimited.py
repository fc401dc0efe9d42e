"""CSV: the rows of one area, read by the table's layout."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from controller.common.errors import InputError
from controller.common.files.numbers import proven_marks
from controller.common.files.table import NO_VALUE, Table, column_key, find_table_above
from controller.common.files.units import Unit, parse_unit
from controller.prices.areas import choose_area, node_names
from controller.prices.formats.auctions import choose_sequence, main_resolution
from controller.prices.formats.fields import duration
from controller.prices.formats.layouts import MONEY, Layout, find_layout, is_price_row
from controller.prices.formats.spans import read_quotes
from controller.prices.listing import Listing, RawQuote, check_count
from controller.settings.reading import ReadOptions


def read_csv(text: str, source: str, options: ReadOptions) -> dict[str, Listing]:
    table = find_table_above(text, source, is_price_row)
    if not table:
        cure = "Give rows of dates with times and prices, under a header: start,end,price_per_kwh"
        raise InputError(f"{source}: no rows of times and prices were found. {cure}.")
    layout = find_layout(table, options)
    for column, values in layout.only.items():
        table = _rows_where(table, [cell.lower() in values for cell in table.texts(column)])
    if not table.rows:
        return {}
    area, column, table = _one_area(table, layout, options)
    if layout.sequence:
        numbers = [int(re.sub(r"\D", "", cell)[:9] or 1) for cell in table.texts(layout.sequence)]
        chosen = choose_sequence(set(numbers), options.sequence, source)
        table = _rows_where(table, [number == chosen for number in numbers])
    check_count(len(table.rows), source)
    prices, symbol = _prices(table, column, options)
    quotes = read_quotes(table, layout, prices, options)
    if table.has("resolution code") and len(quotes) == len(table.rows):
        quotes = _with_resolutions(quotes, table)
    if layout.sequence:
        quotes = main_resolution(quotes)
    return {
        area: Listing(
            _unit(table, [layout.unit, column, symbol, table.unit(column)], options), quotes
        )
    }


def _rows_where(table: Table, keep: Sequence[bool]) -> Table:
    return replace(table, rows=[row for row, kept in zip(table.rows, keep, strict=True) if kept])


def _one_area(table: Table, layout: Layout, options: ReadOptions) -> tuple[str, str, Table]:
    """The area, its column of prices, and its rows."""
    if not layout.area and not layout.node_number:
        area = choose_area(list(layout.prices), options.area, table.source)
        return area, layout.prices[area], table
    names, numbers = (
        table.texts(column) if column else [""] * len(table.rows)
        for column in (layout.area, layout.node_number)
    )
    nodes = list(zip(names, numbers, strict=True))
    labels = node_names(set(nodes), options.area)
    # One area in two letter cases is still one area.
    areas = {label.casefold(): label for label in sorted(labels.values())}
    if "" in areas and len(areas) > 1:
        raise table.error(nodes.index(("", "")), "the area has no value", "Fill it in")
    area = choose_area(list(areas.values()), options.area, table.source)
    rows = _rows_where(table, [labels[node].casefold() == area.casefold() for node in nodes])
    return area, next(iter(layout.prices.values())), rows


def _prices(table: Table, column: str, options: ReadOptions) -> tuple[list[float | None], str]:
    """The numbers, and the currency's symbol if a spreadsheet has put it beside them."""
    cells = table.texts(column)
    symbols = sorted({symbol.strip() for symbol in MONEY.findall(" ".join(cells))})
    if len(symbols) > 1:
        raise InputError(f"{table.source}: {column} mixes {' and '.join(symbols)}. Keep one.")
    bare = [MONEY.sub("", cell) for cell in cells] if symbols else cells
    cure = "Give --decimal-mark '.' or ','"
    prices = table.parse_numbers(column, bare, options.decimal_mark, cure)
    # A table with commas between its cells takes "45,125" for thousands, which a price seldom is.
    grouped = next((row for row, cell in enumerate(bare) if "," in cell), None)
    if grouped is not None and not options.decimal_mark and not proven_marks(set(bare)):
        raise table.error(grouped, f"{cells[grouped]!r} has a decimal or thousands mark", cure)
    return prices, "".join(symbols)


def _with_resolutions(quotes: list[RawQuote], table: Table) -> list[RawQuote]:
    codes = table.texts("resolution code")
    lengths: dict[str, timedelta | None] = {}
    for code in dict.fromkeys(codes):
        try:
            lengths[code] = duration(code)
        except (ValueError, OverflowError) as error:
            raise table.error(codes.index(code), str(error), "Correct it") from None
    return [
        quote._replace(end=quote.start + length) if (length := lengths[code]) else quote
        for quote, code in zip(quotes, codes, strict=True)
    ]


def _unit(table: Table, clues: list[str], options: ReadOptions) -> Unit:
    """From the price column's name, and from any columns of units and currencies."""
    currency = None
    for name in table.header:
        if column_key(name) in ("currency", "unit", "units", "priceunit", "währung", "einheit"):
            cells = {cell.casefold(): cell for cell in set(table.texts(name))}
            values = {key: cell for key, cell in cells.items() if key not in NO_VALUE}
            if len(values) > 1:
                cause = f"{name} mixes {' and '.join(map(repr, sorted(values.values())[:5]))}"
                raise InputError(f"{table.source}: {cause}. Keep the rows of one.")
            clues = [*clues, *values.values()]
            if column_key(name) == "currency" and re.fullmatch("[a-z]{3}", code := "".join(values)):
                currency = code.upper()
    unit = parse_unit(" ".join(clues), currency or options.currency)
    return unit._replace(currency=currency or unit.currency)
