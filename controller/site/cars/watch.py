"""What may keep one car from being ready, in words for its owner."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from controller.common.clock import last_time, within
from controller.common.sentences import Sentence, joined
from controller.core.model import HOUR
from controller.core.rules.decide import shortfall_kwh
from controller.site.alerts import Symptom
from controller.site.cars.car import Car
from controller.site.cars.follow_up import Flow

# A car is called slow below this share of the power in its settings.
SLOW_SHARE = 0.9
# Shortfalls, as the charging time that they amount to: one that is told, and one that is over.
NOTABLE, NEGLIGIBLE = timedelta(minutes=3), timedelta(minutes=1)
# After a long charge, the state of charge is not known more closely than this share of it.
DOUBTFUL_SHARE = 0.02
# A shortfall must last for a share of the time that is left, within these bounds.
WAIT_SHARE, LEAST_WAIT, MOST_WAIT = 0.2, timedelta(minutes=1), timedelta(minutes=15)
LAST_HOUR = timedelta(hours=1)
ON_COURSE_FOR = timedelta(minutes=20)
TIME_TO_START_TRANSACTION = timedelta(minutes=10)
# A controller that starts later than this after `plug_in_by` cannot tell if the car has been there.
REMINDS_WITHIN = timedelta(hours=2)
TIME_TO_HEAR_PLUG = timedelta(minutes=2)

_DAY = timedelta(days=1)
_IF_AT_HOME = Sentence("If it is at home and not full, check its plug and the charger.")
_NO_POWER = {
    "no_transaction": Sentence(
        "The charger starts no transaction. Hold a tag to it, or plug in again."
    ),
    "charger": Sentence("The charger holds the car back. Switch off its own schedules."),
    "car": Sentence("Unlock the car to wake it, and check its own timer and charge limit."),
    None: Sentence(
        "Unlock the car to wake it, check its own timer and charge limit, or plug it in again."
    ),
}


def no_power_fault(car: Car) -> str | None:
    """Why a car takes nothing though every cure has been tried, and what the owner can do."""
    if car.observer.follow_up.flow is not Flow.FAILED:
        return None
    if car.reading.power_kw is None:
        return Sentence(
            "The charger does not tell whether power flows. Check the car, and the charger's link."
        )
    if not car.reading.senses_plug:
        return Sentence("No car takes power. If it is plugged in: {cure}", cure=_NO_POWER[None])
    return joined(Sentence("The car takes no power."), _NO_POWER[car.reading.hindrance])


def slowness(car: Car) -> str | None:
    """That a car takes much less than its settings say, if it does."""
    real_kw, set_kw = car.observer.learner.profile.power_kw, car.setup.car.full_kw
    if real_kw is None or real_kw >= SLOW_SHARE * set_kw:
        return None
    if car.reading.most_kw and real_kw >= SLOW_SHARE * car.reading.most_kw:
        return Sentence(
            "The charger's own limit gives {real_kw:.1f} kW, not the {set_kw:g} kW of power_kw.",
            real_kw=real_kw,
            set_kw=set_kw,
        )
    return Sentence(
        "The car takes {real_kw:.1f} kW, not the {set_kw:g} kW in its settings.",
        real_kw=real_kw,
        set_kw=set_kw,
    )


class CarWatch:
    """Looks at one car after each step. Each look returns None where there is no telling."""

    def __init__(self, car: Car, blame_limit: Callable[[datetime, Car], str]) -> None:
        """`blame_limit` says which of the home's limits leaves a car too little."""
        self.car = car
        self._blame_limit = blame_limit
        self._rounding_kwh = (car.setup.car.battery_kwh or 0) / 100  # cars tell whole percents
        self._lacks_kwh = 0.0
        """How far below its target it was when last seen."""
        self._seen_at: datetime | None = None

    @property
    def needs_energy(self) -> bool:
        """Whether it is plugged in, and has more than a moment's charge to come."""
        if not self.car.reading.plugged_in_at or self.car.observer.has_stopped:
            return False
        return self._was_below_target

    def follow(self, now: datetime) -> None:
        """Notes what is still to be known once the car has gone."""
        car = self.car
        if car.reading.plugged_in_at and car.planned:
            target_kwh = car.observer.target_kwh(car.reading)
            self._lacks_kwh = max(target_kwh - car.planned.vehicle.soc_kwh, 0)
        if self._is_there:
            self._seen_at = now

    def short(self, now: datetime) -> Symptom | None:
        """Whether it will be below its target at the departure."""
        car = self.car
        if not car.reading.plugged_in_at:
            return self._gone()
        if car.observer.follow_up.flow is Flow.FAILED:
            return None  # that has an alert of its own
        short_kwh = car.shortfall_kwh(now)
        if short_kwh is None or not car.planned:
            return None
        if car.observer.has_stopped and short_kwh <= self._unconfirmed_kwh() + self._rounding_kwh:
            short_kwh = 0  # its stop says that the estimate was too low
        departure = car.sessions.departure(now)
        notable = max(NOTABLE, DOUBTFUL_SHARE * car.planned.preferences.charging_time)
        notable_kwh = self._kwh_in(notable)
        if departure - now > LAST_HOUR:
            notable_kwh += self._rounding_kwh  # so little may yet be made up
        if short_kwh > notable_kwh:
            wait = min(max((departure - now) * WAIT_SHARE, LEAST_WAIT), MOST_WAIT)
            text = joined(self._how_short(now, short_kwh), self._cause(now))
            if not (self._is_there or car.reading.absent):
                idle = Sentence("No car has taken power for {when}.", when=self._when(departure))
                text = joined(idle, _IF_AT_HOME)
            return Symptom(True, text, wait)
        if short_kwh > self._kwh_in(NEGLIGIBLE):
            return None
        if not self.needs_energy:
            return Symptom(False, self._done(), LEAST_WAIT)
        text = Sentence(
            "The car is on course to reach its target by {when}.", when=self._when(departure)
        )
        return Symptom(False, text, ON_COURSE_FOR)

    def no_power(self, standing: str | None) -> Symptom | None:
        """Whether it takes nothing, whatever is tried. `standing` is the text of that alert."""
        car, reading = self.car, self.car.reading
        if not reading.plugged_in_at:
            return self._gone()
        if reading.flows:
            return Symptom(False, Sentence("The car takes power again."))
        if not self.needs_energy:
            return Symptom(False, self._done(), LEAST_WAIT)
        if reading.absent or car.override.mode == "pause":
            return None
        if reading.power_kw is not None and (fault := no_power_fault(car)):
            return Symptom(True, fault)
        no_transaction = _NO_POWER["no_transaction"]
        if reading.hindrance == "no_transaction":
            return Symptom(True, no_transaction, TIME_TO_START_TRANSACTION)
        if standing == no_transaction:
            return Symptom(
                False, Sentence("The charger has started a transaction."), TIME_TO_HEAR_PLUG
            )
        return None

    def not_plugged_in(self, now: datetime) -> Symptom | None:
        """Whether it has not been plugged in since `plug_in_by`, with a departure within a day."""
        car = self.car
        assert car.setup.car.plug_in_by is not None
        if self._is_there:
            return Symptom(False, Sentence("The car is plugged in now."))
        hour = last_time(car.setup.car.plug_in_by, now, car.setup.zone)
        departure = car.sessions.departure(now)
        if departure - hour > _DAY:
            return Symptom(
                False, Sentence("The car was not plugged in, and is no longer due to leave.")
            )
        has_come = self._seen_at is not None and self._seen_at >= hour
        if has_come or car.reading.absent or not within(hour, REMINDS_WITHIN, now):
            return None
        when = self._when(departure)
        text = Sentence("The car is not plugged in, and is due to leave on {when}.", when=when)
        if car.reading.plugged_in_at:
            text = Sentence("No car has taken power, and one is due to leave on {when}.", when=when)
        return Symptom(True, text, TIME_TO_HEAR_PLUG)

    @property
    def _was_below_target(self) -> bool:
        return self._lacks_kwh > self._kwh_in(NEGLIGIBLE)

    @property
    def _is_there(self) -> bool:
        """Where nothing senses the plug, a car shows by taking the power of its trial."""
        car, reading = self.car, self.car.reading
        shows_by_power = reading.metered and car.setup.car.trial and not reading.senses_plug
        return bool(reading.plugged_in_at) and (car.observer.has_taken_power or not shows_by_power)

    def _gone(self) -> Symptom | None:
        if self.car.sessions.state.plugged_in_at:
            return None  # the session may yet go on
        if not self._was_below_target:
            return Symptom(False, Sentence("The car has been unplugged."))
        text = Sentence(
            "The car was unplugged, about {amount} below its target when last seen.",
            amount=self._amount(self._lacks_kwh),
        )
        return Symptom(False, text)

    def _done(self) -> str:
        if self._was_below_target:
            return Sentence("The car has stopped by itself, so it counts as full.")
        return Sentence("The car has reached its target.")

    def _how_short(self, now: datetime, short_kwh: float) -> str:
        departure, amount = self.car.sessions.departure(now), self._amount(short_kwh)
        when = self._when(departure)
        if departure <= now:
            return Sentence(
                "The car was due on {when}, and is still {amount} short.", when=when, amount=amount
            )
        if short_kwh < self._unconfirmed_kwh():
            return Sentence(
                "The car may be {amount} short on {when}, if losses are high.",
                amount=amount,
                when=when,
            )
        return Sentence("The car will be about {amount} short on {when}.", amount=amount, when=when)

    def _unconfirmed_kwh(self) -> float:
        """What the battery may hold beyond the estimate, which counts the worst losses."""
        car = self.car
        doubt = car.setup.car.charge_efficiency - car.observer.learner.worst_efficiency
        return car.reading.imported_since_kwh * doubt

    def _cause(self, now: datetime) -> str:
        car = self.car
        assert car.planned
        vehicle, preferences, _ = car.planned
        if car.observer.has_stopped:
            return Sentence(
                "It has stopped by itself below its target. Check its own charge limit."
            )
        if car.override.mode == "pause":
            return Sentence("Charging is paused.")
        if car.reading.absent or (car.reading.metered and car.reading.power_kw is None):
            return Sentence("The charger does not tell what flows, so the car may have had more.")
        limited_kwh, free_kwh = (
            shortfall_kwh(now, preferences.departure, one, preferences.target_kwh)
            for one in (vehicle, replace(vehicle, stretches=()))
        )
        if limited_kwh > 2 * free_kwh:
            return self._blame_limit(now, car)
        if slow := slowness(car):
            return slow
        stay = preferences.departure - (car.reading.plugged_in_at or now)
        if vehicle.time_to(preferences.target_kwh, vehicle.charge_kw) > 0.75 * stay:
            return Sentence("The stay is too short for that much energy.")
        return Sentence("There is too little time left.")

    def _kwh_in(self, length: timedelta) -> float:
        planned = self.car.planned
        power_kw = planned.vehicle.charge_kw if planned else self.car.setup.car.full_kw
        return power_kw * (length / HOUR)

    def _amount(self, kwh: float) -> str:
        energy = (
            Sentence("{kwh:.0f} kWh", kwh=kwh) if kwh >= 3 else Sentence("{kwh:.1f} kWh", kwh=kwh)
        )
        battery_kwh = self.car.setup.car.battery_kwh
        share = round(100 * kwh / battery_kwh) if battery_kwh else 0
        if not share:
            return energy
        return Sentence("{energy} ({share:.0%})", energy=energy, share=share / 100)

    def _when(self, moment: datetime) -> str:
        return Sentence("{time:%a at %H:%M}", time=moment.astimezone(self.car.setup.zone))
