"""Every policy on the same cars and the same days, beside the optimum."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from rich.progress import Progress

from gridsim.case.model import Case
from gridsim.fleet.cohort import Fleet
from gridsim.fleet.engine import RepeatingFleet, meter
from gridsim.fleet.households import Bills, bills, departures, shortfall
from gridsim.fleet.optimum import fleet_optimum
from gridsim.fleet.sample import FleetAssumptions, SessionSample, sample_fleet
from gridsim.fleet.shortfall import Shortfall
from gridsim.grid.market import MeritOrder
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Metered, Outcome
from gridsim.grid.seeds import trial_fleet_seed, unseen_days
from gridsim.grid.summary import gap, summarise
from gridsim.policies.baselines import CheapestPolicy, TimerPolicy, UncontrolledPolicy
from gridsim.policies.interface import START_OF_DAY, DayPolicy
from gridsim.policies.spread import SpreadPolicy, train_spread
from gridsim.policies.step import GridStep
from gridsim.support.arrays import HOURS, Array

FleetKind = Literal["flat", "cheapest", "timer", "spread"]


@dataclass(frozen=True)
class FleetOutcome(Outcome):
    """Cleared days on which some cars may have left short."""

    shortfall: Shortfall

    @property
    def lost_load_per_mwh(self) -> float:
        """The price of energy that is not delivered."""
        assert isinstance(self.model.market, MeritOrder)
        return self.model.market.lost_load_per_mwh

    @property
    def cost_usd(self) -> Array:
        """The grid's own cost, with that of undelivered energy spread over the day."""
        return super().cost_usd + self.shortfall.cost_usd(self.lost_load_per_mwh) / HOURS


@dataclass(frozen=True)
class Trial:
    """What one policy did for the grid and for the households."""

    outcome: FleetOutcome
    departures: dict[str, int]
    bills: Bills


@dataclass(frozen=True, kw_only=True)
class FleetResults:
    """Each policy's trial, the optimum, and how the spread got where it is."""

    households: int
    trials: dict[str, Trial]
    best: Outcome
    spread: SpreadPolicy
    learning: list[Outcome]
    """The cars' load of each learning day, cleared on the trial's days."""


@dataclass(frozen=True, kw_only=True)
class FleetStudy:
    """A fleet of distinct households on a day that repeats, and how to try the policies on it."""

    case: Case
    conditions: Conditions
    assumptions: FleetAssumptions
    """What is true of the fleet. The operator believes only part of it."""
    believed_penetration: float | None
    sessions: SessionSample | None
    """Real cars to draw the households from, in place of the case's statistics."""
    households: int
    days: int
    learning_days: int
    timer_at: int
    """A clock hour."""
    timer_delay_hours: float
    seed: int

    def run(self, bar: Progress) -> FleetResults:
        """Lets the spread learn from the fleet's meters, and then tries every policy, frozen."""
        case, seed = self.case, self.seed
        task = bar.add_task(
            "Learning from the meters", total=self.learning_days + len(get_args(FleetKind)) + 1
        )
        model = Model.of(case, self.conditions)
        days = unseen_days(model, seed, self.days)
        fleet = sample_fleet(
            case, self.assumptions, self.households, trial_fleet_seed(seed), self.sessions
        )

        spread = train_spread(case, model, self._believed(), seed)
        step, homes = GridStep(spread, model), RepeatingFleet(fleet)
        some_leave_early = any((cars.leaves < cars.declared).any() for cars in fleet.cohorts())
        learning: list[Outcome] = []
        for _ in range(self.learning_days):
            # It takes a pass over the fleet, which is wasted if every car stays for its plan.
            short = shortfall(spread.signal(START_OF_DAY), fleet) if some_leave_early else None
            step.run_day(model.mean, homes)
            learning.append(repeated(model, days, spread.last_day, short))
            bar.advance(task)

        bar.update(task, description="Trying each policy")
        trials = {}
        for policy in self._policies(fleet, spread):
            trials[policy.kind] = try_policy(policy, fleet, model, days)
            bar.advance(task)

        bar.update(task, description="Solving for the optimum")
        best = fleet_optimum(model, days, fleet)
        bar.update(task, advance=1, description="Done")
        return FleetResults(
            households=fleet.households, trials=trials, best=best, spread=spread, learning=learning
        )

    def figures(self, results: FleetResults, lead: FleetKind) -> dict[str, Any]:
        """The results that `--json` prints, with those of the `lead` policy at the top."""
        best, uncontrolled = results.best, results.trials["flat"].outcome
        by_policy = {
            kind: summarise_trial(trial, uncontrolled, best)
            for kind, trial in results.trials.items()
        }
        unavoidable = Shortfall(undeliverable_mwh=uncontrolled.shortfall.undeliverable_mwh)
        by_policy["optimum"] = summarise(best) | unavoidable.summary(uncontrolled.lost_load_per_mwh)
        shares = [saving_share(day, uncontrolled, best) for day in results.learning]
        return {
            "policy": lead,
            "penetration": self.conditions.penetration,
            "households": results.households,
            "days": best.days.demand_mw.shape[1],
            **by_policy[lead],
            "policies": by_policy,
            "forecast_per_mwh": best.model.by_clock_hour(results.spread.forecast_per_mwh),
            "spread": results.spread.spread,
            "saving_share_by_day": shares,
        }

    def _believed(self) -> FleetAssumptions:
        """The operator knows who has signed up, but only the case's statistics about their cars."""
        unknown = {"later_hours", "need_factor", "early_share", "departure_error_hours"}
        known = self.assumptions.model_dump(exclude=unknown)
        if self.believed_penetration is not None:
            known["penetration"] = self.believed_penetration
        return FleetAssumptions(**known)

    def _policies(self, fleet: Fleet, spread: SpreadPolicy) -> list[DayPolicy]:
        opens = (self.timer_at - self.case.system.day_starts_at) % HOURS
        return [
            UncontrolledPolicy(),
            CheapestPolicy.for_fleet(fleet, spread.curves),
            TimerPolicy(opens, self.timer_delay_hours),
            spread,
        ]


