"""A household kept running on the wall clock, wherever its signals come from."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from controller.devices.build import Devices
from controller.settings import Settings
from controller.site.home import Household
from controller.storage.store import Store
from protocol import MeterReport, Signal
from protocol.link import Link
from protocol.network import Network

# Long enough for the retained signal to arrive, so that a start-up does not flick the charger.
START_UP_SECONDS = 2.0
LONGEST_SLEEP = timedelta(seconds=10)

WallClock = Callable[[], datetime]


def real_time() -> datetime:
    return datetime.now(UTC)


class Loop:
    link: Link | None = None
    """To the operator's broker, if prices come from one."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        network: Network,
        wall_clock: WallClock = real_time,
        start_up_seconds: float = START_UP_SECONDS,
    ) -> None:
        self._reports: list[MeterReport] = []
        self.settings = settings
        self.store = store
        self._network = network
        self._wall_clock = wall_clock
        self._simulated = settings.clock == "simulator"
        self._first_step = time.monotonic() + start_up_seconds
        self._asleep: tuple[datetime, datetime] | None = None
        self._ticked_to: datetime | None = None
        known = store.get("signal", Signal)
        if known and known.simulation and not self._simulated:
            store.clear_state()
        try:
            self.household = self._build()
        except BaseException:
            store.close()
            raise
        network.join(self)

    def now(self) -> datetime:
        """On the simulator's clock, the last tick or the end of the slot last lived through."""
        if self._ticked_to:
            return self._ticked_to
        signal = self.household.newest_signal
        return signal.slot.end if self._simulated and signal else self._wall_clock()

    def reconsider(self) -> None:
        """Stores what has changed, and acts on it now unless the clock is the simulator's."""
        self.store.commit()
        self._asleep = None
        if not self._simulated:
            self._step(self._wall_clock())

    def hear(self, signal: Signal) -> None:
        self.household.hear(signal)
        self.store.commit()  # before acting on it, so that a restart carries on the same plan
        self._step(self._wall_clock())

    def upkeep(self) -> None:
        if self._simulated:
            return
        now = self._wall_clock()
        news = self.household.devices.attend(now)
        if time.monotonic() < self._first_step and not self._asleep:
            return
        self._step_if_due(now, news)

    def close(self) -> None:
        self._network.leave(self)
        try:
            self.household.close()
            self.store.commit(staged=True)
        finally:
            self.store.close()

    def _step_if_due(self, now: datetime, news: bool) -> None:
        if news or not (self._asleep and self._asleep[0] <= now < self._asleep[1]):
            self._step(now)

    def _step(self, now: datetime) -> None:
        self._asleep = (now, now + LONGEST_SLEEP)  # also the pause before retrying a failed step
        self._asleep = (now, min(self.household.step(now), now + LONGEST_SLEEP))
        self._commit()

    def _start_afresh(self) -> None:
        self.household.devices.close()
        self.store.clear_state()
        self._asleep = self._ticked_to = None
        self.household = self._build()

    def _build(self) -> Household:
        devices = Devices.of(self.settings, self.store, self._network)
        return Household(self.settings, self.store, self._reports.append, devices)

    def _commit(self) -> None:
        """Stores first: a restart must not live again through a slot that has been reported."""
        for report in self._reports:
            self._post(report)
        self._reports.clear()
        self.store.commit()
        self._send()

    def _post(self, report: MeterReport) -> None:
        """With no operator, nobody is told."""

    def _send(self) -> None:
        """What has been posted."""
