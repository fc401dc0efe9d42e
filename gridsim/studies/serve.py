"""The operator on a broker, for controllers that run elsewhere."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.case.series import Series
from gridsim.grid.calendar import Calendar
from gridsim.grid.forecast import Forecaster
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.seeds import trial_rng
from gridsim.grid.summary import summarise
from gridsim.live.calendar import CalendarOperator
from gridsim.live.operator import Broadcaster, Operator, Timing, households_each
from gridsim.live.participants import HOUSEHOLD_KW
from gridsim.live.summary import LiveSummary
from gridsim.policies.calendar.spread import CalendarSpread
from gridsim.policies.custom import CustomPolicy
from gridsim.policies.file import SavablePolicy, save_policy
from gridsim.policies.interface import GridFacts
from gridsim.studies.calendar import OnCalendar, calendar_of
from gridsim.studies.calendar_options import check_dates
from gridsim.studies.market import ClearingKind, Market
from protocol.broker import Broker
from protocol.network import Network
from protocol.signing import Signer

ServedPolicy = SavablePolicy | CustomPolicy

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Serving:
    """A policy, and how to serve it."""

    case: Case
    conditions: Conditions
    policy: ServedPolicy
    calendar: Calendar | None
    """The real days of a policy for calendar time. Any other runs on the case's repeating day."""
    clearing: ClearingKind
    timing: Timing
    controllers: int
    wait_seconds: float
    """For the controllers to connect."""
    households_each: float | None
    max_kw: float | None
    """A household's report is cut to this."""
    days: int | None
    seed: int
    save: Path | None
    """Where to save the policy after each day."""
    signer: Signer | None

    def run(self, broker: Broker) -> dict[str, Any]:
        """Serves its days, or until interrupted, and returns the figures of the run."""
        summary, each = LiveSummary(self.timing.zone), self.households_each
        if each is None:
            each = households_each(self.case, self.conditions, self.controllers)
        self._save()  # a path that cannot be written should show at once
        with Network() as network:
            operator, serve = self._operator(network, broker, each, summary)
            self._configure(operator, summary)
            log.info(
                "Expecting %d controllers, each for %s households", self.controllers, f"{each:,.0f}"
            )
            with suppress(KeyboardInterrupt):
                if not operator.await_controllers(self.controllers, self.wait_seconds):
                    log.warning("Beginning with only %d", operator.participants.online)
                serve()
        figures = {
            "policy": self.policy.kind,
            "clearing": self.clearing,
            "controllers": operator.participants.homes,
            "households_each": each,
            "dropped_messages": operator.participants.inbox.dropped,
            "bounded_reports": operator.participants.bounded,
        }
        return figures | summary.figures()

    def _operator(
        self, network: Network, broker: Broker, each: float, summary: LiveSummary
    ) -> tuple[Broadcaster, Callable[[], object]]:
        """The operator that suits the policy, and what sets it going."""

        def close_day(figures: Mapping[str, Any]) -> None:
            summary.add_day(figures)
            try:
                self._save()
            except InputError as error:  # the households still need their signals
                log.error("%s", error)

        if isinstance(self.policy, OnCalendar):
            live = CalendarOperator(network, broker, each)
            return live, partial(self._serve_calendar, live, self.policy, close_day, summary)
        grid = Model.of(self.case, self.conditions)
        daily = Operator(network, broker, grid, self.policy, each)
        daily.on_day = lambda day: close_day(summarise(day))
        days = islice(_endless_days(grid, self.seed), self.days)
        return daily, partial(daily.run, days, self.timing)

    def _serve_calendar(
        self,
        operator: CalendarOperator,
        policy: OnCalendar,
        close_day: Callable[[Mapping[str, Any]], None],
        summary: LiveSummary,
    ) -> None:
        """On a network, each zone has its own spread, and the mean of what they learn is saved."""
        assert self.calendar
        market, forecaster = Market(self.calendar, self.clearing), Forecaster(self.calendar)
        facts = GridFacts.of(self.case, self.conditions.penetration, self.calendar.slot_hours)
        facts = replace(facts, has_supply_curves=market.has_supply_curves)
        clearing = market.open(facts, forecaster)
        by_zone: list[CalendarSpread] = []
        if isinstance(policy, CalendarSpread) and market.has_supply_curves:
            by_zone = [policy.for_zone(facts.of_zone(s)) for s in market.home_share]

        def on_day(figures: Mapping[str, Any]) -> None:
            if by_zone and isinstance(policy, CalendarSpread):
                policy.fleet.logs = clearing.home_share @ [one.fleet.logs for one in by_zone]
            close_day(figures)

        operator.on_day = on_day
        try:
            operator.run(self.calendar, facts, by_zone or policy, self.timing, forecaster, clearing)
        finally:
            summary.market = clearing.record.totals()

    def _configure(self, operator: Broadcaster, summary: LiveSummary) -> None:
        usual_kw = max(HOUSEHOLD_KW, 3 * self.case.system.vehicles.power_kw)
        operator.signer = self.signer
        operator.participants.max_kw = self.max_kw or usual_kw
        operator.participants.on_late = summary.add_late
        operator.on_hour = summary.add_hour

    def _save(self) -> None:
        if self.save:
            assert not isinstance(self.policy, CustomPolicy)
            save_policy(self.save, self.policy, self.case, self.conditions)


def served_calendar(
    case: Case, first: date | None, days: int | None, now: datetime | None, seed: int = 0
) -> Calendar:
    """The slots of the case's series to serve: from the date `first`, or in real time from `now`.

    In real time a series of another year is replayed, moved by whole weeks. A case with no series
    gets the made-up days that `gridsim simulate` gives it, to the end of their year.
    """
    check_dates(case, first, None)
    series = case.series or calendar_of(case, first, None, seed).series
    if now:
        series = _covering(series, now)
    begins = Calendar.of(case, series, first).span.start
    if now:
        begins = (now - series.first_start) // series.slot
    ends = len(series)
    if days:
        # The day on which a real-time run begins is not whole, and does not count.
        last = series.local_starts[begins].date() + timedelta(days=min(days, ends) - (not now))
        ends = Calendar.of(case, series, None, last).span.stop
    return Calendar(case, series, range(begins, ends))


def _covering(series: Series, now: datetime) -> Series:
    """The series, moved so that `now` is in it: to the same season and weekday if it can be."""
    length = len(series) * series.slot
    if series.first_start <= now < series.first_start + length:
        return series
    for period in (timedelta(weeks=52), timedelta(weeks=1), timedelta(days=1)):
        first_start = series.first_start + (now - series.first_start) // period * period
        if now < first_start + length:
            log.info(
                "Replaying the series, moved by %d days", (first_start - series.first_start).days
            )
            return replace(series, first_start=first_start)
    raise InputError("The case's series is shorter than a day. Give a longer one.")


def _endless_days(grid: Model, seed: int) -> Iterator[Days]:
    rng = trial_rng(seed)
    return (grid.sample(rng) for _ in count())
