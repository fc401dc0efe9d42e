"""A car on its charger, as an asset of the home."""

import logging
from dataclasses import replace
from datetime import datetime
from typing import Annotated

from controller.common.record import Record, stored
from controller.core.model import NEGLIGIBLE_KWH, Decision, Preferences, Vehicle
from controller.core.rules.decide import Flexibility
from controller.devices.chargers.interface import Charger, Reading
from controller.site.asset import AssetState
from controller.site.car_setup import CarSetup
from controller.site.overrides import Override
from controller.site.sessions import ChargingSession, OpenSession
from controller.site.switch import Switch
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol import Signal

_NOT_READ = Reading(plugged_in_at=None, soc_kwh=None, imported_kwh=0, exported_kwh=0)

log = logging.getLogger(__name__)


class _CarState(Record, frozen=True):
    """What must outlive a restart."""

    plugged_in_at: Annotated[datetime | None, stored("plugged_in_at")] = None
    due_after: Annotated[datetime | None, stored("due_after")] = None
    """Departures up to this time are done with, though the car is still plugged in."""
    first_net_kwh: Annotated[float, stored("meter_kwh")] = 0
    """Imports less exports, as the session began."""
    power_kw: Annotated[float, stored("power_kw")] = 0
    committed: Annotated[bool, stored("committed")] = False


