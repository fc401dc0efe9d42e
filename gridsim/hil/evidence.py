"""What one device's meter and messages show of a night."""

from contextlib import suppress
from datetime import datetime
from functools import cached_property

import numpy as np

from gridsim.hil.recording import HeardReport, Reading, Recording
from gridsim.hil.scenario import HOUR, Span
from gridsim.support.arrays import Array
from protocol import Refused, Signal, decode


class Evidence:
    def __init__(self, recording: Recording, device: str) -> None:
        self.night = night = recording.night
        self.car, self.limits = night.scenario.car, night.scenario.limits
        self.trace = recording.devices[device]
        self.real_time = recording.real_start is not None
        self.metered = bool(self.trace.readings)
        """Whether the rig's own meter saw it. If not, its reports are all there is."""
        self.slots = [Span(one.start, one.start + HOUR) for one in recording.settlements]
        self.prices_per_mwh = np.array([one.price_per_mwh for one in recording.settlements])
        self._recording = recording
        self.readings = list(self.trace.readings) or self._from_reports()
        self._seconds = [reading.time.timestamp() for reading in self.readings]
        self._totals_kwh = np.array([(r.imported_kwh, r.exported_kwh) for r in self.readings]).T

    @cached_property
    def levels_kwh(self) -> Array:
        """At each reading, from the level on arrival and the energy since."""
        imported_kwh, exported_kwh = self._totals_kwh
        stored_kwh = imported_kwh * self.car.efficiency - exported_kwh / self.car.efficiency
        return np.asarray(self.car.arrival_kwh + stored_kwh)

    @cached_property
    def signals(self) -> list[tuple[datetime, Signal]]:
        """Those that could be obeyed, with the time at which they went out."""
        found = []
        for sent in self._recording.signals:
            with suppress(Refused):
                signal = decode(Signal, sent.payload.encode())
                if sent.sound and signal.slot.holds(sent.time) and signal.forecast_per_mwh:
                    found.append((sent.time, signal))
        return found

    def level_kwh(self, time: datetime) -> float:
        return float(np.interp(time.timestamp(), self._seconds, self.levels_kwh))

    def energy_kwh(self, span: Span) -> tuple[float, float]:
        """Imported and exported."""
        ends = [span.start.timestamp(), span.end.timestamp()]
        imported, exported = (np.diff(np.interp(ends, self._seconds, t)) for t in self._totals_kwh)
        return float(imported[0]), float(exported[0])

    def report_on(self, slot: Span) -> HeardReport | None:
        spans = ((one, (one.report.slot.start, one.report.slot.end)) for one in self.trace.reports)
        return next((heard for heard, span in spans if span == slot), None)

    def hours_plugged_in(self, slot: Span) -> float:
        start, end = max(slot.start, self.night.arrives), min(slot.end, self.night.leaves)
        return max((end - start) / HOUR, 0)

    def _from_reports(self) -> list[Reading]:
        """Each slot's energy is spread evenly over the time for which the car was there."""
        night, readings = self.night, []
        totals = {"imported_kwh": 0.0, "exported_kwh": 0.0}
        for slot in self.slots:
            if not (hours := self.hours_plugged_in(slot)):
                continue
            heard = self.report_on(slot)
            kwh = {name: getattr(heard.report, name) if heard else 0 for name in totals}
            power_kw = (kwh["imported_kwh"] - kwh["exported_kwh"]) / hours
            start = max(slot.start, night.arrives)
            readings.append(Reading(time=start, power_kw=power_kw, **totals))
            totals = {name: totals[name] + kwh[name] for name in totals}
        return [*readings, Reading(time=night.leaves, power_kw=0, **totals)]
