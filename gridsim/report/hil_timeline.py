"""The plot of one night on the rig: prices and signals, power, and state of charge."""

from datetime import datetime
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.hil.evidence import Evidence
from gridsim.hil.recording import Recording
from gridsim.hil.scenario import HOUR, Night
from gridsim.report import plots
from gridsim.report.page import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
DASHES = ("-", "--", "-.")
GUIDE: dict[str, Any] = {"color": "#666666", "linewidth": 1}


def timeline(recording: Recording) -> Figure:
    """Three panels on one time axis, with the scenario's events shaded."""
    night = recording.night
    car = recording.scenario.car
    price, power, soc = panels = plots.canvas(rows=3, height=6.4, sharex=True)
    _draw_prices(price, recording)
    _draw_devices(power, soc, recording)
    _draw_limits(power, car.power_kw, -car.discharge_kw)
    _draw_limits(soc, car.floor_kwh, car.wanted_kwh)
    for axes in panels:
        _draw_events(axes, night)
    power.set_ylabel("Meter (kW)")
    soc.set(ylabel="Battery (kWh)", ylim=(0, 1.05 * car.battery_kwh))
    _time_axis(soc, night)
    events = [f"{e.type} from {e.start:%H:%M} to {e.end:%H:%M}" for e in recording.scenario.events]
    return plots.finish(panels, f"Shaded: {'; '.join(events)}." if events else "The night.")


def _draw_devices(power: Axes, soc: Axes, recording: Recording) -> None:
    for device, colour, dash in zip(recording.devices, cycle(COLOURS), cycle(DASHES)):
        evidence = Evidence(recording, device)
        hours = [_hours(recording.night, reading.time) for reading in evidence.readings]
        powers_kw = [reading.power_kw for reading in evidence.readings]
        power.step(hours, powers_kw, where="post", color=colour, linestyle=dash, label=device)
        soc.plot(hours, evidence.socs_kwh, color=colour, linestyle=dash)


def _draw_limits(axes: Axes, *limits: float) -> None:
    for limit in limits:
        axes.axhline(limit, linestyle=":", label="Limits", zorder=1, **GUIDE)


def _time_axis(axes: Axes, night: Night) -> None:
    def clock(hours: float, _position: int) -> str:
        return night.clock(night.first_slot + hours * HOUR)

    axes.set_xlabel(f"Time in {night.scenario.timezone.key}")
    axes.set_xlim(_hours(night, night.start), _hours(night, night.end))
    axes.xaxis.set_major_locator(MaxNLocator(14, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(clock))


def _draw_prices(axes: Axes, recording: Recording) -> None:
    night, settlements = recording.night, recording.settlements
    edges = [_hours(night, one.start) for one in settlements]
    prices = [one.price_per_mwh for one in settlements]
    axes.stairs(prices, [*edges, edges[-1] + 1], baseline=None, color="black", label="Price")
    axes.set_ylabel("Settled price ($/MWh)")
    marks = ((True, "v", "#009E73", "Signal", 1.08), (False, "x", "#D55E00", "Bad signal", 1.0))
    for sound, marker, colour, label, height in marks:
        if hours := [_hours(night, one.time) for one in recording.signals if one.sound == sound]:
            where: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(hours, [height] * len(hours), marker, color=colour, label=label, **where)
    axes.margins(y=0.15)


def _draw_events(axes: Axes, night: Night) -> None:
    for event in night.scenario.events:
        start, end = (_hours(night, time) for time in night.span(event))
        axes.axvspan(start, end, facecolor="#E69F0026", edgecolor="white", zorder=0)
    for time in (night.arrives, night.leaves):
        axes.axvline(_hours(night, time), linestyle="--", label="Plug in, out", **GUIDE)


def _hours(night: Night, time: datetime) -> float:
    return (time - night.first_slot) / HOUR
