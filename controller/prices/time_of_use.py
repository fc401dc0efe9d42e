"""A fixed tariff, written out as slots."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from itertools import groupby

from controller.core.tariff import NetworkCharge
from controller.prices.series import PriceSlot
from controller.settings.source import Period

STEP = timedelta(minutes=5)


def tariff_slots(
    periods: Sequence[Period], start: datetime, end: datetime, zone: tzinfo | None
) -> tuple[PriceSlot, ...]:
    """The tariff's slots from `start` to `end`. Where periods overlap, the first one wins."""
    rates = [(period.months, _rate(period)) for period in periods]

    def price_at(moment: datetime) -> float | None:
        local = moment.astimezone(zone)
        for months, rate in rates:
            if local.month in months and rate.applies(local):
                return rate.per_kwh
        return None

    moments = (start + index * STEP for index in range((end - start) // STEP))
    slots = []
    for price, group in groupby(moments, price_at):
        if price is not None:
            run = list(group)
            slots.append(PriceSlot(run[0], run[-1] + STEP, price))
    return tuple(slots)


def _rate(period: Period) -> NetworkCharge:
    """A period keeps its hours and weekdays just as a network charge does."""
    return NetworkCharge(
        start=period.start, end=period.end, per_kwh=period.price_per_kwh, weekdays=period.days
    )
