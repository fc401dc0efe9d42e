"""States a whole home's problem, from its equipment and from what is measured."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from statistics import fmean

from controller.common.clock import hour_of
from controller.core.forecast.quotes import quotes_from
from controller.core.model import Preferences
from controller.core.tariff import Quote
from controller.core.tariff.usage import Account
from controller.core.whole_home.equipment import Equipment
from controller.core.whole_home.forecast.history import STEP
from controller.core.whole_home.forecast.learner import Learner
from controller.core.whole_home.measured import ApplianceState, CarState, Measured, ready_times
from controller.core.whole_home.plan import devices, slots
from controller.core.whole_home.plan.charges import peaks_of, tiers_of
from controller.core.whole_home.problem import Job, Problem, Scenarios, Series, Store

HORIZON = timedelta(hours=36)
# A plan is drawn out for a car that leaves later, but no further than this.
LONGEST_HORIZON = timedelta(hours=72)
# An operator's limit that names no end is expected to last so long.
USUAL_DIMMING = timedelta(hours=2)
# Waiting for one more slot in these hours is worth this share of the dearest price to a car.
DAYLIGHT, PATIENCE_SHARE = range(9, 18), 1e-4


def pose(
    now: datetime,
    home: Equipment,
    measured: Measured,
    learner: Learner,
    account: Account | None = None,
    near_step: timedelta = STEP,
) -> Problem:
    """The problem from now on, as the home can foresee it.

    `account` holds what has been imported so far, for a tariff with tiers or a demand charge.
    `near_step` is the length of the first hours' slots.
    """
    asking = Preferences(
        departure=horizon(now, measured), target_kwh=0, seed=home.seed, zone=home.zone
    )
    market = quotes_from(now, measured.signal, measured.prices, asking)  # with the spread's nudges
    has_own_exports = bool(measured.signal and measured.signal.export_forecast_per_mwh)
    quotes = at_home(market, home, has_own_exports=has_own_exports)
    return foreseen(now, home, measured, quotes, learner, account, near_step)


def foreseen(
    now: datetime,
    home: Equipment,
    measured: Measured,
    quotes: Sequence[Quote],
    learner: Learner,
    account: Account | None = None,
    near_step: timedelta = STEP,
) -> Problem:
    """The problem for as long as these prices run, with the load and the sun forecast."""
    end = quotes[-1].end
    near_step = min([near_step, *(charge.interval for charge in home.tariff.demand_charges)])
    edges = [*slots.rolling_edges(now, end, quotes, near_step)]
    edges += deadlines(now, end, home, measured)
    scenarios = learner.forecast(now, end, measured.load_kw, measured.sun_kw)
    ordered = slots.between(now, end, edges)
    house = house_alone(home, ordered, quotes, *slots.expected(scenarios, ordered), account)
    problem = with_devices(replace(house, scenarios=scenarios), home, measured)
    return replace(problem, basis=basis_of(measured))


def horizon(now: datetime, measured: Measured) -> datetime:
    """How far a plan looks."""
    usual = hour_of(now + HORIZON)
    return min(max([usual, *ready_times(measured.cars)]), now + LONGEST_HORIZON)


def at_home(market: Sequence[Quote], home: Equipment, *, has_own_exports: bool) -> list[Quote]:
    """The home's prices. Where an hour's usual price stands in, it does so for exports too."""
    quotes = [
        one._replace(export_per_kwh=one.import_per_kwh)
        if one.basis == "profile" and not has_own_exports
        else one
        for one in market
    ]
    return home.tariff.apply(quotes, home.zone)


def deadlines(now: datetime, end: datetime, home: Equipment, measured: Measured) -> list[datetime]:
    """The moments at which something changes for a device, and so a slot must end."""
    moments = [car.flexibility.preferences.finish_by for car in measured.cars]
    for appliance in home.appliances:
        moments += [edge for window in appliance.windows(now, end, home.zone) for edge in window]
    if limit := measured.operator_limit:
        moments.append(limit.until or now + USUAL_DIMMING)
    return moments


def house_alone(
    home: Equipment,
    edges: tuple[datetime, ...],
    quotes: Sequence[Quote],
    load_kw: Series,
    solar_kw: Series,
    account: Account | None = None,
) -> Problem:
    """The problem of the house, its sun and its tariff, before any device is added."""
    import_per_kwh, export_per_kwh = slots.prices(quotes, edges)
    account = account or Account(home.tariff, home.zone)
    return Problem(
        edges=edges,
        import_per_kwh=import_per_kwh,
        export_per_kwh=export_per_kwh,
        load_kw=load_kw,
        solar_kw=solar_kw,
        curtailable_share=home.curtailable_share,
        import_limit_kw=home.grid.import_limit_kw,
        export_limit_kw=home.grid.export_limit_kw,
        peaks=tuple(peaks_of(account, edges[:-1])),
        tiers=tuple(tiers_of(account, edges[:-1], import_per_kwh)),
    )


def with_devices(
    house: Problem, home: Equipment, measured: Measured, later: Iterable[Store | Job] = ()
) -> Problem:
    """The problem with every device whose state is known, and any that come `later`."""
    parts = [*_parts(house, home, measured), *later]
    stores = [part for part in parts if isinstance(part, Store)]
    if buffer_kw := sum(store.discharge_kw for store in stores if store.kind == "battery"):
        stores = [_beyond_batteries(store, house, buffer_kw) for store in stores]
    else:
        stores = [_unbuffered(store, house) for store in stores]
    if home.solar and house.scenarios:
        stores = [_awaiting_sun(store, house, home.zone) for store in stores]
    dimmed_kw: Series = ()
    if limit := measured.operator_limit:
        until = limit.until or house.edges[0] + USUAL_DIMMING
        dimmed_kw = (limit.power_kw,) * bisect_left(house.edges[:-1], until)
    if feeder := measured.feeder:
        expected_kw = [
            feeder.expected_kw(edge, ready_times(measured.cars)) for edge in house.edges[:-1]
        ]
        dimmed_kw = (*map(min, dimmed_kw, expected_kw), *expected_kw[len(dimmed_kw) :])
    jobs = tuple(part for part in parts if isinstance(part, Job))
    return replace(house, stores=tuple(stores), jobs=jobs, operator_limit_kw=dimmed_kw)


def basis_of(measured: Measured) -> tuple[str, ...]:
    """All that calls for a new plan as soon as it changes."""
    signal, limit = measured.signal, measured.operator_limit
    unwanted = sorted(name for name, state in measured.appliances.items() if not state.wanted)
    known = sorted(measured.batteries), sorted(measured.heaters), unwanted
    heard = signal.issued_at.isoformat() if signal else ""
    expected_kw = measured.feeder and measured.feeder.forecast_kw
    return heard, repr((known, limit, expected_kw)), *map(car_basis, measured.cars)


def car_basis(car: CarState) -> str:
    """All that a plan must have known of a car, if the car is to follow it."""
    vehicle, preferences, _ = car.flexibility
    wishes = preferences.departure.timestamp(), round(preferences.target_kwh), preferences.mode
    return repr((car.name, vehicle.plugged_in, vehicle.stalled, wishes))


def _parts(house: Problem, home: Equipment, measured: Measured) -> Iterator[Store | Job]:
    for battery in home.batteries:
        if state := measured.batteries.get(battery.name):
            yield devices.battery_store(battery, state.soc_kwh, house)
    for car in measured.cars:
        if part := devices.car_part(car, house.edges[0], house):
            yield part
    for heater in home.heaters:
        if warmth := measured.heaters.get(heater.name):
            yield devices.heater_store(heater, warmth, house, home.zone)
    for appliance in home.appliances:
        progress = measured.appliances.get(appliance.name, ApplianceState())
        yield from devices.appliance_parts(appliance, progress, house, home.zone)


def _unbuffered(store: Store, house: Problem) -> Store:
    """With no battery, a load must import whatever a surplus lacks of its least power."""
    if not store.least_kw or not house.scenarios:
        return store
    premiums = []
    for slot in store.slots:
        spread = max(house.import_per_kwh[slot] - house.export_per_kwh[slot], 0)
        is_sunny = house.solar_kw[slot] > house.load_kw[slot]
        lacking = _lacking(house.scenarios, house.edges[slot], store.least_kw) if is_sunny else 0
        premiums.append(spread * lacking)
    return replace(store, premium_per_kwh=tuple(premiums))


def _beyond_batteries(store: Store, house: Problem, buffer_kw: float) -> Store:
    """A load whose least power is more than the batteries give must import the rest as it runs."""
    if store.least_kw <= buffer_kw or not house.scenarios:
        return store
    cheapest, premiums = min(house.import_per_kwh), []
    for slot in store.slots:
        own_kw = max(buffer_kw + house.solar_kw[slot] - house.load_kw[slot], 0)
        lacking = max(1 - own_kw / store.least_kw, 0)
        premiums.append(lacking * (house.import_per_kwh[slot] - cheapest))
    return replace(store, premium_per_kwh=tuple(premiums))


def _awaiting_sun(store: Store, house: Problem, zone: tzinfo | None) -> Store:
    """Among equal prices a car buys after the daylight, as there may be more sun than expected."""
    if store.kind != "car":
        return store
    light = [house.edges[slot].astimezone(zone).hour in DAYLIGHT for slot in store.slots]
    each = PATIENCE_SHARE * house.price_scale
    premiums = store.premium_per_kwh or (0.0,) * len(light)
    waiting = (old + each * sum(light[place + 1 :]) for place, old in enumerate(premiums))
    return replace(store, premium_per_kwh=tuple(waiting))


def _lacking(scenarios: Scenarios, moment: datetime, least_kw: float) -> float:
    """The share of this power that the surplus is expected to lack."""
    step = (moment - scenarios.start) // timedelta(hours=scenarios.step_hours)
    courses = zip(scenarios.load_kw, scenarios.solar_kw, strict=True)
    return fmean(min(max(1 - (sun[step] - load[step]) / least_kw, 0), 1) for load, sun in courses)
