"""Prints a day's figures."""

from collections.abc import Mapping
from typing import Any

import click

from gridsim.support.output import json_text, print_table

LABELS = {
    "cost_usd": ("Cost a day", "${:,.0f}"),
    "cost_ci95_usd": ("  95% confidence", "±${:,.0f}"),
    "gap_to_hindsight": ("Above hindsight", "{:.4%}"),
    "peak_mw": ("Peak load", "{:,.0f} MW"),
    "lost_load_mwh": ("Lost load", "{:,.0f} MWh"),
    "spilled_wind_mwh": ("Spilled wind", "{:,.0f} MWh"),
    "co2e_lb": ("Emissions", "{:,.0f} lb CO2e"),
    "payment_usd": ("Consumer payment", "${:,.0f}"),
    "starts": ("Starts, in all", "{:,}"),
    "congested_hours": ("Congested, in all", "{:,.0f} hours"),
    "missed_departures": ("Missed departures", "{:,.0f}"),
}


def show(title: str, result: Mapping[str, Any], as_json: bool) -> None:
    """Prints a result as JSON, or as tables of its totals and its hours."""
    if as_json:
        click.echo(json_text(result))
        return
    rows = [
        (label, form.format(result[key]))
        for key, (label, form) in LABELS.items()
        if result.get(key) is not None
    ]
    print_table(title, ("", ""), rows)
    if "load_mw" in result:
        hourly = enumerate(zip(result["load_mw"], result["price_per_mwh"], strict=True))
        hours = [(f"{hour:02}:00", f"{mw:,.0f}", f"{price:,.2f}") for hour, (mw, price) in hourly]
        print_table("", ("Hour", "Load, MW", "Price, $/MWh"), hours)
