"""A case's summary for the terminal, and the account of what became of a download's rows."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import click

from gridsim.case.downloads.notes import Note
from gridsim.support.output import print_table

EXAMPLES_SHOWN = 3
LABELS = {
    "plants": ("Dispatchable plants", "{:,}"),
    "capacity_mw": ("  their capacity", "{:,.0f} MW"),
    "must_run_mw": ("Must-run output", "{:,.0f} MW"),
    "wind_mw": ("Wind", "{:,.0f} MW"),
    "mean_wind_availability": ("  its mean availability", "{:.1%}"),
    "peak_demand_mw": ("Peak demand", "{:,.0f} MW"),
    "demand_mwh": ("Demand a day", "{:,.0f} MWh"),
    "cars_mwh": ("Cars a day, at 100%", "{:,.0f} MWh"),
}
# For the parts that a case need not have.
PART_LABELS = {
    "commitment": {
        "min_mw": ("Plants' minimum output", "{:,.0f} MW"),
        "must_run_plants": ("Plants that always run", "{:,}"),
        "reserve_share": ("Spinning reserve", "{:.1%}"),
    },
    "storage": {
        "power_mw": ("Storage", "{:,.0f} MW"),
        "capacity_mwh": ("  its capacity", "{:,.0f} MWh"),
    },
    "network": {"buses": ("Buses", "{:,}"), "lines": ("Lines in service", "{:,}")},
}


def print_summary(summary: Mapping[str, Any]) -> None:
    """Prints a case's main figures, its plants by fuel, and any warnings."""
    rows = [(label, form.format(summary[key])) for key, (label, form) in LABELS.items()]
    for part, labels in PART_LABELS.items():
        if figures := summary[part]:
            rows += [(label, form.format(figures[key])) for key, (label, form) in labels.items()]
    print_table(summary["name"], ("", ""), rows)
    fuels = [
        (fuel["fuel"] or "not given", f"{fuel['plants']:,}", f"{fuel['capacity_mw']:,.0f}")
        for fuel in summary["fuels"]
    ]
    print_table("", ("Fuel", "Plants", "MW"), fuels)
    if summary["network"]:
        _print_zones(summary["network"]["zones"])
    if summary["series"]:
        _print_series(summary["series"])
    for warning in summary["warnings"]:
        click.echo(f"Warning: {warning}")


def _print_zones(zones: Sequence[Mapping[str, Any]]) -> None:
    rows = [
        (z["zone"], f"{z['buses']:,}", f"{z['demand_share']:.1%}", f"{z['capacity_mw']:,.0f}")
        for z in zones
    ]
    print_table("", ("Zone", "Buses", "Demand", "Plants, MW"), rows)


def _print_series(series: Mapping[str, Any]) -> None:
    title = (
        f"Real days: {series['slots']:,} slots of {series['slot_minutes']} minutes, from"
        f" {series['first_start'][:10]} to {series['last_start'][:10]} in {series['timezone']}"
    )
    rows = [
        (name, f"{mw['energy_mwh']:,.0f}", f"{mw['peak_mw']:,.0f}", f"{mw['unknown_slots']:,}")
        for name, mw in series["columns"].items()
    ]
    click.echo()
    print_table(title, ("", "MWh", "Peak, MW", "Unknown slots"), rows)


def print_notes(notes: Sequence[Note]) -> None:
    """Prints the notes under the name of the file that each is about."""
    for source, group in groupby(notes, lambda note: note.source):
        click.secho(source, bold=True)
        for note in group:
            click.echo(f"  {_describe(note)}")
    if notes:
        click.echo()


def _describe(note: Note) -> str:
    count = "" if note.count is None else f" {note.count:,}"
    size = "" if note.capacity_mw is None else f" ({note.capacity_mw:,.1f} MW)"
    text = f"{note.verdict}{count}{size}: {note.why}"
    if note.examples:
        text += ": " + ", ".join(note.examples[:EXAMPLES_SHOWN])
    if len(note.examples) > EXAMPLES_SHOWN:
        text += " and more"
    return text