def repeated(
    model: Model, days: Days, cars: Metered, short: Shortfall | None = None
) -> FleetOutcome:
    """Clears the same load from the cars on every day, since no policy here reacts to the wind."""

    def each_day(hourly: Array) -> Array:
        return np.broadcast_to(hourly[:, np.newaxis], (HOURS, days.demand_mw.shape[1]))

    cars_mw, exported_mw = each_day(cars.net_mw), each_day(cars.exported_mw)
    return FleetOutcome(model, days, cars_mw, exported_mw, short or Shortfall())


def try_policy(policy: DayPolicy, fleet: Fleet, model: Model, days: Days) -> Trial:
    """Tries a policy, frozen: the homes answer its next broadcast on every one of the days."""
    broadcast = policy.signal(START_OF_DAY)
    outcome = repeated(model, days, meter(broadcast, fleet), shortfall(broadcast, fleet))
    paid = bills(broadcast, fleet, outcome.price_per_mwh)
    return Trial(outcome, departures(broadcast, fleet), paid)


def saving_share(outcome: Outcome, uncontrolled: Outcome, best: Outcome) -> float | None:
    """How much it wins of the optimum's saving over uncontrolled charging, if there is any."""
    uncontrolled_usd = uncontrolled.cost_usd.sum()
    most_usd = uncontrolled_usd - best.cost_usd.sum()
    if most_usd <= 1e-9 * uncontrolled_usd:
        return None
    return float((uncontrolled_usd - outcome.cost_usd.sum()) / most_usd)


def summarise_trial(trial: Trial, uncontrolled: Outcome, best: Outcome) -> dict[str, Any]:
    """A trial's figures, with how it compares with the optimum."""
    outcome = trial.outcome
    above, within = gap(outcome.cost_usd.sum(axis=0), best.cost_usd.sum(axis=0))
    compared = {
        "gap_to_hindsight": above,
        "gap_ci95": within,
        "saving_share": saving_share(outcome, uncontrolled, best),
        "peak_export_mw": float(outcome.exported_mw.max()),
    }
    short = outcome.shortfall.summary(outcome.lost_load_per_mwh)
    return summarise(outcome) | compared | trial.departures | short | trial.bills.summary()
