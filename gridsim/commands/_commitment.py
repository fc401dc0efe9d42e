"""`gridsim clear` for a unit commitment instance."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np

from controller.common.errors import InputError
from gridsim.case.pglib_uc import Instance, read_pglib_uc
from gridsim.grid.commitment import NoSchedule, Problem, Schedule, State, commit
from gridsim.support.output import json_text, print_table, stderr

QUIET_SECONDS = 2  # between two lines of progress


def clear_commitment(path: Path, *, seconds: float, gap: float, as_json: bool) -> None:
    """Commits the plants of a pglib-uc file, and prints the schedule or its summary."""
    instance = read_pglib_uc(path)
    size = f"{len(instance.names):,} plants over {len(instance.demand_mw)} hours"
    stderr.print(f"Committing {size}, until the gap is {100 * gap:g}% or for {seconds:g} s.")
    try:
        with _stopping_at_once():
            schedule = commit(as_problem(instance), gap=gap, seconds=seconds, report=_progress())
    except NoSchedule as error:
        raise InputError(f"{path}: {error}.") from None
    if schedule.gap > gap + 1e-6:
        stderr.print(f"It stopped at a gap of {schedule.gap:.2%}. More --seconds may narrow it.")
    figures = _figures(instance, schedule)
    if as_json:
        click.echo(json_text(figures))
    else:
        _show(f"{path.name}: {size}", figures)


def as_problem(instance: Instance) -> Problem:
    """An instance as a problem of one bus, in which nothing may be left undone."""
    no_stores = np.zeros(0)
    return Problem(
        curves=instance.curves,
        units=instance.units,
        before=State(
            instance.was_on, instance.was_so_for_hours, instance.last_output_mw, no_stores
        ),
        demand_mw=instance.demand_mw[:, np.newaxis],
        free_least_mw=instance.renewable_least_mw.sum(axis=1, keepdims=True),
        free_most_mw=instance.renewable_most_mw.sum(axis=1, keepdims=True),
        reserve_mw=instance.reserve_mw,
        bus=np.zeros(len(instance.names), dtype=np.intp),
    )


@contextmanager
def _stopping_at_once() -> Iterator[None]:
    """Lets Ctrl-C end the process. Python's own handler would wait for HiGHS to return."""
    stops = signal.SIGINT, signal.SIGTERM
    handlers = {stop: signal.signal(stop, signal.SIG_DFL) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)


def _progress() -> Callable[[Schedule], None]:
    began = time.monotonic()
    quiet_until = began

    def report(best: Schedule) -> None:
        nonlocal quiet_until
        if (now := time.monotonic()) >= quiet_until:
            stderr.print(f"{now - began:4.0f} s: cost {best.cost_usd:,.2f}, gap {best.gap:.2%}")
            quiet_until = now + QUIET_SECONDS

    return report


def _figures(instance: Instance, schedule: Schedule) -> dict[str, Any]:
    # Renewables share the curtailment in proportion to what each could give up.
    spare_mw = instance.renewable_most_mw - instance.renewable_least_mw
    curtailed_mw = (instance.renewable_most_mw.sum(axis=1) - schedule.free_mw[:, 0]).clip(0)
    curtailed_share = (curtailed_mw / spare_mw.sum(axis=1).clip(1e-12)).clip(max=1)
    renewable_mw = instance.renewable_most_mw - curtailed_share[:, np.newaxis] * spare_mw
    was_on = np.vstack([instance.was_on, schedule.on[:-1]])
    return {
        "cost_usd": schedule.cost_usd,
        "bound_usd": schedule.bound_usd,
        "gap": schedule.gap,
        "start_usd": schedule.start_usd,
        "starts": int((schedule.on & ~was_on).sum()),
        "demand_mwh": float(instance.demand_mw.sum()),
        "curtailed_mwh": float(curtailed_mw.sum()),
        "price_per_mwh": {"1": schedule.price_per_mwh[:, 0] + 0.0},
        "flow_mw": [],
        "thermal_generators": {
            name: {
                "on": schedule.on[:, plant].astype(int),
                "output_mw": schedule.output_mw[:, plant],
                "reserve_mw": schedule.reserve_mw[:, plant],
            }
            for plant, name in enumerate(instance.names)
        },
        "renewable_generators": {
            name: {"output_mw": renewable_mw[:, plant]}
            for plant, name in enumerate(instance.renewable_names)
        },
    }


def _show(title: str, figures: dict[str, Any]) -> None:
    prices = figures["price_per_mwh"]["1"]
    rows = [
        ("Cost", f"${figures['cost_usd']:,.2f}"),
        ("No schedule costs less than", f"${figures['bound_usd']:,.2f}"),
        ("Gap", f"{figures['gap']:.2%}"),
        ("Starts", f"{figures['starts']:,}"),
        ("Cost of the starts", f"${figures['start_usd']:,.2f}"),
        ("Demand", f"{figures['demand_mwh']:,.0f} MWh"),
        ("Curtailed", f"{figures['curtailed_mwh']:,.0f} MWh"),
        ("Lowest price", f"{prices.min():,.2f} $/MWh"),
        ("Highest price", f"{prices.max():,.2f} $/MWh"),
    ]
    print_table(title, ("", ""), rows)
    click.echo("--json gives each plant's schedule.")
