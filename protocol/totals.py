"""What an aggregator tells the operator, or the aggregator above it, in place of its homes."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from protocol.messages import MAX_ZONES, Message, Name, SlotMessage, _Wire

Homes = Annotated[int, Field(ge=0, le=10**8)]
SummedEnergy = Annotated[float, Field(ge=0, le=1e15)]


class ZoneSum(_Wire):
    """The meter reports of one zone's homes on one slot, added up."""

    zone: Name | None = None
    """Null for the homes that name none."""
    reported: Homes = 0
    """How many homes the energies are for."""
    missing: Homes = 0
    """How many more it has, which the operator should estimate."""
    imported_kwh: SummedEnergy = 0
    exported_kwh: SummedEnergy = 0


class Counted(_Wire):
    """A number of meter reports on any slots, and their energy."""

    reports: int = Field(default=0, ge=0, le=10**15)
    imported_kwh: SummedEnergy = 0
    exported_kwh: SummedEnergy = 0

    def __add__(self, other: "Counted") -> "Counted":
        return Counted(
            reports=self.reports + other.reports,
            imported_kwh=self.imported_kwh + other.imported_kwh,
            exported_kwh=self.exported_kwh + other.exported_kwh,
        )

    def __sub__(self, other: "Counted") -> "Counted":
        return Counted(
            reports=max(self.reports - other.reports, 0),
            imported_kwh=max(self.imported_kwh - other.imported_kwh, 0),
            exported_kwh=max(self.exported_kwh - other.exported_kwh, 0),
        )


class Total(SlotMessage):
    """An aggregator's sums for one slot, and a running count that takes in late reports too."""

    aggregator: Name
    zones: tuple[ZoneSum, ...] = Field(max_length=MAX_ZONES + 1)
    series: Name
    """Names the running count. It changes when the count begins again."""
    counted_before: Counted
    """The running count as of its previous total."""
    counted: Counted
    """Every report that it has passed on in this series, on time or late."""

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        reported = sum(one.reported for one in self.zones)
        if self.counted.reports < self.counted_before.reports + reported:
            raise ValueError("the running count leaves out this slot's reports")
        return self


class ZoneHomes(_Wire):
    """How many of an aggregator's homes are in one zone."""

    zone: Name | None = None
    homes: Homes


class Census(Message):
    """The homes behind an aggregator. They are estimated when its total does not come."""

    aggregator: Name
    zones: tuple[ZoneHomes, ...] = Field(default=(), max_length=MAX_ZONES + 1)
    online: Homes = 0
    """How many of them it expects a report from."""
