"""The plot of one night on the rig: prices and signals, the home, the cars and their charge."""

from datetime import datetime
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.hil.behaviours import kw_per_amp
from gridsim.hil.events import LimitEvent
from gridsim.hil.evidence import Evidence, Series
from gridsim.hil.night import HOUR, Night
from gridsim.hil.recording import Recording
from gridsim.report import plots
from gridsim.report.page import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
DASHES = ("-", "--", "-.")
HOME_COLOURS = {"grid": "#000000", "solar": "#E69F00", "battery": "#882255"}
GUIDE: dict[str, Any] = {"color": "#666666", "linewidth": 1}


def timeline(recording: Recording) -> Figure:
    """Panels on one time axis, with the scenario's events shaded."""
    night, scenario = recording.night, recording.scenario
    rows = 4 if scenario.home else 3
    price, *home, power, soc = panels = plots.canvas(rows, height=2.15 * rows, sharex=True)
    evidences = {device: Evidence(recording, device) for device in recording.devices}
    _draw_prices(price, recording)
    _draw_cars(power, soc, evidences)
    for axes in home:
        _draw_home(axes, night, evidences)
    for car in scenario.cars:
        _draw_limits(power, car.power_kw, -car.discharge_kw)
        _draw_limits(soc, car.floor_kwh, car.wanted_kwh)
    _draw_operator_limits(power, night)
    for axes in panels:
        _draw_events(axes, night)
    power.set_ylabel("Charger (kW)")
    largest_kwh = max(car.battery_kwh for car in scenario.cars)
    soc.set(ylabel="In the car (kWh)", ylim=(0, 1.05 * largest_kwh))
    _time_axis(soc, night)
    events = [f"{e.type} from {e.start:%H:%M} to {e.end:%H:%M}" for e in scenario.events]
    return plots.finish(panels, f"Shaded: {'; '.join(events)}." if events else "The night.")


def _draw_cars(power: Axes, soc: Axes, evidences: dict[str, Evidence]) -> None:
    looks = zip(cycle(COLOURS), cycle(DASHES))
    for device, evidence in evidences.items():
        for car, (colour, dash) in zip(evidence.cars, looks, strict=False):
            label = device if car.stay.number == 1 else f"{device}, car 2"
            hours = _reading_hours(evidence.night, car)
            power.step(hours, car.powers_kw, where="post", color=colour, ls=dash, label=label)
            soc.plot(hours, car.socs_kwh, color=colour, linestyle=dash)


def _draw_home(axes: Axes, night: Night, evidences: dict[str, Evidence]) -> None:
    for (device, evidence), dash in zip(evidences.items(), cycle(DASHES)):
        for point, colour in HOME_COLOURS.items():
            if meter := evidence.meters.get(point):
                label = f"{device}: {point}" if len(evidences) > 1 else point.capitalize()
                look: dict[str, Any] = {"color": colour, "linestyle": dash, "linewidth": 1.2}
                hours = _reading_hours(night, meter)
                axes.step(hours, meter.powers_kw, where="post", label=label, **look)
    if (home := night.scenario.home) and home.fuse_amps:
        fuse_kw = home.fuse_amps * kw_per_amp(3)
        axes.axhline(fuse_kw, color="#56B4E9", linestyle="--", zorder=1, label="Fuse, if even")
    axes.set_ylabel("Home (kW drawn)")


def _draw_operator_limits(axes: Axes, night: Night) -> None:
    for event in night.scenario.events:
        if isinstance(event, LimitEvent):
            start, end = (_hours(night, time) for time in night.span(event))
            look: dict[str, Any] = {"color": "#CC0000", "linewidth": 3, "alpha": 0.6, "zorder": 1}
            axes.hlines(event.power_kw, start, end, label="Operator's limit", **look)


def _reading_hours(night: Night, meter: Series) -> list[float]:
    return [_hours(night, reading.time) for reading in meter.readings]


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
    for stay in night.stays:
        for time in (stay.arrives, stay.leaves):
            axes.axvline(_hours(night, time), linestyle="--", label="Plug in, out", **GUIDE)


def _hours(night: Night, time: datetime) -> float:
    return (time - night.first_slot) / HOUR
