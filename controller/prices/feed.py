"""Polls a source off the main thread, and hands the loop a signal for each slot."""

import logging
import random
import threading
import traceback
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path

from controller.common.errors import InputError
from controller.prices.cache import Cache
from controller.prices.errors import Unavailable
from controller.prices.fetch import LOOK_AHEAD, Fetcher
from controller.prices.series import PriceSeries
from controller.prices.signals import make_signal
from controller.settings.source import SourceSettings
from protocol import Signal
from protocol.network import Network

FIRST_RETRY = timedelta(seconds=30)
LAST_RETRY = timedelta(minutes=30)
_RECHECK = timedelta(minutes=1)

log = logging.getLogger(__name__)


class Feed:
    def __init__(
        self,
        source: SourceSettings,
        network: Network,
        deliver: Callable[[Signal], None] = lambda _: None,
        *,
        folder: Path = Path(),
        zone: tzinfo | None = None,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        """Calls `deliver` on the loop as each slot begins, and when the prices change.

        Paths are relative to `folder`. `zone` is the home's, for a source that names none.
        Raises InputError for a fault in the settings, such as a missing token.
        """
        self.fault: str | None = None  # why the last poll failed
        self.polled_at: datetime | None = None  # when the last poll ended, well or not
        self.signal: Signal | None = None
        self._source = source
        self._network = network
        self._deliver = deliver
        self._zone = source.timezone or zone
        self._wall_clock = wall_clock
        self._fetcher = Fetcher(source, folder, self._zone)
        self._cache = Cache(folder / source.cache_file, source) if source.cache_file else None
        self.prices = (self._cache and self._cache.load()) or PriceSeries(None, ())
        self._polling = False
        self._pause = timedelta(0)
        self._retry = timedelta(0)
        self._quiet: tuple[datetime, datetime] | None = None
        network.join(self)

    def upkeep(self) -> None:
        now = self._wall_clock()
        # Spans, not deadlines, so that a clock which is set back does not silence the feed.
        resting = self.polled_at and self.polled_at <= now < self.polled_at + self._pause
        if not self._polling and not resting:
            self._polling = True
            threading.Thread(target=self._poll, args=(now,), daemon=True).start()
        if not (self._quiet and self._quiet[0] <= now < self._quiet[1]):
            self._issue(now)

    def close(self) -> None:
        self._network.leave(self)
        self._deliver = lambda _: None

    def _poll(self, now: datetime) -> None:
        fresh, fault = PriceSeries(None, ()), None
        try:
            for page in self._fetcher.pages(now):
                fresh = fresh.updated(page)
        except InputError as error:
            fault = error
        except Exception as error:  # its text might hold the token
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = InputError(f"{self._source.name}: {type(error).__name__} in {place.name}.")
        self._network.call_soon(partial(self._take, fresh, fault))

    def _take(self, fresh: PriceSeries, fault: InputError | None) -> None:
        now = self._wall_clock()
        self._polling, self.polled_at = False, now
        self._rest(fault)
        hour = now.replace(minute=0, second=0, microsecond=0)
        kept = PriceSeries(self.prices.currency, self.prices.between(hour, hour + LOOK_AHEAD))
        # A market never withdraws a price, so what one reply lacks still holds.
        if fresh.slots and (self._source.preset or fault):
            fresh = kept.updated(fresh)
        if fresh.slots and fresh != kept:
            self.prices = fresh
            until = fresh.slots[-1].end.astimezone(self._zone)
            log.info("Prices from %s reach to %s", self._source.name, f"{until:%a %d %b %H:%M}")
            if self._cache:
                self._cache.save(fresh)
            self._issue(now)

    def _rest(self, fault: InputError | None) -> None:
        self.fault = str(fault) if fault else None
        usual = timedelta(minutes=self._source.poll_minutes)
        if not fault:
            self._pause, self._retry = usual, timedelta(0)
            return
        self._retry = min(2 * self._retry or FIRST_RETRY, LAST_RETRY, usual)
        # The jitter keeps many homes from returning to a provider all at once.
        backoff = self._retry * random.uniform(0.5, 1)
        self._pause = max(backoff, fault.pause) if isinstance(fault, Unavailable) else backoff
        log.warning("%s Next try in %.0f s", fault, self._pause.total_seconds())

    def _issue(self, now: datetime) -> None:
        self._quiet = (now, now + _RECHECK)
        source = self._source
        signal = make_signal(self.prices, now, source.charge_hours, source.ready_by, self._zone)
        if signal:
            self._quiet, self.signal = (now, signal.slot.end), signal
            self._deliver(signal)
