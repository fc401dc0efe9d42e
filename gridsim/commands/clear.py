from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

import click
import numpy as np

from controller.common.errors import InputError
from gridsim.case.matpower.branches import DcModel
from gridsim.case.read import read_case
from gridsim.commands import _options as shared
from gridsim.support.output import json_text, print_table, stderr

DATE = click.DateTime(["%Y-%m-%d"])
MOST_LINES_SHOWN = 10
SECONDS, GAP = 110, 0.005
TOTALS = {
    "demand_mw": ("Demand", "{:,.1f} MW"),
    "demand_mwh": ("Demand", "{:,.0f} MWh"),
    "lost_load_mwh": ("Lost load", "{:,.0f} MWh"),
    "curtailed_mwh": ("Curtailed", "{:,.0f} MWh"),
}


@click.command("clear")
@click.argument("file", type=shared.FILE)
@click.option(
    "--dc-model",
    type=click.Choice(get_args(DcModel)),
    help="Whose DC model, for a MATPOWER file.  [default: matpower]",
)
@click.option("--from", "first", type=DATE, help="A case's first date.  [default: its series']")
@click.option("--to", "last", type=DATE, help="Its last date, which is included.")
@click.option(
    "--seconds",
    type=shared.Number(0, 1e6),
    help=f"How long to search for a commitment.  [default: {SECONDS}]",
)
@click.option(
    "--gap",
    type=shared.Number(0, 1),
    help=f"Stop when a commitment is within this share of its bound.  [default: {GAP}]",
)
@shared.json_option
def command(
    file: Path,
    dc_model: DcModel | None,
    first: datetime | None,
    last: datetime | None,
    seconds: float | None,
    gap: float | None,
    as_json: bool,
) -> None:
    """Find the cheapest dispatch of a network, and the price at each bus.

    FILE is a MATPOWER .m file, or a case: a case.toml or its folder. For a pglib-uc .json file,
    it finds which plants to run in each hour.
    """
    # scipy takes a while to load, and `--help` does not need it.
    from gridsim.commands._commitment import clear_commitment
    from gridsim.studies.clearing import clear_case, clear_matpower

    kind = file.suffix.lower() if file.suffix and not file.is_dir() else ".toml"
    _only_for(".m", kind, "a MATPOWER file", {"--dc-model": dc_model})
    _only_for(".toml", kind, "a case", {"--from": first, "--to": last})
    _only_for(".json", kind, "a pglib-uc file", {"--seconds": seconds, "--gap": gap})
    if kind == ".json":
        seconds, gap = SECONDS if seconds is None else seconds, GAP if gap is None else gap
        clear_commitment(file, seconds=seconds, gap=gap, as_json=as_json)
        return
    if kind == ".m":
        figures = clear_matpower(file, dc_model or "matpower")
        title = f"{file.name}: one hour, by the {figures['dc_model']} DC model"
    elif kind == ".toml":
        case = read_case(file)
        figures = clear_case(case, first.date() if first else None, last.date() if last else None)
        days = f"{figures['start'][0][:10]} to {figures['start'][-1][:10]}"
        title = f"{case.system.name}: {days if case.series else 'the mean day'}, with no cars"
    else:
        raise InputError(
            f"{file}: not a kind of file that can be cleared. Name a MATPOWER .m file (savecase "
            "writes one), a pglib-uc .json file, a case.toml or a case's folder."
        )
    for note in figures["notes"]:
        stderr.print(f"{note}.")
    if as_json:
        click.echo(json_text(figures))
    else:
        _show(title, figures)


def _only_for(wanted: str, kind: str, meaning: str, options: Mapping[str, object]) -> None:
    for flag, value in options.items():
        if value is not None and kind != wanted:
            raise InputError(f"{flag} is for {meaning}. Leave it out.")


def _show(title: str, figures: Mapping[str, Any]) -> None:
    rows = [("Cost", f"${figures['cost_usd']:,.2f}")]
    rows += [
        (label, form.format(figures[key]))
        for key, (label, form) in TOTALS.items()
        if key in figures
    ]
    prices = {bus: price for bus, price in figures["price_per_mwh"].items() if price is not None}
    if prices:
        rows += _price_range(list(prices), np.array(list(prices.values())))
    lines = figures["congested_lines"]
    rows.append(("Congested lines", f"{len(lines):,} of {len(figures['flow_mw']):,}"))
    print_table(title, ("", ""), rows)
    if not lines:
        return
    columns = {"limit_mw": "Limit, MW", "shadow_per_mwh": "Shadow price, $/MWh"}
    columns |= {"hours": "Hours"} if "start" in figures else {}
    columns |= {"rent_usd": "Rent, $"}
    table = [
        [line["line"], *(f"{line[key]:,.2f}" for key in columns)]
        for line in lines[:MOST_LINES_SHOWN]
    ]
    print_table("", ("Line", *columns.values()), table)
    if len(lines) > MOST_LINES_SHOWN:
        click.echo(f"--json lists the other {len(lines) - MOST_LINES_SHOWN:,}.")


def _price_range(buses: list[int], prices: Any) -> list[tuple[str, str]]:
    """The lowest and highest price, each with its bus if the buses' prices differ."""
    by_bus = prices.reshape(len(buses), -1).round(2) + 0.0
    differ = np.ptp(by_bus, axis=0).any()
    ends = {"Lowest": by_bus.min(axis=1), "Highest": by_bus.max(axis=1)}
    at = {"Lowest": ends["Lowest"].argmin(), "Highest": ends["Highest"].argmax()}
    return [
        (
            f"{end} price" + (f", at bus {buses[at[end]]}" if differ else ""),
            f"{ends[end][at[end]]:,.2f} $/MWh",
        )
        for end in ends
    ]
