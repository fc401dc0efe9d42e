"""ENTSO-E lists the results of several auctions side by side, and a household pays only one."""

from collections.abc import Collection
from datetime import UTC, datetime, timedelta

from controller.common.errors import InputError
from controller.prices.listing import RawQuote

# Until then the coupled day-ahead auction was hourly, and quarter hours came from another.
QUARTER_HOURS_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC)
HOUR = timedelta(hours=1)


def choose_sequence(sequences: Collection[int], wanted: int | None, source: str) -> int:
    """An auction without a number counts as 1, the main one."""
    if wanted is None:
        return min(sequences, default=1)
    if wanted not in sequences:
        found = ", ".join(map(str, sorted(sequences)))
        raise InputError(f"{source}: it has no auction {wanted}. Give --sequence one of: {found}.")
    return wanted


def main_resolution(quotes: list[RawQuote]) -> list[RawQuote]:
    """Where an hour is priced both whole and in parts, keeps what the main auction gave."""
    priced = [(quote, quote.end - quote.start) for quote in quotes if quote.end]
    whole = {q.start for q, length in priced if length == HOUR and q.price is not None}
    if not whole:
        return quotes
    parts = {_hour(q) for q, length in priced if length < HOUR and q.price is not None}
    both = whole & parts
    outbid = {
        quote
        for quote, length in (priced if both else ())
        if _hour(quote) in both and (length == HOUR) == (quote.start >= QUARTER_HOURS_SINCE)
    }
    return [quote for quote in quotes if quote not in outbid] if outbid else quotes


def _hour(quote: RawQuote) -> datetime:
    return quote.start.replace(minute=0)