class Car:
    """Follows one car's sessions and departures, and carries out what is decided for it."""

    def __init__(self, setup: CarSetup, charger: Charger, store: Store, fallback_kw: float) -> None:
        self.name = setup.car.name
        self.setup = setup
        self.charger = charger
        self.decision: Decision | None = None
        self.reading = _NOT_READ
        self.override = store.get(Key.OVERRIDE.of(self.name), Override) or Override()
        self._store = store
        self._state = store.get(Key.CAR_STATE.of(self.name), _CarState) or _CarState()
        self._session: OpenSession | None = None
        if self._state.plugged_in_at:
            self._session = store.get(Key.OPEN_SESSION.of(self.name), OpenSession)
        self._recorded: Decision | None = None
        self._switch = Switch(setup, charger, fallback_kw)

    @property
    def power_kw(self) -> float:
        """The power that it was last told, also from before a restart."""
        return self._state.power_kw

    @property
    def session(self) -> ChargingSession | None:
        """The session that is going on."""
        return self._session.summary(self.setup.car, over=False) if self._session else None

    def set_override(self, override: Override) -> None:
        """Takes what the owner asks for."""
        if override != self.override:
            self.override = override
            self._store.put(Key.OVERRIDE.of(self.name), override)

    def measure(self, now: datetime) -> AssetState:
        """Reads the charger, and follows the car's coming and going."""
        reading = self.charger.read(now)
        if reading.fault and reading.fault != self.reading.fault:
            log.warning("%s: %s", self.name, reading.fault)
        self.reading = reading
        self._follow_plug(now)
        self._follow_departure(now)
        return AssetState(
            commanded_kw=self.power_kw,
            measured_kw=reading.power_kw,
            changed_at=self._switch.changed_at,
            imported_kwh=reading.imported_kwh,
            exported_kwh=reading.exported_kwh,
            phases=self.setup.car.phases,
            kw_per_amp=self.setup.car.kw_per_amp,
        )

    def flexibility(self, now: datetime) -> Flexibility:
        """What the car can do and must achieve, as last measured."""
        vehicle, preferences = self.observe(now, self.reading)
        return Flexibility(vehicle, preferences, self._switch.rules(self.power_kw))

    def apply(self, now: datetime, decision: Decision, limit_kw: float | None) -> None:
        """Commands the charger. A pause that the departure has overruled is withdrawn."""
        if self.override.mode == "pause" and decision.cause in ("floor", "departure", "price"):
            self.set_override(self.override.without_mode())
        self.decision = decision
        self._switch.follow_limit(now, limit_kw)
        self._switch.apply(now, decision, self.flexibility(now))
        self.charger.follow_up(now)

    def record(self, now: datetime, signal: Signal | None) -> datetime | None:
        """Stores the session and the decision, and returns when it next needs a step."""
        assert self.decision, "a step applies before it records"
        self._record_session(signal)
        self._record_decision(now, self.decision)
        departure = self._departure(now)
        due = [self.decision.review_at, self.reading.changes_at]
        if departure > now:
            due.append(departure)
        return min(filter(None, due), default=None)

    def observe(self, now: datetime, reading: Reading) -> tuple[Vehicle, Preferences]:
        """The car and its owner's wishes as the core takes them, given a reading.

        On an estimated state of charge the plan goes on, but nothing is discharged.
        """
        state, override = self._state, self.override
        soc_kwh = reading.estimated_kwh if reading.soc_kwh is None else reading.soc_kwh
        delivered_kwh = reading.net_kwh - state.first_net_kwh + reading.carried_kwh
        vehicle, preferences = self.setup.observe(
            self._departure(now), soc_kwh, delivered_kwh, override.target_kwh
        )
        if override.mode != "auto":
            preferences = replace(preferences, mode=override.mode, mode_since=override.mode_since)
        discharges = reading.discharges and reading.soc_kwh is not None
        vehicle = replace(
            vehicle,
            plugged_in=reading.plugged_in_at is not None,
            committed_kw=state.power_kw if state.committed else None,
            discharge_kw=vehicle.discharge_kw if discharges else 0,
        )
        return self._switch.allow_for(vehicle, preferences)

    def _follow_plug(self, now: datetime) -> None:
        reading = self.reading
        if self._session:
            self._session.bring_up(now, reading, self.setup.car)
        if reading.plugged_in_at == self._state.plugged_in_at:
            return
        if self._session:
            key = f"{self.name}/{self._session.plugged_in_at.isoformat()}"
            self._store.add_session(key, self._session.summary(self.setup.car, over=True))
            self.set_override(self.override.without_mode())
        self._session = OpenSession.begin(now, reading) if reading.plugged_in_at else None
        self._keep(_CarState(plugged_in_at=reading.plugged_in_at, first_net_kwh=reading.net_kwh))
        self._switch.forget()

    def _follow_departure(self, now: datetime) -> None:
        """A car that stays past its departure is filled first; only then is it due the next day."""
        if self._departure(now) > now:
            return
        plugged_in_at = self.reading.plugged_in_at
        vehicle, preferences = self.observe(now, self.reading)
        full = vehicle.soc_kwh >= preferences.target_kwh - NEGLIGIBLE_KWH
        came_later = not plugged_in_at or plugged_in_at > preferences.departure
        if full or came_later or self.override.mode == "pause":
            self.set_override(self.override.without_departure())
            if plugged_in_at:
                self._keep(self._state.model_copy(update={"due_after": now}))

    def _departure(self, now: datetime) -> datetime:
        """A time that was noted on a clock running ahead must not put the departure off."""
        if self.override.departure:
            return self.override.departure
        since = self._state.due_after
        if not since or since > now:
            since = min(self._state.plugged_in_at or now, now)
        return self.setup.car.departures.next_after(since, self.setup.zone)

    def _record_session(self, signal: Signal | None) -> None:
        if not (session := self._session):
            return
        old_prices = session.prices
        session.note_prices(signal, self.setup.tariff, self.setup.zone)
        news = session.prices != old_prices and session.compares(self.setup.car)
        write = self._store.put if news else self._store.stage
        write(Key.OPEN_SESSION.of(self.name), session)

    def _record_decision(self, now: datetime, decision: Decision) -> None:
        """Equal decisions write nothing, which spares the Pi's flash."""
        previous, self._recorded = self._recorded, decision
        if previous is None or decision.reason != previous.reason:
            local = now.astimezone(self.setup.zone)
            log.info("%s at %s: %s", self.name, f"{local:%a %H:%M}", decision.reason)
        state = self._state
        changed = (state.power_kw, state.committed) != (decision.power_kw, decision.committed)
        new_cause = previous is None or previous.cause != decision.cause
        # Under a fuse the power may change every minute, and need not outlive a restart.
        throttled = decision.cause == "fuse" and not new_cause
        if changed:
            outcome = {"power_kw": decision.power_kw, "committed": decision.committed}
            self._keep(state.model_copy(update=outcome), staged=throttled)
        if (changed or new_cause) and not throttled:
            self._store.add_decision(now, self.name, decision)

    def _keep(self, state: _CarState, *, staged: bool = False) -> None:
        self._state = state
        write = self._store.stage if staged else self._store.put
        write(Key.CAR_STATE.of(self.name), state)
