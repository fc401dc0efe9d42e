"""One car: read its charger, ask the core, apply the answer, remember it."""

import logging
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel

from controller.chargers.interface import Charger, Reading
from controller.core.decide import decide
from controller.core.memory import PriceMemory
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle
from controller.history import Tally, Visit
from controller.situation import Setup
from controller.store import Store
from controller.wishes import Wish
from protocol import Signal

log = logging.getLogger(__name__)


class _Stay(BaseModel, frozen=True):
    """What must outlive a restart."""

    plugged_in_at: datetime | None = None
    due_after: datetime | None = None
    """Departures up to this time are done with, though the car is still plugged in."""
    meter_kwh: float = 0
    """Imports less exports, as the visit began."""
    power_kw: float = 0
    committed: bool = False


class Car:
    def __init__(self, setup: Setup, charger: Charger, store: Store) -> None:
        self.name = setup.car.name
        self.setup = setup
        self.charger = charger
        self.decision: Decision | None = None
        self.reading: Reading | None = None
        self.wish = store.get(f"wish/{self.name}", Wish) or Wish()
        self._store = store
        self._stay = store.get(f"stay/{self.name}", _Stay) or _Stay()
        self._tally = store.get(f"tally/{self.name}", Tally) if self._stay.plugged_in_at else None

    @property
    def visit(self) -> Visit | None:
        """The one that is going on."""
        return self._tally.visit(self.setup.car, over=False) if self._tally else None

    def grant(self, wish: Wish) -> None:
        if wish != self.wish:
            self.wish = wish
            self._store.put(f"wish/{self.name}", wish)

    def control(self, now: datetime, signal: Signal | None, memory: PriceMemory) -> datetime | None:
        """Returns when it next needs to be called, if it knows."""
        reading = self.reading = self.charger.read(now)
        self._follow_plug(now, reading, signal)
        self._follow_departure(now, reading)
        vehicle, preferences = self.situation(now, reading)
        decision = decide(now, signal, vehicle, preferences, memory)
        if self.wish.mode == "pause" and decision.cause not in ("owner", "unplugged"):
            self.grant(self.wish.without_mode())
        self._apply(now, decision)
        departure = preferences.departure if preferences.departure > now else None
        return min(filter(None, (decision.review_at, reading.changes_at, departure)), default=None)

    def situation(self, now: datetime, reading: Reading) -> tuple[Vehicle, Preferences]:
        stay, wish = self._stay, self.wish
        delivered_kwh = _net_kwh(reading) - stay.meter_kwh
        vehicle, preferences = self.setup.situation(
            self._departure(now), reading.level_kwh, delivered_kwh, wish.target_kwh
        )
        if wish.mode != "auto":
            preferences = replace(preferences, mode=wish.mode, mode_since=wish.mode_since)
        plugged_in = reading.plugged_in_at is not None
        committed_kw = stay.power_kw if stay.committed else None
        return replace(vehicle, plugged_in=plugged_in, committed_kw=committed_kw), preferences

    def _follow_plug(self, now: datetime, reading: Reading, signal: Signal | None) -> None:
        setup = self.setup
        if self._tally:
            self._tally.bring_up(now, reading, setup.car)
        if reading.plugged_in_at != self._stay.plugged_in_at:
            if self._tally:
                key = f"{self.name}/{self._tally.plugged_in_at.isoformat()}"
                self._store.add_visit(key, self._tally.visit(setup.car, over=True))
                self.grant(self.wish.without_mode())
            self._tally = Tally.begin(now, reading) if reading.plugged_in_at else None
            self._keep(_Stay(plugged_in_at=reading.plugged_in_at, meter_kwh=_net_kwh(reading)))
        if self._tally:
            self._tally.note_prices(signal, setup.tariff, setup.zone)
            self._store.stage(f"tally/{self.name}", self._tally)

    def _follow_departure(self, now: datetime, reading: Reading) -> None:
        """A car that stays past its departure is filled first; only then is it due the next day."""
        if self._departure(now) > now:
            return
        vehicle, preferences = self.situation(now, reading)
        full = vehicle.level_kwh >= preferences.target_kwh - NEGLIGIBLE_KWH
        came_later = not reading.plugged_in_at or reading.plugged_in_at > preferences.departure
        if full or came_later or self.wish.mode == "pause":
            self.grant(self.wish.without_departure())
            if reading.plugged_in_at:
                self._keep(self._stay.model_copy(update={"due_after": now}))

    def _departure(self, now: datetime) -> datetime:
        since = self._stay.due_after or self._stay.plugged_in_at or now
        return self.wish.departure or self.setup.car.departures.next_after(since, self.setup.zone)

    def _apply(self, now: datetime, decision: Decision) -> None:
        """Equal decisions write nothing, which spares the Pi's flash and the charger's."""
        previous, self.decision = self.decision, decision
        if previous is None or decision.power_kw != previous.power_kw:
            self.charger.set_power(now, decision.power_kw)
        if previous is None or decision.reason != previous.reason:
            local = now.astimezone(self.setup.zone)
            log.info("%s at %s: %s", self.name, f"{local:%a %H:%M}", decision.reason)
        outcome = {"power_kw": decision.power_kw, "committed": decision.committed}
        changed = (self._stay.power_kw, self._stay.committed) != tuple(outcome.values())
        if changed:
            self._keep(self._stay.model_copy(update=outcome))
        if changed or previous is None or previous.cause != decision.cause:
            self._store.record(now, self.name, decision)

    def _keep(self, stay: _Stay) -> None:
        self._stay = stay
        self._store.put(f"stay/{self.name}", stay)


def _net_kwh(reading: Reading) -> float:
    return reading.imported_kwh - reading.exported_kwh
