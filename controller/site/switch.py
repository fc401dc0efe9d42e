"""What a charger was last told, and when: the state behind the core's rules for switching."""

import random
from dataclasses import replace
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.core.model import Decision, Preferences, Vehicle
from controller.core.rules.decide import Flexibility
from controller.core.rules.expiry import expiry, needs_renewing
from controller.core.rules.switching import RAISE_EVERY, Switching
from controller.devices.chargers.interface import Charger
from controller.site.car_setup import CarSetup

# A fuse that has left too little for this long is planned for. A kettle is not.
LASTING_LIMIT = timedelta(minutes=15)


class Switch:
    """Commands one charger, and remembers what the rules for switching need."""

    def __init__(self, setup: CarSetup, charger: Charger, fallback_kw: float) -> None:
        self.changed_at: datetime | None = None
        self._car = setup.car
        self._charger = charger
        self._fallback_kw = fallback_kw
        settings = setup.car.charger
        delay_seconds = settings.start_delay_seconds
        if delay_seconds:
            delay_seconds *= random.Random(f"{setup.seed}/delay").random()
        self._rules = Switching(
            min_on=timedelta(minutes=settings.min_on_minutes),
            min_off=timedelta(minutes=settings.min_off_minutes),
            start_delay=timedelta(seconds=delay_seconds),
            least_kw=setup.car.least_kw,
        )
        self._has_rules = self._rules.steadies or bool(delay_seconds)
        self._last: Decision | None = None
        self._told_kw: float | None = None  # since this start-up
        self._until: datetime | None = None
        self._switched_at: datetime | None = None
        self._short_since: datetime | None = None
        self._lasting_kw: float | None = None

    def forget(self) -> None:
        """Forgets the last decision, so that a car that has just come is not kept waiting."""
        self._last = None

    def rules(self, power_kw: float) -> Switching:
        """The charger's rules, and what it is doing at its present power."""
        return replace(
            self._rules,
            power_kw=power_kw,
            last=self._last,
            switched_at=self._switched_at,
            changed_at=self.changed_at,
        )

    def allow_for(self, vehicle: Vehicle, preferences: Preferences) -> tuple[Vehicle, Preferences]:
        """The car and its preferences, with what its charger and fuse do to them.

        The delay adds to the margin, so that starts at the last moment are spread too.
        """
        if self._lasting_kw:
            vehicle = replace(vehicle, charge_kw=self._lasting_kw)
        if self._car.charger.type != "simulated":
            preferences = replace(preferences, allow_for_taper=True)
        if self._has_rules:
            margin = preferences.margin + self._rules.start_delay
            preferences = replace(preferences, margin=margin, join_runs=self._rules.steadies)
        return vehicle, preferences

    def apply(self, now: datetime, decision: Decision, flexibility: Flexibility) -> None:
        """Tells the charger only of a change, or that its command is to last longer."""
        vehicle, preferences, rules = flexibility
        power_kw, until = decision.power_kw, None
        self._last = decision
        if self._car.charger.type != "simulated" and power_kw != self._fallback_kw:
            until = expiry(now, power_kw, vehicle, preferences)
        if power_kw == self._told_kw:
            if not (until and self._until and needs_renewing(now, self._until, until)):
                return
        elif power_kw != rules.power_kw:
            self.changed_at = now
            if power_kw * rules.power_kw <= 0:
                self._switched_at = now
        self._told_kw, self._until = power_kw, until
        self._charger.set_power(now, power_kw, until)

    def follow_limit(self, now: datetime, limit_kw: float | None) -> None:
        """Notes a limit that has lasted, so that the plan allows for it."""
        if limit_kw is None:
            return
        least_kw = self._car.least_kw
        if least_kw is None or limit_kw * 1.01 >= self._car.full_kw:
            if not within(self.changed_at, RAISE_EVERY, now):
                self._short_since = self._lasting_kw = None
            return
        self._short_since = self._short_since or now
        if not within(self._short_since, LASTING_LIMIT, now):
            self._short_since, self._lasting_kw = now, max(limit_kw, least_kw)
