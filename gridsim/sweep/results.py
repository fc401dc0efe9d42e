"""Any study's results as tidy tables."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gridsim.support.output import csv_text, json_text, write_file
from gridsim.sweep.grid import Point

Record = dict[str, Any]


def record(point: Point, result: Mapping[str, Any] | None, error: str | None) -> Record:
    """A point's entry in results.json."""
    settings = {name.replace("-", "_"): _typed(value) for name, value in point.settings.items()}
    return {"point": point.number, "settings": settings, "result": result, "error": error}


def write_results(folder: Path, sweep: Mapping[str, Any]) -> None:
    """Writes results.json, with its single figures in results.csv and its lists in series.csv."""
    write_file(folder / "results.json", json_text(sweep, indent=1) + "\n")
    write_file(folder / "results.csv", csv_text([_figures(one) for one in sweep["points"]]))
    write_file(folder / "series.csv", _series_csv(sweep["points"]))


def _figures(one: Record) -> dict[str, Any]:
    """A point's row. A result that has a setting's name but another value keeps both."""
    row = _labels(one)
    for name, index, value in _leaves(one["result"] or {}):
        if index is None:
            clashes = row.get(name, value) != value
            row[f"result.{name}" if clashes else name] = value
    return row | ({"error": one["error"]} if one["error"] else {})


def _series_csv(records: Sequence[Record]) -> str:
    rows = [
        _labels(one) | {"field": name, "index": index, "value": value}
        for one in records
        for name, index, value in _leaves(one["result"] or {})
        if index is not None
    ]
    return csv_text(rows) if rows else "point,field,index,value\r\n"


def _labels(one: Record) -> dict[str, Any]:
    release = {"valleyfill": one["valleyfill"]} if "valleyfill" in one else {}
    return {"point": one["point"], **one["settings"], **release}


def _leaves(
    value: Any, name: str = "", index: int | None = None
) -> Iterator[tuple[str, int | None, Any]]:
    """Each plain value, with its dotted name and its place in the innermost list."""
    if isinstance(value, dict):
        for key, inner in value.items():
            outer = name if index is None or not isinstance(inner, list) else f"{name}.{index}"
            place = None if isinstance(inner, list) else index
            yield from _leaves(inner, f"{outer}.{key}".lstrip("."), place)
    elif isinstance(value, list):
        for place, inner in enumerate(value):
            yield from _leaves(inner, name if index is None else f"{name}.{index}", place)
    else:
        yield name, index, value


def _typed(text: str) -> Any:
    """Numbers and switches as such, and all else as text."""
    try:
        value = json.loads(text.lower(), parse_constant=str)
        json_text({"": value})  # refuses 1e999, which reads as infinity
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, int | float) else text
