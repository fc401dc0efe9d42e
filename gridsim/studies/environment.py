"""A run through calendar time in which a learning agent writes the broadcasts."""

from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from controller.common.errors import InputError
from gridsim.case.california import california
from gridsim.case.model import Case
from gridsim.fleet.array_homes import ArrayHomes
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.simulation import Simulation
from gridsim.studies.calendar import Part, built_in_policies
from gridsim.studies.calendar_options import CalendarOptions
from gridsim.support.arrays import HOURS
from protocol import Spread

Vector = np.typing.NDArray[np.float32]

PRICE_PER_MWH = 100  # for an action of 1
WIDEST_SPREAD_PER_MWH = 10
OBSERVATION_BOUND = 2
_CLOCK_AND_CARS = 5  # entries of an observation after the forecast


class ChargingEnv(Env[Vector, Vector]):
    """An episode is one run, and a step is one slot. It takes the options of `simulate`."""

    def __init__(self, case: Case | None = None, render_mode: None = None, **options: Any) -> None:
        if "seed" in options:
            raise InputError("An environment takes its seed in reset(seed=...). Give it there.")
        self._case = california() if case is None else case
        self._options = CalendarOptions.of({"clearing": "merit-order"} | options)
        if self._options.clearing != "merit-order":
            raise InputError("An environment clears by the merit order. Leave out clearing.")
        study, _ = self._options.study(self._case)
        per_hour = round(1 / study.trips.calendar.slot_hours)
        observed = FORECAST_HOURS * per_hour + _CLOCK_AND_CARS
        self.observation_space = Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (observed,))
        self.action_space = Box(-1, 1, (HOURS * per_hour + 1,))
        self._run: Simulation | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begins a run, with the days and trips that `simulate` has for this seed."""
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**31))
        study, _ = self._options.model_copy(update={"seed": seed}).study(self._case)
        homes = Part(built_in_policies()["flat"], ignoring_spread=self._options.ignoring_spread)
        self._run = study.simulation([homes])
        self._now = self._run.observation()
        return self._observe(cars_mw=0), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Broadcasts the action. The reward is minus what cars and batteries cost in the slot."""
        run = self._run
        if run is None or run.done:
            raise ResetNeeded("Call reset to begin a run.")
        calendar, slot = run.calendar, run.slot
        market, hours = calendar.market, calendar.slot_hours
        homes = run.groups[0].homes
        assert isinstance(homes, ArrayHomes)

        before_mwh = homes.shortfall.undelivered_mwh
        cleared = run.step(self._broadcast(action))
        homes.see_off(run.slot * hours)
        undelivered_mwh = homes.shortfall.undelivered_mwh - before_mwh

        cars_mw, net_mw = float(run.cars_mw[slot]), calendar.net_mw[slot]
        cost_usd = float(market.cost_usd(net_mw + cars_mw + cleared.batteries.net_mw)) * hours
        if batteries := run.grid.batteries:
            cost_usd += float(batteries.cost_usd(cleared.batteries, calendar))
        cost_usd += undelivered_mwh * market.lost_load_per_mwh
        cars_usd = cost_usd - float(market.cost_usd(net_mw)) * hours
        reward = -cars_usd / (self._now.grid.size_mw * hours)
        info = {
            "cost_usd": cost_usd,
            "cars_mw": cars_mw,
            "price_per_mwh": cleared.price_per_mwh,
            "undelivered_mwh": undelivered_mwh,
        }
        if not run.done:
            self._now = run.observation()
        return self._observe(cars_mw), reward, False, run.done, info

    def _broadcast(self, action: Vector) -> Broadcast:
        values = np.asarray(action, dtype=float)
        if values.shape != self.action_space.shape or np.isnan(values).any():
            raise InputError(f"An action has the shape {self.action_space.shape}, and no NaN.")
        values = values.clip(-1, 1)
        spread = Spread(additive_per_mwh=WIDEST_SPREAD_PER_MWH * (values[-1] + 1) / 2)
        return Broadcast(PRICE_PER_MWH * values[:-1], spread)

    def _observe(self, cars_mw: float) -> Vector:
        now, grid = self._now, self._now.grid
        day = now.clock_hour / HOURS
        angles = 2 * np.pi * np.array([day, (now.start.weekday() + day) / 7])
        forecast = (now.net_load_mw - grid.usual_net_mw) / grid.size_mw
        entries = [forecast, np.sin(angles), np.cos(angles), [cars_mw / grid.size_mw]]
        bounded = np.concatenate(entries).clip(-OBSERVATION_BOUND, OBSERVATION_BOUND)
        return np.asarray(bounded, dtype=np.float32)
