"""The nested limits: the fuse, the owner's override, the minimum, the departure, then price."""

from collections.abc import Container
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from controller.core.forecast.memory import PriceMemory
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle, finish_by
from controller.core.rules.follow import follow_plan
from controller.core.rules.slopes import follow_slopes
from controller.core.rules.switching import Switching, clear_of_min_soc, steady, within_fuse
from protocol import Signal

_ROUNDING = timedelta(milliseconds=1)
_NOTHING_LEARNT = PriceMemory()


class Flexibility(NamedTuple):
    """What an asset can do, what it must achieve, and how often it may switch."""

    vehicle: Vehicle
    preferences: Preferences
    rules: Switching = Switching()

    def without_clock(self, old_pauses: Container[datetime | None] = ()) -> "Flexibility":
        """The same, for a home whose clock cannot be believed.

        A pause that began at one of `old_pauses` is set aside, as it could not be ended in time.
        """
        preferences = replace(self.preferences, clock_is_set=False)
        if preferences.mode_since in old_pauses:
            preferences = replace(preferences, mode="auto", mode_since=None)
        return self._replace(preferences=preferences)


def decide(
    now: datetime,
    signal: Signal | None,
    vehicle: Vehicle,
    preferences: Preferences,
    memory: PriceMemory = _NOTHING_LEARNT,
) -> Decision:
    """What a car should do now, if it has the supply to itself."""
    flexibility = Flexibility(vehicle, preferences)
    return limit(now, choose(now, signal, memory, flexibility), flexibility, None)


def choose(
    now: datetime, signal: Signal | None, memory: PriceMemory, flexibility: Flexibility
) -> Decision:
    """What a car should do now, by every limit but the fuse. The first that has a say wins."""
    vehicle, preferences, rules = flexibility
    if not vehicle.plugged_in:
        return Decision(power_kw=0, reason="No car is plugged in.", cause="unplugged")
    preferences = clear_of_min_soc(vehicle, preferences, rules)
    return (
        _go_without_clock(now, vehicle, preferences)
        or _obey_owner(now, vehicle, preferences)
        or _keep_min_soc(now, vehicle, preferences)
        or _meet_departure(now, vehicle, preferences)
        or _follow_prices(now, signal, memory, Flexibility(vehicle, preferences, rules))
    )


def limit(
    now: datetime, decision: Decision, flexibility: Flexibility, limit_kw: float | None
) -> Decision:
    """The decision held to what the fuse leaves, with the time at which to make it again."""
    vehicle, preferences, rules = flexibility
    if not vehicle.plugged_in:
        return decision
    if limit_kw is not None:
        decision = within_fuse(now, decision, rules, limit_kw)
    preferences = clear_of_min_soc(vehicle, preferences, rules)
    reviews = (decision.review_at, next_limit(now, decision.power_kw, vehicle, preferences))
    return replace(decision, review_at=min(filter(None, reviews), default=None))


def last_start(vehicle: Vehicle, preferences: Preferences) -> datetime | None:
    """The last moment to start charging. None if the car needs nothing."""
    if preferences.target_kwh - vehicle.soc_kwh <= NEGLIGIBLE_KWH:
        return None
    needed = vehicle.time_to(preferences.target_kwh, vehicle.charge_kw)
    return finish_by(vehicle, preferences) - needed


def _go_without_clock(now: datetime, vehicle: Vehicle, preferences: Preferences) -> Decision | None:
    """Only an override made since the clock was lost can be told to be current."""
    if preferences.clock_is_set or (preferences.mode_since and preferences.mode_since <= now):
        return None
    if last_start(vehicle, preferences) is None:
        return Decision(power_kw=0, reason="The car has reached its target.", cause="clock")
    reason = "Charging: the clock is not set, so prices cannot be followed."
    return Decision(power_kw=vehicle.charge_kw, reason=reason, cause="clock")


