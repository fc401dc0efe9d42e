"""Load management: how much power one fuse leaves for each asset."""

import logging
from collections.abc import Sequence
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.devices.meters.interface import HouseMeter, Load
from controller.settings.meters import MeterSettings
from controller.site.asset import AssetState

# For so long after an asset is told a new power, the meter may show the old one.
SETTLING = timedelta(seconds=10)

log = logging.getLogger(__name__)


class LoadManager:
    """Keeps the home within one fuse, by that fuse's meter."""

    def __init__(self, settings: MeterSettings, meter: HouseMeter) -> None:
        self.fault: str | None = None
        self._settings = settings
        self._meter = meter
        self._started_at: datetime | None = None
        self._load: Load | None = None
        self._states_at_load: Sequence[AssetState] = ()

    def measure(self, now: datetime, states: Sequence[AssetState]) -> None:
        """Notes the load, with what each asset was drawing as part of it."""
        self._started_at = self._started_at or now
        load = self._meter.read(now)
        self._note_fault(self._meter.fault(now))
        settling = load and any(within(one.changed_at, SETTLING, load.time) for one in states)
        if load != self._load and not (settling and self._load):
            self._load = load
            self._states_at_load = tuple(states)

    def allowance_kw(self, now: datetime, index: int, states: Sequence[AssetState]) -> float:
        """The most that the asset at `index` may draw, beside what the others have been told."""
        fuse, load, own = self._settings, self._load, states[index]
        others_amps = sum(one.amps(one.commanded_kw) for one in states if one is not own)
        if load is None:
            free_amps = fuse.safe_amps - others_amps
            # A restart does not stop a charge before the meter has had time to speak.
            keep = within(self._started_at, timedelta(seconds=fuse.timeout_seconds), now)
        else:
            free_amps = fuse.fuse_amps - self._house_amps(load, index) - others_amps
            # A charger's own meter may lag, and make its car look like the house.
            lags = self._states_at_load[index].drawn_kw < 0.9 * own.commanded_kw
            keep = lags and load.amps <= fuse.fuse_amps
        allowed_kw = max(free_amps // 1, 0) * own.kw_per_amp
        return max(allowed_kw, own.commanded_kw) if keep else allowed_kw

    def _note_fault(self, fault: str | None) -> None:
        if fault and not self.fault:
            log.warning("Meter %s: %s", self._settings.name, fault)
        self.fault = fault

    def _house_amps(self, load: Load, index: int) -> float:
        """The load that is not surely the assets', on the phases of the one at `index`."""
        fuse, amps = self._settings, load.amps
        for other, state in enumerate(self._states_at_load):
            if fuse.power_kw:
                amps -= 1000 * state.drawn_kw / fuse.volts / fuse.phases
            elif other == index or state.phases >= fuse.phases:
                amps -= state.amps(state.drawn_kw)
        return max(amps, 0)
