"""One plan, as a table with a small chart or as JSON."""

from collections.abc import Iterator
from datetime import datetime

from controller.core.plan.planner import Run
from controller.core.plan.schedule import Schedule

BAR_WIDTH = 24


def plan_warnings(schedule: Schedule) -> Iterator[str]:
    """What the owner should know about a plan, a sentence each."""
    for start, end in schedule.gaps():
        start, end = _local(schedule, start), _local(schedule, end)
        yield f"No price from {start:%a %H:%M} to {end:%a %H:%M}."
    if schedule.planned.estimated_kwh and schedule.priced:
        yield f"The cost of {schedule.planned.estimated_kwh:.1f} kWh is an estimate."
    if schedule.planned.shortfall_kwh:
        yield f"Not enough time: {schedule.planned.shortfall_kwh:.1f} kWh short at departure."


def plan_json(schedule: Schedule) -> dict[str, object]:
    """A plan as `emc plan --json` and the HTTP API give it."""
    planned = schedule.planned

    def money(amount: float) -> float | None:
        return _rounded(amount) if schedule.priced else None

    return {
        "currency": schedule.currency,
        "energy_kwh": _rounded(planned.imported_kwh),
        "exported_kwh": _rounded(planned.exported_kwh),
        "estimated_kwh": _rounded(planned.estimated_kwh),
        "shortfall_kwh": _rounded(planned.shortfall_kwh),
        "cost": money(planned.cost),
        "wear_cost": money(planned.wear_cost),
        "at_once_cost": money(schedule.at_once.cost),
        "saving": money(schedule.saving),
        "slots": [_slot_json(schedule, row) for row in schedule.rows],
        "gaps": [_span(schedule, start, end) for start, end in schedule.gaps()],
    }


def plan_table(schedule: Schedule) -> str:
    """A plan as a table for the terminal, with a bar for each price."""
    prices = [row.price_per_kwh for row in schedule.rows if row.price_per_kwh is not None]
    low, high = min([0, *prices]), max(prices, default=0)
    unit = f"{schedule.currency}/kWh" if schedule.currency else "per kWh"
    header = f"{'From':11}{'To':5}{'kW':>8}{unit:>10}   # charging  < discharging  . idle"
    lines = [_line(schedule, row, low, high) for row in schedule.rows]
    return "\n".join([header, *lines, "", *_summary(schedule)])


def _rounded(number: float) -> float:
    return round(float(number), 7)


def _slot_json(schedule: Schedule, row: Run) -> dict[str, object]:
    return {
        **_span(schedule, row.start, row.end),
        "power_kw": row.power_kw,
        "price_per_kwh": row.price_per_kwh,
        "basis": row.quote.basis,
    }


def _line(schedule: Schedule, row: Run, low: float, high: float) -> str:
    span = f"{_local(schedule, row.start):%a %H:%M}  {_local(schedule, row.end):%H:%M}"
    power = f"{row.power_kw:.2f}" if row.power_kw else ""
    price = row.price_per_kwh
    if price is None:
        return f"{span}{power:>8}{'unknown':>10}"
    length = 1 + round((BAR_WIDTH - 1) * (price - low) / (high - low or 1))
    shown = f"{price:.4f}" if row.quote.basis == "firm" else f"~{price:.4f}"
    return f"{span}{power:>8}{shown:>10}   {_mark(row.power_kw) * length}"


def _mark(power_kw: float) -> str:
    if power_kw > 0:
        return "#"
    return "<" if power_kw < 0 else "."


def _summary(schedule: Schedule) -> Iterator[str]:
    planned = schedule.planned
    exported = f", and {planned.exported_kwh:.1f} kWh exported" if planned.exported_kwh else ""
    yield f"Energy   {planned.imported_kwh:.1f} kWh{exported}"
    if schedule.priced:
        wear = f", and {_money(schedule, planned.wear_cost)} of wear" if planned.wear_cost else ""
        yield f"Cost     {_money(schedule, planned.cost)}{wear}"
        yield f"At once  {_money(schedule, schedule.at_once.cost)}"
        yield f"Saving   {_money(schedule, schedule.saving)}"


def _money(schedule: Schedule, amount: float) -> str:
    return f"{amount:z,.2f} {schedule.currency or ''}".rstrip()


def _span(schedule: Schedule, start: datetime, end: datetime) -> dict[str, object]:
    return {"start": _local(schedule, start).isoformat(), "end": _local(schedule, end).isoformat()}


def _local(schedule: Schedule, moment: datetime) -> datetime:
    return moment.astimezone(schedule.preferences.zone)
