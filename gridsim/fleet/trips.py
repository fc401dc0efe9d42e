"""The charging sessions of a run through calendar time, drawn afresh for each day."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import date, datetime, time, timedelta
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from controller.core.forecast.spread import TAIL
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.fleet.session_log import SessionLog
from gridsim.grid.calendar import HOUR, Calendar
from gridsim.grid.seeds import trial_fleet_seed
from gridsim.support.arrays import HOURS, Array

MAX_HOUSEHOLDS = 1_000_000  # each takes about 1 kB
_HOURS_SPANNED = 5 * HOURS  # by the sessions of one day, from its midnight
_GOLDEN_RATIO, _ROOT_TWO = (1 + 5**0.5) / 2, 2**0.5


@dataclass(frozen=True, kw_only=True)
class Sessions:
    """Charging sessions as arrays. Times are in hours from the start of the run."""

    arrives: Array
    declared: Array
    """The departure that the controller is told."""
    leaves: Array
    energy_kwh: Array
    power_kw: Array
    mw_per_kw: Array
    """The grid's load for each kW that this simulated car draws."""
    group_lot: Array
    """Even between 0 and 1. It decides the home's zone, and which policy of a mix it follows."""
    spread_lot: Array
    """Likewise, for whether it ignores the spread."""
    timer_draw: Array
    draws: Array
    """A row for each home of its private draws, by UTC hour."""

    def __len__(self) -> int:
        return len(self.arrives)

    @classmethod
    def none(cls) -> Self:
        """No sessions at all."""
        columns: dict[str, Array] = {field.name: np.zeros(0) for field in fields(cls)}
        return cls(**columns | {"draws": np.zeros((0, HOURS), np.float32)})

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Several sets of sessions as one."""
        columns = [vars(part) for part in parts]
        return cls(**{name: np.concatenate([c[name] for c in columns]) for name in columns[0]})

    def in_lots(self, lots: tuple[float, float]) -> Self:
        """Those whose `group_lot` lies in this range."""
        return self.only((lots[0] <= self.group_lot) & (self.group_lot < lots[1]))

    def only(self, which: np.typing.NDArray[Any]) -> Self:
        """Just these sessions."""
        return replace(self, **{name: column[which] for name, column in vars(self).items()})


def lots_of(
    shares: Iterable[float], whole: tuple[float, float] = (0, 1)
) -> list[tuple[float, float]]:
    """Cuts a range of lots into parts with these shares, which add up to 1."""
    low, high = whole
    cuts = [low + (high - low) * share for share in accumulate(shares)]
    return list(pairwise([low, *cuts[:-1], high]))


class Trips:
    """Gives each day's sessions, the same ones whenever it is asked, and keeps only the latest."""

    def __init__(
        self,
        calendar: Calendar,
        assumptions: FleetAssumptions,
        households: int,
        seed: int,
        log: SessionLog | None = None,
    ) -> None:
        self.calendar = calendar
        self._assumptions = assumptions
        self.households = households
        self.seed = seed
        self._log = log
        self._latest: tuple[date, Sessions] | None = None
        # Drawn cars belong to an operating day, so the day before the run has some in it.
        first, last = calendar.starts[0].date() - timedelta(days=1), calendar.starts[-1].date()
        self.days = [first + timedelta(days=n) for n in range((last - first).days + 1)]

    def midnight(self, day: date) -> float:
        """The hour of the run at which a date begins. None of its sessions arrives before."""
        return self._hour_of_run(datetime.combine(day, time()))

    def on(self, day: date) -> Sessions:
        """That day's sessions, of those that lie wholly inside the run."""
        if self._latest is None or self._latest[0] != day:
            sessions = self._draw(day)
            run_hours = len(self.calendar) * self.calendar.slot_hours
            inside = (sessions.arrives >= 0) & (sessions.leaves <= run_hours + 1e-9)
            sessions = replace(sessions, leaves=sessions.leaves.clip(max=run_hours))
            self._latest = day, sessions.only(inside)
        return self._latest[1]

    def _draw(self, day: date) -> Sessions:
        case, sample, busy = self.calendar.case, None, 1.0
        if self._log:
            sample, busy = self._log.like(day)
            case = replace(case, system=case.system.model_copy(update={"day_starts_at": 0}))
        seed = [*trial_fleet_seed(self.seed), day.toordinal()]
        fleet = sample_fleet(case, self._assumptions, self.households, seed, sample)
        cohorts = list(fleet.cohorts())

        def column(name: str) -> Array:
            return np.concatenate([getattr(cohort, name) for cohort in cohorts])

        clock_hours = np.array([column("arrives"), column("declared"), column("leaves")])
        arrives, declared, leaves = self._hours_of_run(day, clock_hours + case.system.day_starts_at)
        count = len(arrives)
        shares = np.random.default_rng([*seed, 1]).uniform(TAIL, 1 - TAIL, (count, HOURS))
        return Sessions(
            arrives=arrives,
            declared=np.maximum(declared, arrives),
            leaves=np.maximum(leaves, arrives),
            energy_kwh=column("energy_kwh"),
            power_kw=column("power_kw"),
            mw_per_kw=np.full(count, busy * fleet.mw_per_kwh),
            # Multiples of an irrational number share out the copies of each row evenly.
            group_lot=np.arange(count) * _GOLDEN_RATIO % 1,
            spread_lot=np.arange(count) * _ROOT_TWO % 1,
            timer_draw=column("timer_draw"),
            draws=np.log(1 / shares.astype(np.float32) - 1),
        )

    def _hours_of_run(self, day: date, clock_hours: Array) -> Array:
        """People keep to the clock, so a night over a clock change is shorter or longer."""
        midnight = datetime.combine(day, time())
        shifts = [self._hour_of_run(midnight + n * HOUR) - n for n in range(_HOURS_SPANNED)]
        return np.asarray(clock_hours + np.array(shifts)[(clock_hours + 1e-9).astype(int)])

    def _hour_of_run(self, clock_time: datetime) -> float:
        moment = clock_time.replace(tzinfo=self.calendar.series.timezone)
        return (moment - self.calendar.first_start) / HOUR
