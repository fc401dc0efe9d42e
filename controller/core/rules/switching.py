"""Every rule about when a charger may switch.

They steady what prices ask for, and never hold back the owner, the minimum state of charge or
the departure. Only the fuse overrules those.

With a minimum time above 0:
- Charging goes on if the pause would be shorter than the minimum, or the car is nearly full.
- A slot that is partly used joins the next one's run.
- A change under 5% of full power is not sent, nor a second within the minimum on time, unless to
  full power.
- With a minimum state of charge of 20%, a discharge begins only above 24% and stops at 22%, and a
  charge from below 20% runs on to 22%.
- Unless prices are firm, nothing switches for up to 60 s while a slot's signal is awaited.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle
from controller.core.rules.slopes import SIGNAL_GRACE
from protocol import Signal

# As a share of the battery: more than a reading of the state of charge jitters by.
MIN_SOC_BAND = 0.02
_TOO_SHORT = Sentence("Charging on: the pause would be too short.")
_NONE = timedelta(0)


@dataclass(frozen=True, kw_only=True)
class Switching:
    """A charger's rules, and what it is doing."""

    min_on: timedelta = _NONE
    min_off: timedelta = _NONE
    start_delay: timedelta = _NONE
    """This household's own draw."""
    power_kw: float = 0.0
    last: Decision | None = None
    """None at a start-up, and for a car that has just come."""
    switched_at: datetime | None = None
    changed_at: datetime | None = None

    @property
    def steadies(self) -> bool:
        """Whether the charger has least times on and off."""
        return bool(self.min_on or self.min_off)

    def band_kwh(self, vehicle: Vehicle) -> float:
        """How far above its minimum state of charge the car is kept."""
        return MIN_SOC_BAND * (vehicle.capacity_kwh or 0) if self.steadies else 0


def clear_of_min_soc(vehicle: Vehicle, preferences: Preferences, rules: Switching) -> Preferences:
    """The preferences with a band above the minimum state of charge, so that nothing hunts there.

    A discharge stops at the top of the band, and a charge to the minimum runs on to there.
    """
    band_kwh = rules.band_kwh(vehicle)
    if not band_kwh:
        return preferences
    min_soc_kwh = min(preferences.min_soc_kwh + band_kwh, preferences.target_kwh)
    refilling = rules.last and rules.last.cause == "floor"
    if not refilling:
        min_soc_kwh = min(min_soc_kwh, max(vehicle.soc_kwh, preferences.min_soc_kwh))
    return replace(preferences, min_soc_kwh=min_soc_kwh)


def steady(
    now: datetime,
    wanted: Decision,
    signal: Signal | None,
    vehicle: Vehicle,
    preferences: Preferences,
    rules: Switching,
) -> Decision:
    """What prices ask for, delayed or held so that the charger does not switch too often."""
    if not (rules.steadies or rules.start_delay):
        return wanted
    near_minimum = vehicle.soc_kwh <= preferences.min_soc_kwh + rules.band_kwh(vehicle)
    if wanted.power_kw < 0 <= rules.power_kw and near_minimum:
        reason = Sentence("Waiting: the battery is too near its floor to discharge.")
        wanted = Decision(power_kw=0, reason=reason, review_at=wanted.review_at)
    reverses = wanted.power_kw < 0 < rules.power_kw
    may_go_on = _may_go_on(vehicle, preferences, rules.power_kw)
    if reverses and may_go_on and _is_fleeting(now, wanted, rules):
        return Decision(power_kw=rules.power_kw, reason=_TOO_SHORT, review_at=wanted.review_at)
    if not rules.last or rules.last.cause == "trial" or wanted.power_kw == rules.power_kw:
        return wanted
    if not may_go_on:
        return wanted
    if rules.steadies and signal and _is_due(now, signal, preferences):
        return replace(rules.last, cause="price", review_at=signal.slot.end + SIGNAL_GRACE)
    if rules.power_kw == 0:
        return _delay_start(now, wanted, preferences, rules)
    if wanted.power_kw * rules.power_kw > 0:
        return _hold_power(now, wanted, vehicle, rules)
    return _delay_stop(now, wanted, vehicle, preferences, rules)


def _is_fleeting(now: datetime, wanted: Decision, rules: Switching) -> bool:
    return wanted.review_at is not None and wanted.review_at < now + rules.min_off


def _may_go_on(vehicle: Vehicle, preferences: Preferences, power_kw: float) -> bool:
    if power_kw < 0:
        spare_kwh = vehicle.soc_kwh - preferences.min_soc_kwh
        return bool(vehicle.discharge_kw) and spare_kwh > NEGLIGIBLE_KWH
    most_kwh = preferences.target_kwh
    if preferences.price_limit_per_kwh is not None:
        most_kwh = vehicle.capacity_kwh or most_kwh
    return power_kw == 0 or most_kwh - vehicle.soc_kwh > NEGLIGIBLE_KWH


def _is_due(now: datetime, signal: Signal, preferences: Preferences) -> bool:
    """Whether a signal that may change the answer should come at any moment."""
    settled = signal.firm_slots > 1 and preferences.rule == "planner"
    return not settled and within(signal.slot.end, SIGNAL_GRACE, now)


def _delay_start(
    now: datetime, wanted: Decision, preferences: Preferences, rules: Switching
) -> Decision:
    start = now + rules.start_delay
    if rules.last and rules.last.delayed_until:
        start = min(start, rules.last.delayed_until)
    why = Sentence("so that homes do not all start at once")
    rested = _until(rules.switched_at, rules.min_off, now)
    if rested and rested >= start:
        start, why = rested, Sentence("to rest the charger")
    if start <= now:
        return wanted
    reason = Sentence("Waiting until {start}, {why}.", start=preferences.clock_time(start), why=why)
    return Decision(power_kw=0, reason=reason, review_at=start, delayed_until=start)


def _hold_power(now: datetime, wanted: Decision, vehicle: Vehicle, rules: Switching) -> Decision:
    """Each reading moves the plan a little, and each new power is a write to the charger."""
    if not rules.steadies or wanted.power_kw in (vehicle.charge_kw, -vehicle.discharge_kw):
        return wanted
    slight = abs(wanted.power_kw - rules.power_kw) < 0.05 * vehicle.charge_kw
    if slight or within(rules.changed_at, rules.min_on, now):
        return replace(wanted, power_kw=rules.power_kw)
    return wanted


def _delay_stop(
    now: datetime, wanted: Decision, vehicle: Vehicle, preferences: Preferences, rules: Switching
) -> Decision:
    power_kw = rules.power_kw
    if power_kw > 0 and wanted.power_kw == 0:
        left = vehicle.time_to(preferences.target_kwh, power_kw)
        if _NONE < left <= rules.min_on + rules.start_delay:
            return Decision(
                power_kw=power_kw, reason=Sentence("Charging on: the car is nearly full.")
            )
        if wanted.resumes_at and wanted.resumes_at < now + rules.min_off:
            return Decision(power_kw=power_kw, reason=_TOO_SHORT, review_at=wanted.resumes_at)
    if until := _until(rules.switched_at, rules.min_on, now):
        end = preferences.clock_time(until)
        if power_kw > 0:
            reason = Sentence("Charging on until {end}, to spare the charger.", end=end)
        else:
            reason = Sentence("Discharging on until {end}, to spare the charger.", end=end)
        return Decision(power_kw=power_kw, reason=reason, review_at=until)
    return wanted


def _until(start: datetime | None, length: timedelta, now: datetime) -> datetime | None:
    return start + length if start and within(start, length, now) else None
