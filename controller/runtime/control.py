"""A running loop, as the people in the house see and steer it. Call it on the loop's thread."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, Field, SerializeAsAny, field_validator

from controller.common.clock import next_time
from controller.common.errors import InputError
from controller.common.files.clocks import clock_time
from controller.common.files.toml import Section, validate
from controller.common.sentences import Sentence, Text
from controller.core.forecast.memory import market_prices
from controller.core.forecast.quotes import LONGEST_PLAN, quotes_from
from controller.core.model import Mode
from controller.core.plan.bill import bill
from controller.core.plan.planner import charge_from
from controller.core.plan.schedule import Schedule, with_pauses
from controller.core.rules.decide import last_start
from controller.runtime.car_status import CarStatus, SharingStatus, car_status
from controller.runtime.loop import Loop
from controller.site.alerts import Alert
from controller.site.cars.car import Car
from controller.site.cars.sessions import ChargingSession, present_prices
from controller.storage.store import KEPT_SESSIONS
from protocol.link import Link

if TYPE_CHECKING:
    from controller.runtime.home_control import HomeControl
    from controller.runtime.home_status import ApplianceStatus, HeaterStatus, HomeStatus
    from controller.runtime.usage_status import UsageStatus
    from controller.site.operator_limit import LimitPeriod
else:
    HomeStatus = UsageStatus = SerializeAsAny[BaseModel]  # most homes never import the real ones


class LinkStatus(BaseModel, frozen=True, defer_build=True):
    """The connection to the operator's broker."""

    connected: bool
    fault: Text | None


class PriceStatus(BaseModel, frozen=True, defer_build=True):
    """What is known of prices."""

    currency: str | None
    import_per_kwh: float | None
    """Now, under the household's tariff."""
    known_until: datetime | None
    fault: Text | None
    export_fault: Text | None = None
    """Of the source of export prices."""
    zone: str | None = None
    """The home's, if it takes prices from an operator."""
    follows_zone: bool = False
    """Whether the prices are that zone's own."""


class LimitStatus(BaseModel, frozen=True, defer_build=True):
    """The grid operator's limit on the cars, batteries and heat pumps together."""

    limit_kw: float | None
    """None while there is none, as are the next four."""
    source: Literal["signal", "contact"] | None
    since: datetime | None
    until: datetime | None
    """A contact does not tell."""
    highest_kw: float | None
    drawn_kw: float | None
    """What those devices draw from the grid now."""
    fault: Text | None
    """Of the contact."""


class FeederStatus(BaseModel, frozen=True, defer_build=True):
    """What the home's feeder lets its cars, batteries and heat pumps draw together."""

    name: str
    state: Literal["unheard", "live", "fallback"]
    limit_kw: float | None
    """For what could wait. None while the feeder is unheard."""
    urgent_limit_kw: float | None
    """None unless it is live."""
    heard_at: datetime | None
    """When its last signal was issued."""
    fault: str | None


class Status(BaseModel, frozen=True, defer_build=True):
    """The whole home, under the field names of the HTTP API."""

    household: str
    time: datetime
    cars: tuple[CarStatus, ...]
    link: LinkStatus | None
    """None where prices come from a source."""
    prices: PriceStatus
    clock_fault: Text | None = None
    """Why `time` cannot be relied on, and the cure."""
    alerts: tuple[Alert, ...] = ()
    """Those that stand, oldest first."""
    alert_faults: tuple[Text, ...] = ()
    """Why they do not reach the phone."""
    settings_fault: Text | None = None
    """Why the settings file is not the one in force."""
    home: HomeStatus | None = None
    """None for a home with only cars."""
    operator_limit: LimitStatus | None = None
    """None for a home that has no contact, and has never been sent a limit."""
    feeder: FeederStatus | None = None
    """None for a home that names no feeder."""
    usage: UsageStatus | None = None
    """None under a tariff with no tiers and no demand charge."""


