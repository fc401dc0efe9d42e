"""Polls a source off the main thread, and hands the loop a signal for each slot."""

import logging
import random
import threading
import traceback
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from pathlib import Path

from controller.common.clock import hour_of, within
from controller.common.errors import InputError
from controller.prices.cache import PriceCache
from controller.prices.errors import Unavailable
from controller.prices.fetch import LOOK_AHEAD, Fetcher
from controller.prices.series import NO_PRICES, PriceSeries
from controller.prices.signals import make_signal
from controller.settings.source import SourceSettings
from protocol import Signal
from protocol.network import Network

FIRST_RETRY = timedelta(seconds=30)
LAST_RETRY = timedelta(minutes=30)
_RECHECK = timedelta(minutes=1)

log = logging.getLogger(__name__)


class Feed:
    """Keeps a source's prices up to date, and stands in for a grid operator's signals."""

    def __init__(
        self,
        source: SourceSettings,
        network: Network,
        deliver: Callable[[Signal], None] = lambda _: None,
        *,
        folder: Path = Path(),
        zone: tzinfo | None = None,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
        witness: Callable[[str, datetime], None] = lambda *_: None,
    ) -> None:
        """Calls `deliver` on the loop as each slot begins, and when the prices change.

        Paths are relative to `folder`. `zone` is the home's, for a source that names none.
        `witness` is called on the loop with the host and the date of each reply.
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
        self._fetcher = Fetcher(source, folder, self._zone, self._pass_on_date)
        self._witness = witness
        self._cache = PriceCache(folder / source.cache_file, source) if source.cache_file else None
        cached = self._cache.load() if self._cache else None
        self.prices = cached or NO_PRICES
        self._polling = False
        self._poll_wait = timedelta(0)
        self._retry_wait = timedelta(0)  # doubles with each failure in a row
        self._issued_at: datetime | None = None
        self._issue_wait = timedelta(0)
        network.join(self)

    def upkeep(self) -> None:
        """Starts a poll and issues a signal, each if it is due."""
        now = self._wall_clock()
        if not self._polling and not within(self.polled_at, self._poll_wait, now):
            self._polling = True
            threading.Thread(target=self._poll, args=(now,), daemon=True).start()
        if not within(self._issued_at, self._issue_wait, now):
            self._issue(now)

    def close(self) -> None:
        """Stops the feed. A poll that is still under way delivers nothing."""
        self._network.leave(self)
        self._deliver = lambda _: None

    def _poll(self, now: datetime) -> None:
        """Runs on the polling thread."""
        fresh = NO_PRICES
        fault = None
        try:
            for page in self._fetcher.pages(now):
                fresh = fresh.updated(page)
        except InputError as error:
            fault = error
        except Exception as error:  # its text might hold the token
            place = traceback.extract_tb(error.__traceback__)[-1]
            fault = InputError(f"{self._source.name}: {type(error).__name__} in {place.name}.")
        self._network.call_soon(partial(self._end_poll, fresh, fault))

    def _pass_on_date(self, host: str, date: datetime) -> None:
        """Runs on the polling thread."""
        self._network.call_soon(partial(self._witness, host, date))

    def _end_poll(self, fresh: PriceSeries, fault: InputError | None) -> None:
        now = self._wall_clock()
        self._polling = False
        self.polled_at = now
        self.fault = str(fault) if fault else None
        self._schedule_poll(fault)
        if not fresh.slots:
            return
        hour = hour_of(now)
        known = PriceSeries(self.prices.currency, self.prices.between(hour, hour + LOOK_AHEAD))
        # A market never withdraws a price, so what one reply lacks still holds.
        if self._source.preset or fault:
            fresh = known.updated(fresh)
        if fresh != known:
            self._keep(fresh)
            self._issue(now)

    def _schedule_poll(self, fault: InputError | None) -> None:
        usual = timedelta(minutes=self._source.poll_minutes)
        if not fault:
            self._poll_wait = usual
            self._retry_wait = timedelta(0)
            return
        doubled = 2 * self._retry_wait if self._retry_wait else FIRST_RETRY
        self._retry_wait = min(doubled, LAST_RETRY, usual)
        # The jitter keeps many homes from returning to a provider all at once.
        self._poll_wait = self._retry_wait * random.uniform(0.5, 1)
        if isinstance(fault, Unavailable):
            self._poll_wait = max(self._poll_wait, fault.pause)
        log.warning("%s Next try in %.0f s", fault, self._poll_wait.total_seconds())

    def _keep(self, prices: PriceSeries) -> None:
        self.prices = prices
        until = prices.slots[-1].end.astimezone(self._zone)
        log.info("Prices from %s reach to %s", self._source.name, f"{until:%a %d %b %H:%M}")
        if self._cache:
            self._cache.save(prices)

    def _issue(self, now: datetime) -> None:
        self._issued_at = now
        self._issue_wait = _RECHECK
        source = self._source
        signal = make_signal(self.prices, now, source.charge_hours, source.ready_by, self._zone)
        if signal:
            self._issue_wait = signal.slot.end - now
            self.signal = signal
            self._deliver(signal)
