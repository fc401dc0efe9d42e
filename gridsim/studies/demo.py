"""The whole loop on one machine: operator, controllers and broker, beside its rivals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.settings import BrokerSettings
from gridsim.case.model import Case
from gridsim.daily.cars import START_ALL
from gridsim.daily.optimum import hindsight
from gridsim.daily.simulate import simulate
from gridsim.fleet.engine import meter
from gridsim.fleet.households import departures as fleet_departures
from gridsim.fleet.optimum import fleet_optimum
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Metered, Outcome
from gridsim.grid.seeds import trial_rng
from gridsim.grid.summary import summarise
from gridsim.live.households import (
    SimulatedHome,
    departures,
    emc_process,
    host,
    simulated_fleet,
    simulated_homes,
    warm_up_hours,
)
from gridsim.live.operator import Operator, SettledHour, Timing, households_each
from gridsim.policies.baselines import CheapestPolicy, UncontrolledPolicy
from gridsim.policies.interface import START_OF_DAY, DayPolicy
from gridsim.policies.spread import SpreadPolicy
from gridsim.studies.fleet import repeated
from gridsim.support.arrays import HOURS
from protocol.link import Packet
from protocol.network import Network

JOIN_SECONDS = 60
DEADLINE_SECONDS = 20


@dataclass(frozen=True, kw_only=True)
class LiveRun:
    """The whole days of a run over MQTT, as the meters reported them."""

    outcome: Outcome
    hours: list[SettledHour]
    departures: int
    missed_departures: int


class Score(NamedTuple):
    """How one way of charging the demo's cars did."""

    outcome: Outcome
    missed_departures: int | None = None


@dataclass(frozen=True, kw_only=True)
class DemoStudy:
    """A trained policy, and the simulated homes and days that it is shown on."""

    case: Case
    conditions: Conditions
    policy: DayPolicy
    v2g_share: float
    controllers: int
    days: int
    seed: int

    @property
    def households_each(self) -> float:
        """How many real households one controller stands for."""
        return households_each(self.case, self.conditions, self.controllers)

    @property
    def hours(self) -> int:
        """How many hours the run takes, with its warm-up."""
        return warm_up_hours(self.policy.kind) + self.days * HOURS

    def run(self, broker: BrokerSettings, on_hour: Callable[[], None]) -> LiveRun:
        """Runs the policy against real controllers, over this broker."""
        grid, days, homes = self._grid, self._days, self._homes
        return run_live(
            broker, grid, days, self.policy, homes, self.households_each, self.seed, on_hour
        )

    def rivals(self) -> dict[str, Score]:
        """What the baselines and the optimum would have done with the same homes and days."""
        if isinstance(self.policy, SpreadPolicy):
            baselines, best = self._rivals_of_spread(self.policy)
        else:
            baselines, best = self._rivals_of_rule()
        return baselines | {"optimum": Score(best)}

    def scores(self, run: LiveRun, rivals: dict[str, Score]) -> dict[str, Score]:
        """The columns of the report: the baselines, then the run, then the optimum."""
        scores = rivals | {self.policy.kind: Score(run.outcome, run.missed_departures)}
        scores["optimum"] = scores.pop("optimum")
        return scores

    def figures(self, run: LiveRun, rivals: dict[str, Score]) -> dict[str, Any]:
        """The results that `--json` prints."""
        figures = {
            "policy": self.policy.kind,
            "controllers": self.controllers,
            "households_each": self.households_each,
            "days": self.days,
            "departures": run.departures,
            "missed_departures": run.missed_departures,
            "missing_reports": sum(len(hour.missing) for hour in run.hours),
        }
        for name, rival in rivals.items():
            summary = summarise(rival.outcome)
            figures |= {f"{name}_{key}": summary[key] for key in ("cost_usd", "peak_mw")}
        return figures | summarise(run.outcome)

    def _rivals_of_spread(self, spread: SpreadPolicy) -> tuple[dict[str, Score], Outcome]:
        fleet = simulated_fleet(
            self.case, self.conditions, self.v2g_share, self.controllers, self.seed
        )
        baselines = {}
        for policy in (UncontrolledPolicy(), CheapestPolicy.for_fleet(fleet, spread.curves)):
            broadcast = policy.signal(START_OF_DAY)
            outcome = repeated(self._grid, self._days, meter(broadcast, fleet))
            missed = fleet_departures(broadcast, fleet)["missed_departures"]
            baselines[policy.kind] = Score(outcome, missed)
        return baselines, fleet_optimum(self._grid, self._days, fleet)

    def _rivals_of_rule(self) -> tuple[dict[str, Score], Outcome]:
        grid = self._grid
        days = with_arrivals_of(self._homes, grid.mean.arrivals_mw.sum(), self._days)
        uncontrolled = simulate(grid, days, lambda _: START_ALL)
        too_short = sum(not home.has_time_to_fill for home in self._homes)
        return {"flat": Score(uncontrolled, too_short)}, hindsight(grid, days)

    @cached_property
    def _grid(self) -> Model:
        return Model.of(self.case, self.conditions)

    @cached_property
    def _days(self) -> Days:
        return self._grid.sample(trial_rng(self.seed), self.days)

    @cached_property
    def _homes(self) -> list[SimulatedHome]:
        kind, count = self.policy.kind, self.controllers
        return simulated_homes(self.case, kind, self.conditions, self.v2g_share, count, self.seed)


