"""What past prices have taught: their daily shape, and how forecasts go wrong."""

from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Annotated, NamedTuple, Self

from controller.common.record import Record, stored
from controller.core.model import HOUR
from protocol import Signal

PROFILE_DAYS = 7
ERROR_HOURS = 30 * 24
# A spike says little about the next hour, so an error counts for at most this many usual ones.
LARGEST_SURPRISE = 3


class Mean(NamedTuple):
    """A running mean. It is stored by position, so its fields keep their order."""

    value: float = 0.0
    weight: float = 0.0

    def add(self, value: float, weight: float, span: float) -> "Mean":
        """The mean with one more value. Old values fade once it holds `span` of weight."""
        total = self.weight + weight
        return Mean(self.value + (value - self.value) * weight / total, min(total, span))


class Errors(NamedTuple):
    """How far firm prices have been from the expected ones, as shares of the price's scale.

    It is stored by position, so its fields keep their order.
    """

    size: Mean = Mean()
    latest: float = 0.0
    latest_at: datetime | None = None
    product: Mean = Mean()
    """Of each error with the one before it."""
    square: Mean = Mean()
    slot_hours: float = 1.0

    def add(self, error: float, start: datetime, hours: float) -> "Errors":
        """The statistics with one more slot's error."""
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


class PriceMemory(Record, frozen=True):
    """What a home has learnt from the prices that it has heard."""

    currency: Annotated[str | None, stored("currency")] = None
    learnt_until: Annotated[datetime | None, stored("learnt_until")] = None
    profile_per_mwh: Annotated[tuple[Mean, ...], stored("profile_per_mwh")] = (Mean(),) * 24
    """By the home's clock hour."""
    magnitude_per_mwh: Annotated[Mean, stored("magnitude_per_mwh")] = Mean()
    errors: Annotated[Errors, stored("errors")] = Errors()

    def usual_per_mwh(self, start: datetime, zone: tzinfo | None) -> float | None:
        """The usual price at this hour of the day, once one has been heard."""
        mean = self.profile_per_mwh[start.astimezone(zone).hour]
        return mean.value if mean.weight else None

    def correction(self, expected_per_mwh: float, start: datetime) -> tuple[float, float]:
        """The correction to a price that is not yet firm, and the forecast error that remains."""
        scale = _scale(expected_per_mwh, self.magnitude_per_mwh)
        return scale * self.errors.lingering(start), scale * self.errors.size.value

    def learn(self, signal: Signal, previous: Signal | None, zone: tzinfo | None) -> Self:
        """The memory after hearing a signal.

        Takes in each slot once: when it is first firm, or else when it begins.
        """
        if signal.currency != self.currency:
            return type(self)(currency=signal.currency).learn(signal, None, zone)
        profile = list(self.profile_per_mwh)
        magnitude = self.magnitude_per_mwh
        errors = self.errors
        until = self.learnt_until
        hours = signal.slot.length / HOUR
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
        learnt = {
            "profile_per_mwh": tuple(profile),
            "magnitude_per_mwh": magnitude,
            "errors": errors,
            "learnt_until": until,
        }
        return self.model_copy(update=learnt)


def market_prices(signal: Signal) -> tuple[float | None, ...]:
    """A signal's price for each slot: its forecast, or its offer if it has no forecast."""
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
