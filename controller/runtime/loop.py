"""A household kept running, on the wall clock or a simulator's, wherever its signals come from."""

import logging
import time
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from controller.devices.build import Devices
from controller.runtime.clock import ClockMonitor, Machine, WallClock, real_time
from controller.settings import Settings
from controller.site.household import Household
from controller.site.watch import Watch
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol import MeterReport, Signal
from protocol.network import Network

# Long enough for the retained signal to arrive, so that a start-up does not flick the charger.
START_UP_SECONDS = 2.0
LONGEST_SLEEP = timedelta(seconds=10)

log = logging.getLogger(__name__)


class Loop:
    """Steps a household whenever a step is due, and stores the outcome."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        network: Network,
        wall_clock: WallClock = real_time,
        start_up_seconds: float = START_UP_SECONDS,
        post: Callable[[MeterReport], None] = lambda _: None,
        machine: Machine | None = None,
    ) -> None:
        """`post` takes each meter report, before the step that made it is committed.

        `machine` is asked whether `wall_clock` can be believed.
        """
        self.settings = settings
        self.store = store
        self.wall_clock = wall_clock
        self.simulated = settings.clock == "simulator"
        self.ticked_to: datetime | None = None
        """The time of the simulator's last tick."""
        self.settings_fault: str | None = None
        """Why the settings file is not the one in force."""
        self._network = network
        self._post = post
        self._first_step = time.monotonic() + start_up_seconds
        self._asleep: tuple[datetime, datetime] | None = None
        self._held: Signal | None = None
        known = store.get(Key.SIGNAL, Signal)
        if known and known.simulation and not self.simulated:
            store.clear_state()
        self.clock = ClockMonitor(wall_clock, None if settings.trust_clock else machine, store)
        try:
            self.household = self._build()
        except BaseException:
            store.close()
            raise
        self.watch = Watch(settings, self.household, store)
        network.join(self)

    def now(self) -> datetime:
        """The home's time. A simulator's is its last tick, or the end of the last slot lived."""
        if self.ticked_to:
            return self.ticked_to
        if not self.simulated:
            return self._read_clock()
        signal = self.household.newest_signal
        return signal.slot.end if signal else self.wall_clock()

    def trusts_clock(self) -> bool:
        """Whether the home's time can be believed at this moment."""
        return self.household.trusts(self.now())

    def hear(self, signal: Signal) -> None:
        """Takes a signal, and acts on it. Nothing is learnt from it while the clock is in doubt."""
        trusted = self.trusts_clock()
        self._held = None if trusted else signal
        if trusted:
            self.household.hear(signal)
        self.reconsider()

    def hear_sun(self, forecast: Sequence[tuple[datetime, datetime, float]]) -> None:
        """Takes an outside forecast of the solar power, for the next plan."""
        if (home := self.household.home) and home.planner:
            home.planner.hear(forecast)

    def reconsider(self) -> None:
        """Acts on what has changed: now, or on a simulator's clock at the next tick."""
        self.store.commit()  # before acting, so that a restart carries on the same plan
        self._asleep = None
        if not self.simulated:
            self._step(self._read_clock())

    def tick(self, now: datetime) -> None:
        """Moves a simulator's clock on."""
        self.ticked_to = now
        self._step_if_due(now, self.household.devices.attend(now))

    def live_through(self, signal: Signal) -> None:
        """Lets a signal be the clock: catches up to its slot, then runs to the slot's end."""
        known, start = self.household.newest_signal, signal.slot.start
        if known and known.slot.end < start:
            self.household.simulate(known.slot.end, start)
        elif known:
            start = known.slot.end
        self.household.hear(signal)
        self.household.simulate(start, max(start, signal.slot.end))
        self.store.commit()

    def start_afresh(self) -> None:
        """Forgets everything, as a new simulation begins."""
        self.household.close()
        self.store.clear_state()
        self._asleep = self.ticked_to = None
        self.household = self._build()
        self.watch = Watch(self.settings, self.household, self.store)

    def reconfigure(self, settings: Settings) -> None:
        """Carries on under new settings, with the devices that still fit them.

        If it raises InputError, it carries on under the old ones.
        """
        from controller.devices.rewiring import rewire

        old = self.household
        devices, old.devices = old.devices, Devices()
        old.close()
        try:
            rewire(devices, self.settings, settings, self.store, self._network)
            try:
                self._take_over(settings, devices)
            except Exception:
                rewire(devices, settings, self.settings, self.store, self._network)
                raise
        except Exception:
            self._take_over(self.settings, devices)
            raise

    def upkeep(self) -> None:
        """Attends to the devices, and takes a step if the wall clock or their news calls for it."""
        if self.simulated:
            return
        now = self._read_clock()
        if self._held and not self.clock.fault:
            held, self._held = self._held, None
            if held.slot.holds(now):
                self.hear(held)
        news = self.household.devices.attend(now) or self.household.has_news
        starting_up = time.monotonic() < self._first_step and not self._asleep
        if not starting_up:
            self._step_if_due(now, news)

    def close(self) -> None:
        """Lets go of the devices, and writes all that is unwritten."""
        self._network.leave(self)
        try:
            self.household.close()
            self.store.commit(staged=True)
        finally:
            self.store.close()

    def _read_clock(self) -> datetime:
        """The time. A step falls due when trust in it is lost or regained."""
        was_trusted = not self.clock.fault
        now = self.clock.read()
        trusted = not self.clock.fault
        if trusted != was_trusted:
            log.warning("%s", self.clock.fault or "The clock is confirmed.")
            self.household.trust_clock(trusted)
            self._asleep = None
        return now

    def _step_if_due(self, now: datetime, news: bool) -> None:
        sleeps = self._asleep and self._asleep[0] <= now < self._asleep[1]
        if news or not sleeps:
            self._step(now)

    def _step(self, now: datetime) -> None:
        self._asleep = (now, now + LONGEST_SLEEP)  # also the pause before retrying a failed step
        due = self.household.step(now)
        due = min(due, self.watch.look(now, self.clock.fault) or due)
        self._asleep = (now, min(due, now + LONGEST_SLEEP))
        self.store.commit()

    def _take_over(self, settings: Settings, devices: Devices) -> None:
        """Puts a new household in the old one's place. Its first step falls due at once."""
        household = Household(settings, self.store, self._post, devices)
        household.signal = self.household.signal
        if household.home and self.household.home:
            household.home.take_over(self.household.home)
        if household.feeder:
            household.feeder.take_over(self.household.feeder)
        household.trust_clock(not self.clock.fault)
        self._skip_past_departures(household)
        watch = Watch(settings, household, self.store)
        watch.alerts, watch.price_fault = self.watch.alerts, self.watch.price_fault
        watch.sending_faults = self.watch.sending_faults
        watch.export_fault = self.watch.export_fault
        watch.forecast_fault = self.watch.forecast_fault
        watch.forecast_lack = self.watch.forecast_lack
        self.settings, self.household, self.watch = settings, household, watch
        self._asleep = None

    def _skip_past_departures(self, household: Household) -> None:
        """A time that a new schedule puts earlier in a session has not been missed."""
        now = self.now()
        on_time = {car.name for car in self.household.cars if car.sessions.departure(now) > now}
        for car in household.cars:
            if car.name in on_time and car.sessions.departure(now) <= now:
                car.sessions.pass_departure(now)

    def _build(self) -> Household:
        devices = Devices.of(self.settings, self.store, self._network)
        return Household(self.settings, self.store, self._post, devices)
