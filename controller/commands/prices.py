import json
from datetime import UTC, tzinfo
from pathlib import Path

import click

from controller.commands._price_options import price_options
from controller.prices.read import read_prices
from controller.prices.series import PriceSeries
from controller.settings.reading import ReadOptions

MOST_ROWS = 200
MOST_GAPS = 5


@click.command("prices")
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@price_options
@click.option("--json", "as_json", is_flag=True, help="Print every slot, as one JSON object.")
def command(path: Path, reading: ReadOptions, as_json: bool) -> None:
    """Read a price file as downloaded, and show its slots.

    FILE may be from ENTSO-E, SMARD, Nord Pool, aWATTar, Octopus, Tibber, CAISO or PJM, an
    OpenADR 3 event, or any CSV of times and prices.
    """
    series = read_prices(path, reading)
    zone = reading.timezone or UTC
    click.echo(json.dumps(series.as_json(zone)) if as_json else _table(series, zone))
    gaps = series.gaps()
    for start, end in gaps[:MOST_GAPS]:
        span = f"{start.astimezone(zone).isoformat()} to {end.astimezone(zone).isoformat()}"
        click.echo(f"No price from {span}.", err=True)
    if len(gaps) > MOST_GAPS:
        click.echo(f"There are {len(gaps):,} gaps in all.", err=True)


def _table(series: PriceSeries, zone: tzinfo) -> str:
    slots = series.slots
    unit = f"{series.currency}/kWh" if series.currency else "per kWh"
    shown = slots if len(slots) <= MOST_ROWS else slots[:12] + slots[-12:]
    rows = [
        f"{start.astimezone(zone).isoformat(' ', 'minutes')}"
        f"{(end - start).total_seconds() / 60:9.0f}{price:11.5f}"
        for start, end, price in shown
    ]
    if len(shown) < len(slots):
        rows.insert(12, f"... {len(slots) - len(shown):,} more; --json prints them all")
    prices = [slot.price_per_kwh for slot in slots]
    summary = f"Slots: {len(slots):,}. Lowest {min(prices):g}, highest {max(prices):g} {unit}."
    return "\n".join([f"{'Start':22}{'Minutes':>9}{unit:>11}", *rows, "", summary])
