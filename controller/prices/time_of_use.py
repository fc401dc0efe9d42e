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
    """The first period that holds a moment sets its price."""
    rules = [
        (
            p.months,
            NetworkCharge(start=p.start, end=p.end, per_kwh=p.price_per_kwh, weekdays=p.days),
        )
        for p in periods
    ]

    def price_at(moment: datetime) -> float | None:
        local = moment.astimezone(zone)
        prices = (r.per_kwh for months, r in rules if local.month in months and r.applies(local))
        return next(prices, None)

    moments = (start + index * STEP for index in range((end - start) // STEP))
    runs = ((price, list(run)) for price, run in groupby(moments, price_at))
    return tuple(PriceSlot(run[0], run[-1] + STEP, p) for p, run in runs if p is not None)
