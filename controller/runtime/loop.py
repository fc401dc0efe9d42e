"""A household kept running, on the wall clock or a simulator's, wherever its signals come from."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from controller.devices.build import Devices
from controller.settings import Settings
from controller.site.household import Household
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol import MeterReport, Signal
from protocol.network import Network

# Long enough for the retained signal to arrive, so that a start-up does not flick the charger.
START_UP_SECONDS = 2.0
LONGEST_SLEEP = timedelta(seconds=10)

WallClock = Callable[[], datetime]


def real_time() -> datetime:
    """The machine's clock."""
    return datetime.now(UTC)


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
    ) -> None:
        """`post` takes each meter report, before the step that made it is committed."""
        self.settings = settings
        self.store = store
        self.wall_clock = wall_clock
        self.simulated = settings.clock == "simulator"
        self.ticked_to: datetime | None = None
        """The time of the simulator's last tick."""
        self._network = network
        self._post = post
        self._first_step = time.monotonic() + start_up_seconds
        self._asleep: tuple[datetime, datetime] | None = None
        known = store.get(Key.SIGNAL, Signal)
        if known and known.simulation and not self.simulated:
            store.clear_state()
        try:
            self.household = self._build()
        except BaseException:
            store.close()
            raise
        network.join(self)

    def now(self) -> datetime:
        """The home's time. A simulator's is its last tick, or the end of the last slot lived."""
        if self.ticked_to:
            return self.ticked_to
        signal = self.household.newest_signal
        return signal.slot.end if self.simulated and signal else self.wall_clock()

    def hear(self, signal: Signal) -> None:
        """Takes a signal, and acts on it."""
        self.household.hear(signal)
        self.reconsider()

    def reconsider(self) -> None:
        """Acts on what has changed: now, or on a simulator's clock at the next tick."""
        self.store.commit()  # before acting, so that a restart carries on the same plan
        self._asleep = None
        if not self.simulated:
            self._step(self.wall_clock())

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
        self.household.devices.close()
        self.store.clear_state()
        self._asleep = self.ticked_to = None
        self.household = self._build()

    def upkeep(self) -> None:
        """Attends to the devices, and takes a step if the wall clock or their news calls for it."""
        if self.simulated:
            return
        now = self.wall_clock()
        news = self.household.devices.attend(now)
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

    def _step_if_due(self, now: datetime, news: bool) -> None:
        sleeps = self._asleep and self._asleep[0] <= now < self._asleep[1]
        if news or not sleeps:
            self._step(now)

    def _step(self, now: datetime) -> None:
        self._asleep = (now, now + LONGEST_SLEEP)  # also the pause before retrying a failed step
        due = self.household.step(now)
        self._asleep = (now, min(due, now + LONGEST_SLEEP))
        self.store.commit()

    def _build(self) -> Household:
        devices = Devices.of(self.settings, self.store, self._network)
        return Household(self.settings, self.store, self._post, devices)
