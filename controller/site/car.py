"""One car: read its charger, ask the core, apply the answer, remember it."""

import logging
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel

from controller.core.forecast.memory import PriceMemory
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle
from controller.core.rules.decide import decide
from controller.devices.chargers.interface import Charger, Reading
from controller.site.observation import Setup
from controller.site.overrides import Wish
from controller.site.sessions import Tally, Visit
from controller.site.switch import Switch
from controller.storage.store import Store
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
    def __init__(self, setup: Setup, charger: Charger, store: Store, fallback_kw: float) -> None:
        self.name = setup.car.name
        self.setup = setup
        self.charger = charger
        self.decision: Decision | None = None
        self.reading: Reading | None = None
        self.wish = store.get(f"wish/{self.name}", Wish) or Wish()
        self._store = store
        self._stay = store.get(f"stay/{self.name}", _Stay) or _Stay()
        self._tally = store.get(f"tally/{self.name}", Tally) if self._stay.plugged_in_at else None
        self._switch = Switch(setup, charger, fallback_kw)

    @property
    def power_kw(self) -> float:
        """As commanded, also from before a restart."""
        return self._stay.power_kw

    @property
    def changed_at(self) -> datetime | None:
        return self._switch.changed_at

    def drawn_kw(self, now: datetime) -> float:
        """The least that it is likely to be drawing."""
        measured_kw = self.charger.read(now).power_kw
        return self.power_kw if measured_kw is None else min(self.power_kw, measured_kw)

    @property
    def visit(self) -> Visit | None:
        """The one that is going on."""
        return self._tally.visit(self.setup.car, over=False) if self._tally else None

    def grant(self, wish: Wish) -> None:
        if wish != self.wish:
            self.wish = wish
            self._store.put(f"wish/{self.name}", wish)

    def control(
        self,
        now: datetime,
        signal: Signal | None,
        memory: PriceMemory,
        limit_kw: float | None = None,
        clock_is_set: bool = True,
    ) -> datetime | None:
        """Returns when it next needs to be called, if it knows. `limit_kw` is the fuse's."""
        before, reading = self.reading, self.charger.read(now)
        self.reading = reading
        if reading.fault and not (before and before.fault == reading.fault):
            log.warning("%s: %s", self.name, reading.fault)
        self._follow_plug(now, reading, signal)
        self._follow_departure(now, reading)
        rules = self._switch.rules(now, self.power_kw, limit_kw)
        vehicle, preferences = self.situation(now, reading)
        if not clock_is_set:
            preferences = replace(preferences, clock_is_set=False)
        decision = decide(now, signal, vehicle, preferences, memory, rules)
        if self.wish.mode == "pause" and decision.cause in ("floor", "departure", "price"):
            self.grant(self.wish.without_mode())
        self._switch.apply(now, decision, vehicle, preferences)
        self._note(now, decision)
        departure = preferences.departure if preferences.departure > now else None
        return min(filter(None, (decision.review_at, reading.changes_at, departure)), default=None)

    def situation(self, now: datetime, reading: Reading) -> tuple[Vehicle, Preferences]:
        """On an estimated level the plan goes on, but nothing is taken out."""
        stay, wish = self._stay, self.wish
        level_kwh = reading.estimated_kwh if reading.level_kwh is None else reading.level_kwh
        vehicle, preferences = self.setup.situation(
            self._departure(now), level_kwh, _net_kwh(reading) - stay.meter_kwh, wish.target_kwh
        )
        if wish.mode != "auto":
            preferences = replace(preferences, mode=wish.mode, mode_since=wish.mode_since)
        discharges = reading.discharges and reading.level_kwh is not None
        vehicle = replace(
            vehicle,
            plugged_in=reading.plugged_in_at is not None,
            committed_kw=stay.power_kw if stay.committed else None,
            discharge_kw=vehicle.discharge_kw if discharges else 0,
        )
        return self._switch.allow_for(vehicle, preferences)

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
            self._switch.forget()
        if self._tally:
            prices = self._tally.prices
            self._tally.note_prices(signal, setup.tariff, setup.zone)
            news = self._tally.prices != prices and self._tally.compares(setup.car)
            (self._store.put if news else self._store.stage)(f"tally/{self.name}", self._tally)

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
        """A time that was noted on a clock running ahead must not put the departure off."""
        since = self._stay.due_after
        if not since or since > now:
            since = min(self._stay.plugged_in_at or now, now)
        return self.wish.departure or self.setup.car.departures.next_after(since, self.setup.zone)

    def _note(self, now: datetime, decision: Decision) -> None:
        """Equal decisions write nothing, which spares the Pi's flash."""
        previous, self.decision = self.decision, decision
        if previous is None or decision.reason != previous.reason:
            local = now.astimezone(self.setup.zone)
            log.info("%s at %s: %s", self.name, f"{local:%a %H:%M}", decision.reason)
        outcome = {"power_kw": decision.power_kw, "committed": decision.committed}
        changed = (self._stay.power_kw, self._stay.committed) != tuple(outcome.values())
        # Under a fuse the power may change every minute, and need not outlive a restart.
        throttled = previous and previous.cause == decision.cause == "fuse"
        if changed:
            self._keep(self._stay.model_copy(update=outcome), staged=bool(throttled))
        if not throttled and (changed or previous is None or previous.cause != decision.cause):
            self._store.record(now, self.name, decision)

    def _keep(self, stay: _Stay, *, staged: bool = False) -> None:
        self._stay = stay
        (self._store.stage if staged else self._store.put)(f"stay/{self.name}", stay)


def _net_kwh(reading: Reading) -> float:
    return reading.imported_kwh - reading.exported_kwh
