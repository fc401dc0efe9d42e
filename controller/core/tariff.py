"""From market prices to what this household pays and earns."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from typing import Literal, NamedTuple

Basis = Literal["firm", "forecast", "profile", "unknown"]


class Quote(NamedTuple):
    """One slot's prices at the meter. None is unknown; nothing is sold at an unknown price."""

    start: datetime
    end: datetime
    import_per_kwh: float | None
    export_per_kwh: float | None = None
    basis: Basis = "firm"
    error_per_kwh: float = 0.0
    """The forecast error: how far from these the real prices are expected to be, on average."""


@dataclass(frozen=True, kw_only=True)
class NetworkCharge:
    """A charge per kWh that holds at certain times of the week.

    It runs from `start` until `end` comes round, beginning on each of `weekdays` (Monday is 0).
    """

    start: time
    end: time
    per_kwh: float
    weekdays: frozenset[int] = frozenset(range(7))

    def applies(self, local: datetime) -> bool:
        """Whether it holds at this time on the home's clock."""
        clock = local.time()
        passes_midnight = self.end <= self.start
        if clock >= self.start:
            return local.weekday() in self.weekdays and (passes_midnight or clock < self.end)
        began_yesterday = (local.weekday() - 1) % 7 in self.weekdays
        return passes_midnight and began_yesterday and clock < self.end


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """The fees and taxes that lie between the market's price and the household's."""

    fee_per_kwh: float = 0.0
    network_charges: tuple[NetworkCharge, ...] = ()
    vat: float = 0.0
    export_per_kwh: float | None = None
    """A fixed price for exports, in place of the market's."""
    export_fee_per_kwh: float = 0.0

    def apply(self, market: list[Quote], zone: tzinfo | None) -> list[Quote]:
        """The household's prices for these market prices.

        A slot is cut in two where a network charge begins or ends inside it.
        """
        if self == MARKET_PRICES:
            return market
        return [self._bill(part, zone) for quote in market for part in self._cut(quote, zone)]

    def _bill(self, quote: Quote, zone: tzinfo | None) -> Quote:
        if quote.import_per_kwh is None:
            return quote
        local = quote.start.astimezone(zone)
        network = sum(charge.per_kwh for charge in self.network_charges if charge.applies(local))
        export = quote.export_per_kwh if self.export_per_kwh is None else self.export_per_kwh
        return quote._replace(
            import_per_kwh=(quote.import_per_kwh + self.fee_per_kwh + network) * (1 + self.vat),
            export_per_kwh=None if export is None else export - self.export_fee_per_kwh,
            error_per_kwh=quote.error_per_kwh * (1 + self.vat),
        )

    def _cut(self, quote: Quote, zone: tzinfo | None) -> Iterator[Quote]:
        start = quote.start
        local = start.astimezone(zone).replace(tzinfo=None)
        edges = {edge for charge in self.network_charges for edge in (charge.start, charge.end)}
        waits = ((datetime.combine(local, edge) - local) % timedelta(days=1) for edge in edges)
        for cut in sorted(quote.start + wait for wait in waits):
            if start < cut < quote.end:
                yield quote._replace(start=start, end=cut)
                start = cut
        yield quote._replace(start=start)


MARKET_PRICES = Tariff()
