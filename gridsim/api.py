"""What `import gridsim` offers: load a case, simulate, and read the results as tables."""

from collections.abc import Mapping, Sequence
from datetime import UTC
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from controller.common.errors import InputError as InputError
from gridsim.case.model import Case
from gridsim.case.read import read_case
from gridsim.grid.broadcast import Broadcast as Broadcast
from gridsim.policies.custom import CustomPolicy
from gridsim.policies.custom import Policy as Policy
from gridsim.policies.interface import Cleared as Cleared
from gridsim.policies.interface import Observation as Observation
from gridsim.studies.calendar import SPREAD_KINDS, ZONAL_KINDS, Part, built_in_policies
from gridsim.studies.calendar_options import CalendarOptions, check_name
from gridsim.studies.calendar_results import Comparison
from protocol import Spread as Spread

Entry = str | Policy | type[Policy]
Table = dict[str, list[Any]]
"""Columns of equal length by name, which `pandas.DataFrame` takes as they are."""


def load_case(path: str | PathLike[str] | None = None) -> Case:
    """Reads a case.toml or its folder. With no path, it gives the built-in California."""
    return read_case(None if path is None else Path(path))


def simulate(
    case: Case, policies: Entry | Sequence[Entry] | Mapping[str, Entry] = "spread", **options: Any
) -> "Results":
    """Runs policies on the same days and trips, beside "flat", "steady" and "hindsight".

    A policy is a built-in one's name, a subclass of `Policy`, or an instance of one. Give one, a
    list, or a dict by the names to use in the results.

    The options are those of `gridsim simulate`: `first` and `last` (dates, both included), `cars`,
    `date_order`, `penetration`, `believed_penetration`, `households`, `early_share`,
    `departure_error_hours`, `ignoring_spread`, `price_step`, `clearing` and `seed`; and for homes
    with batteries and panels, `battery_share`, `battery_kwh`, `battery_kw`, `battery_efficiency`,
    `battery_wear_per_mwh`, `solar_share`, `solar_kw` and `house_kwh_per_day`.
    """
    chosen = CalendarOptions.of(options)
    entries = {"steady": [_part("steady", "steady", 0)]}
    named = _by_name(policies)
    for name, entry in named.items():
        entries[name] = [_part(name, entry, chosen.ignoring_spread)]
    study, notes = chosen.study(case)
    return Results(study.run(entries, lead=next(iter(named), None)), notes)


class Results:
    """What `simulate` found. Each table is a dict of columns: `pandas.DataFrame(r.totals())`."""

    def __init__(self, comparison: Comparison, notes: Sequence[str]) -> None:
        self._comparison = comparison
        self.notes = list(notes)
        """Remarks on the input, such as rows of the cars file that were left out."""

    def totals(self) -> Table:
        """A row for each policy. Hindsight has None for the counts of departures."""
        rows = [
            {"policy": name, "saving_share": self._comparison.saving_share(name), **result.totals()}
            for name, result in self._comparison.results.items()
        ]
        return _columns(rows)

    def by_month(self) -> Table:
        """A row for each policy and month, with its share of hindsight's saving."""
        rows = [
            {"policy": name, "month": month, "saving_share": share}
            for name in self._comparison.results
            for month, share in self._comparison.totals(name)["saving_share_by_month"].items()
        ]
        return _columns(rows)

    def by_slot(self) -> Table:
        """A row for each policy and slot. `start` is in UTC, and `local_start` is text."""
        starts = [start.astimezone(UTC) for start in self._comparison.calendar.starts]
        table: Table = {}
        for name, result in self._comparison.results.items():
            figures = result.by_slot() | {"cost_usd": result.cost_usd}
            local_starts = figures.pop("start")
            columns = {"policy": [name] * len(starts), "start": starts, "local_start": local_starts}
            columns |= {key: np.asarray(values).tolist() for key, values in figures.items()}
            for key, column in columns.items():
                table.setdefault(key, []).extend(column)
        return table

    def __repr__(self) -> str:
        totals = self.totals()
        width = max(map(len, totals["policy"]))
        lines = [f"{'':{width}}  Of the saving  Mean daily net peak, MW"]
        shown = ("policy", "saving_share", "mean_daily_peak_net_load_mw")
        for name, share, peak_mw in zip(*(totals[key] for key in shown), strict=True):
            won = "" if share is None else f"{share:z.1%}"
            lines.append(f"{name:{width}}  {won:>13}  {peak_mw:23,.0f}")
        return "\n".join(lines)


def _columns(rows: Sequence[Mapping[str, Any]]) -> Table:
    return {key: [row.get(key) for row in rows] for key in rows[0]}


def _by_name(policies: Entry | Sequence[Entry] | Mapping[str, Entry]) -> Mapping[str, Entry]:
    if isinstance(policies, Mapping):
        return policies
    if isinstance(policies, str) or not isinstance(policies, Sequence):
        policies = [policies]
    named = {_name_of(entry): entry for entry in policies}
    if len(named) < len(policies):
        raise InputError("Two policies have the same name. Give them in a dict, by name.")
    return named


def _name_of(entry: Entry) -> str:
    if isinstance(entry, str):
        return entry
    return entry.__name__ if isinstance(entry, type) else type(entry).__name__


def _part(name: str, entry: Entry, ignoring_spread: float) -> Part:
    if entry != name:
        check_name(name)
    built_in = built_in_policies()
    if isinstance(entry, str) and entry in built_in:
        ignoring_spread *= entry in SPREAD_KINDS
        return Part(built_in[entry], ignoring_spread=ignoring_spread, zonal=entry in ZONAL_KINDS)
    policy = entry() if isinstance(entry, type) and issubclass(entry, Policy) else entry
    if not isinstance(policy, Policy):
        raise InputError(
            f"{entry!r} is not a policy. Subclass gridsim.Policy, or name one of"
            f" {', '.join(built_in)}."
        )
    return Part(lambda _: CustomPolicy(policy, name), ignoring_spread=ignoring_spread)
