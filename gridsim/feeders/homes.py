"""A town's homes as they hear the grid, and perhaps their feeder, in steps of five minutes."""

import numpy as np

from controller.settings.cars import MOST_ON_ONE_PHASE_KW
from controller.settings.chargers import LEAST_AMPS
from gridsim.feeders.houses import STEP_HOURS
from gridsim.feeders.log import LoadLog
from gridsim.feeders.model import PHASES
from gridsim.feeders.operator import Steering
from gridsim.feeders.town import Town
from gridsim.fleet.array_homes import ArrayHomes, Indices
from gridsim.grid.broadcast import Broadcast
from gridsim.support.arrays import HOURS, Array
from protocol.feeder import CLOSING_HOURS

KW_PER_AMP = 0.23


class FeederHomes(ArrayHomes):
    """Homes that hear only the grid. A car draws full power from the moment that it starts."""

    def __init__(self, town: Town, log: LoadLog) -> None:
        super().__init__(town.trips)
        self.log = log
        self._town = town

    def _charge(self, who: Indices, slot: int, broadcast: Broadcast) -> Array:
        cars_kw, homes = self._cars_kw(who, slot, broadcast), self._town.trips.home_of(self._cars)
        self.log.add(slot, self._town.with_cars_kw(slot, homes[who], cars_kw))
        return np.asarray(cars_kw.sum(axis=0) * STEP_HOURS / self._cars.power_kw[who])

    def _cars_kw(self, who: Indices, slot: int, broadcast: Broadcast) -> Array:
        """The mean power of these cars, by step and car."""
        cars, starts = self._cars, self._town.step_starts(slot)
        hours = super()._charge(who, slot, broadcast)
        since, power_kw = np.maximum(cars.arrives[who], starts[0]), cars.power_kw[who]
        if broadcast.timer:
            since = np.maximum(since, self._timer_starts[who])
        until = since + hours
        if broadcast.steady:
            until = np.minimum(cars.leaves[who], starts[-1] + STEP_HOURS)
            power_kw = power_kw * hours / np.maximum(until - since, 1e-12)
        return power_kw * shares_of_steps(starts, since, until)


class SteeredHomes(FeederHomes):
    """Homes that follow the grid's prices within what their feeder allows, as controllers do."""

    def __init__(
        self, town: Town, log: LoadLog, steering: Steering, *, any_power: bool = False
    ) -> None:
        """With `any_power`, chargers have no least current and no steps."""
        super().__init__(town, log)
        self.first_turns = np.random.default_rng([town.trips.seed, 6]).random(town.trips.households)
        self._steering, self._any_power = steering, any_power

    def _cars_kw(self, who: Indices, slot: int, broadcast: Broadcast) -> Array:
        town, cars = self._town, self._cars.only(who)
        starts, homes = town.step_starts(slot), town.trips.home_of(cars)
        copies = homes // town.feeder.homes
        chargers = _Chargers(cars.power_kw, self._any_power)
        self._steering.begin_slot(int(town.calendar.utc_hour(slot)) % HOURS)
        first = self._steering.allowance()
        hours_left = (cars.declared - starts[0] + town.calendar.utc_hour(slot) % 1 - 1e-9) // 1
        is_closing = np.arange(HOURS)[:, np.newaxis] > hours_left - CLOSING_HOURS
        closing_kw = np.where(is_closing, first.closing_kw[copies], np.inf)
        forecast_kw = chargers.set_to(np.minimum(first.forecast_kw[copies].T, closing_kw))
        cheaper_kwh = self._cheaper_kwh(who, slot, broadcast, forecast_kw)
        lacking_kwh = self._lacking_hours[who] * cars.power_kw

        present_hours = shares_of_steps(starts, cars.arrives, cars.leaves) * STEP_HOURS
        homes_kw, cars_kw = town.houses_kw(slot), np.zeros(present_hours.shape)
        for step, hours in enumerate(present_hours):
            limit_kw, urgent_kw = (kw[copies] for kw in self._steering.allowance()[:2])
            turns = (self.first_turns[homes] + town.calendar.utc_hour(slot) + step * STEP_HOURS) % 1
            hours_after = (cars.declared - starts[step] - STEP_HOURS).clip(0)
            overdue_kwh = lacking_kwh - chargers.set_to(urgent_kw) * hours_after
            urgent_kwh = np.minimum(overdue_kwh, chargers.under(urgent_kw, turns) * hours)
            allowed_kwh = np.maximum(chargers.under(limit_kw, turns) * hours, urgent_kwh)
            drawn_kwh = np.minimum(lacking_kwh - cheaper_kwh, allowed_kwh).clip(0)
            lacking_kwh -= drawn_kwh
            cars_kw[step] = drawn_kwh / STEP_HOURS
            homes_kw[step] += np.bincount(homes, cars_kw[step], town.trips.households)
            self._steering.observe(town.feeder.metered_kw(town.by_copy(homes_kw[step])))
        return cars_kw

    def _cheaper_kwh(
        self, who: Indices, slot: int, broadcast: Broadcast, forecast_kw: Array
    ) -> Array:
        """What each car counts on drawing in the slots that its home sees as cheaper than now."""
        slots_left = self._cars.declared[who] / self._slot_hours - slot
        above_now = self._above_now(who, slot, broadcast, int(slots_left.max(initial=0)) + 1)
        ahead = np.arange(len(above_now))
        hours = (slots_left - ahead[:, np.newaxis]).clip(0, 1) * self._slot_hours
        hours_ahead = self._town.calendar.utc_hour(slot) % 1 + ahead * self._slot_hours
        powers_kw = forecast_kw[hours_ahead.astype(int).clip(max=HOURS - 1)]
        return np.asarray((hours * powers_kw * (above_now < 0)).sum(axis=0))


class _Chargers:
    """Chargers that are set in whole amps, from six."""

    def __init__(self, full_kw: Array, any_power: bool) -> None:
        phases = np.where(full_kw > MOST_ON_ONE_PHASE_KW, PHASES, 1)
        self._full_kw = full_kw
        self._step_kw = np.full(len(full_kw), 1e-6) if any_power else KW_PER_AMP * phases
        self._least_kw = np.minimum(LEAST_AMPS * self._step_kw, full_kw)

    def set_to(self, power_kw: Array) -> Array:
        """The most that each can be set to within this power, or else its least."""
        stepped_kw = np.floor(power_kw / self._step_kw + 1e-9) * self._step_kw
        within_kw = np.maximum(stepped_kw, self._least_kw)
        return np.where(power_kw >= self._full_kw, self._full_kw, within_kw)

    def under(self, limit_kw: Array, turns: Array) -> Array:
        """What each may draw. Under a limit that is below its least, it waits for its turn."""
        return np.asarray(self.set_to(limit_kw) * (turns * self._least_kw < limit_kw))


def shares_of_steps(starts: Array, since: Array, until: Array) -> Array:
    """By step and span: how much of the step lies in the span."""
    starts = starts[:, np.newaxis]
    hours = np.minimum(until, starts + STEP_HOURS) - np.maximum(since, starts)
    return np.asarray(hours.clip(0) / STEP_HOURS)
