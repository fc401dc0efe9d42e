"""The careful controller, which says whether a departure could have been met.

It shares no code with the product. It knows the true cars and the house's usual load, looks at
every event and every five minutes, and at once cures what can be cured. It sees no future, and
suffers the same outages: a charger that it cannot both hear and command keeps to its last command,
which ends within the hour or at the planned start. With a wrong clock or no prices it charges at
once.
"""

import math
from copy import copy

from benchmarks.campaign import HOUR, MINUTE
from benchmarks.campaign.homes import SAFE_AMPS
from benchmarks.campaign.nights import (
    DOWN,
    NO_BROKER,
    NO_COMMANDS,
    NO_METER,
    NO_READINGS,
    WRONG_CLOCK,
)
from benchmarks.campaign.prices import signal_at
from benchmarks.campaign.world import World
from gridsim.hil.behaviours import BLIND_SECONDS, kw_per_amp

# It plans for a tenth more time than the car needs, and to be done a quarter of an hour early.
SLACK, MARGIN = 1.1, 15 * MINUTE
SLOT, STEP = 15 * MINUTE, 5 * MINUTE
_OUT_OF_TOUCH = DOWN | NO_READINGS | NO_COMMANDS
_NO_SIGNAL = DOWN | NO_BROKER | {"operator outage"}


