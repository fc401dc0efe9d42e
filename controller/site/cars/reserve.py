"""The time that is kept in hand for all that is not known of a car."""

from datetime import datetime, timedelta

from controller.core.model import Preferences, Vehicle, time_for
from controller.devices.chargers.interface import Reading
from controller.settings import CarSettings
from controller.site.cars.follow_up import WAKE_AFTER
from controller.site.cars.learner import Learner
from controller.site.cars.profile import BANDS

# As shares of the charging time, while this session has not shown the car's power. A car that has
# never been measured may take a third of it, on one phase of three.
UNSEEN_CAR_SHARE = 2.0
UNCONFIRMED_CAR_SHARE = 0.25
# With no state of charge, the battery may be nearly full and slow at any point of a charge.
UNSEEN_TAPER_SHARE = 0.5
# A car that can tell its state of charge has done so within this time of being plugged in.
TIME_TO_TELL = timedelta(minutes=45)
# Cars show 100% before they are full.
HIDDEN_SHARE = 0.01
TIME_TO_WAKE = WAKE_AFTER + timedelta(minutes=1)


class Reserve:
    """One car's reserve. It does not shrink as the battery fills, or charging would hunt."""

    def __init__(self, car: CarSettings, learner: Learner) -> None:
        self._car = car
        self._learner = learner

    def total(
        self, now: datetime, reading: Reading, vehicle: Vehicle, preferences: Preferences
    ) -> timedelta:
        """The reserve, as things stand."""
        if vehicle.capacity_kwh:
            time = self._for_known_soc(vehicle, preferences, vehicle.capacity_kwh)
        elif reading.metered:
            time = self._for_unknown_soc(now, reading, vehicle, preferences)
        else:
            return timedelta(0)  # nothing can ever be learnt, so the settings must do
        profile = self._learner.profile
        if not self._learner.findings.power_kw and preferences.trial != "power":
            is_seen = profile.power_kw if reading.metered else profile.efficiency
            share = UNCONFIRMED_CAR_SHARE if is_seen else UNSEEN_CAR_SHARE
            time += preferences.charging_time * share
        return time + TIME_TO_WAKE if profile.needs_waking else time

    def taper_time(
        self, vehicle: Vehicle, from_kwh: float, to_kwh: float, *, guess: bool
    ) -> timedelta:
        """What the taper adds between two states of charge. `guess` takes unseen ones as slow."""
        if not (size_kwh := vehicle.capacity_kwh):
            return timedelta(0)
        shares = (from_kwh / size_kwh, to_kwh / size_kwh)
        drawn_kwh = size_kwh / vehicle.charge_efficiency
        slow_from = self._learner.slow_from if guess else 1
        return self._learner.profile.taper_time(vehicle.charge_kw, *shares, drawn_kwh, slow_from)

    def awaits_soc_until(self, reading: Reading) -> datetime | None:
        """Until when a car that has not told its state of charge may turn out to be empty."""
        if reading.plugged_in_at and self._car.battery_kwh and self._car.charger.reports_level:
            return reading.plugged_in_at + TIME_TO_TELL
        return None

    def _for_known_soc(
        self, vehicle: Vehicle, preferences: Preferences, size_kwh: float
    ) -> timedelta:
        loss_share = max(vehicle.charge_efficiency / self._learner.worst_efficiency - 1, 0)
        time = preferences.charging_time * loss_share
        time += self.taper_time(vehicle, 0, preferences.target_kwh, guess=True)
        if preferences.target_kwh >= size_kwh and not self._car.taper_from:
            learner = self._learner
            top_kw = learner.profile.band_kw(BANDS - 1, vehicle.charge_kw, learner.slow_from)
            time += time_for(HIDDEN_SHARE * size_kwh, top_kw)
        return time

    def _for_unknown_soc(
        self, now: datetime, reading: Reading, vehicle: Vehicle, preferences: Preferences
    ) -> timedelta:
        profile = self._learner.profile
        time = timedelta(hours=profile.slow_hours)
        time += preferences.charging_time * (UNSEEN_TAPER_SHARE / (1 + profile.sessions) ** 3)
        until = self.awaits_soc_until(reading)
        if until and now < until:
            unknown_kwh = max(self._car.wanted_kwh - preferences.target_kwh, 0)
            time += time_for(unknown_kwh, vehicle.stored_kw(vehicle.charge_kw))
        return time
