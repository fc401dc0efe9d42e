"""The operator's signals."""

import math
import random
from datetime import timedelta
from functools import cache

from benchmarks.campaign import HOUR, moment
from benchmarks.campaign.data import Series
from protocol import Signal, Slot


@cache
def made_up_prices():
    """Firm prices with an evening peak, and firm prices that fall until the morning."""
    rng, hours = random.Random(0), range(24 * 60)
    return [
        Series("evening peak", HOUR, [_peaked(hour - 3) + rng.gauss(0, 8) for hour in hours]),
        Series("falling", HOUR, [160 - 5 * ((hour - 12) % 24) for hour in hours]),
    ]


def draw_signal(rng, start, absurd, length=timedelta(hours=1), **fields):
    """A signal whose forecast is drawn afresh, or is nonsense."""

    def price(slot):
        if absurd:
            return rng.choice((1e12, -1e12, 0.0, 1e-300, None, rng.uniform(-1e6, 1e6)))
        return _peaked(start.hour + slot) + rng.gauss(0, 15)

    forecast = tuple(price(slot) for slot in range(16))
    drawn = {
        "firm_slots": rng.choice((0, 1, 16)),
        "charge_slopes_per_mwh": (price(0) if absurd else -60.0,) * 16,
        "discharge_slopes_per_mwh": (price(0) if absurd else 110.0,) * 16,
    }
    return _signal(start, length, forecast, **drawn | fields)


def signal_at(home, hour, absurd):
    """The signal that a home is sent at this hour, whichever controller it has."""
    if absurd or not home.prices:
        return draw_signal(random.Random(f"{home.number}/{hour}"), moment(hour), absurd)
    forecast = tuple(home.prices.at(hour + slot * HOUR) for slot in range(20))
    return _signal(
        moment(hour),
        timedelta(hours=1),
        forecast,
        firm_slots=20,
        charge_slopes_per_mwh=(-60.0,) * 20,
        discharge_slopes_per_mwh=(110.0,) * 20,
    )


def _peaked(hour):
    return 100 + 60 * math.cos((hour - 19) * math.pi / 12)


def _signal(start, length, forecast, **fields):
    return Signal(
        issued_at=start,
        slot=Slot(start=start, end=start + length),
        expires_at=start + length,
        currency="EUR",
        forecast_per_mwh=forecast,
        charge_offer_per_mwh=forecast[0],
        discharge_offer_per_mwh=forecast[0],
        **fields,
    )
