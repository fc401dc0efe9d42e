"""What the operator tells every home at the start of a slot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from controller.common.errors import InputError
from gridsim.support.arrays import HOURS, Array, Values
from protocol import Spread
from protocol.messages import MAX_FORECAST_SLOTS

# Exports are quoted this many spreads lower, so that no car cycles on its private draws alone.
EXPORT_GAP = 8
LARGEST_PRICE = 1e12  # that a signal can carry
CENTS = 2


class SlopeOffer(NamedTuple):
    """This hour's prices per MWh, for homes that follow the slope rule.

    An offer is what a move adds to this hour's cost, and a reservation price is what it saves in
    later hours. A home that compares the two does what is cheapest for the grid.
    """

    start_share: Values
    charge_offer: Values
    charge_reservation: Values
    discharge_offer: Values | None = None
    discharge_reservation: Values | None = None


class Timer(NamedTuple):
    """When cars on a timer start: at a random moment, at most `delay_hours` after it opens."""

    opens_in_hours: float
    delay_hours: float


@dataclass(frozen=True)
class Broadcast:
    """One slot's message to all homes. An empty one leaves each car to charge as it arrives.

    Entry i of an array is for the i-th slot from now, and is NaN where there is nothing to say.
    It holds no order to draw any power: each home decides that, within its own car's limits.
    """

    forecast_per_mwh: Array | None = None
    spread: Spread | None = None
    """How far each home privately nudges the forecast."""
    buys_exports: bool = True
    charge_slopes: Array | None = None
    discharge_slopes: Array | None = None
    offer: SlopeOffer | None = None
    timer: Timer | None = None
    """Only the array engine's homes have one. The signal on MQTT has no such field."""
    steady: bool = False
    """Each car draws level power until its departure. This too is for the array engine alone."""

    def rounded(self, step_per_mwh: float) -> Self:
        """The broadcast with its forecast and slopes rounded to multiples of a step."""

        def on_steps(prices: Array | None) -> Array | None:
            return None if prices is None else np.round(prices / step_per_mwh) * step_per_mwh

        return replace(
            self,
            forecast_per_mwh=on_steps(self.forecast_per_mwh),
            charge_slopes=on_steps(self.charge_slopes),
            discharge_slopes=on_steps(self.discharge_slopes),
        )

    @property
    def decimals(self) -> int:
        """To which a signal carries the forecast. A spread can be far narrower than a cent."""
        return 6 if self.spread else CENTS

    @cached_property
    def scale_per_mwh(self) -> Array:
        """The size of one spread in each hour of the forecast."""
        assert self.forecast_per_mwh is not None
        spread = self.spread or Spread()
        return spread.relative * abs(self.forecast_per_mwh) + spread.additive_per_mwh

    @cached_property
    def export_per_mwh(self) -> Array:
        """What exports earn in each hour of the forecast."""
        assert self.forecast_per_mwh is not None
        return self.forecast_per_mwh - EXPORT_GAP * self.scale_per_mwh


UNCONTROLLED = Broadcast()


def mean_broadcast(of_zones: Sequence[Broadcast], shares: Array) -> Broadcast:
    """The common signal beside the zones' own: their prices and slopes, weighted by their homes."""

    def mean(name: str) -> Array | None:
        rows = [getattr(broadcast, name) for broadcast in of_zones]
        return None if rows[0] is None else shares @ np.array(rows)

    forecast, slopes = mean("forecast_per_mwh"), mean("charge_slopes")
    return replace(of_zones[0], forecast_per_mwh=forecast, charge_slopes=slopes)


def checked(broadcast: object, kind: str) -> Broadcast:
    """Refuses what a signal could not carry, so that a policy fails alike in every engine."""
    if not isinstance(broadcast, Broadcast):
        raise broadcast_fault(kind, f"is a {type(broadcast).__name__}. Return a Broadcast")
    if not isinstance(broadcast.spread, Spread | None):
        raise broadcast_fault(kind, "has a spread of another type. Give a Spread")
    if broadcast.forecast_per_mwh is None:
        if broadcast.spread:
            raise broadcast_fault(kind, "has a spread but no forecast. Give both")
        return broadcast
    try:
        forecast = np.array(broadcast.forecast_per_mwh, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise broadcast_fault(kind, "has a forecast that is not numbers. Give prices") from None
    if forecast.ndim != 1 or not 1 <= len(forecast) <= MAX_FORECAST_SLOTS:
        cure = "Give 1 to 1,000 prices in a row"
        raise broadcast_fault(kind, f"has a forecast of shape {forecast.shape}. {cure}")
    if (abs(forecast) > LARGEST_PRICE).any():
        cure = "Give NaN for a slot with no price"
        raise broadcast_fault(kind, f"has a price beyond ±{LARGEST_PRICE:g}. {cure}")
    return replace(broadcast, forecast_per_mwh=forecast)


def broadcast_fault(kind: str, cause: str) -> InputError:
    """The error for a broadcast that this kind of policy may not send."""
    return InputError(f"the {kind} policy's signal {cause}.")


def from_hour(by_hour: Array, hour: int) -> Array:
    """The next 24 hours of a day that repeats, with NaN for the last hours if it lacks them."""
    lacking = np.full(HOURS - len(by_hour), np.nan)
    day = np.concatenate([by_hour, lacking])
    return np.concatenate([day[hour:], day[:hour]])
