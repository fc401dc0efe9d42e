"""The choices that set up a study of feeders."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from gridsim.case.model import Case
from gridsim.feeders.houses import Houses, LoggedHouses, MadeUpHouses, read_houses
from gridsim.feeders.model import Feeder
from gridsim.feeders.town import HomeTrips, Town
from gridsim.studies.calendar import MADE_UP_YEAR
from gridsim.studies.calendar_options import CalendarOptions
from gridsim.studies.feeders import FeederStudy

DAYS = 14
MOST_HOUSEHOLDS, MOST_COPIES, MOST_HOME_DAYS = 10_000, 200, 400_000


@dataclass(frozen=True, kw_only=True)
class FeederOptions:
    """The days, the cars and the houses. docs/guides/feeders.md explains each."""

    first: date | None = None
    last: date | None = None
    cars: Path | None = None
    charger_kw: float | None = None
    houses: Path | None = None
    house_kwh_per_day: float = 16
    date_order: DateOrder | None = None
    households: int = 1000
    penetration: float = 1
    lowest_voltage: float = 0.9
    share_kw: float | None = None
    seed: int = 0

    def dated(self, case: Case) -> "FeederOptions":
        """The same with both dates, which by default are two weeks apart."""
        begins, ends = date.min, date.max
        if case.series:
            begins, ends = (case.series.local_starts[at].date() for at in (0, -1))
        first, last = self.first, self.last
        if not first and last:
            first = last - timedelta(days=min(max((last - begins).days, 0), DAYS - 1))
        first = first or (begins if case.series else date(MADE_UP_YEAR, 1, 1))
        last = last or first + timedelta(days=min(max((ends - first).days, 0), DAYS - 1))
        if ((last - first).days + 1) * max(self.households, 1000) > MOST_HOME_DAYS:
            most = MOST_HOME_DAYS // max(self.households, 1000)
            raise InputError(
                f"{self.households:,} households can be run for {most} days at most. Give fewer"
                " days, or fewer --households."
            )
        return replace(self, first=first, last=last)

    def study(self, case: Case, feeder: Feeder) -> tuple[FeederStudy, list[str]]:
        """A town of this feeder, with notes on the input."""
        copies = min(max(round(self.households / feeder.homes), 1), MOST_COPIES)
        homes = copies * feeder.homes
        dated = self.dated(case)
        on_grid, notes = CalendarOptions(
            first=dated.first,
            last=dated.last,
            cars=self.cars,
            date_order=self.date_order if self.cars else None,
            penetration=self.penetration,
            households=homes,
            seed=self.seed,
        ).study(case)
        houses, house_notes = self._houses(homes)
        town = Town(feeder, HomeTrips(on_grid.trips, homes, self.charger_kw), houses)
        study = FeederStudy(town, self.penetration, self.lowest_voltage, self.share_kw)
        return study, [*notes, *house_notes]

    def _houses(self, homes: int) -> tuple[Houses, list[str]]:
        seed = [self.seed, 7]
        if not self.houses:
            return MadeUpHouses(homes, self.house_kwh_per_day, seed), []
        logged_kw, notes = read_houses(self.houses, self.date_order)
        return LoggedHouses(homes, logged_kw, seed), notes
