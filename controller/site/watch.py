"""Looks over a home after each step, for whatever its owner should hear of."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta

from controller.common.clock import next_time
from controller.common.sentences import Sentence
from controller.core.forecast.memory import market_prices
from controller.settings import Settings
from controller.site.alerts import Alerts, Subject, Symptom
from controller.site.cars.car import Car
from controller.site.cars.sessions import present_prices
from controller.site.cars.watch import CarWatch, no_power_fault
from controller.site.household import Household
from controller.storage.store import Store

# Each of these is longer than a reboot, a late signal or the wait for a time server.
GONE_WITH_A_CAR, GONE_WITH_NO_CAR = timedelta(minutes=5), timedelta(minutes=15)
NO_PRICES_FOR = timedelta(minutes=30)
CLOCK_IN_DOUBT_FOR = timedelta(minutes=5)
BACK_FOR = timedelta(minutes=3)
# A charger that has gone on telling that nothing flows for so long does not only tell of changes.
TALKS_WHILE_IDLE = timedelta(minutes=20)

_SILENT = Sentence("The charger has fallen silent. Check its power, its network and the car.")


class Watch:
    """Keeps one home's alerts up to date."""

    def __init__(self, settings: Settings, household: Household, store: Store) -> None:
        self.alerts = Alerts(store)
        self.price_fault: Callable[[], str | None] = lambda: None
        """Tells why the last poll of the home's own price source failed."""
        self.export_fault: Callable[[], str | None] = lambda: None
        """And of its source of export prices."""
        self.forecast_fault: Callable[[], str | None] = lambda: None
        """And of its solar forecast."""
        self.forecast_lack: Callable[[], str | None] = lambda: None
        """The same, or else that no solar forecast has come yet."""
        self.sending_faults: dict[str, str] = {}
        """Why alerts do not get through, by the receiver's name."""
        self._household = household
        self._zone = settings.timezone
        self._grid = settings.grid
        self._cars = [CarWatch(car, self._blame_limit) for car in household.cars]
        by_name = {car.name: car for car in household.cars}
        self._chargers = [
            _ChargerWatch([by_name[car.name] for car in cars]) for cars in settings.cars_by_charger
        ]

    def look(self, now: datetime, clock_fault: str | None) -> datetime | None:
        """Raises and clears alerts, and returns when it must look again, if it knows."""
        on_time = self._household.trusts(now)
        findings: dict[Subject, Symptom | None] = {("clock", None): _clock(clock_fault)}
        due = []
        for charger in self._chargers:
            subject: Subject = ("charger_gone", charger.name)
            findings[subject] = charger.gone(now, self.alerts.text_of(subject))
        for watch in self._cars:
            watch.follow(now)
            name = watch.car.name
            findings["no_power", name] = watch.no_power(self.alerts.text_of(("no_power", name)))
            findings["short", name] = watch.short(now) if on_time else None
            if (hour := watch.car.setup.car.plug_in_by) is not None:
                findings["not_plugged_in", name] = watch.not_plugged_in(now) if on_time else None
                due.append(next_time(hour, now, self._zone))
        findings["no_prices", None] = self._no_prices(now) if on_time else None
        if self._household.home:
            from controller.site.whole_home.watch import symptoms

            findings |= symptoms(self._household.home, self._household.limits)
        return min(filter(None, [*due, self.alerts.update(now, findings)]), default=None)

    def _blame_limit(self, now: datetime, car: Car) -> str:
        """Names the limit that leaves this car the least."""
        household = self._household
        feeder = household.feeder.limit if household.feeder else None
        operator = household.limits.limit if household.limits else None
        street_kw = feeder.urgent_kw if feeder else math.inf
        operator_kw = operator.power_kw if operator else math.inf
        own_kw = self._own_room_kw(now, car)
        if street_kw < min(operator_kw, own_kw):
            return Sentence("The limit for the street's transformer leaves it too little.")
        if operator_kw < own_kw:
            return Sentence("The grid operator's limit leaves it too little.")
        if any(manager.fault for manager in household.load_managers):
            return Sentence(
                "The house's meter is silent, so the current is kept low. Check the meter."
            )
        return Sentence("The fuse leaves it too little. Switch off other loads.")

    def _own_room_kw(self, now: datetime, car: Car) -> float:
        """What the house leaves a car under the home's own fuses and import limit."""
        home, managers = self._household.home, self._household.load_managers
        rooms_kw = [one.supply(now).amps(now) * car.setup.car.kw_per_amp for one in managers]
        if home and self._grid and self._grid.import_limit_kw is not None:
            rooms_kw.append(self._grid.import_limit_kw - (home.measured.load_kw or 0))
        return min(rooms_kw, default=math.inf)

    def _no_prices(self, now: datetime) -> Symptom:
        """Prices matter while a car has a charge to plan, and always where more is planned."""
        signal, tariff = self._household.signal, self._household.tariff
        cars = [one.car for one in self._cars if one.needs_energy]
        due = [car.sessions.departure(now) for car in cars if car.override.mode != "now"]
        if (home := self._household.home) and home.planner:
            due.append(now)
        fault = self.price_fault()
        if not signal or present_prices(now, signal, tariff, self._zone)[0] is None:
            lack = Sentence("No prices have come.")
        else:
            until = signal.slot.start + len(market_prices(signal)) * signal.slot.length
            if not (fault and until < max(due, default=now)):
                text = (
                    Sentence("The plan has the prices that it needs.")
                    if due
                    else Sentence("There are prices now.")
                )
                return Symptom(False, text, BACK_FOR)
            lack = Sentence(
                "Prices are known only until {until:%a %H:%M}.", until=until.astimezone(self._zone)
            )
        if not due:
            return Symptom(
                False, Sentence("Prices are still missing, but no car waits for them."), BACK_FOR
            )
        cure = fault or Sentence("Check the link to where they come from.")
        text = Sentence("{lack} Charging goes on, but may cost more. {cure}", lack=lack, cure=cure)
        return Symptom(True, text, NO_PRICES_FOR)


