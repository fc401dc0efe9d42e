"""Demand, wind, solar and must-run output, with their forecasts, from the files that hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from controller.common.errors import InputError
from controller.common.files.table import Table, find_table, naming
from controller.common.files.text import read_text
from gridsim.case.cells import is_total
from gridsim.case.downloads import columns
from gridsim.case.downloads.notes import Note
from gridsim.case.downloads.reading_times import find_time_column, read_instants, reading_length
from gridsim.case.downloads.reading_values import (
    Values,
    best_values,
    one_series,
    plant_columns,
    summed,
)
from gridsim.case.downloads.screens import screened
from gridsim.case.downloads.sources import MAX_BYTES, Sources
from gridsim.support.arrays import Array

_DAY_AHEAD = re.compile(r"(?i)(day.?ahead|da)[_ -]")


class Reading(NamedTuple):
    """Mean power over some time."""

    mw: float
    length: timedelta


Readings = dict[datetime, Reading]
"""By the moment at which each starts."""


class PlantReadings(NamedTuple):
    """The usable rows of a file that has a column for each plant or region."""

    starts: list[datetime]
    length: timedelta
    mw: dict[str, Array]
    is_day_ahead: bool


@dataclass
class Share:
    """The part of a quantity that comes from one set of plants, such as rooftop solar's."""

    plants: set[str]
    """The columns that name them. Empty where a file gives the whole quantity."""
    actual: Readings = field(default_factory=dict)
    forecast: Readings = field(default_factory=dict)
    day_ahead: Readings = field(default_factory=dict)
    """From RTS-GMLC's day-ahead files: the forecast, or the actual where there is no other."""


@dataclass(frozen=True)
class Download:
    """All that the files give of one quantity, which is the sum of its shares."""

    part: str
    source: str
    shares: list[Share] = field(default_factory=list)
    by_plant: list[PlantReadings] = field(default_factory=list)

    def share_of(self, plants: Sequence[str]) -> Share:
        """The share that these plants belong to, which is a new one if they have not been seen."""
        for share in self.shares:
            if share.plants.intersection(plants) or not (share.plants or plants):
                return share
        self.shares.append(Share(set(plants)))
        return self.shares[-1]


def read_download(
    part: str, paths: Sequence[Path], sources: Sources, forecasts: Sequence[Path] | None = None
) -> Download:
    """Reads one quantity. Files for other times are joined, and those for other plants added up.

    `forecasts` are more files. Unless it is None, forecasts beside the actual values are read too.
    """
    download = Download(part, ", ".join(map(str, paths)))
    for path in paths:
        file = _SeriesFile(path, part, sources, [part])
        share = download.share_of(file.plants)
        is_day_ahead = bool(file.plants and _DAY_AHEAD.match(path.name))
        values = file.values(part)
        kept = file.add(values, part, share.day_ahead if is_day_ahead else share.actual)
        if values and file.plants:
            download.by_plant.append(file.by_plant(values, kept, is_day_ahead))
        if forecasts is not None and (forecast := file.values(f"{part}_forecast", own=True)):
            file.add(forecast, f"{part} forecast", share.forecast)
    for path in forecasts or ():
        file = _SeriesFile(path, part, sources, [f"{part}_forecast", part])
        forecast = file.values(f"{part}_forecast") or file.values(part)
        file.add(forecast, f"{part} forecast", download.share_of(file.plants).forecast)
    for share in download.shares:
        _settle(share, download, sources)
    expects_forecast = forecasts or f"{part}_forecast" in sources.columns
    if expects_forecast and not any(share.forecast for share in download.shares):
        source = ", ".join(map(str, forecasts or paths))
        raise InputError(f"{source}: no row has a usable {part} forecast. Check the column.")
    return download


def _settle(share: Share, download: Download, sources: Sources) -> None:
    """Decides what the day-ahead files stand for. They cannot forecast themselves."""
    if share.actual:
        share.forecast = share.day_ahead | share.forecast
    elif share.day_ahead:
        share.actual = share.day_ahead
        why = "with no real-time file, the day-ahead values are what happened, and no forecast"
        if (note := Note(download.source, "assumed", why)) not in sources.notes:
            sources.notes.append(note)
    else:
        cure = "the column, --from and --to" if sources.has_dates else "the column"
        raise InputError(f"{download.source}: no row has a usable {download.part}. Check {cure}.")


class _SeriesFile:
    """One file's rows for a quantity, with the time of each."""

    def __init__(self, path: Path, part: str, sources: Sources, roles: Sequence[str]) -> None:
        self._part, self._sources = part, sources
        self._table = table = one_series(_find(path, part, sources, roles), part, sources)
        self.plants = plant_columns(table, part, sources)
        self._times = find_time_column(table, part, sources)
        instants = read_instants(table, self._times, sources)
        self._step = reading_length(table, instants)
        shift = self._step if self._times.ending else timedelta(0)
        self._starts = [instant and instant - shift for instant in instants]

    def values(self, role: str, *, own: bool = False) -> Values | None:
        """The role's values. With `own`, only those of a column that is named for it."""
        if self.plants and not own:
            return summed(self._table, self.plants, self._step)
        return best_values(self._table, role, self._sources, self._step)

    def add(self, values: Values | None, name: str, readings: Readings) -> list[int]:
        """Adds the usable values to `readings`, notes what became of each row, and lists those."""
        table, sources = self._table, self._sources
        if values is None:
            return []
        unwanted = {i for i, start in enumerate(self._starts) if start and not sources.wants(start)}
        sources.note(table, "dropped", "not within --from and --to", sorted(unwanted))
        empty = [i for i, mw in enumerate(values.mw) if mw is None and i not in unwanted]
        sources.note(table, "dropped", f"no {name}", empty)
        wanted = [None if index in unwanted else mw for index, mw in enumerate(values.mw)]
        usable = screened(table, self._part, wanted, sources)
        kept: list[int] = []
        repeats: list[int] = []
        for index, (start, mw) in enumerate(zip(self._starts, usable, strict=True)):
            if start is None or mw is None:
                continue
            if start in readings and readings[start].mw != mw:
                cure = "Choose one series with --where, or give --timezone if the clock changed"
                raise table.error(index, f"this time already has another {name}", cure)
            (repeats if start in readings else kept).append(index)
            readings[start] = Reading(mw, self._step)
        sources.note(table, "dropped", "repeats an earlier row", repeats)
        sources.note(table, "kept", f"{name} from {values.origin}; {self._times.meaning}", kept)
        return kept

    def by_plant(self, values: Values, rows: list[int], is_day_ahead: bool) -> PlantReadings:
        """These rows, with their columns kept apart."""
        starts = [start for row in rows if (start := self._starts[row])]
        mw = {name: mw[rows] for name, mw in zip(values.columns, values.by_column, strict=True)}
        return PlantReadings(starts, self._step, mw, is_day_ahead)


def _find(path: Path, part: str, sources: Sources, roles: Sequence[str]) -> Table:
    text = read_text(path, MAX_BYTES)
    table = find_table(text, str(path), naming(columns.PERIOD_PARTS))
    if not (table and table.rows):
        table = sources.find(text, str(path), roles, [f"{part}_start", f"{part}_end"])
    if len(table.rows) > 1 and is_total(table.rows[-1].cells[0]):
        sources.note(table, "dropped", "a total", [len(table.rows) - 1])
        table = replace(table, rows=table.rows[:-1])
    return sources.chosen_rows(table)
