"""The rig's report: each scenario's checks above its timeline."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.hil.checks import Verdict
from gridsim.hil.evidence import Evidence
from gridsim.hil.recording import Recording
from gridsim.hil.scenario import HOUR, Night
from gridsim.report import plots
from gridsim.report.page import Block, Figure, Heading, Paragraph, TableBlock, page

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
DASHES = ("-", "--", "-.")
GUIDE: dict[str, Any] = {"color": "#666666", "linewidth": 1}


def summary(verdicts: Sequence[Verdict], skipped: Mapping[str, str]) -> list[list[str]]:
    rows = [[verdict.recording.name, _outcome(verdict)] for verdict in verdicts]
    return rows + [[name, "not run"] for name in skipped]


def hil_page(verdicts: Sequence[Verdict], skipped: Mapping[str, str]) -> str:
    blocks: list[Block] = []
    if len(verdicts) + len(skipped) > 1:
        blocks.append(TableBlock(["Scenario", "Verdict"], summary(verdicts, skipped)))
    blocks += [Paragraph(f"{name} was not run: {reason}.") for name, reason in skipped.items()]
    for verdict in sorted(verdicts, key=lambda verdict: verdict.passed):
        recording = verdict.recording
        pace = "real" if recording.real_start else "accelerated"
        blocks += [
            Heading(f"{recording.name}: {_outcome(verdict)}"),
            Paragraph(recording.scenario.description),
            TableBlock(
                ["Check", "Result", "Seen"],
                check_rows(verdict),
                f"In {pace} time. Charger: {recording.charger}.",
            ),
            _timeline(recording),
        ]
    passed = all(verdict.passed for verdict in verdicts)
    return page(f"valleyfill test rig: {'passed' if passed else 'FAILED'}", blocks)


def check_rows(verdict: Verdict) -> list[list[str]]:
    rows = [(c.device, c.name, "ok" if c.passed else "FAILED", c.detail) for c in verdict.checks]
    rows += [(device, name, "not judged", why) for device, name, why in verdict.not_judged]
    return [[f"{device}: {name}", result, detail] for device, name, result, detail in rows]


def _outcome(verdict: Verdict) -> str:
    names = dict.fromkeys(check.name for check in verdict.failures)
    return f"FAILED {', '.join(names)}" if names else "passed"


def _timeline(recording: Recording) -> Figure:
    night, car = recording.night, recording.scenario.car
    price, power, level = panels = plots.canvas(rows=3, height=6.4, sharex=True)
    _draw_prices(price, recording)
    for index, device in enumerate(recording.devices):
        seen = Evidence(recording, device)
        hours = [_hours(night, reading.time) for reading in seen.readings]
        colour, dash = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
        powers_kw = [reading.power_kw for reading in seen.readings]
        power.step(hours, powers_kw, where="post", color=colour, linestyle=dash, label=device)
        level.plot(hours, seen.levels_kwh, color=colour, linestyle=dash)
    for axes, limits in (
        (power, (car.power_kw, -car.discharge_kw)),
        (level, (car.floor_kwh, car.wanted_kwh)),
    ):
        for limit in limits:
            axes.axhline(limit, linestyle=":", label="Limits", zorder=1, **GUIDE)
    for axes in panels:
        _draw_events(axes, night)
    power.set_ylabel("Meter (kW)")
    level.set(ylabel="Battery (kWh)", ylim=(0, 1.05 * car.battery_kwh))
    level.set(xlabel=f"Time in {recording.scenario.timezone.key}")
    level.set_xlim(_hours(night, night.start), _hours(night, night.end))
    level.xaxis.set_major_locator(MaxNLocator(14, integer=True))
    level.xaxis.set_major_formatter(
        FuncFormatter(lambda hours, _: night.clock(night.first_slot + hours * HOUR))
    )
    events = [f"{e.type} from {e.start:%H:%M} to {e.end:%H:%M}" for e in recording.scenario.events]
    return plots.finish(panels, f"Shaded: {'; '.join(events)}." if events else "The night.")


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
