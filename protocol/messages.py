"""The messages. Their docstrings become the descriptions in the JSON Schemas."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

VERSION = "1.0"
MAX_FORECAST_SLOTS = 1000
MAX_ZONES = 256
SHORTEST_SLOT = timedelta(minutes=5)
LONGEST_SLOT = timedelta(minutes=60)
LONGEST_LIMIT = timedelta(hours=24)


def _in_utc(time: datetime) -> datetime:
    # The bounds leave room for any arithmetic on a time; UTC makes it safe across clock changes.
    if not 1970 <= time.year <= 2999:
        raise ValueError("the year must be between 1970 and 2999")
    return time.astimezone(UTC)


Time = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]
Price = Annotated[float, Field(ge=-1e12, le=1e12)]
Prices = Annotated[tuple[Price | None, ...], Field(max_length=MAX_FORECAST_SLOTS)]
Energy = Annotated[float, Field(ge=0, le=1e6)]


class _Wire(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="ignore", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Slot(_Wire):
    """From start up to, but not including, end. It lasts 5 to 60 minutes."""

    start: Time
    end: Time

    @property
    def length(self) -> timedelta:
        """How long the slot lasts."""
        return self.end - self.start

    def holds(self, time: datetime) -> bool:
        """Whether `time` falls in the slot."""
        return self.start <= time < self.end

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if not SHORTEST_SLOT <= self.length <= LONGEST_SLOT:
            raise ValueError("a slot lasts 5 to 60 minutes")
        return self


class Spread(_Wire):
    """How far a household that plans by the forecast should privately perturb each price."""

    relative: float = Field(default=0, ge=0, le=1)
    """The part that scales with the price, as a fraction of it."""
    additive_per_mwh: Price = Field(default=0, ge=0)
    """The part that does not."""


class PowerLimit(_Wire, defer_build=True):
    """The most that a household's chargers, batteries and heat pumps may draw together."""

    power_kw: float = Field(ge=0, le=1e6)
    """From the grid. The house's own load is exempt, and its sun and batteries come on top."""
    until: Time
    """When it ends, unless a later signal ends it. At most 24 hours after the slot's start."""


class Message(_Wire):
    """Anything that is published."""

    version: str = Field(default=VERSION, pattern=r"^1\.[0-9]{1,4}$")
    """MAJOR.MINOR. A new minor version only adds fields."""


class SlotMessage(Message):
    """A message about one slot."""

    issued_at: Time
    """When the sender made this message."""
    slot: Slot
    simulation: Name | None = None
    """Names the run when the times are simulated. Null when they are real."""


class Signal(SlotMessage):
    """The operator's broadcast. Entry i of each list is for the i-th slot after this one."""

    expires_at: Time
    """A signal that arrives at or after this time is dropped."""
    currency: Currency
    """ISO 4217 code. Prices are in whole units of it."""
    charge_offer_per_mwh: Price | None = None
    """A waiting car may start if this is below its reservation price."""
    discharge_offer_per_mwh: Price | None = None
    """A full car may discharge if this is above its reservation price. Null: no discharge."""
    forecast_per_mwh: Prices = ()
    """Expected prices, beginning with this slot. Null where unknown."""
    firm_slots: int = Field(default=0, ge=0, le=MAX_FORECAST_SLOTS)
    """How many of the forecast's first entries are firm prices that will not change."""
    export_forecast_per_mwh: Prices = ()
    """What exports earn. Empty if that is the same as the forecast."""
    charge_slopes_per_mwh: Prices = ()
    """The value of one more waiting car, per MW of its charger: minus its reservation price."""
    discharge_slopes_per_mwh: Prices = ()
    """The value of one more full car, per MW of its charger: its reservation price."""
    start_share: float = Field(default=1, ge=0, le=1)
    """The share of the waiting cars that should take the charge offer."""
    spread: Spread = Spread()
    signed_at: Time | None = None
    """When it was signed, by the real clock even in a simulation. Null if it is not signed."""
    ticks: bool = False
    """In a simulation: ticks set the clock, and this signal does not."""
    power_limit: PowerLimit | None = None
    """In force from this slot's start. A signal without one lifts it."""
    zone: Name | None = None
    """The zone that it is for. Left out of the common signal."""
    zones: Annotated[tuple[Name, ...], Field(max_length=MAX_ZONES)] | None = None
    """In the common signal: the zones that get a signal of their own for this slot."""

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if self.power_limit and self.power_limit.until > self.slot.start + LONGEST_LIMIT:
            raise ValueError("a power limit lasts at most 24 hours")
        return self


class SettledPrice(SlotMessage):
    """The real-time price, cleared after the slot on the load that was reported."""

    currency: Currency
    price_per_mwh: Price
    zone: Name | None = None
    """The zone that it is for. Left out of the common price."""


class MeterReport(SlotMessage):
    """The energy through a household's chargers in one slot, and perhaps through all of it."""

    household: Name
    imported_kwh: Energy
    """Drawn by the chargers."""
    exported_kwh: Energy = 0
    """Given by the chargers."""
    home_imported_kwh: Energy | None = None
    """Drawn from the grid by the whole home. This and the rest are left out where not known."""
    home_exported_kwh: Energy | None = None
    """Given to the grid by the whole home."""
    solar_kwh: Energy | None = None
    """Produced by its panels."""
    battery_charged_kwh: Energy | None = None
    """Taken by its batteries."""
    battery_discharged_kwh: Energy | None = None
    """Given by its batteries."""
    zone: Name | None = None
    """The zone that the household is in."""
    aggregator: Name | None = None
    """Who alone may count this report. Left out if that is the operator."""


class Presence(Message):
    """Whether a household, or the operator, is connected."""

    name: Name
    online: bool
    real_power: bool | None = None
    """Whether the household switches real power. Unknown counts as true."""
    zone: Name | None = None
    """The zone that the household is in."""
    left: bool | None = None
    """True if the household now reports elsewhere, and must no longer be estimated here."""
    moved_at: Time | None = None
    """When it began to report here. Slots that had ended by then were reported elsewhere."""


class Tick(Message, defer_build=True):
    """Sets a simulation's clock. A controller sends it back once it has acted on it."""

    simulation: Name
    time: Time
    number: int = Field(ge=0)
    """It rises with each tick, also where the time stays the same."""