def run_live(
    broker: BrokerSettings,
    grid: Model,
    days: Days,
    policy: DayPolicy,
    homes: list[SimulatedHome],
    households_each: float,
    seed: int = 0,
    on_hour: Callable[[], None] = lambda: None,
) -> LiveRun:
    """Runs a policy over MQTT. The first home is its own `emc run`; the rest share this process."""
    hours: list[SettledHour] = []
    timing = Timing(
        deadline_seconds=DEADLINE_SECONDS, zone=UTC, warm_up_hours=warm_up_hours(policy.kind)
    )
    first, *others = (home.settings(broker, seed) for home in homes)
    with Network() as network:
        address = broker.resolve()
        operator = Operator(network, address, grid, policy, households_each)

        def keep(hour: SettledHour) -> None:
            hours.append(hour)
            on_hour()

        operator.on_hour = keep
        with emc_process(first):
            services = host(network, others)
            if not operator.await_controllers(len(homes), JOIN_SECONDS):
                joined = len(operator.participants.alive)
                raise InputError(
                    f"{address.url}: only {joined} of {len(homes)} controllers"
                    " could connect. Raise the broker's limits, or ask for fewer."
                )
            operator.run(days.each(), timing)
        for service in services:
            service.close()
        # Leave nothing retained on a broker that others use.
        network.run_until(lambda: not operator.participants.alive, 2)
        for home in homes:
            operator.link.publish(Packet(address.topics.presence(home.name), b"", retain=True))
        network.run_until(lambda: operator.link.flushed, 2)
    del hours[: timing.warm_up_hours]
    sessions, missed = departures(homes, hours)
    outcome = _outcome(grid, days, hours)
    return LiveRun(outcome=outcome, hours=hours, departures=sessions, missed_departures=missed)


def with_arrivals_of(homes: list[SimulatedHome], total_mw: float, days: Days) -> Days:
    """The same days, with exactly these identical homes' cars."""
    arrivals_mw = np.zeros_like(days.arrivals_mw)
    for home in homes:
        arrivals_mw[int(home.arrives)] += total_mw / len(homes)
    return replace(days, arrivals_mw=arrivals_mw)


def _outcome(grid: Model, days: Days, hours: list[SettledHour]) -> Outcome:
    cars = Metered.by_hour([hour.cars for hour in hours])
    net_mw = cars.net_mw.reshape(-1, HOURS).T
    exported_mw = cars.exported_mw.reshape(-1, HOURS).T
    return Outcome(grid, days, net_mw, exported_mw)