def _obey_owner(now: datetime, vehicle: Vehicle, preferences: Preferences) -> Decision | None:
    """A pause may be forgotten, so it ends at the last moment to start, unless it began later."""
    if preferences.mode == "auto":
        return None
    start = last_start(vehicle, preferences)
    if preferences.mode == "now":
        if start is None:
            return Decision(power_kw=0, reason="The car has reached its target.", cause="owner")
        return Decision(power_kw=vehicle.charge_kw, reason="Charging now, as asked.", cause="owner")
    departure = preferences.clock_time(preferences.departure)
    if start is None:
        reason = "Paused, as asked."
    elif start - _ROUNDING <= (preferences.mode_since or now):
        reason = f"Paused, as asked. The car will not be full by {departure}."
    elif start - _ROUNDING > now:
        until = preferences.clock_time(start)
        reason = f"Paused, as asked, until {until}: the last moment to be full by {departure}."
    else:
        return None
    return Decision(power_kw=0, reason=reason, cause="owner")


def _keep_min_soc(now: datetime, vehicle: Vehicle, preferences: Preferences) -> Decision | None:
    lacking_kwh = preferences.min_soc_kwh - vehicle.soc_kwh
    if lacking_kwh <= NEGLIGIBLE_KWH or (vehicle.committed_kw or 0) > 0:
        return None
    return Decision(
        power_kw=vehicle.charge_kw,
        reason=f"Charging: the battery is below its floor of {preferences.min_soc_kwh:g} kWh.",
        cause="floor",
        committed=preferences.uninterrupted,
        review_at=now + vehicle.time_to(preferences.min_soc_kwh, vehicle.charge_kw),
    )


def _meet_departure(now: datetime, vehicle: Vehicle, preferences: Preferences) -> Decision | None:
    needed_kwh = preferences.target_kwh - vehicle.soc_kwh
    slack = _slack(now, vehicle, preferences)
    if needed_kwh <= NEGLIGIBLE_KWH or slack > _ROUNDING:
        return None
    departure = preferences.clock_time(preferences.departure)
    reason = f"Charging now, to be full by {departure}."
    if slack + (preferences.departure - finish_by(vehicle, preferences)) < -timedelta(minutes=1):
        reason = f"Charging now, but there is not enough time to be full by {departure}."
    return Decision(power_kw=vehicle.charge_kw, reason=reason, cause="departure", committed=True)


def _follow_prices(
    now: datetime, signal: Signal | None, memory: PriceMemory, flexibility: Flexibility
) -> Decision:
    vehicle, preferences, rules = flexibility
    if preferences.rule == "slope":
        wanted = follow_slopes(now, signal, vehicle, preferences)
    else:
        wanted = follow_plan(now, signal, vehicle, preferences, memory)
    return steady(now, wanted, signal, vehicle, preferences, rules)


def _slack(now: datetime, vehicle: Vehicle, preferences: Preferences) -> timedelta:
    """How long charging can still be put off."""
    needed = vehicle.time_to(preferences.target_kwh, vehicle.charge_kw)
    return finish_by(vehicle, preferences) - now - needed


def next_limit(
    now: datetime, power_kw: float, vehicle: Vehicle, preferences: Preferences
) -> datetime | None:
    """When going on at this power meets the target, the minimum or the last moment to start."""
    needed_kwh = preferences.target_kwh - vehicle.soc_kwh
    slack = _slack(now, vehicle, preferences)
    if power_kw > 0:
        to_target = vehicle.time_to(preferences.target_kwh, power_kw)
        return now + to_target if needed_kwh > NEGLIGIBLE_KWH else None
    if power_kw < 0:
        to_minimum = vehicle.time_to(preferences.min_soc_kwh, power_kw)
        refill_ratio = -vehicle.stored_kw(power_kw) / vehicle.stored_kw(vehicle.charge_kw)
        return now + min(to_minimum, slack / (1 + refill_ratio))
    return now + slack if needed_kwh > NEGLIGIBLE_KWH and slack > timedelta(0) else None