class _ChargerWatch:
    """Tells whether one charger is there. It goes by the name of its first car."""

    def __init__(self, cars: list[Car]) -> None:
        self.name = cars[0].name
        self._cars = cars
        self._on_free_topics = cars[0].setup.car.charger.type == "mqtt"
        self._idle_since: dict[bool, datetime] = {}
        self._talks: set[bool] = set()
        """Whether it is known to talk while idle: with a car (True), and with none (False)."""

    def gone(self, now: datetime, standing: str | None) -> Symptom | None:
        """`standing` is the text of its alert."""
        car = next((car for car in self._cars if car.reading.has_charger), self._cars[0])
        reading = car.reading
        has_car = reading.plugged_in_at is not None
        wait = GONE_WITH_A_CAR if has_car else GONE_WITH_NO_CAR
        self._listen(now, has_car, is_idle=reading.power_kw is not None and not reading.flows)
        if reading.absent:
            return Symptom(True, reading.fault or _SILENT, wait)
        if reading.metered and reading.power_kw is None and not reading.power_is_awaited:
            if no_power_fault(car):
                return Symptom(True, _SILENT)
            if self._on_free_topics and has_car in self._talks:
                return Symptom(True, _SILENT, wait)
            if standing == _SILENT:
                return None
        return Symptom(False, Sentence("The charger is back."), BACK_FOR)

    def _listen(self, now: datetime, has_car: bool, *, is_idle: bool) -> None:
        since = self._idle_since.get(has_car, now)
        self._idle_since = {has_car: since} if is_idle else {}
        if is_idle and now - since >= TALKS_WHILE_IDLE:
            self._talks.add(has_car)


def _clock(fault: str | None) -> Symptom:
    if fault:
        return Symptom(True, fault, CLOCK_IN_DOUBT_FOR)
    return Symptom(False, Sentence("The clock is confirmed."))
