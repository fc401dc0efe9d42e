"""JSON: the replies of providers' APIs. Keys are compared in lower case."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from controller.common.errors import InputError
from controller.common.files.units import Unit, parse_unit
from controller.prices.areas import node_names
from controller.prices.formats.fields import amount, instant
from controller.prices.formats.openadr import read_events
from controller.prices.listing import Listing, RawQuote
from controller.settings.reading import ReadOptions

Record = dict[str, Any]
Listings = dict[str, Listing]

# A reply with one of these keys and no known record in it is an empty list of prices.
_LIST_KEYS = ("data", "results", "items", "multiareaentries", "multiindexentries", "slots")


def read_json(text: str, source: str, options: ReadOptions) -> Listings:
    """The listings in a JSON document, by area."""
    try:
        document = json.loads(text, object_pairs_hook=_record)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON ({error}). Download it again.") from None
    try:
        return _recognise(document, source, options)
    except KeyError as error:
        cause = f"an entry has no field {error}"
    except (TypeError, AttributeError, IndexError, RecursionError):
        cause = "a list, object or value is not where its format has one"
    except (ValueError, OverflowError) as error:
        cause = str(error)
    raise InputError(f"{source}: {cause}. Correct it, or download it again.")


def _record(pairs: list[tuple[str, Any]]) -> Record:
    record = {key.lower(): value for key, value in pairs}
    if len(record) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


def _recognise(document: Any, source: str, options: ReadOptions) -> Listings:
    """Reads a document as that of the provider whose tell-tale key it holds."""
    if any(_having(document, "entryperarea", first_only=True)):
        return _nord_pool(document)
    if any(_having(document, "startsat", first_only=True)):
        return _tibber(document, options)
    for key, read in (
        ("marketprice", _awattar),
        ("valid_from", _octopus),
        ("datetime_beginning_utc", _pjm),
        ("intervals", read_events),
        ("series", _smard),
    ):
        if records := list(_having(document, key)):
            return read(records, options)
    if records := list(_having(document, "price_per_kwh")):
        return _own_format(document, records)
    if reply := next(_having(document, "errors"), None):
        raise InputError(f"{source}: an error reply: {str(reply['errors'])[:300]}. Check it.")
    has_list = isinstance(document, dict) and any(key in document for key in _LIST_KEYS)
    if has_list or document == []:
        return {}
    known = "Nord Pool, aWATTar, Octopus, Tibber, PJM, SMARD or OpenADR 3"
    raise InputError(f"{source}: not the JSON of {known}. Save the prices as CSV.")


def _having(node: Any, key: str, *, first_only: bool = False) -> Iterator[Record]:
    """The objects with this key, however they are wrapped: pages and days may come in a list."""
    if isinstance(node, dict):
        if key in node:
            yield node
            return
        children = list(node.values())
    else:
        children = node[:50] if first_only else node
    for child in children:
        if isinstance(child, dict | list):
            yield from _having(child, key, first_only=first_only)


def _code(currency: object) -> str | None:
    """A currency's code in capitals, if there is one."""
    return str(currency).upper() if currency else None


def _field(options: ReadOptions, default: str) -> str:
    """The field that holds the price: the user's choice, or else the provider's usual one."""
    return (options.price_column or default).lower()


def _add(listings: Listings, area: str, unit: Unit, quote: RawQuote) -> None:
    if area not in listings:
        listings[area] = Listing(unit)
    if listings[area].unit != unit:
        raise ValueError(f"the unit or currency changes at {quote.start:%Y-%m-%d %H:%M} UTC")
    listings[area].quotes.append(quote)


def _own_format(document: Any, records: list[Record]) -> Listings:
    """What `emc prices --json` prints."""
    currency = document.get("currency") if isinstance(document, dict) else None
    quotes = []
    for record in records:
        start, end = instant(record["start"]), instant(record["end"])
        quotes.append(RawQuote(start, end, amount(record["price_per_kwh"])))
    return {"": Listing(Unit(_code(currency), 1), quotes)}


def _nord_pool(document: Any) -> Listings:
    listings: Listings = {}
    days = document if isinstance(document, list) else [document]
    for day in days:
        unit = Unit(_code(day.get("currency")), 1000)
        for entry in _having(day, "entryperarea"):
            start, end = instant(entry["deliverystart"]), instant(entry["deliveryend"])
            for area, price in entry["entryperarea"].items():
                _add(listings, area.upper(), unit, RawQuote(start, end, amount(price)))
    return listings


def _awattar(records: list[Record], _: ReadOptions) -> Listings:
    listings: Listings = {}
    written = {record.get("unit") for record in records}
    units = {text: parse_unit(text or "EUR/MWh") for text in written}
    for record in records:
        start, end = instant(record["start_timestamp"]), instant(record["end_timestamp"])
        quote = RawQuote(start, end, amount(record["marketprice"]))
        _add(listings, "", units[record.get("unit")], quote)
    return listings


def _octopus(records: list[Record], options: ReadOptions) -> Listings:
    listings: Listings = {}
    pence = Unit("GBP", 1, hundredths=True)
    field = _field(options, "value_inc_vat")
    for record in records:
        start = instant(record["valid_from"])
        if record["valid_to"]:
            end = instant(record["valid_to"])
        else:
            _, end = options.open_span(start)
        # Some tariffs have a price for each way of paying, and these count as areas.
        area = str(record.get("payment_method") or "")
        _add(listings, area, pence, RawQuote(start, end, amount(record[field])))
    return listings


def _tibber(document: Any, options: ReadOptions) -> Listings:
    """Each home of an account counts as an area."""
    account = next(_having(document, "homes"), None)
    homes = account["homes"] if account else [document]
    field = _field(options, "total")
    listings = {}
    for number, home in enumerate(homes, start=1):
        records = list(_having(home, "startsat"))
        if not records:
            continue
        name = ""
        if len(homes) > 1:
            name = str(home.get("appnickname") or home.get("id") or number)
        if name in listings:
            name = f"{name} {number}"
        priced = next(_having(home, "currency"), {})
        unit = Unit(_code(priced.get("currency")), 1)
        quotes = [RawQuote(instant(r["startsat"]), None, amount(r[field])) for r in records]
        listings[name] = Listing(unit, quotes)
    return listings


def _pjm(records: list[Record], options: ReadOptions) -> Listings:
    day_ahead = "total_lmp_da" in records[0]
    field = _field(options, "total_lmp_da" if day_ahead else "total_lmp_rt")
    nodes = defaultdict(list)
    for record in records:
        superseded = str(record.get("row_is_current")).lower() == "false"
        if superseded:
            continue
        start = instant(record["datetime_beginning_utc"], naive_is_utc=True)
        name = str(record.get("pnode_name") or "")
        number = str(record.get("pnode_id") or "")
        nodes[name, number].append(RawQuote(start, None, amount(record[field])))
    names = node_names(nodes, options.area)
    return {names[node]: Listing(Unit("USD", 1000), quotes) for node, quotes in nodes.items()}


def _smard(records: list[Record], _: ReadOptions) -> Listings:
    if not all("meta_data" in record for record in records):
        raise ValueError("its series are not SMARD's")
    points = (point for record in records for point in record["series"])
    quotes = [RawQuote(instant(point[0]), None, amount(point[1])) for point in points]
    return {"": Listing(Unit("EUR", 1000), quotes)}
