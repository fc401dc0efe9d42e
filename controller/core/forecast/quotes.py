"""Turns a signal into the prices that the planner works from."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from controller.core.forecast.memory import PriceMemory, market_prices
from controller.core.forecast.spread import nudge_per_mwh
from controller.core.model import HOUR, Preferences
from controller.core.tariff import Basis, Quote
from protocol import Signal

LONGEST_PLAN = timedelta(days=14)


def quotes_from(
    now: datetime, signal: Signal | None, memory: PriceMemory, preferences: Preferences
) -> list[Quote]:
    """One unbroken row of slots from now to the departure, at the household's own prices."""
    market = _signalled(now, signal, memory, preferences) if signal else ()
    return complete(now, market, memory, preferences)


def complete(
    now: datetime, market: Iterable[Quote], memory: PriceMemory, preferences: Preferences
) -> list[Quote]:
    """The household's prices up to the departure, from whatever market prices there are.

    Gaps are marked as unknown, and the usual prices go on past the last one.
    """
    end = min(preferences.departure, now + LONGEST_PLAN)
    quotes, reached = [], now
    for quote in market:
        if quote.end <= reached:
            continue
        if quote.start > reached and reached < end:
            quotes.append(Quote(reached, min(quote.start, end), None, basis="unknown"))
        if quote.start < reached or quote.end > end:
            quote = quote._replace(start=max(quote.start, reached), end=min(quote.end, end))
        if quote.start < quote.end:
            quotes.append(quote)
        reached = max(quote.start, quote.end)
        if reached >= end:
            break
    quotes += _usual(reached, end, memory, preferences)
    return preferences.tariff.apply(quotes, preferences.zone)


def _signalled(
    now: datetime, signal: Signal, memory: PriceMemory, preferences: Preferences
) -> Iterator[Quote]:
    prices = market_prices(signal)
    exports = signal.export_forecast_per_mwh or prices
    length = signal.slot.length
    for index in range(max((now - signal.slot.start) // length, 0), len(prices)):
        if (price := prices[index]) is None:
            continue
        start = signal.slot.start + index * length
        basis: Basis = "firm" if index < signal.firm_slots else "forecast"
        shift, error = (0, 0) if basis == "firm" else _correction(price, start, memory, preferences)
        shift += nudge_per_mwh(price, start, signal.spread, preferences.seed)
        export = exports[index] if index < len(exports) else None
        export = None if export is None else (export + shift) / 1000
        yield Quote(start, start + length, (price + shift) / 1000, export, basis, error / 1000)


def _usual(
    start: datetime, end: datetime, memory: PriceMemory, preferences: Preferences
) -> Iterator[Quote]:
    while start < end:
        local = start.astimezone(preferences.zone)
        hour = local.replace(minute=0, second=0, microsecond=0).astimezone(UTC)
        until = min(hour + HOUR, end)
        if (price := memory.usual_per_mwh(start, preferences.zone)) is None:
            yield Quote(start, until, None, basis="unknown")
        else:
            shift, error = _correction(price, hour, memory, preferences)
            yield Quote(start, until, (price + shift) / 1000, None, "profile", error / 1000)
        start = until


def _correction(
    price_per_mwh: float, start: datetime, memory: PriceMemory, preferences: Preferences
) -> tuple[float, float]:
    if preferences.trust_forecasts or not memory.errors.size.value:
        return 0.0, 0.0
    return memory.correction(price_per_mwh, start)
