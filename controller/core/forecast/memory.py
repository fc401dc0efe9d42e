"""What past prices have taught: their daily shape, and how forecasts go wrong."""

from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import NamedTuple, Self

from pydantic import BaseModel

from controller.core.model import HOUR
from protocol import Signal

PROFILE_DAYS = 7
ERROR_HOURS = 30 * 24
# A spike says little about the next hour, so an error counts for at most this many usual ones.
LARGEST_SURPRISE = 3


class Mean(NamedTuple):
    value: float = 0.0
    weight: float = 0.0

    def add(self, value: float, weight: float, span: float) -> "Mean":
        """A plain mean until it holds `span` of weight, and a fading one from then on."""
        total = self.weight + weight
        return Mean(self.value + (value - self.value) * weight / total, min(total, span))


class Errors(NamedTuple):
    """Of expected against firm prices, as shares of the price's scale."""

    size: Mean = Mean()
    latest: float = 0.0
    latest_at: datetime | None = None
    product: Mean = Mean()
    """Of each error with the one before it."""
    square: Mean = Mean()
    slot_hours: float = 1.0

    def add(self, error: float, start: datetime, hours: float) -> "Errors":
        bound = LARGEST_SURPRISE * self.size.value or 1.0
        error = min(max(error, -bound), bound)
        # The floor lets the size grow again after a spell of perfect forecasts.
        size = self.size.add(max(abs(error), 0.01) if error else 0, hours, ERROR_HOURS)
        product = self.product.add(error * self.latest, hours, ERROR_HOURS)
        square = self.square.add(error * error, hours, ERROR_HOURS)
        return Errors(size, error, start, product, square, hours)

    def lingering(self, start: datetime) -> float:
        """The part of the latest error that is expected to last until `start`."""
        if not self.latest_at or self.product.value <= 0 or start <= self.latest_at:
            return 0.0
        persistence = min(self.product.value / self.square.value, 1.0)
        share: float = persistence ** ((start - self.latest_at) / HOUR / self.slot_hours)
        return self.latest * share


class PriceMemory(BaseModel, frozen=True):
    currency: str | None = None
    learnt_until: datetime | None = None
    profile_per_mwh: tuple[Mean, ...] = (Mean(),) * 24
    """By the home's clock hour."""
    magnitude_per_mwh: Mean = Mean()
    errors: Errors = Errors()

    def usual_per_mwh(self, start: datetime, zone: tzinfo | None) -> float | None:
        mean = self.profile_per_mwh[start.astimezone(zone).hour]
        return mean.value if mean.weight else None

    def outlook(self, expected_per_mwh: float, start: datetime) -> tuple[float, float]:
        """The correction to a price that is not yet firm, and the doubt that remains."""
        scale = _scale(expected_per_mwh, self.magnitude_per_mwh)
        return scale * self.errors.lingering(start), scale * self.errors.size.value

    def learn(self, signal: Signal, previous: Signal | None, zone: tzinfo | None) -> Self:
        """Takes in each slot once: when it is first firm, or else when it begins."""
        if signal.currency != self.currency:
            return type(self)(currency=signal.currency).learn(signal, None, zone)
        profile, magnitude, errors = list(self.profile_per_mwh), self.magnitude_per_mwh, self.errors
        until, hours = self.learnt_until, signal.slot.length / HOUR
        for start, price in _news(signal, until):
            hour = start.astimezone(zone).hour
            expected = _forecast_for(start, previous)
            if expected is None:
                expected = self.usual_per_mwh(start, zone)
            magnitude = magnitude.add(abs(price), hours, PROFILE_DAYS * 24)
            if signal.firm_slots and expected is not None and magnitude.value:
                errors = errors.add((price - expected) / _scale(expected, magnitude), start, hours)
            profile[hour] = profile[hour].add(price, hours, PROFILE_DAYS)
            until = start + signal.slot.length
        learnt = {"profile_per_mwh": tuple(profile), "magnitude_per_mwh": magnitude}
        return self.model_copy(update=learnt | {"errors": errors, "learnt_until": until})


def market_prices(signal: Signal) -> tuple[float | None, ...]:
    """The forecast. The offer stands in for it in a signal that has none."""
    return signal.forecast_per_mwh or (signal.charge_offer_per_mwh,)


def _scale(price_per_mwh: float, magnitude: Mean) -> float:
    """Errors grow with the price, but do not vanish where it passes through zero."""
    return max(abs(price_per_mwh), magnitude.value / 2)


def _news(signal: Signal, until: datetime | None) -> Iterator[tuple[datetime, float]]:
    for index, price in enumerate(market_prices(signal)[: max(signal.firm_slots, 1)]):
        start = signal.slot.start + index * signal.slot.length
        if price is not None and (until is None or start >= until):
            yield start, price


def _forecast_for(start: datetime, signal: Signal | None) -> float | None:
    if signal is None:
        return None
    index = (start - signal.slot.start) // signal.slot.length
    return signal.forecast_per_mwh[index] if 0 <= index < len(signal.forecast_per_mwh) else None
