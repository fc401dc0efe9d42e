"""A policy's broadcast as the fields of the signal that goes out on MQTT."""

import math
from typing import Any

from gridsim.grid.broadcast import CENTS, LARGEST_PRICE, Broadcast, SlopeOffer
from gridsim.support.arrays import Array


def signal_fields(broadcast: Broadcast) -> dict[str, Any]:
    """The signal's prices, slopes, share and spread."""
    if broadcast.timer or broadcast.steady:
        raise ValueError("a signal cannot carry a timer, or ask for steady charging")
    decimals = broadcast.decimals
    fields: dict[str, Any] = {
        "forecast_per_mwh": _rounded(broadcast.forecast_per_mwh, decimals),
        "charge_slopes_per_mwh": _rounded(broadcast.charge_slopes, CENTS),
        "discharge_slopes_per_mwh": _rounded(broadcast.discharge_slopes, CENTS),
    }
    if broadcast.spread:
        fields["spread"] = broadcast.spread
        export_per_mwh = broadcast.export_per_mwh.clip(-LARGEST_PRICE)
        fields["export_forecast_per_mwh"] = _rounded(export_per_mwh, decimals)
    if not broadcast.buys_exports:
        fields["export_forecast_per_mwh"] = [None] * len(fields["forecast_per_mwh"])
    if broadcast.offer:
        _add_offer(fields, broadcast.offer)
    return fields


def _add_offer(fields: dict[str, Any], offer: SlopeOffer) -> None:
    """The reservation prices go out, unrounded, as this hour's slopes."""
    fields["start_share"] = float(offer.start_share)
    fields["charge_offer_per_mwh"] = float(offer.charge_offer)
    fields["charge_slopes_per_mwh"][:1] = [-float(offer.charge_reservation)]
    if offer.discharge_offer is not None and offer.discharge_reservation is not None:
        fields["discharge_offer_per_mwh"] = float(offer.discharge_offer)
        fields["discharge_slopes_per_mwh"][:1] = [float(offer.discharge_reservation)]


def _rounded(prices: Array | None, decimals: int) -> list[float | None]:
    if prices is None:
        return []
    return [None if math.isnan(price) else price for price in prices.round(decimals).tolist()]
