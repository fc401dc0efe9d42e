"""Makes one signal a slot out of the common one and the home's zone's, in either order.

The zone's has the prices, but the common one may hold a power limit. So the first to come waits a
little for the other. docs/reference/protocol.md has the rules.
"""

import logging
from collections.abc import Callable

from protocol import PowerLimit, Signal

# A wait is counted in upkeeps, four a second, so that a stalled process reads its socket first.
SHORT_WAIT = 6
LONG_WAIT = 40

log = logging.getLogger(__name__)


class ZoneSignals:
    """Takes both topics' checked signals, and hands on the one to follow."""

    def __init__(
        self,
        zone: str,
        known: Callable[[], Signal | None],
        follow: Callable[[Signal, bool], None],
    ) -> None:
        """`known` gives the home's newest signal. `follow` is told if one came retained."""
        self.newest: dict[str | None, Signal] = {}
        """The last of each topic, by its zone."""
        self._zone = zone
        self._known = known
        self._follow = follow
        self._followed: Signal | None = None
        self._pending: Signal | None = None
        self._retained = False
        self._upkeeps_left = 0

    def hear(self, signal: Signal, retained: bool) -> None:
        """Takes the common signal or the zone's."""
        if self._pending and _is_later(signal, self._pending):
            self.stop_waiting()
        self.newest[signal.zone] = signal
        best, is_complete = self._best()
        if not best or _says_the_same(best, self._followed):
            return
        if not self._pending:
            self._upkeeps_left = SHORT_WAIT if retained or signal.simulation else LONG_WAIT
        self._pending, self._retained = best, retained
        if is_complete or (self._followed and _share_slot(best, self._followed)):
            self.stop_waiting()

    def upkeep(self) -> None:
        """Ends a wait that has lasted long enough."""
        self._upkeeps_left -= 1
        if self._upkeeps_left <= 0:
            self.stop_waiting()

    def stop_waiting(self) -> None:
        """Follows what has come, if it was waiting for more."""
        signal, self._pending = self._pending, None
        if not signal:
            return
        if not signal.zone and (not self._followed or self._followed.zone):
            log.warning("There is no signal for zone %s. Following the common one", self._zone)
        self._follow(signal, self._retained)
        self._followed = signal

    def amends(self, signal: Signal, known: Signal) -> bool:
        """Whether a signal adds to the known one, although both were issued at the same time."""
        has_new_limit = signal.power_limit not in (None, known.power_limit)
        # Once it has followed one, each topic's own order has been checked.
        return self._followed is not None or signal.zone != known.zone or has_new_limit

    def _best(self) -> tuple[Signal | None, bool]:
        """The signal to follow if no other comes, and whether none is to come."""
        common, own = self.newest.get(None), self.newest.get(self._zone)
        if common and not (own and _is_later(own, common)):
            if self._zone not in (common.zones or ()):
                return common, True
            if own and _share_slot(own, common):
                return _joined(own, common), True
            return common, False
        earlier = common or self._known()
        if not own or own.simulation != (earlier.simulation if earlier else None):
            return None, False  # it may be left over from a simulation that has ended
        return _with_limit_of(earlier, own), False


def _is_later(signal: Signal, other: Signal) -> bool:
    return signal.simulation == other.simulation and signal.slot.start > other.slot.start


def _share_slot(signal: Signal, other: Signal) -> bool:
    return (signal.simulation, signal.slot) == (other.simulation, other.slot)


def _says_the_same(signal: Signal, other: Signal | None) -> bool:
    if not other:
        return False
    dates = {"issued_at": other.issued_at, "signed_at": other.signed_at}
    return signal.model_copy(update=dates) == other


def _joined(own: Signal, common: Signal) -> Signal:
    """It bears the later dates, so that after a restart no older pair passes for new."""
    dates = {
        "issued_at": max(own.issued_at, common.issued_at),
        "signed_at": max(filter(None, [own.signed_at, common.signed_at]), default=None),
    }
    return _with_limit_of(common, own).model_copy(update=dates)


def _with_limit_of(other: Signal | None, own: Signal) -> Signal:
    """The zone's signal, with a power limit that keeps both signals'."""
    limit = other.power_limit if other else None
    if not limit or limit.until <= own.slot.start:
        return own
    if (mine := own.power_limit) and mine.until > own.slot.start:
        power_kw, until = min(limit.power_kw, mine.power_kw), max(limit.until, mine.until)
        limit = PowerLimit(power_kw=power_kw, until=until)
    return own.model_copy(update={"power_limit": limit})