class _Request(Section, defer_build=True):
    mode: Mode = "auto"
    departure: str | datetime | None = None
    target_kwh: float | None = Field(default=None, ge=0, le=10_000)
    level_kwh: float | None = Field(default=None, ge=0, le=10_000)

    @field_validator("departure", mode="before")
    @classmethod
    def _check_kind(cls, value: object) -> object:
        if not isinstance(value, str | datetime | None):
            raise ValueError(_TIME_CURE)
        return value


_TIME_CURE = 'give a time such as "07:00" or "2026-06-01T07:00"'


class ControlApi:
    """What the page, Home Assistant and `emc status` can see and change."""

    def __init__(self, loop: Loop, link: Link | None = None) -> None:
        """`link` leads to the operator."""
        self.link = link
        self._loop = loop

    def status(self) -> Status:
        """The home as it is now."""
        loop, now = self._loop, self._loop.now()
        link = self.link
        return Status(
            household=loop.settings.household,
            time=now,
            cars=tuple(self._car_status(car) for car in loop.household.cars),
            link=link and LinkStatus(connected=link.ready, fault=link.fault),
            prices=self._prices(now),
            clock_fault=loop.clock.fault,
            alerts=loop.watch.alerts.standing,
            alert_faults=tuple(loop.watch.sending_faults.values()),
            settings_fault=loop.settings_fault,
            home=self._whole.status() if loop.household.home else None,
            operator_limit=self._limit(),
            feeder=self._feeder(now),
            usage=self._usage(now),
        )

    def plan(self, name: str | None = None) -> Schedule | None:
        """A car's plan up to its departure.

        None with no car, past the departure, or under the slope rule.
        """
        car, household, now = self._car(name), self._loop.household, self._loop.now()
        vehicle, preferences = car.observe(
            now, car.reading if car.planned else car.charger.read(now)
        )
        if car.planned:
            vehicle = replace(vehicle, stretches=car.planned.vehicle.stretches)
            preferences = replace(preferences, reserve=car.planned.preferences.reserve)
        quotes = quotes_from(now, household.signal, household.memory, preferences)
        if not (vehicle.plugged_in and quotes and preferences.rule == "planner"):
            return None
        schedule = Schedule.of(quotes, vehicle, preferences, self._currency())
        if preferences.mode == "auto":
            return self._whole.schedule(car.name, schedule, vehicle) if household.home else schedule
        start = now if preferences.mode == "now" else last_start(vehicle, preferences)
        runs = []
        if start and start >= now:
            runs = charge_from(start, quotes, vehicle, preferences.target_kwh)
        planned = bill(runs, quotes, vehicle, preferences)
        return replace(schedule, rows=list(with_pauses(runs, quotes)), planned=planned)

    def history(self, limit: int = KEPT_SESSIONS) -> list[ChargingSession]:
        """The sessions that have ended, newest first."""
        latest = (car.sessions.session for car in self._loop.household.cars)
        unstored = [session for session in latest if session and session.unplugged_at]
        return [*unstored, *self._loop.store.sessions(ChargingSession, limit)][:limit]

    def add_history(self, sessions: Iterable[ChargingSession]) -> int:
        """Adds those that it lacks, the newest first while there is room, and returns how many."""
        store = self._loop.store
        known = {(one.car, one.plugged_in_at) for one in self.history()}
        offered = {(one.car, one.plugged_in_at): one for one in sessions}
        lacking = sorted((offered[key] for key in offered.keys() - known), key=_end, reverse=True)
        added = lacking[: KEPT_SESSIONS - len(known)]
        if added:  # all are written again, since they are stored in the order of their ends
            for session in sorted([*store.sessions(ChargingSession), *added], key=_end):
                store.add_session(f"{session.car}/{session.plugged_in_at.isoformat()}", session)
            store.commit()
        return len(added)

    def device_faults(self) -> dict[str, str | None]:
        """What to mend for each device, or None if it answers."""
        household, now = self._loop.household, self._loop.now()
        faults: dict[str, str | None] = {}
        for car in household.cars:
            reading = car.reading if car.planned else car.charger.read(now)
            if reading.has_charger:
                faults[Sentence("charger of {car}", car=car.name)] = reading.fault
        for name, meter in household.devices.meters.items():
            faults[Sentence("meter {name}", name=name)] = meter.fault(now)
        return faults | self._whole.device_faults() if household.home else faults

    def override(self, name: str | None, fields: Mapping[str, object]) -> CarStatus:
        """Sets any of `mode`, `departure`, `target_kwh` and `level_kwh`, or raises InputError.

        None withdraws any but the mode. A name of None is the first car's.
        """
        car, now = self._car(name), self._loop.now()
        request = validate(_Request, fields, "")
        changes: dict[str, object] = {}
        if "mode" in request.model_fields_set:
            since = None if request.mode == "auto" else now
            changes |= {"mode": request.mode, "mode_since": since}
        if "departure" in request.model_fields_set:
            changes["departure"] = self._departure(now, request.departure)
        if "target_kwh" in request.model_fields_set:
            changes["target_kwh"] = _target(car, request.target_kwh)
        if "level_kwh" in request.model_fields_set:
            car.set_soc(_soc(car, request.level_kwh))
        car.set_override(car.override.model_copy(update=changes))
        self._loop.reconsider()
        return self._car_status(car)

    def choose(self, name: str) -> CarStatus:
        """Says that this car is the one on its shared charger, or raises InputError."""
        car, loop = self._car(name), self._loop
        if not (charger := loop.household.devices.shared.get(car.name)):
            raise InputError(
                Sentence("this car has a charger to itself, so there is nothing to choose.")
            )
        charger.choose(loop.now(), car.name)
        loop.reconsider()
        return self._car_status(car)

    def boost(self, name: str | None, on: bool = True) -> "HeaterStatus":
        """Has a heater heat at any price, until it is hot or for two hours. Or ends that.

        A name of None is the first heater's. It raises InputError if there is no such heater.
        """
        return self._whole.boost(name, on)

    def tell_appliance(self, name: str | None, action: str) -> "ApplianceStatus":
        """Has an appliance `start` now, notes that it is `loaded`, or has it `skip` a window.

        A name of None is the first appliance's. It raises InputError for any other action or name.
        """
        return self._whole.tell_appliance(name, action)

    def limits(self) -> list["LimitPeriod"]:
        """The grid operator's limits that have been in force, oldest first."""
        keeper = self._loop.household.limits
        return keeper.periods() if keeper else []

    @cached_property
    def _whole(self) -> "HomeControl":
        from controller.runtime.home_control import HomeControl

        return HomeControl(self._loop)

    def _usage(self, now: datetime) -> UsageStatus | None:
        if not (keeper := self._loop.household.keeper):
            return None
        from controller.runtime.usage_status import usage_status

        return usage_status(now, keeper.account)

    def _feeder(self, now: datetime) -> FeederStatus | None:
        if not (keeper := self._loop.household.feeder):
            return None
        limit, signal = keeper.limit, keeper.signal
        is_live = bool(limit and signal and now < signal.expires_at)
        return FeederStatus(
            name=keeper.name,
            state="live" if is_live else "fallback" if limit else "unheard",
            limit_kw=limit.limit_kw if limit else None,
            urgent_limit_kw=limit.urgent_kw if limit and is_live else None,
            heard_at=signal.issued_at if signal else None,
            fault=keeper.fault,
        )

    def _limit(self) -> LimitStatus | None:
        if not (keeper := self._loop.household.limits):
            return None
        limit, period = keeper.limit, keeper.period
        return LimitStatus(
            limit_kw=limit.power_kw if limit else None,
            source=keeper.source if limit else None,
            since=period.start if limit and period else None,
            until=limit.until if limit else None,
            highest_kw=period.highest_kw if limit and period else None,
            drawn_kw=keeper.drawn_kw,
            fault=keeper.fault,
        )

    def _car_status(self, car: Car) -> CarStatus:
        loop = self._loop
        meters = (manager.fault for manager in loop.household.load_managers)
        faults = [*meters, *loop.store.faults, loop.clock.fault, loop.settings_fault]
        return car_status(loop.now(), car, faults, self._sharing(car))

    def _sharing(self, car: Car) -> SharingStatus | None:
        if not (charger := self._loop.household.devices.shared.get(car.name)):
            return None
        occupant = charger.occupant
        return SharingStatus(
            cars=tuple(charger.views),
            plugged_in=occupant.car if occupant else None,
            known_by=occupant.basis if occupant and occupant.car else None,
        )

    def _car(self, name: str | None) -> Car:
        cars = self._loop.household.cars
        for car in cars:
            if name in (None, car.name):
                return car
        if not cars:
            raise InputError(
                Sentence("this home has no car. Add a [[cars]] table to its settings.")
            )
        names = ", ".join(car.name for car in cars)
        raise InputError(Sentence("no car has that name. Choose from {names}.", names=names))

    def _departure(self, now: datetime, value: str | datetime | None) -> datetime | None:
        if value is None:
            return None
        zone = self._loop.settings.timezone
        try:
            if isinstance(value, str) and "-" not in value:
                return next_time(clock_time(value), now, zone)
            moment = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
            moment = moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)
        except (ValueError, OverflowError):
            cure = Sentence('departure: give a time such as "07:00" or "2026-06-01T07:00".')
            raise InputError(cure) from None
        if not now < moment <= now + LONGEST_PLAN:
            raise InputError(
                Sentence("departure: give a time in the next {days} days.", days=LONGEST_PLAN.days)
            )
        return moment

    def _currency(self) -> str | None:
        household = self._loop.household
        currency = household.signal.currency if household.signal else household.memory.currency
        return None if currency == "XXX" else currency

    def _prices(self, now: datetime) -> PriceStatus:
        household = self._loop.household
        signal = household.signal
        zone = None if self._loop.settings.source else self._loop.settings.zone
        until = price = None
        if signal:
            until = signal.slot.start + len(market_prices(signal)) * signal.slot.length
            price = present_prices(now, signal, household.tariff, self._loop.settings.timezone)[0]
        return PriceStatus(
            currency=self._currency(),
            import_per_kwh=price,
            known_until=until,
            fault=self._loop.watch.price_fault(),
            export_fault=self._loop.watch.export_fault(),
            zone=zone,
            follows_zone=bool(zone and signal and signal.zone == zone),
        )


def _end(session: ChargingSession) -> datetime:
    return session.unplugged_at or session.plugged_in_at


def _target(car: Car, target_kwh: float | None) -> float | None:
    least, most = car.setup.car.floor_kwh, car.setup.car.battery_kwh
    if target_kwh is not None and most is not None and not least <= target_kwh <= most:
        raise InputError(
            Sentence(
                "target_kwh: give a level from {least:g} to {most:g} kWh.", least=least, most=most
            )
        )
    return target_kwh


def _soc(car: Car, soc_kwh: float | None) -> float | None:
    battery_kwh = car.setup.car.battery_kwh
    if soc_kwh is None:
        return None
    if battery_kwh is None:
        raise InputError(
            Sentence("level_kwh: the battery's size is unknown. Set battery_kwh for this car.")
        )
    if not car.reading.plugged_in_at:
        raise InputError(Sentence("level_kwh: plug the car in first."))
    if soc_kwh > battery_kwh:
        raise InputError(
            Sentence("level_kwh: give a level from 0 to {most:g} kWh.", most=battery_kwh)
        )
    return soc_kwh
