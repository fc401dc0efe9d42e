"""What the rig's meters, and one device's messages, show of a night."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridsim.hil.behaviours import CarModel
from gridsim.hil.meter import CAR_POINTS, RigReading
from gridsim.hil.night import HOUR, Span, Stay
from gridsim.hil.recording import HeardReport, Recording
from gridsim.support.arrays import Array
from protocol import Refused, Signal, decode

Flags = NDArray[np.bool_]
"""A yes or no for each reading."""

IDLE_KW = 0.05
SOC_TOLERANCE = 0.005  # of the battery


class Series:
    """One meter's readings, in order."""

    def __init__(self, readings: Sequence[RigReading]) -> None:
        self.readings = readings
        self.seconds = np.array([reading.time.timestamp() for reading in readings])
        self.powers_kw = np.array([reading.power_kw for reading in readings])
        self.totals_kwh = np.array([(one.imported_kwh, one.exported_kwh) for one in readings]).T

    def power_kw(self, seconds: Array) -> Array:
        """The power that holds from each of these timestamps on."""
        places = self.seconds.searchsorted(seconds, "right") - 1
        return np.asarray(self.powers_kw[places.clip(0)])

    def power_before_kw(self, time: datetime) -> float:
        """The power that held up to this time."""
        place = int(self.seconds.searchsorted(time.timestamp())) - 1
        return float(self.powers_kw[max(place, 0)])

    def energy_kwh(self, span: Span) -> Array:
        """The energy imported and exported in this span."""
        ends = [span.start.timestamp(), span.end.timestamp()]
        return np.array([np.diff(np.interp(ends, self.seconds, one))[0] for one in self.totals_kwh])


class CarEvidence(Series):
    """The meter in front of one car."""

    def __init__(self, readings: Sequence[RigReading], stay: Stay, model: CarModel) -> None:
        super().__init__(readings)
        self.stay, self.car, self.model = stay, stay.car, model
        self.tolerance_kwh = SOC_TOLERANCE * stay.car.battery_kwh

    @cached_property
    def socs_kwh(self) -> Array:
        """The state of charge at each reading: the true one, or else by the energy metered."""
        if all(reading.soc_kwh is not None for reading in self.readings):
            return np.array([reading.soc_kwh for reading in self.readings])
        imported_kwh, exported_kwh = self.totals_kwh
        stored_kwh = imported_kwh * self.car.efficiency - exported_kwh / self.car.efficiency
        return np.asarray(self.car.arrival_kwh + stored_kwh)

    @property
    def goal_kwh(self) -> float:
        """Its target, or its own limit if that is lower."""
        return min(self.car.wanted_kwh, self.model.own_limit * self.model.battery_kwh)

    @cached_property
    def is_short(self) -> Flags:
        """At each reading, whether it is at home with energy still to take."""
        stay = self.stay
        at_home = (stay.arrives.timestamp() <= self.seconds) & (
            self.seconds < stay.leaves.timestamp()
        )
        return np.asarray(at_home & (self.socs_kwh < self.goal_kwh - self.tolerance_kwh))

    def soc_kwh(self, time: datetime) -> float:
        """The state of charge at any time, interpolated between readings."""
        return float(np.interp(time.timestamp(), self.seconds, self.socs_kwh))


class Evidence:
    """One device's part of a recording, in the terms that the checks need."""

    def __init__(self, recording: Recording, device: str) -> None:
        self.night = night = recording.night
        self.home = night.scenario.home
        self.limits = night.scenario.limits
        self.trace = trace = recording.devices[device]
        self.real_time = recording.real_start is not None
        self.metered = bool(trace.readings)
        """Whether the rig's own meter saw it. If not, its reports are all there is."""
        self.slots = [Span(one.start, one.start + HOUR) for one in recording.settlements]
        self.prices_per_mwh = np.array([one.price_per_mwh for one in recording.settlements])
        self._recording = recording
        readings: dict[str, Sequence[RigReading]] = {"car": trace.readings or self._from_reports()}
        readings.update(trace.other_readings.items())
        self.cars = [
            CarEvidence(readings[point], stay, _model(stay, recording.version))
            for point, stay in zip(CAR_POINTS, night.stays, strict=False)
        ]
        self.meters = {point: Series(series) for point, series in readings.items() if series}
        self.seconds = self.cars[0].seconds
        """The timestamps at which the meters were read."""
        self.lengths = np.diff(self.seconds, append=self.seconds[-1])
        """How many seconds each reading holds for."""
        self.times = [reading.time for reading in self.cars[0].readings]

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

    @cached_property
    def cars_kw(self) -> Array:
        """What the cars draw together, at each reading."""
        return np.asarray(sum(car.power_kw(self.seconds) for car in self.cars))

    @cached_property
    def house_kw(self) -> Array:
        """The house's own load, at each reading."""
        if not self.home:
            return np.zeros_like(self.seconds)
        others_kw = self.cars_kw + self.power_kw("solar") + self.power_kw("battery")
        return self.power_kw("grid") - others_kw

    @cached_property
    def surplus_kw(self) -> Array:
        """What the sun gives beyond the house's own load, at each reading."""
        return (-self.power_kw("solar") - self.house_kw).clip(0)

    def power_kw(self, point: str) -> Array:
        """What is drawn at a meter at each reading. It is 0 for equipment that the home lacks."""
        meter = self.meters.get(point)
        return meter.power_kw(self.seconds) if meter else np.zeros_like(self.seconds)

    def report_on(self, slot: Span) -> HeardReport | None:
        """The device's first report on this slot, if it sent one."""
        for heard in self.trace.reports:
            if Span(heard.report.slot.start, heard.report.slot.end) == slot:
                return heard
        return None

    def _from_reports(self) -> list[RigReading]:
        """Readings that spread each report's energy evenly over the time the car was there."""
        night = self.night
        readings = []
        imported_kwh = exported_kwh = 0.0
        for slot in self.slots:
            start, end = max(slot.start, night.arrives), min(slot.end, night.leaves)
            if start >= end:
                continue
            heard = self.report_on(slot)
            drawn_kwh = heard.report.imported_kwh if heard else 0
            given_kwh = heard.report.exported_kwh if heard else 0
            power_kw = (drawn_kwh - given_kwh) / ((end - start) / HOUR)
            readings.append(_reading(start, power_kw, imported_kwh, exported_kwh))
            imported_kwh += drawn_kwh
            exported_kwh += given_kwh
        return [*readings, _reading(night.leaves, 0, imported_kwh, exported_kwh)]


def _reading(time: datetime, power_kw: float, in_kwh: float, out_kwh: float) -> RigReading:
    return RigReading(time=time, power_kw=power_kw, imported_kwh=in_kwh, exported_kwh=out_kwh)


def _model(stay: Stay, version: int) -> CarModel:
    """The car that was played. That of version 1 tapered smoothly, so half a percent sooner."""
    model = stay.car.model
    if version == 1 and model.taper_from < 1:
        return replace(model, taper_from=model.taper_from - 0.005)
    return model
