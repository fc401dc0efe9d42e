"""One car: read its charger, ask the core, apply the answer, remember it."""

import logging
from datetime import datetime, timedelta, tzinfo

from pydantic import BaseModel

from controller.chargers.interface import Charger, Reading
from controller.clock import next_time
from controller.core.decide import decide
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle
from controller.settings import CarSettings
from controller.store import Store
from protocol import Signal

log = logging.getLogger(__name__)


class _Visit(BaseModel, frozen=True):
    """What must outlive a restart."""

    plugged_in_at: datetime | None = None
    filled_at: datetime | None = None
    """The last departure time that found the car full and still plugged in."""
    power_kw: float = 0
    committed: bool = False


class Car:
    def __init__(
        self, settings: CarSettings, charger: Charger, store: Store, seed: str, zone: tzinfo | None
    ) -> None:
        self.charger = charger
        self.decision: Decision | None = None
        self._settings = settings
        self._store = store
        self._seed = f"{seed}/{settings.name}"
        self._zone = zone
        self._key = f"visit/{settings.name}"
        self._visit = store.get(self._key, _Visit) or _Visit()

    def control(self, now: datetime, signal: Signal | None) -> datetime | None:
        """Returns when it next needs to be called, if it knows."""
        reading = self.charger.read(now)
        visit = self._follow(now, reading)
        preferences = self._preferences(now, visit)
        decision = decide(now, signal, self._vehicle(reading, visit), preferences)
        outcome = {"power_kw": decision.power_kw, "committed": decision.committed}
        self._apply(now, decision, visit.model_copy(update=outcome))
        departure = preferences.departure if preferences.departure > now else None
        return min(filter(None, (decision.review_at, reading.changes_at, departure)), default=None)

    def _follow(self, now: datetime, reading: Reading) -> _Visit:
        visit = self._visit
        if reading.plugged_in_at != visit.plugged_in_at:
            visit = _Visit(plugged_in_at=reading.plugged_in_at)
        # A car that stays past its departure is filled first; only then is it due the next day.
        full = (reading.level_kwh or 0) >= self._settings.battery_kwh - NEGLIGIBLE_KWH
        if full and self._departure(now, visit) <= now:
            return visit.model_copy(update={"filled_at": now})
        return visit

    def _departure(self, now: datetime, visit: _Visit) -> datetime:
        since = visit.filled_at or visit.plugged_in_at or now
        return next_time(self._settings.departure, since, self._zone)

    def _vehicle(self, reading: Reading, visit: _Visit) -> Vehicle:
        return Vehicle(
            plugged_in=reading.plugged_in_at is not None,
            level_kwh=reading.level_kwh or 0,
            charge_kw=self._settings.power_kw,
            discharge_kw=self._settings.discharge_kw,
            committed_kw=visit.power_kw if visit.committed else None,
        )

    def _preferences(self, now: datetime, visit: _Visit) -> Preferences:
        return Preferences(
            departure=self._departure(now, visit),
            target_kwh=self._settings.battery_kwh,
            floor_kwh=self._settings.floor_kwh,
            margin=timedelta(minutes=self._settings.margin_minutes),
            seed=self._seed,
            zone=self._zone,
        )

    def _apply(self, now: datetime, decision: Decision, visit: _Visit) -> None:
        """Equal decisions write nothing, which spares the Pi's flash and the charger's."""
        previous, self.decision = self.decision, decision
        if previous is None or decision.power_kw != previous.power_kw:
            self.charger.set_power(now, decision.power_kw)
        if previous is None or decision.reason != previous.reason:
            local = now.astimezone(self._zone)
            log.info("%s at %s: %s", self._settings.name, f"{local:%a %H:%M}", decision.reason)
        if visit != self._visit:
            self._visit = visit
            self._store.put(self._key, visit)
            self._store.record(now, self._settings.name, decision)
