"""The `[tariff]` table."""

from pydantic import Field

from controller.common.files.clocks import ClockTime, Weekdays
from controller.common.files.toml import Section
from controller.common.quantities import PerKilowattHour
from controller.core.tariff import NetworkCharge, Tariff


class NetworkChargeSettings(Section, defer_build=True):
    """A charge that applies only in some hours of some days."""

    start: ClockTime
    end: ClockTime
    per_kwh: PerKilowattHour
    days: Weekdays = frozenset(range(7))


class TariffSettings(Section):
    """What a household's bill adds to market prices, and what its exports earn."""

    fee_per_kwh: PerKilowattHour = 0
    network_charges: tuple[NetworkChargeSettings, ...] = Field(default=(), max_length=48)
    vat: float = Field(default=0, ge=0, le=1)
    export_per_kwh: PerKilowattHour | None = None
    export_fee_per_kwh: PerKilowattHour = 0

    def resolve(self) -> Tariff:
        """The tariff as the core applies it."""
        charges = tuple(
            NetworkCharge(start=one.start, end=one.end, per_kwh=one.per_kwh, weekdays=one.days)
            for one in self.network_charges
        )
        rates = self.model_dump(exclude={"network_charges"})
        return Tariff(**rates, network_charges=charges)
