"""What is done about all that is not known of a car: short trials, and time kept in hand."""

from datetime import datetime, timedelta

from controller.core.model import Preferences, Vehicle, time_for
from controller.devices.chargers.interface import Reading
from controller.settings import CarSettings
from controller.site.car_profile import BANDS
from controller.site.follow_up import WAKE_AFTER
from controller.site.learner import Learner

# A car is checked for sleep after this pause, then after one twice as long, and so on.
FIRST_SLEEP_CHECK = timedelta(minutes=40)
# One that has started after a pause this long is no longer checked.
LONGEST_SLEEP_CHECK = timedelta(hours=1.25)
USUAL_KEEP_AWAKE = timedelta(minutes=8)
# As shares of the charging time, while this session has not shown the car's power. A car that has
# never been measured may take a third of it, on one phase of three.
UNSEEN_CAR_SHARE = 2.0
UNCONFIRMED_CAR_SHARE = 0.25
# With no state of charge, the battery may be nearly full and slow at any point of a charge.
UNSEEN_TAPER_SHARE = 0.5
# Cars show 100% before they are full.
HIDDEN_SHARE = 0.01

_MINUTE = timedelta(minutes=1)


def is_kept_awake(car: CarSettings, learner: Learner) -> bool:
    """Whether the car must not be let sleep, by its settings or because it was once not woken."""
    if car.keep_awake_minutes is not None:
        return car.keep_awake_minutes > 0
    return learner.profile.keep_awake_sessions > 0


def longest_pause(car: CarSettings, learner: Learner, reading: Reading) -> timedelta | None:
    """How long the car may be left idle before it is given a moment's charge."""
    if car.keep_awake_minutes is not None:
        return car.keep_awake_minutes * _MINUTE or None
    profile = learner.profile
    awake_for = profile.awake_minutes * _MINUTE
    if profile.keep_awake_sessions:
        return USUAL_KEEP_AWAKE if profile.needs_waking else max(awake_for, USUAL_KEEP_AWAKE)
    can_tell = car.trial and reading.metered and reading.senses_plug
    if not can_tell or profile.needs_waking or awake_for >= LONGEST_SLEEP_CHECK:
        return None
    return max(2 * awake_for, FIRST_SLEEP_CHECK)


def reserve(
    vehicle: Vehicle, preferences: Preferences, learner: Learner, reading: Reading
) -> timedelta:
    """The time to keep in hand. It does not shrink as the battery fills, or charging would hunt."""
    profile, soc_is_known = learner.profile, vehicle.capacity_kwh is not None
    if not (reading.metered or soc_is_known):
        return timedelta(0)  # nothing can ever be learnt, so the settings must do
    share = 0.0
    if soc_is_known:
        share += vehicle.charge_efficiency / min(learner.worst_efficiency, 1) - 1
    else:
        share += UNSEEN_TAPER_SHARE / (1 + profile.sessions) ** 3
    if not learner.findings.power_kw and preferences.trial != "power":
        seen = profile.power_kw if reading.metered else profile.efficiency
        share += UNCONFIRMED_CAR_SHARE if seen else UNSEEN_CAR_SHARE
    time = preferences.charging_time * max(share, 0)
    time += taper_time(vehicle, preferences, learner, 0, guess=True)
    if not soc_is_known:
        time += timedelta(hours=profile.slow_hours)
    if vehicle.capacity_kwh and preferences.target_kwh >= vehicle.capacity_kwh:
        top_kw = profile.band_kw(BANDS - 1, vehicle.charge_kw, guess=True)
        time += time_for(HIDDEN_SHARE * vehicle.capacity_kwh, top_kw)
    if profile.needs_waking:
        time += WAKE_AFTER + _MINUTE
    return time


def taper_time(
    vehicle: Vehicle, preferences: Preferences, learner: Learner, from_kwh: float, *, guess: bool
) -> timedelta:
    """What the taper adds on the way from `from_kwh` to the target."""
    if not (size_kwh := vehicle.capacity_kwh):
        return timedelta(0)
    shares = (from_kwh / size_kwh, preferences.target_kwh / size_kwh)
    drawn_kwh = size_kwh / vehicle.charge_efficiency
    return learner.profile.taper_time(vehicle.charge_kw, *shares, drawn_kwh, guess=guess)


def preheats(now: datetime, car: CarSettings, departure: datetime) -> bool:
    """Whether the charger is kept on for the cabin."""
    return departure - car.preheat_minutes * _MINUTE <= now < departure
