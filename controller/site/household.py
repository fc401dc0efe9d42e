"""A home's step: measure everything, plan once, apply the limits, command, record.

Load management, tiers, demand charges, an operator's limit, a feeder and all that a whole home has
beside its cars are imported only where they are used, to spare the memory of other homes.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial, reduce
from typing import TYPE_CHECKING

from controller.core.forecast.memory import PriceMemory
from controller.core.model import Decision
from controller.core.rules.decide import Flexibility, decide_alone
from controller.devices.build import Devices
from controller.settings import Settings
from controller.site.asset import Asset, AssetState
from controller.site.cars.car import Car
from controller.site.cars.setup import CarSetup
from controller.site.metering import MeterReporter, slot_at
from controller.storage.keys import Key
from controller.storage.signal_cache import SignalCache
from controller.storage.store import Store
from protocol import MeterReport, Signal

if TYPE_CHECKING:
    from controller.core.forecast.house import Supply
    from controller.core.home import HomePlan
    from controller.core.whole_home.measured import Measured
    from controller.core.whole_home.rules.commands import Commands
    from controller.site.feeder import FeederKeeper
    from controller.site.load_management import LoadManager
    from controller.site.operator_limit import LimitKeeper
    from controller.site.tariff_keeper import TariffKeeper
    from controller.site.whole_home.home import WholeHome

# A Pi has no clock of its own, and counts from 1970 until it finds the network.
EARLIEST_REAL_TIME = datetime(2020, 1, 1, tzinfo=UTC)

_SHORTEST_STEP = timedelta(microseconds=1)


class Household:
    """One home. Signals and the time go in; commands and meter reports come out."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        send: Callable[[MeterReport], None],
        devices: Devices | None = None,
    ) -> None:
        """Simulated chargers need not be given as `devices`."""
        self.devices = devices or Devices.of(settings, store, None)
        self.tariff = settings.tariff.resolve()
        seed = store.seed if settings.seed is None else f"{settings.seed}/{settings.household}"
        self.cars = self._build_cars(settings, store, seed)
        self.load_managers = self._build_load_managers(settings, store) if settings.fuses else []
        self.keeper = self._build_keeper(settings, store) if self.tariff.depends_on_usage else None
        self.steps = 0
        """How many steps it has completed."""
        self._cache = SignalCache(store)
        self.newest_signal = self._cache.signal
        self.signal = self.newest_signal
        """The one in force."""
        self.memory: PriceMemory = self._cache.memory
        self._assets: Sequence[Asset] = self.cars
        self._zone = settings.timezone
        self._learns_prices = settings.has_equipment or any(
            car.rule == "planner" for car in settings.cars
        )
        self._on_wall_clock = settings.clock == "wall"
        self._clock_is_trusted = True
        self._pauses_before_doubt: set[datetime | None] = set()
        self._home_plan: HomePlan | None = None
        self._send = send
        self._reporter = MeterReporter(settings.household, store)
        self._settings, self._store = settings, store
        self._dimmed: Commands | None = None
        self.home = self._build_home(seed) if settings.is_whole_home else None
        """All that is behind the meter beside the cars."""
        has_limits = bool(self.devices.contacts) or store.has(Key.OPERATOR_LIMIT)
        self.limits = self._build_limits() if has_limits else None
        self.feeder = self._build_feeder(settings.feeder.name, seed) if settings.feeder else None

    @property
    def has_news(self) -> bool:
        """Whether a new plan calls for a step."""
        return bool(self.home and self.home.planner and self.home.planner.has_news)

    def hear(self, signal: Signal) -> None:
        """Takes a signal. One that comes ahead of its slot waits behind the one in force."""
        if self._learns_prices:
            self.memory = self.memory.learn(signal, self.newest_signal, self._zone)
        if self.home and self.home.planner and signal != self.newest_signal:
            self.home.planner.reconsider()  # export prices may come later than the signal
        self.newest_signal = signal
        self._cache.offer(signal, self.memory)

    def step(self, now: datetime) -> datetime:
        """Takes one step, and returns when the next is due."""
        if self.newest_signal and self.newest_signal.slot.start <= now:
            self.signal = self.newest_signal
        states = self._measure(now)
        if self.home or any(keeper and keeper.limit for keeper in (self.limits, self.feeder)):
            decisions, planned = self._steer_home(now, states)
        else:
            decisions, planned = self._decide(now, states)
        for asset, decision, its_plan in zip(self._assets, decisions, planned, strict=True):
            asset.apply(now, decision, its_plan)
        if self.keeper:
            self.tariff = self.keeper.tariff_now(now)
            for car, its_plan in zip(self.cars, planned, strict=True):
                car.setup.tariff = self.keeper.tariff_now(now, its_plan)
        return self._record(now, states)

    def simulate(self, start: datetime, end: datetime) -> None:
        """Lives through a stretch of simulated time, leaving the decision at `end` open."""
        now = start
        while now < end:
            now = max(self.step(now), now + _SHORTEST_STEP)
        self._measure(end)

    def trusts(self, now: datetime) -> bool:
        """Whether the clock can be believed."""
        return not self._on_wall_clock or (self._clock_is_trusted and now >= EARLIEST_REAL_TIME)

    def trust_clock(self, trusted: bool) -> None:
        """Notes that the clock has been confirmed, or has come into doubt."""
        self._clock_is_trusted = trusted
        overrides = [car.override for car in self.cars]
        self._pauses_before_doubt = {one.mode_since for one in overrides if one.mode == "pause"}

    def close(self) -> None:
        """Stores the newest signal, and lets go of the devices."""
        self._cache.flush()
        try:
            self.devices.close()
        finally:
            if self.home:
                self.home.close()

    def _build_cars(self, settings: Settings, store: Store, seed: str) -> list[Car]:
        shares_fuse = bool(settings.fuses) and len(settings.cars_by_charger) > 1
        cars = []
        for car in settings.cars:
            setup = CarSetup(
                car, self.tariff, settings.timezone, f"{seed}/{car.name}", settings.fallback_kw(car)
            )
            charger = self.devices.chargers[car.name]
            cars.append(Car(setup, charger, store, shares_fuse=shares_fuse))
        return cars

    def _build_load_managers(self, settings: Settings, store: Store) -> list["LoadManager"]:
        from controller.site.load_management import LoadManager

        return [
            LoadManager(meter, self.devices.meters[meter.name], store, settings.timezone)
            for meter in settings.fuses
        ]

    def _build_keeper(self, settings: Settings, store: Store) -> "TariffKeeper":
        from controller.site.tariff_keeper import TariffKeeper

        return TariffKeeper(settings, self.tariff, self.devices.meters, store)

    def _build_home(self, seed: str) -> "WholeHome":
        from controller.site.whole_home.home import WholeHome
        from controller.site.whole_home.report import reported_totals

        settings = self._settings
        home = WholeHome(settings, self.devices, self._store, seed)
        if not settings.grid or settings.grid.reports_home:
            self._reporter.home_totals = partial(reported_totals, home)
        if home.planner:
            home.planner.waits = not self._on_wall_clock
        return home

    def _build_limits(self) -> "LimitKeeper":
        from controller.settings.whole_home import contact_limit_kw
        from controller.site.operator_limit import LimitKeeper

        contact = next(iter(self.devices.contacts.values()), None)
        return LimitKeeper(self._store, contact, contact_limit_kw(self._settings))

    def _build_feeder(self, name: str, seed: str) -> "FeederKeeper":
        from controller.site.feeder import FeederKeeper

        return FeederKeeper(name, seed)

    def _measure(self, now: datetime) -> list[AssetState]:
        states = [asset.measure(now) for asset in self._assets]
        if self.home:
            self.home.measure(now, states, clock_is_set=self.trusts(now))
        if not self.limits and self.signal and self.signal.power_limit:
            self.limits = self._build_limits()
        if self.limits:
            self.limits.measure(now, self.signal if self.trusts(now) else None)
        if self.feeder:
            self.feeder.measure(now, clock_is_set=self.trusts(now))
        for manager in self.load_managers:
            manager.measure(now, self._at_fuse(states), learn=self.trusts(now))
        if self.keeper and self.trusts(now):
            self.keeper.measure(now, states)
        if self.trusts(now) and (report := self._reporter.read(now, states, self.signal)):
            self._send(report)
        return states

    def _at_fuse(self, cars: Sequence[AssetState]) -> Sequence[AssetState]:
        return [*cars, *(one.state for one in self.home.yielders())] if self.home else cars

    def _supply(self, now: datetime) -> "Supply | None":
        from controller.core.forecast.house import Supply

        supplies = [manager.supply(now) for manager in self.load_managers]
        return reduce(Supply.within, supplies) if supplies else None

    def _flexibilities(self, now: datetime) -> list[Flexibility]:
        assets = [asset.flexibility(now) for asset in self._assets]
        if self.trusts(now):
            return assets
        return [asset.without_clock(self._pauses_before_doubt) for asset in assets]

    def _decide(
        self, now: datetime, states: Sequence[AssetState]
    ) -> tuple[list[Decision], list[Flexibility]]:
        """Plans once and applies the limits. Returns each decision, and what it was made from."""
        assets, managers = self._flexibilities(now), self.load_managers
        if self._dimmed:  # a limit has ended
            self._dimmed = None
            for car in self.cars:
                car.is_throttled = False
        if not managers and not self.keeper:
            return [decide_alone(now, self.signal, self.memory, one) for one in assets], assets
        # Only a home with a fuse pays the memory for the joint plan.
        from controller.core.home import decide_home

        supply = self._supply(now)
        headrooms = [manager.headroom(now, states) for manager in managers]
        if self.keeper:
            return self.keeper.decide(now, self.signal, self.memory, assets, supply, headrooms)
        decisions, planned, self._home_plan = decide_home(
            now, self.signal, self.memory, assets, supply, headrooms, self._home_plan
        )
        return decisions, planned

    def _steer_home(
        self, now: datetime, states: Sequence[AssetState]
    ) -> tuple[list[Decision], list[Flexibility]]:
        """As `_decide`, for a whole home or for cars under a limit. It commands the rest."""
        from controller.core.whole_home.equipment import Equipment
        from controller.core.whole_home.rules.step import step

        measured = self._survey(now, states)
        if self.home:
            account = self.keeper.account if self.keeper else None
            heard = [manager.is_heard for manager in self.load_managers]
            commands = self.home.decide(now, measured, account, heard)
            self.home.apply(now, commands)
        else:
            equipment = Equipment(tariff=self.tariff, zone=self._zone)
            commands = self._dimmed = step(now, equipment, measured, None, self._dimmed)
        decided = commands.cars.values()
        for car, (decision, flexibility, phases) in zip(self.cars, decided, strict=True):
            car.wants_one_phase = phases == 1
            car.is_throttled = 0 < decision.offered_kw < flexibility.vehicle.charge_kw
        return [car.decision for car in decided], [car.flexibility for car in decided]

    def _survey(self, now: datetime, states: Sequence[AssetState]) -> "Measured":
        """All that a whole home's rules go by. With no plan, the cars keep the tariff's peak."""
        from controller.core.whole_home.measured import CarState, Measured

        home, keeper = self.home, self.keeper
        assets, supply = self._flexibilities(now), self._supply(now)
        by_tariff: Sequence[Decision | None] = [None] * len(assets)
        if keeper and not (home and home.plan_at(now)):
            by_tariff, assets = keeper.decide(now, self.signal, self.memory, assets, supply, [])
            supply = None  # they have their rooms under it
        drawn_kw = home.flows.cars_kw if home else [state.measured_kw for state in states]
        cars = [
            CarState(car.name, asset, power_kw, car.may_use_one_phase(now), own)
            for car, asset, power_kw, own in zip(
                self.cars, assets, drawn_kw, by_tariff, strict=True
            )
        ]
        return replace(
            home.measured if home else Measured(clock_is_set=self.trusts(now)),
            cars=cars,
            operator_limit=self.limits.limit if self.limits else None,
            feeder=self.feeder.limit if self.feeder else None,
            supply=supply,
            headrooms=[one.headroom(now, self._at_fuse(states)) for one in self.load_managers],
            signal=self.signal,
            prices=self.memory,
        )

    def _record(self, now: datetime, states: Sequence[AssetState]) -> datetime:
        signal = self.signal if self.trusts(now) else None  # or it would bill at the wrong hour
        due = [asset.record(now, signal) for asset in self._assets]
        due.append(slot_at(now, self.signal).end)
        if self.newest_signal and self.newest_signal.slot.start > now:
            due.append(self.newest_signal.slot.start)
        if self.keeper:
            due.append(self.keeper.next_price(now, sum(car.power_kw for car in self.cars)))
        if self.home:
            due.append(self.home.record(now, self.tariff))
        if self.limits and self.trusts(now):
            drawn_kw = self.home.controllable_kw if self.home else _cars_kw(states)
            due.append(self.limits.record(now, drawn_kw))
        if self.feeder:
            due.append(self.feeder.next_change(now))
        self.steps += 1
        return min(filter(None, due))


def _cars_kw(states: Sequence[AssetState]) -> float:
    """What the cars draw together, by their meters where they have them."""
    drawn_kw = (one.expected_kw if one.measured_kw is None else one.measured_kw for one in states)
    return max(sum(drawn_kw), 0)
