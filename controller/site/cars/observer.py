"""From a car's settings, its charger's readings and what they have taught, to the core's model.

The settings are only a first guess. A simulated car is the exception: it does as they say.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from controller.core.model import (
    HOUR,
    NEGLIGIBLE_KWH,
    Decision,
    Preferences,
    Trial,
    Vehicle,
    time_for,
)
from controller.devices.chargers.interface import Reading
from controller.site.cars.follow_up import INTERRUPT_AFTER, Cure, Flow, FollowUp
from controller.site.cars.fullness import Fullness, as_full
from controller.site.cars.learner import Learner
from controller.site.cars.reserve import Reserve
from controller.site.cars.session_tracker import SessionTracker
from controller.site.cars.setup import CarSetup
from controller.site.cars.trials import Trials
from controller.storage.store import Store

# More than this has not come from a late counter, so the car has been charging.
CHARGED_KWH = 0.5
# A car that has slowed to this share of its power is nearly full, and needs less than usual.
NEARLY_FULL_SHARE = 0.85
# The cabin may take a little more than the charger gives.
PREHEAT_CUSHION_KWH = 0.3
# Energy that has been sold must be bought back, so this share of that time is kept in hand.
SOLD_SHARE = 0.2
SHORTEST_SLEEP = timedelta(minutes=4)

log = logging.getLogger(__name__)


class Observer:
    """Keeps the best picture of one car."""

    def __init__(self, setup: CarSetup, sessions: SessionTracker, store: Store) -> None:
        self.learner = Learner(setup.car, store)
        self.follow_up = FollowUp()
        self.reserve = Reserve(setup.car, self.learner)
        self._setup = setup
        self._car = setup.car
        self._sessions = sessions
        self._fullness = Fullness(setup.car.capacity_kwh, self.learner)
        self._trials = Trials(setup.car, self.learner, self.follow_up)

    @property
    def gain(self) -> float:
        """The share of a commanded power that the car takes."""
        return self.learner.gain

    @property
    def has_stopped(self) -> bool:
        """Whether the car has stopped by itself, and so counts as full."""
        return self._fullness.has_stopped

    @property
    def has_taken_power(self) -> bool:
        """Whether a car has been seen to draw in this session, or is taken to with no meter."""
        return bool(self.follow_up.flowed_at or self.learner.findings.power_kw)

    def follow(
        self, now: datetime, reading: Reading, command_kw: float, commanded_at: datetime | None
    ) -> None:
        """Learns from a reading. `command_kw` has held since `commanded_at`."""
        if self._setup.is_simulated:
            return
        learner, state = self.learner, self._sessions.state
        if learner.follow_session(state.plugged_in_at) or not reading.plugged_in_at:
            self.follow_up = FollowUp()
            self._trials = Trials(self._car, learner, self.follow_up)
        if not reading.plugged_in_at:
            return
        learner.is_guessed = reading.guessed
        self._trials.see(now)
        vehicle, _ = self._as_set(now, reading)
        soc_share = vehicle.soc_kwh / vehicle.capacity_kwh if vehicle.capacity_kwh else 0
        # On a charger that was only left on, less than all that it has says nothing of the car.
        _, most_kw = self._charger_range_kw(reading)
        is_charging = state.power_kw > 0 or (reading.power_kw or 0) >= 0.98 * most_kw
        asked_kw = command_kw if is_charging else 0
        learner.watch_power(now, reading, asked_kw, commanded_at, soc_share)
        learner.watch_soc(reading)
        self._follow_flow(now, reading, vehicle)
        self._fullness.follow(reading, vehicle)

    def observe(self, now: datetime, reading: Reading) -> tuple[Vehicle, Preferences]:
        """The car and its owner's wishes as the core takes them."""
        vehicle, preferences = self._as_set(now, reading)
        if self._setup.is_simulated:
            if reading.hindrance == "car" and vehicle.capacity_kwh is None:
                preferences = as_full(preferences, vehicle.soc_kwh)
            return vehicle, preferences
        vehicle = self._as_measured(now, vehicle, reading)
        if not reading.plugged_in_at:
            # An empty charger is left on, so that a car which comes unseen charges.
            standby_kw = self._setup.fallback_kw if reading.has_charger else None
            return vehicle, replace(preferences, standby_kw=standby_kw or None)
        preferences = self._fullness.allow_for(vehicle, preferences)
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

    def target_kwh(self, reading: Reading) -> float:
        """What the owner wants in the battery, even of a car that has stopped below it."""
        soc_is_known = self.soc_kwh(reading) is not None
        return self._setup.target_kwh(soc_is_known, self._sessions.override.target_kwh)

    def expected_kwh(self, reading: Reading) -> float:
        """The target, or the car's own limit if it usually stops below that."""
        target_kwh, limit_kwh = self.target_kwh(reading), self.learner.profile.own_limit_kwh
        soc_kwh = self.soc_kwh(reading)
        if self.has_stopped or soc_kwh is None or limit_kwh is None or soc_kwh > limit_kwh:
            return target_kwh
        return min(target_kwh, limit_kwh)

    def can_tell_shortfall(self, now: datetime, reading: Reading) -> bool:
        """Whether the car's need is known, and nothing suggests that it is as good as full."""
        has_need = self._car.energy_kwh is not None or self.soc_kwh(reading) is not None
        has_need |= self._sessions.override.target_kwh is not None
        checking = self.follow_up.has_flowed and self.follow_up.flow in (Flow.STARTING, Flow.CURING)
        findings = self.learner.findings
        slows_down = (findings.power_kw or 0) < NEARLY_FULL_SHARE * findings.top_kw
        nearly_full = slows_down and self.soc_kwh(reading) is None
        tells_by = self.reserve.awaits_soc_until(reading)
        if tells_by and now < tells_by < self._sessions.departure(now) - HOUR:
            has_need = self.soc_kwh(reading) is not None  # the car may be about to tell it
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
            yield self._trials.pause_ends_at(reading)
            departure = self._sessions.departure(now)
            yield self.reserve.awaits_soc_until(reading)
            yield self._trials.wakes_to_preheat_at(departure)
            yield self._preheats_from(departure)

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
        may_not_wake = self.learner.profile.keep_awake_sessions > 0
        discharges = reading.discharges and reading.soc_kwh is not None and not may_not_wake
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

    def _as_measured(self, now: datetime, vehicle: Vehicle, reading: Reading) -> Vehicle:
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
            stalled=self.follow_up.is_stalled(now, reading),
        )

    def _charger_range_kw(self, reading: Reading) -> tuple[float | None, float]:
        """The least and the most that the charger can be told. The least is None for on or off."""
        car = self._car
        most_kw = min(car.full_kw, reading.most_kw or car.full_kw)
        return car.least_kw and min(max(car.least_kw, reading.least_kw or 0), most_kw), most_kw

    def _with_caution(
        self, now: datetime, vehicle: Vehicle, preferences: Preferences, reading: Reading
    ) -> Preferences:
        """The preferences, with trials, a reserve, and whether the charger stays on."""
        preheat = timedelta(minutes=self._car.preheat_minutes)
        preferences = replace(preferences, preheat=preheat)
        if preheat and not self.has_stopped:
            most_kwh = vehicle.capacity_kwh or math.inf
            target_kwh = min(preferences.target_kwh + PREHEAT_CUSHION_KWH, most_kwh)
            preferences = replace(preferences, target_kwh=target_kwh)
        needed_kwh = preferences.target_kwh - vehicle.soc_kwh
        session_kwh = max(needed_kwh / vehicle.charge_efficiency + self._delivered_kwh(reading), 0)
        needs_energy = needed_kwh > NEGLIGIBLE_KWH
        tops_off = not needs_energy and preferences.target_kwh == vehicle.capacity_kwh
        stays_on = tops_off or preferences.preheats(now) or vehicle.stalled or self.has_stopped
        keeps_awake = needs_energy and self._trials.keeps_awake
        preferences = replace(
            preferences,
            charging_time=timedelta(minutes=round(60 * session_kwh / vehicle.charge_kw)),
            trial=self._trial(now, reading, preferences.departure, needs_energy=needs_energy),
            sleeps_at=self._trials.pause_ends_at(reading) if keeps_awake else None,
            standby_kw=(vehicle.most_kw or vehicle.charge_kw) if stays_on else None,
        )
        reserve = self.reserve.total(now, reading, vehicle, preferences)
        reserve += SOLD_SHARE * time_for(self._sessions.exported_kwh, vehicle.charge_kw)
        return replace(preferences, reserve=reserve)

    def _trial(
        self, now: datetime, reading: Reading, departure: datetime, *, needs_energy: bool
    ) -> Trial | None:
        if self._sessions.state.power_kw < 0:
            return None
        trial = self._trials.due(now, reading) if needs_energy else None
        return trial or self._trials.due_to_preheat(now, departure)

    def _preheats_from(self, departure: datetime) -> datetime:
        return departure - timedelta(minutes=self._car.preheat_minutes)

    def _follow_flow(self, now: datetime, reading: Reading, vehicle: Vehicle) -> None:
        """Learns from its starts and stops whether the car sleeps, and where its own limit is."""
        follow_up, learner = self.follow_up, self.learner
        before, asked_at, flowed_at = follow_up.flow, follow_up.asked_at, follow_up.flowed_at
        has_charged = self._has_charged(reading, vehicle)
        signs = self._fullness.signs(reading, vehicle, has_charged=has_charged)
        signs = signs._replace(has_come=self.has_taken_power)
        if self._trials.due_to_preheat(now, self._sessions.departure(now)):
            signs = signs._replace(surely_full=False)  # a full car may be asleep too
        follow_up.update(now, reading, self._sessions.state.power_kw > 0, signs)
        pause = asked_at - flowed_at if asked_at and flowed_at else timedelta(0)
        if follow_up.stopped:
            learner.note_stop(reading.imported_kwh)
        elif follow_up.flow is before:
            return
        elif follow_up.flow is Flow.FAILED:
            log.warning("%s: The car takes no power, though every cure was tried.", self._car.name)
            if reading.is_up_to_the_car and pause > SHORTEST_SLEEP and reading.senses_plug:
                learner.note_deep_sleep(pause)
        elif follow_up.flow is Flow.FLOWING and before is not Flow.FAILED and asked_at:
            slept = pause > SHORTEST_SLEEP and now - asked_at > INTERRUPT_AFTER
            learner.note_start(pause, woken=slept and before is Flow.CURING)

    def _has_charged(self, reading: Reading, vehicle: Vehicle) -> bool:
        """Whether the car has taken power since it was asked to, or has no need of any."""
        state = self._sessions.state
        asked_at_kwh = state.asked_at_kwh if state.power_kw > 0 else None
        if asked_at_kwh is not None and reading.imported_kwh > asked_at_kwh + CHARGED_KWH:
            return True  # it may have stopped while the controller was down
        needs_nothing = vehicle.soc_kwh >= self.target_kwh(reading) - NEGLIGIBLE_KWH
        has_flowed = self.follow_up.has_flowed or self.follow_up.broke_off
        return has_flowed or needs_nothing or self.has_stopped
