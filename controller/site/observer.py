"""From a car's settings, its charger's readings and what they have taught, to the core's model.

The settings are only a first guess. A simulated car is the exception: it does as they say.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Trial, Vehicle
from controller.devices.chargers.interface import Reading
from controller.site import caution
from controller.site.car_setup import CarSetup
from controller.site.follow_up import INTERRUPT_AFTER, Cure, Flow, FollowUp, Signs
from controller.site.learner import Learner
from controller.site.session_tracker import SessionTracker
from controller.storage.store import Store

# States of charge this close, as shares of the battery, are the same.
SAME_SOC_SHARE = 0.015
# No car's own limit can be set below this share, and most are set in these steps.
LOWEST_OWN_LIMIT, OWN_LIMIT_STEP = 0.45, 0.1
# More than this has not come from a late counter, so the car has been charging.
CHARGED_KWH = 0.5
# More than this has not gone to the cabin, so a car that had stopped is charging again.
RESUMED_KWH = 3
# A car that has slowed to this share of its power is nearly full, and needs less than usual.
NEARLY_FULL_SHARE = 0.85
SHORTEST_SLEEP = timedelta(minutes=4)

log = logging.getLogger(__name__)


class Observer:
    """Keeps the best picture of one car."""

    def __init__(self, setup: CarSetup, sessions: SessionTracker, store: Store) -> None:
        self.learner = Learner(setup.car, store)
        self.follow_up = FollowUp()
        self._setup = setup
        self._car = setup.car
        self._sessions = sessions
        self._watching_since: datetime | None = None

    @property
    def gain(self) -> float:
        """The share of a commanded power that the car takes."""
        return self.learner.gain

    @property
    def has_stopped(self) -> bool:
        """Whether the car has stopped by itself, and so counts as full."""
        return self.learner.findings.stopped_after_kwh is not None

    def follow(
        self, now: datetime, reading: Reading, command_kw: float, commanded_at: datetime | None
    ) -> None:
        """Learns from a reading. `command_kw` has held since `commanded_at`."""
        if self._setup.is_simulated:
            return
        learner, state = self.learner, self._sessions.state
        if learner.follow_session(state.plugged_in_at) or not reading.plugged_in_at:
            self.follow_up, self._watching_since = FollowUp(), None
        if not reading.plugged_in_at:
            return
        learner.is_guessed = reading.guessed
        self._watching_since = min(self._watching_since or now, now)
        vehicle, _ = self._as_set(now, reading)
        soc_share = vehicle.soc_kwh / vehicle.capacity_kwh if vehicle.capacity_kwh else 0
        # On a charger that was only left on, less than the offer may be the cabin's heating.
        is_charging = state.power_kw > 0 or (reading.power_kw or 0) >= 0.98 * command_kw
        asked_kw = command_kw if is_charging else 0
        learner.watch_power(now, reading, asked_kw, commanded_at, soc_share)
        learner.watch_soc(reading)
        self._follow_flow(now, reading, vehicle)
        if self.has_stopped:
            self._follow_stop(reading, vehicle)

    def observe(self, now: datetime, reading: Reading) -> tuple[Vehicle, Preferences]:
        """The car and its owner's wishes as the core takes them."""
        vehicle, preferences = self._as_set(now, reading)
        if self._setup.is_simulated:
            if reading.hindrance == "car" and vehicle.capacity_kwh is None:
                preferences = _as_full(preferences, vehicle.soc_kwh)
            return vehicle, preferences
        vehicle = self._as_measured(vehicle, reading)
        if not reading.plugged_in_at:
            # An empty charger is left on, so that a car which comes unseen charges.
            standby_kw = self._setup.fallback_kw if reading.has_charger else None
            return vehicle, replace(preferences, standby_kw=standby_kw or None)
        if (stopped_kwh := self.learner.findings.stopped_kwh) is not None:
            slack_kwh = 2 * SAME_SOC_SHARE * self._car.capacity_kwh
            is_there = vehicle.soc_kwh > stopped_kwh - slack_kwh
            preferences = _as_full(preferences, vehicle.soc_kwh if is_there else stopped_kwh)
        return vehicle, self._with_caution(now, vehicle, preferences, reading)

    def soc_kwh(self, reading: Reading) -> float | None:
        """The state of charge. Energy that the car has not confirmed counts at the worst losses."""
        typed, worst = self._sessions.state.typed, self.learner.worst_efficiency
        if self._setup.is_simulated:
            worst = self._car.charge_efficiency
        if typed and reading.plugged_in_at and reading.told_kwh in (None, typed.told_kwh):
            soc_kwh = typed.soc_kwh + (reading.net_kwh - typed.net_kwh) * worst
            return min(soc_kwh, self._car.capacity_kwh)
        soc_kwh_as_set = reading.estimated_kwh if reading.soc_kwh is None else reading.soc_kwh
        if soc_kwh_as_set is None:
            return None
        doubtful_kwh = reading.imported_since_kwh * (self._car.charge_efficiency - worst)
        if reading.told_kwh is not None and soc_kwh_as_set >= self._car.capacity_kwh:
            return min(reading.told_kwh + reading.imported_since_kwh * worst, soc_kwh_as_set)
        return soc_kwh_as_set - doubtful_kwh

    def doubtful_kwh(self, reading: Reading) -> float:
        """What the battery probably holds beyond `soc_kwh`."""
        if self._setup.is_simulated or reading.told_kwh is None:
            return 0
        learner = self.learner
        return reading.imported_since_kwh * (learner.likely_efficiency - learner.worst_efficiency)

    def target_kwh(self, reading: Reading) -> float:
        """What the owner wants in the battery, even of a car that has stopped below it."""
        soc_is_known = self.soc_kwh(reading) is not None
        return self._setup.target_kwh(soc_is_known, self._sessions.override.target_kwh)

    def can_tell_shortfall(self, reading: Reading) -> bool:
        """Whether the car's need is known, and nothing suggests that it is as good as full."""
        has_need = self._car.energy_kwh is not None or self.soc_kwh(reading) is not None
        has_need |= self._sessions.override.target_kwh is not None
        checking = self.follow_up.has_flowed and self.follow_up.flow in (Flow.STARTING, Flow.CURING)
        findings = self.learner.findings
        slows_down = (findings.power_kw or 0) < NEARLY_FULL_SHARE * findings.top_kw
        nearly_full = slows_down and self.soc_kwh(reading) is None
        return bool(reading.plugged_in_at) and has_need and not (checking or nearly_full)

    def command_for(self, decision: Decision, reading: Reading) -> float:
        """What to tell the charger, so that the car is offered what has been decided."""
        offered_kw = decision.offered_kw
        if offered_kw <= 0 or self._setup.is_simulated:
            return offered_kw
        least_kw, most_kw = self._charger_range_kw(reading)
        command_kw = offered_kw / (self.gain if reading.plugged_in_at else 1)
        if least_kw is None or command_kw >= 0.99 * most_kw:
            return most_kw
        return round(max(command_kw, least_kw), 6)

    def cure(self, now: datetime, reading: Reading, decision: Decision) -> Cure | None:
        """What to do now about a car that has been asked to charge and does not."""
        if decision.power_kw <= 0 or self._setup.is_simulated:
            return None
        self.follow_up.asked(now, reading)
        return self.follow_up.cure(now, reading)

    def reviews(self, now: datetime, reading: Reading) -> Iterator[datetime | None]:
        """The moments at which the picture may change with no news from the charger."""
        yield self._sessions.closes_at
        if reading.plugged_in_at and not self._setup.is_simulated:
            yield self.follow_up.review_at(now)
            yield self.learner.settles_at
            yield self._pause_ends_at(reading)
            yield self._sessions.departure(now) - timedelta(minutes=self._car.preheat_minutes)

    def _as_set(self, now: datetime, reading: Reading) -> tuple[Vehicle, Preferences]:
        """On an estimated state of charge the plan goes on, but nothing is discharged."""
        state, override = self._sessions.state, self._sessions.override
        vehicle, preferences = self._setup.observe(
            self._sessions.departure(now),
            self.soc_kwh(reading),
            self._delivered_kwh(reading),
            override.target_kwh,
        )
        if override.mode != "auto":
            preferences = replace(
                preferences,
                mode=override.mode,
                mode_since=override.mode_since,
                until_it_stops=vehicle.capacity_kwh is None,
            )
        discharges = reading.discharges and reading.soc_kwh is not None
        vehicle = replace(
            vehicle,
            plugged_in=reading.plugged_in_at is not None,
            committed_kw=state.power_kw if state.committed else None,
            discharge_kw=vehicle.discharge_kw if discharges else 0,
        )
        return vehicle, preferences

    def _delivered_kwh(self, reading: Reading) -> float:
        if not reading.plugged_in_at:
            return 0
        return reading.net_kwh - self._sessions.state.first_net_kwh + reading.carried_kwh

    def _as_measured(self, vehicle: Vehicle, reading: Reading) -> Vehicle:
        learner = self.learner
        gain = self.gain if reading.plugged_in_at else 1
        least_kw, most_kw = self._charger_range_kw(reading)
        charge_kw = min(learner.power_kw, gain * most_kw)
        # An on-or-off charger offers everything anyway, so only the car's own power counts.
        might_take_more = least_kw is not None or not learner.findings.power_kw
        soc_is_known = vehicle.capacity_kwh is not None
        return replace(
            vehicle,
            charge_kw=charge_kw,
            most_kw=gain * most_kw if might_take_more and gain * most_kw > charge_kw else None,
            min_kw=vehicle.min_kw and least_kw and gain * least_kw,
            least_kw=least_kw and gain * least_kw,
            kw_per_amp=gain * vehicle.kw_per_amp,
            charge_efficiency=learner.efficiency if soc_is_known else vehicle.charge_efficiency,
            stalled=self.follow_up.flow is Flow.FAILED,
        )

    def _charger_range_kw(self, reading: Reading) -> tuple[float | None, float]:
        """The least and the most that the charger can be told. The least is None for on or off."""
        car = self._car
        most_kw = min(car.full_kw, reading.most_kw or car.full_kw)
        return car.least_kw and min(max(car.least_kw, reading.least_kw or 0), most_kw), most_kw

    def _with_caution(
        self, now: datetime, vehicle: Vehicle, preferences: Preferences, reading: Reading
    ) -> Preferences:
        needed_kwh = preferences.target_kwh - vehicle.soc_kwh
        delivered_kwh = self._delivered_kwh(reading)
        session_kwh = max(needed_kwh / vehicle.charge_efficiency + delivered_kwh, 0)
        minutes = round(60 * session_kwh / vehicle.charge_kw)
        trial = self._trial(now, reading) if needed_kwh > NEGLIGIBLE_KWH else None
        preferences = replace(preferences, charging_time=timedelta(minutes=minutes), trial=trial)
        tops_off = needed_kwh <= NEGLIGIBLE_KWH and preferences.target_kwh == vehicle.capacity_kwh
        preheats = caution.preheats(now, self._car, preferences.departure)
        is_kept_awake = needed_kwh > NEGLIGIBLE_KWH and caution.is_kept_awake(
            self._car, self.learner
        )
        stays_on = tops_off or preheats or vehicle.stalled or self.has_stopped
        return replace(
            preferences,
            reserve=caution.reserve(vehicle, preferences, self.learner, reading),
            sleeps_at=self._pause_ends_at(reading) if is_kept_awake else None,
            standby_kw=(vehicle.most_kw or vehicle.charge_kw) if stays_on else None,
        )

    def _trial(self, now: datetime, reading: Reading) -> Trial | None:
        if reading.absent or self._sessions.state.power_kw < 0:
            return None
        if self._car.trial and reading.metered and not self.learner.findings.power_kw:
            return "power"
        pause_ends_at = self._pause_ends_at(reading)
        if self.follow_up.flow is Flow.CURING or (pause_ends_at and pause_ends_at <= now):
            return "awake"
        return None

    def _pause_ends_at(self, reading: Reading) -> datetime | None:
        longest = caution.longest_pause(self._car, self.learner, reading)
        if not self.follow_up.flowed_at and caution.is_kept_awake(self._car, self.learner):
            return self._watching_since  # after a restart, its time may be nearly up
        idle_since = self.follow_up.flowed_at or self._watching_since
        return idle_since + longest if longest and idle_since else None

    def _follow_flow(self, now: datetime, reading: Reading, vehicle: Vehicle) -> None:
        """Learns from its starts and stops whether the car sleeps, and where its own limit is."""
        follow_up, learner = self.follow_up, self.learner
        before, asked_at, flowed_at = follow_up.flow, follow_up.asked_at, follow_up.flowed_at
        signs = self._signs(reading, vehicle)
        follow_up.update(now, reading, self._sessions.state.power_kw > 0, signs)
        pause = asked_at - flowed_at if asked_at and flowed_at else timedelta(0)
        if follow_up.stopped:
            learner.note_stop(reading.imported_kwh)
        elif follow_up.flow is before:
            return
        elif follow_up.flow is Flow.FAILED:
            log.warning("%s: The car takes no power, though every cure was tried.", self._car.name)
            is_the_car = reading.power_kw is not None and reading.hindrance in (None, "car")
            if is_the_car and pause > SHORTEST_SLEEP and reading.senses_plug:
                learner.note_deep_sleep(pause)
        elif follow_up.flow is Flow.FLOWING and before is not Flow.FAILED and asked_at:
            slept = pause > SHORTEST_SLEEP and now - asked_at > INTERRUPT_AFTER
            learner.note_start(pause, woken=slept and before is Flow.CURING)

    def _follow_stop(self, reading: Reading, vehicle: Vehicle) -> None:
        """Cars tell their state of charge late, so where one has stopped becomes clear slowly."""
        findings = self.learner.findings
        assert findings.stopped_after_kwh is not None
        if reading.imported_kwh > findings.stopped_after_kwh + RESUMED_KWH:
            self.learner.note_stop(None)
        elif vehicle.capacity_kwh is None:
            findings.stopped_kwh, findings.stop_is_usual = vehicle.soc_kwh, True
        else:
            findings.stopped_kwh = max(findings.stopped_kwh or 0, vehicle.soc_kwh)
            findings.own_limit_kwh = findings.stopped_kwh + self.doubtful_kwh(reading)
            step_kwh = OWN_LIMIT_STEP * vehicle.capacity_kwh
            is_round = self._is_near(reading, vehicle, round(vehicle.soc_kwh / step_kwh) * step_kwh)
            says_so = reading.hindrance == "car"
            findings.stop_is_usual |= says_so or is_round or self._is_at_a_limit(reading, vehicle)

    def _signs(self, reading: Reading, vehicle: Vehicle) -> Signs:
        """A car that sleeps never starts. One that is full stops while it is being charged."""
        paused_kwh = self._sessions.state.paused_net_kwh
        since_kwh = self._sessions.state.first_net_kwh if paused_kwh is None else paused_kwh
        stopped_itself = self.follow_up.has_flowed or reading.net_kwh - since_kwh > CHARGED_KWH
        if vehicle.capacity_kwh is None:
            return Signs(stopped_itself and reading.hindrance == "car", stopped_itself)
        at_a_limit = self._is_at_a_limit(reading, vehicle)
        plausible = vehicle.soc_kwh >= LOWEST_OWN_LIMIT * vehicle.capacity_kwh
        return Signs(at_a_limit, at_a_limit or (stopped_itself and plausible))

    def _is_at_a_limit(self, reading: Reading, vehicle: Vehicle) -> bool:
        """Whether it is full, or where it has stopped by itself before."""
        limits_kwh = filter(None, (self._car.capacity_kwh, self.learner.profile.own_limit_kwh))
        return any(self._is_near(reading, vehicle, limit_kwh) for limit_kwh in limits_kwh)

    def _is_near(self, reading: Reading, vehicle: Vehicle, soc_kwh: float) -> bool:
        slack_kwh = SAME_SOC_SHARE * self._car.capacity_kwh
        unconfirmed_kwh = reading.imported_since_kwh * (1 - self.learner.worst_efficiency)
        return -slack_kwh <= soc_kwh - vehicle.soc_kwh <= slack_kwh + unconfirmed_kwh


def _as_full(preferences: Preferences, soc_kwh: float) -> Preferences:
    """The preferences of a car that will take no more than this."""
    target_kwh = min(preferences.target_kwh, soc_kwh)
    return replace(
        preferences,
        target_kwh=target_kwh,
        min_soc_kwh=min(preferences.min_soc_kwh, target_kwh),
        price_limit_per_kwh=None,
        until_it_stops=False,
    )
