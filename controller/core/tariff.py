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
    doubt_per_kwh: float = 0.0
    """How far from these the real prices are expected to be, on average."""


@dataclass(frozen=True, kw_only=True)
class NetworkCharge:
    """From `start` until `end` comes round again, beginning on each of `weekdays` (Monday is 0)."""

    start: time
    end: time
    per_kwh: float
    weekdays: frozenset[int] = frozenset(range(7))

    def applies(self, local: datetime) -> bool:
        clock = local.time()
        if clock >= self.start:
            return local.weekday() in self.weekdays and (clock < self.end or self.end <= self.start)
        return clock < self.end <= self.start and (local.weekday() - 1) % 7 in self.weekdays


@dataclass(frozen=True, kw_only=True)
class Tariff:
    fee_per_kwh: float = 0.0
    network_charges: tuple[NetworkCharge, ...] = ()
    vat: float = 0.0
    export_per_kwh: float | None = None
    """A fixed price for exports, in place of the market's."""
    export_fee_per_kwh: float = 0.0

    def apply(self, market: list[Quote], zone: tzinfo | None) -> list[Quote]:
        """A slot is cut in two where a network charge begins or ends inside it."""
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
            doubt_per_kwh=quote.doubt_per_kwh * (1 + self.vat),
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
