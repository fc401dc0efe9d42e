"""The aggregators that report to one place: which to wait for, and what their totals add."""

import logging
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import TypeVar

from pydantic import BaseModel

from gridsim.live.sums import counted_in
from protocol import Refused, Slot
from protocol.messages import LONGEST_SLOT
from protocol.totals import Census, Counted, Total, ZoneSum

HOUR = timedelta(hours=1)

E = TypeVar("E", ZoneSum, Counted)

log = logging.getLogger(__name__)


class Taken(BaseModel, frozen=True):
    """How far an aggregator's running count has been taken in."""

    series: str
    counted: Counted
    until: datetime


class Totals:
    """Counts each aggregator's reports once, and knows its homes in case it falls silent."""

    def __init__(self) -> None:
        self.taken: dict[str, Taken] = {}
        self.awaited: set[str] = set()
        self.has_reports = False
        """Whether a total on the open slot has any."""
        self._censuses: dict[str, Census] = {}
        self._offline: set[str] = set()
        self._silent: set[str] = set()
        self._on_time: dict[str, Total] = {}
        self._newest: dict[str, Total] = {}

    @property
    def online(self) -> int:
        """How many homes behind them are worth waiting for."""
        return sum(one.online for name, one in self._censuses.items() if self._is_alive(name))

    def homes(self) -> Iterator[ZoneSum]:
        """All homes behind them, as if they were missing."""
        for census in self._censuses.values():
            yield from _unheard(census)

    def start_afresh(self) -> None:
        """Forgets the counts, as a new simulation begins."""
        self.taken.clear()
        self._newest.clear()

    def open(self) -> None:
        """Begins to wait for a slot's totals."""
        self.awaited = set(filter(self._is_alive, self._censuses))

    def hear_census(self, name: str, census: Census | None) -> None:
        """Notes an aggregator's homes. With no census, it has none."""
        if census and census.zones:
            self._censuses[name] = census
        else:
            self._censuses.pop(name, None)
        self._reconsider(name)

    def hear_presence(self, name: str, online: bool) -> None:
        """Notes that an aggregator has come or gone. It need not be one of these."""
        if online:
            self._offline.discard(name)
            self._silent.discard(name)
        else:
            self._offline.add(name)
        self._reconsider(name)

    def check_order(self, total: Total) -> None:
        """Refuses a total unless it follows the aggregator's last, which covered all before it."""
        name = total.aggregator
        newest, taken = self._newest.get(name), self.taken.get(name)
        until = newest.slot.end if newest else taken.until if taken else total.slot.start
        if total.slot.start < until:
            raise Refused("repeated", f"{name} has sent its total for this slot")

    def add(self, total: Total, open_slot: Slot | None) -> None:
        """Takes a total that has passed the checks."""
        name, taken = total.aggregator, self.taken.get(total.aggregator)
        if not taken or taken.series != total.series:
            start = total.slot.start
            self.taken[name] = Taken(series=total.series, counted=total.counted_before, until=start)
        self._newest[name] = total
        if total.slot == open_slot:
            self._on_time[name] = total
            self.has_reports |= any(one.reported for one in total.zones)
        self._silent.discard(name)
        self._reconsider(name)

    def close(
        self, max_kw: float, bounded: Counter[str]
    ) -> tuple[dict[str, list[ZoneSum]], dict[str, Counted]]:
        """Each aggregator's sums for the slot, and what it has passed on late.

        Energy above `max_kw` for each home is cut, and counted in `bounded`.
        """
        behind = {name: _unheard(census) for name, census in self._censuses.items()}
        late = {}
        for name, newest in self._newest.items():
            sums = self._on_time[name].zones if name in self._on_time else ()
            rest = newest.counted - self.taken[name].counted - counted_in(sums)
            most_kwh = max_kw * (newest.slot.length / HOUR)
            if name in self._on_time:
                behind[name] = [_cut(one, one.reported * most_kwh) for one in sums]
                if behind[name] != list(sums):
                    bounded[label(name)] += 1
                    log.warning("%s summed over %g kW a home, and is counted at that", name, max_kw)
            if rest.reports:
                late[name] = _cut(rest, rest.reports * max_kw * (LONGEST_SLOT / HOUR))
            until = newest.slot.end
            self.taken[name] = Taken(series=newest.series, counted=newest.counted, until=until)
        self._silent |= self.awaited
        self._on_time, self._newest, self.has_reports = {}, {}, False
        return behind, late

    def _is_alive(self, name: str) -> bool:
        census = self._censuses.get(name)
        return bool(census and census.online) and not (
            name in self._offline or name in self._silent
        )

    def _reconsider(self, name: str) -> None:
        if self._is_alive(name) and name not in self._on_time:
            self.awaited.add(name)
        else:
            self.awaited.discard(name)


def label(aggregator: str) -> str:
    """An aggregator's name in figures that also name households. No household's has a slash."""
    return f"via/{aggregator}"


def _unheard(census: Census) -> list[ZoneSum]:
    return [ZoneSum(zone=one.zone, missing=one.homes) for one in census.zones]


def _cut(energies: E, most_kwh: float) -> E:
    cut = {
        "imported_kwh": min(energies.imported_kwh, most_kwh),
        "exported_kwh": min(energies.exported_kwh, most_kwh),
    }
    return energies.model_copy(update=cut)