def final_kwh(home, night, goals_kwh, timing):
    """Each battery at its departure, by charger.

    `timing` is "by price", "at once", or "late": as if prices fell until the departure.
    """
    world = World(home, night.start)
    world.begin(night)
    reference = Reference(world, goals_kwh, timing)
    last = max(stay.leaves for stay in night.stays)
    while world.now < last:
        reference.step()
        booted = (charger.booted_at + BLIND_SECONDS for charger in world.chargers.values())
        times = [(world.now // STEP + 1) * STEP, world.next_event(), *booted]
        world.run_to(min(time for time in times if time > world.now))
    return {name: car.soc_kwh for name, car in world.cars.items()}


class Reference:
    def __init__(self, world, goals_kwh, timing):
        self.world, self.home, self.goals_kwh, self.timing = world, world.home, goals_kwh, timing
        self.bays = sorted(self.home.bays, key=lambda bay: world.stays[bay.name].leaves)
        self.heard_hour, self.prices = None, {}
        self.planned_for, self.slots = None, {}
        for bay in self.bays:
            world.chargers[bay.name].allow([(world.now, self._fallback_kw(bay))])

    def step(self):
        world = self.world
        self._hear_prices()
        reached = [bay for bay in self.bays if not world.kinds_at[bay.name] & _OUT_OF_TOUCH]
        present = [bay for bay in reached if world.chargers[bay.name].sees_car]
        situation = (world.now // SLOT, [bay.name for bay in present], world.kinds)
        if situation != self.planned_for:
            self.planned_for, self.slots = situation, self._plan(present)
        free_amps = self._free_amps(present)
        for bay in reached:
            if bay in present:
                free_amps -= self._command(bay, free_amps)
            else:
                world.chargers[bay.name].allow([(world.now, self._fallback_kw(bay))])

    def _hear_prices(self):
        hour = self.world.now // HOUR * HOUR
        if hour != self.heard_hour and not self.world.kinds & _NO_SIGNAL:
            signal = signal_at(self.home, hour, "absurd prices" in self.world.kinds)
            self.heard_hour = hour
            self.prices = {hour + n * HOUR: p for n, p in enumerate(signal.forecast_per_mwh)}

    def _plan(self, bays):
        """The slots of each car, by departure. If any car does not fit, all charge at once."""
        world = self.world
        if self.timing == "at once" or world.kinds & WRONG_CLOCK or not self.prices:
            return None
        plan, taken_amps = {}, {}
        for bay in bays:
            seconds = SLACK * self._seconds_needed(bay)
            done_by = min(world.stays[bay.name].leaves, world.cars[bay.name].preheats_from) - MARGIN
            slots = range(int(world.now // SLOT * SLOT), int(done_by), SLOT)
            plan[bay.name] = set()
            for slot in sorted(slots, key=self._rank):
                if seconds <= 0:
                    break
                free_amps = self._usual_free_amps(slot) - taken_amps.get(slot, 0)
                if amps := self._amps_within(bay, free_amps):
                    length = min(slot + SLOT, done_by) - max(slot, world.now)
                    seconds -= max(length, 0) * min(amps / self._drawn_amps(bay), 1)
                    taken_amps[slot] = taken_amps.get(slot, 0) + min(amps, self._drawn_amps(bay))
                    plan[bay.name].add(slot)
            if seconds > 0:
                return None
        return plan

    def _rank(self, slot):
        if self.timing == "late":
            return (0, -slot)
        price = self.prices.get(slot // HOUR * HOUR)
        return (math.inf if price is None else price, slot)

    def _command(self, bay, free_amps):
        """Returns the current that the car may draw."""
        now, charger, car = self.world.now, self.world.chargers[bay.name], self.world.cars[bay.name]
        slots = None if self.slots is None else self.slots[bay.name]
        lacks = car.soc_kwh < self.goals_kwh[bay.name] and not car.full
        is_due = slots is None or now // SLOT * SLOT in slots
        wanted = (lacks and is_due) or now >= car.preheats_from
        amps = self._amps_within(bay, free_amps) if wanted else 0
        starts = [slot for slot in slots or () if slot > now and not amps]
        until = min([now + HOUR, *starts])
        charger.rejections = 0  # it asks again
        charger.start()
        if amps and car.asleep:
            car.wake(now, "charger" if bay.is_ocpp else "pause")
        charger.allow([(now, amps * kw_per_amp(bay.model.phases)), (until, self._fallback_kw(bay))])
        return 0 if car.asleep else min(amps, self._drawn_amps(bay))

    def _seconds_needed(self, bay):
        car, goal_kwh = copy(self.world.cars[bay.name]), self.goals_kwh[bay.name]
        phases = self._phases(bay)
        most_kw = min(bay.model.amps * kw_per_amp(phases), car.model.most_kw)
        drawn_kw = self._drawn_amps(bay) * kw_per_amp(phases)
        seconds = 0
        while car.soc_kwh < goal_kwh - 1e-6 and not car.full:
            kwh = min(car.model.battery_kwh / 100, goal_kwh - car.soc_kwh)
            seconds += HOUR * kwh / car.model.efficiency / min(car.accepted_kw(most_kw), drawn_kw)
            car.soc_kwh += kwh
        return seconds and seconds + car.model.ramp_seconds

    def _phases(self, bay):
        return min(bay.model.phases, self.world.cars[bay.name].model.phases)

    def _drawn_amps(self, bay):
        own_amps = self.world.cars[bay.name].model.most_kw / kw_per_amp(self._phases(bay))
        return min(bay.most_kw / kw_per_amp(bay.model.phases), own_amps)

    def _amps_within(self, bay, free_amps):
        """The current to offer, so that the car draws no more than is free."""
        per_amp = kw_per_amp(bay.model.phases)
        if free_amps >= self._drawn_amps(bay):
            return bay.most_kw / per_amp
        whole_amps = free_amps // 1
        return whole_amps if whole_amps * per_amp >= bay.model.least_kw else 0

    def _usual_free_amps(self, slot):
        fuse = self.home.fuse
        return fuse.amps - fuse.house_amps(fuse.load.usual(slot))[0] if fuse else math.inf

    def _free_amps(self, commanded):
        """On the first phase, which carries the most."""
        world, fuse = self.world, self.home.fuse
        if not fuse:
            return math.inf
        if world.kinds & NO_METER:
            return SAFE_AMPS
        others = (world.chargers[bay.name].amps for bay in self.bays if bay not in commanded)
        return fuse.amps - world.house_amps()[0] - sum(others)

    def _fallback_kw(self, bay):
        return bay.model.least_kw if self.home.fuse else bay.most_kw
