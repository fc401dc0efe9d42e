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


def read_json(text: str, source: str, options: ReadOptions) -> Listings:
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
    if slots := list(_having(document, "price_per_kwh")):
        currency = document.get("currency") if isinstance(document, dict) else None
        quotes = [
            RawQuote(instant(s["start"]), instant(s["end"]), amount(s["price_per_kwh"]))
            for s in slots
        ]
        return {"": Listing(Unit(_code(currency), 1), quotes)}
    for reply in _having(document, "errors"):
        raise InputError(f"{source}: an error reply: {str(reply['errors'])[:300]}. Check it.")
    lists = ("data", "results", "items", "multiareaentries", "multiindexentries", "slots")
    if document == [] or (isinstance(document, dict) and any(key in document for key in lists)):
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
    return str(currency).upper() if currency else None


def _field(options: ReadOptions, default: str) -> str:
    return (options.price_column or default).lower()


def _add(listings: Listings, area: str, unit: Unit, quote: RawQuote) -> None:
    if area not in listings:
        listings[area] = Listing(unit)
    if listings[area].unit != unit:
        raise ValueError(f"the unit or currency changes at {quote.start:%Y-%m-%d %H:%M} UTC")
    listings[area].quotes.append(quote)


def _nord_pool(document: Any) -> Listings:
    listings: Listings = {}
    for day in document if isinstance(document, list) else [document]:
        unit = Unit(_code(day.get("currency")), 1000)
        for entry in _having(day, "entryperarea"):
            start, end = instant(entry["deliverystart"]), instant(entry["deliveryend"])
            for area, price in entry["entryperarea"].items():
                _add(listings, area.upper(), unit, RawQuote(start, end, amount(price)))
    return listings


def _awattar(records: list[Record], _: ReadOptions) -> Listings:
    listings: Listings = {}
    units = {text: parse_unit(text or "EUR/MWh") for text in {r.get("unit") for r in records}}
    for record in records:
        start, end = instant(record["start_timestamp"]), instant(record["end_timestamp"])
        quote = RawQuote(start, end, amount(record["marketprice"]))
        _add(listings, "", units[record.get("unit")], quote)
    return listings


def _octopus(records: list[Record], options: ReadOptions) -> Listings:
    """Some tariffs have a price for each way of paying, and these count as areas."""
    listings: Listings = {}
    pence = Unit("GBP", 1, hundredths=True)
    for record in records:
        start = instant(record["valid_from"])
        end = instant(record["valid_to"]) if record["valid_to"] else options.open_span(start)[1]
        quote = RawQuote(start, end, amount(record[_field(options, "value_inc_vat")]))
        _add(listings, str(record.get("payment_method") or ""), pence, quote)
    return listings


def _tibber(document: Any, options: ReadOptions) -> Listings:
    homes = next(_having(document, "homes"), {"homes": [document]})["homes"]
    listings = {}
    for number, home in enumerate(homes, start=1):
        if records := list(_having(home, "startsat")):
            name = str(home.get("appnickname") or home.get("id") or number) if homes[1:] else ""
            currency = next(_having(home, "currency"), {}).get("currency")
            field = _field(options, "total")
            quotes = [RawQuote(instant(r["startsat"]), None, amount(r[field])) for r in records]
            listings[f"{name} {number}" if name in listings else name] = Listing(
                Unit(_code(currency), 1), quotes
            )
    return listings


def _pjm(records: list[Record], options: ReadOptions) -> Listings:
    field = _field(options, "total_lmp_da" if "total_lmp_da" in records[0] else "total_lmp_rt")
    nodes = defaultdict(list)
    for record in records:
        if str(record.get("row_is_current")).lower() != "false":
            start = instant(record["datetime_beginning_utc"], naive_is_utc=True)
            node = (str(record.get("pnode_name") or ""), str(record.get("pnode_id") or ""))
            nodes[node].append(RawQuote(start, None, amount(record[field])))
    names = node_names(nodes, options.area)
    return {names[node]: Listing(Unit("USD", 1000), quotes) for node, quotes in nodes.items()}


def _smard(records: list[Record], _: ReadOptions) -> Listings:
    if not all("meta_data" in record for record in records):
        raise ValueError("its series are not SMARD's")
    points = (point for record in records for point in record["series"])
    quotes = [RawQuote(instant(point[0]), None, amount(point[1])) for point in points]
    return {"": Listing(Unit("EUR", 1000), quotes)}
