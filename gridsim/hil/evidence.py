"""What one device's meter and messages show of a night."""

from contextlib import suppress
from datetime import datetime
from functools import cached_property

import numpy as np

from gridsim.hil.recording import HeardReport, Recording, RigReading
from gridsim.hil.scenario import HOUR, Span
from gridsim.support.arrays import Array
from protocol import Refused, Signal, decode


class Evidence:
    """One device's part of a recording, in the terms that the checks need."""

    def __init__(self, recording: Recording, device: str) -> None:
        self.night = night = recording.night
        self.car = night.scenario.car
        self.limits = night.scenario.limits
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
    def socs_kwh(self) -> Array:
        """The state of charge at each reading, from that on arrival and the energy since."""
        imported_kwh, exported_kwh = self._totals_kwh
        stored_kwh = imported_kwh * self.car.efficiency - exported_kwh / self.car.efficiency
        return np.asarray(self.car.arrival_kwh + stored_kwh)

    @cached_property
    def signals(self) -> list[tuple[datetime, Signal]]:
        """The signals that could be obeyed, each with the time at which it went out."""
        found = []
        for sent in self._recording.signals:
            with suppress(Refused):
                signal = decode(Signal, sent.payload.encode())
                if sent.sound and signal.slot.holds(sent.time) and signal.forecast_per_mwh:
                    found.append((sent.time, signal))
        return found

    def soc_kwh(self, time: datetime) -> float:
        """The state of charge at any time, interpolated between readings."""
        return float(np.interp(time.timestamp(), self._seconds, self.socs_kwh))

    def energy_kwh(self, span: Span) -> tuple[float, float]:
        """The energy imported and exported in this span."""
        ends = [span.start.timestamp(), span.end.timestamp()]
        imported, exported = (np.interp(ends, self._seconds, total) for total in self._totals_kwh)
        return float(imported[1] - imported[0]), float(exported[1] - exported[0])

    def report_on(self, slot: Span) -> HeardReport | None:
        """The device's first report on this slot, if it sent one."""
        for heard in self.trace.reports:
            if Span(heard.report.slot.start, heard.report.slot.end) == slot:
                return heard
        return None

    def hours_plugged_in(self, slot: Span) -> float:
        """How much of the slot the car was there for."""
        start = max(slot.start, self.night.arrives)
        end = min(slot.end, self.night.leaves)
        return max((end - start) / HOUR, 0)

    def _from_reports(self) -> list[RigReading]:
        """Readings that spread each report's energy evenly over the time the car was there."""
        night = self.night
        readings = []
        totals = {"imported_kwh": 0.0, "exported_kwh": 0.0}
        for slot in self.slots:
            if not (hours := self.hours_plugged_in(slot)):
                continue
            heard = self.report_on(slot)
            kwh = {name: getattr(heard.report, name) if heard else 0 for name in totals}
            power_kw = (kwh["imported_kwh"] - kwh["exported_kwh"]) / hours
            start = max(slot.start, night.arrives)
            readings.append(RigReading(time=start, power_kw=power_kw, **totals))
            totals = {name: totals[name] + kwh[name] for name in totals}
        return [*readings, RigReading(time=night.leaves, power_kw=0, **totals)]
