"""The plot of a real device on the bench: the meter, and what was asked and claimed."""

from datetime import datetime

from gridsim.hil.hardware_recording import BenchRecording
from gridsim.report import plots
from gridsim.report.page import Figure


def bench_timeline(recording: BenchRecording) -> Figure:
    """The meter's power in time. It may include other loads, which the two marks do not."""
    [axes] = plots.canvas()
    times = [one.time for one in recording.readings]

    def minutes(time: datetime) -> float:
        return (time - times[0]).total_seconds() / 60

    powers_kw = [one.power_kw for one in recording.readings]
    axes.step(list(map(minutes, times)), powers_kw, where="post", color="black", label="Meter")
    for number, step in enumerate(recording.steps):
        start, end = minutes(step.start), minutes(step.end)
        axes.axvspan(start, end, facecolor="#E69F0026" if number % 2 else "none", zorder=0)
        place = axes.get_xaxis_transform()
        axes.text((start + end) / 2, 1.02, step.cue, ha="center", fontsize=8, transform=place)
        if step.asked_kw is not None and step.cue != "kill":
            axes.hlines(step.asked_kw, start, end, "#0072B2", "dashed", label="Asked for")
        if step.own_kw is not None:
            axes.plot(end, step.own_kw, "x", color="#D55E00", label="Its own word")
    axes.set(xlabel="Minutes", ylabel="Power (kW drawn)")
    return plots.finish([axes], "The meter also shows any other load that it sees.")
