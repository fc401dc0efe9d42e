"""A grid's real days: what happened in each slot, and what was forecast the day before."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from functools import cached_property
from typing import Self

from controller.common.errors import InputError
from gridsim.support.arrays import Array

QUANTITIES = ("demand", "wind", "solar", "must_run")
ACTUALS = tuple(f"{quantity}_mw" for quantity in QUANTITIES)
FORECASTS = tuple(f"{quantity}_forecast_mw" for quantity in QUANTITIES)
SLOTS = tuple(timedelta(minutes=minutes) for minutes in (15, 30, 60))


@dataclass(frozen=True, kw_only=True)
class Series:
    """Mean MW in slots of equal length, with no gap between them.

    A quantity that the case does not give is None. A forecast is NaN in a slot that has none.
    """

    first_start: datetime
    """In UTC."""
    slot: timedelta
    timezone: tzinfo
    """The clock by which the grid's people live."""
    demand_mw: Array
    wind_mw: Array | None = None
    solar_mw: Array | None = None
    must_run_mw: Array | None = None
    demand_forecast_mw: Array | None = None
    wind_forecast_mw: Array | None = None
    solar_forecast_mw: Array | None = None
    must_run_forecast_mw: Array | None = None

    def __len__(self) -> int:
        return len(self.demand_mw)

    @property
    def slot_hours(self) -> float:
        """The length of a slot."""
        return self.slot / timedelta(hours=1)

    @cached_property
    def starts(self) -> list[datetime]:
        """Each slot's start in UTC, where times subtract and compare across a clock change."""
        return [self.first_start + index * self.slot for index in range(len(self))]

    @cached_property
    def local_starts(self) -> list[datetime]:
        """Each slot's start on the grid's clock, for its date, weekday and hour."""
        return [start.astimezone(self.timezone) for start in self.starts]

    @property
    def columns(self) -> dict[str, Array]:
        """The quantities that it has, by their names in a series file."""
        every = {name: getattr(self, name) for name in (*ACTUALS, *FORECASTS)}
        return {name: values for name, values in every.items() if values is not None}

    def between(self, first: date | None, last: date | None) -> Self:
        """The slots from the start of one local date to the end of another. None sets no limit."""
        days = [start.date() for start in self.local_starts]
        kept = [i for i, day in enumerate(days) if (first or day) <= day <= (last or day)]
        if not kept:
            raise InputError(
                f"The series runs from {days[0]} to {days[-1]}, and has no day in the range asked"
                " for. Correct --from or --to."
            )
        part = slice(kept[0], kept[-1] + 1)
        columns = {name: values[part] for name, values in self.columns.items()}
        return replace(self, first_start=self.starts[kept[0]], **columns)  # type: ignore[arg-type]
