"""One car: read its charger, ask the core, apply the answer, remember it."""

import logging
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel

from controller.chargers.interface import Charger, Reading
from controller.core.decide import decide
from controller.core.memory import PriceMemory
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle
from controller.situation import Setup
from controller.store import Store
from protocol import Signal

log = logging.getLogger(__name__)


class _Visit(BaseModel, frozen=True):
    """What must outlive a restart."""

    plugged_in_at: datetime | None = None
    filled_at: datetime | None = None
    """The last departure time that found the car full and still plugged in."""
    meter_kwh: float = 0
    """Imports less exports, as the visit began."""
    power_kw: float = 0
    committed: bool = False


class Car:
    def __init__(self, setup: Setup, charger: Charger, store: Store) -> None:
        self.charger = charger
        self.decision: Decision | None = None
        self._setup = setup
        self._store = store
        self._key = f"visit/{setup.car.name}"
        self._visit = store.get(self._key, _Visit) or _Visit()

    def control(self, now: datetime, signal: Signal | None, memory: PriceMemory) -> datetime | None:
        """Returns when it next needs to be called, if it knows."""
        reading = self.charger.read(now)
        visit = self._follow(now, reading)
        vehicle, preferences = self._situation(now, reading, visit)
        decision = decide(now, signal, vehicle, preferences, memory)
        outcome = {"power_kw": decision.power_kw, "committed": decision.committed}
        self._apply(now, decision, visit.model_copy(update=outcome))
        departure = preferences.departure if preferences.departure > now else None
        return min(filter(None, (decision.review_at, reading.changes_at, departure)), default=None)

    def _follow(self, now: datetime, reading: Reading) -> _Visit:
        visit = self._visit
        if reading.plugged_in_at != visit.plugged_in_at:
            visit = _Visit(plugged_in_at=reading.plugged_in_at, meter_kwh=_net_kwh(reading))
        # A car that stays past its departure is filled first; only then is it due the next day.
        if self._departure(now, visit) <= now:
            vehicle, preferences = self._situation(now, reading, visit)
            if vehicle.level_kwh >= preferences.target_kwh - NEGLIGIBLE_KWH:
                return visit.model_copy(update={"filled_at": now})
        return visit

    def _departure(self, now: datetime, visit: _Visit) -> datetime:
        since = visit.filled_at or visit.plugged_in_at or now
        return self._setup.car.departures.next_after(since, self._setup.zone)

    def _situation(
        self, now: datetime, reading: Reading, visit: _Visit
    ) -> tuple[Vehicle, Preferences]:
        delivered_kwh = _net_kwh(reading) - visit.meter_kwh
        departure = self._departure(now, visit)
        vehicle, preferences = self._setup.situation(departure, reading.level_kwh, delivered_kwh)
        plugged_in = reading.plugged_in_at is not None
        committed_kw = visit.power_kw if visit.committed else None
        return replace(vehicle, plugged_in=plugged_in, committed_kw=committed_kw), preferences

    def _apply(self, now: datetime, decision: Decision, visit: _Visit) -> None:
        """Equal decisions write nothing, which spares the Pi's flash and the charger's."""
        previous, self.decision = self.decision, decision
        if previous is None or decision.power_kw != previous.power_kw:
            self.charger.set_power(now, decision.power_kw)
        if previous is None or decision.reason != previous.reason:
            local = now.astimezone(self._setup.zone)
            log.info("%s at %s: %s", self._setup.car.name, f"{local:%a %H:%M}", decision.reason)
        if visit != self._visit:
            self._visit = visit
            self._store.put(self._key, visit)
            self._store.record(now, self._setup.car.name, decision)


def _net_kwh(reading: Reading) -> float:
    return reading.imported_kwh - reading.exported_kwh
