"""The choices that set up a run through calendar time, from Python or from the command line."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError

from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from gridsim.case.model import MAX_PRICE, Case
from gridsim.fleet.equipment import HomeEquipment
from gridsim.fleet.sample import FleetAssumptions
from gridsim.fleet.session_log import SessionLog, read_log
from gridsim.fleet.trips import MAX_HOUSEHOLDS, Trips
from gridsim.grid.model import Share
from gridsim.studies.calendar import CalendarStudy, calendar_of
from gridsim.studies.market import ClearingKind, clearing_kind

MOST_MADE_UP_YEARS = 10
HOUSEHOLDS = 20_000
RESERVED_NAMES = ("flat", "steady", "cheapest", "hindsight", "optimum", "mix", "demand")


class CalendarOptions(HomeEquipment):
    """The days, the cars and the homes' ways. docs/guides/simulate.md explains each."""

    first: date | None = None
    last: date | None = None
    cars: Path | None = None
    date_order: DateOrder | None = None
    penetration: Share = 1
    believed_penetration: Share | None = None
    households: int = Field(default=HOUSEHOLDS, ge=1, le=MAX_HOUSEHOLDS)
    early_share: Share = 0
    departure_error_hours: float = Field(default=0, ge=0, le=12)
    ignoring_spread: Share = 0
    price_step: float | None = Field(default=None, ge=1e-9, le=MAX_PRICE)
    clearing: ClearingKind | None = None
    seed: int = Field(default=0, ge=0)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Checks the keyword arguments of a call from Python."""
        try:
            return cls(**options)
        except ValidationError as error:
            fault = error.errors()[0]
            name = fault["loc"][0]
            if name not in cls.model_fields:
                equipment = HomeEquipment.model_fields
                known = ", ".join(sorted(cls.model_fields, key=lambda one: one in equipment))
                raise InputError(f"There is no option {name}. Choose from {known}.") from None
            raise InputError(f"{name}={fault['input']!r}: {fault['msg']}.") from None

    def study(self, case: Case) -> tuple[CalendarStudy, list[str]]:
        """The days and their trips, with notes on the input."""
        if not isinstance(case, Case):
            raise InputError(f"{case!r} is not a case. Read one with gridsim.load_case.")
        check_dates(case, self.first, self.last)
        calendar = self.with_panels(calendar_of(case, self.first, self.last, self.seed))
        log, notes = self._log(case)
        if not case.series:
            notes.append("The case has no series, so its days are made up from its mean day")
        notes += self.unheeded()
        clearing = clearing_kind(case, self.clearing)
        if case.plants.units and not self.clearing:
            notes.append("The plants' start-ups count only with clearing by commitment")
        assumptions = FleetAssumptions(
            penetration=self.penetration,
            early_share=self.early_share,
            departure_error_hours=self.departure_error_hours,
        )
        trips = Trips(calendar, assumptions, self.households, self.seed, log)
        believed = self.believed_penetration
        believed = self.penetration if believed is None else believed
        return CalendarStudy(trips, believed, self.price_step, self, clearing), notes

    def _log(self, case: Case) -> tuple[SessionLog | None, list[str]]:
        if self.cars:
            return read_log(self.cars, case.system.vehicles.power_kw, self.date_order)
        if self.date_order:
            raise InputError("A date order is for a cars file. Give the cars, or leave it out.")
        return None, []


def check_dates(case: Case, first: date | None, last: date | None) -> None:
    """Refuses dates that the case's series lacks, or for which no days can be made up."""
    if first and last and last < first:
        raise InputError(f"The last date, {last}, is before the first, {first}. Swap them.")
    if case.series:
        begins, ends = (case.series.local_starts[at].date() for at in (0, -1))
        if not all(begins <= day <= ends for day in (first, last) if day):
            raise InputError(f"The series runs from {begins} to {ends}. Give dates within it.")
    elif not all(1971 <= day.year <= 2998 for day in (first, last) if day):
        raise InputError("Made-up days lie between 1971 and 2998. Give dates in those years.")
    elif first and last and last.year - first.year >= MOST_MADE_UP_YEARS:
        raise InputError(f"At most {MOST_MADE_UP_YEARS} years are made up. Ask for fewer.")


def check_name(name: str) -> None:
    """Refuses a name under which a user's policy would take the place of a yardstick."""
    if name in RESERVED_NAMES:
        raise InputError(f"The results keep the name {name!r} for their own use. Choose another.")
