"""Finds the files of the RTS-GMLC test system in a copy of its repository, or in a flat folder."""

from pathlib import Path
from typing import Any, NamedTuple

from controller.common.errors import InputError

# The names of each quantity's files, after DAY_AHEAD_ or REAL_TIME_.
_SERIES = {
    "demand": ("regional_load",),
    "wind": ("wind",),
    "solar": ("pv", "rtpv"),
    "must_run": ("hydro",),
}
# The repository also holds the same names, converted for other tools.
_ORIGINALS = {"SourceData", "timeseries_data_files"}


class NetworkFiles(NamedTuple):
    """The files that put RTS-GMLC's plants and demand on a network."""

    buses: Path
    branches: Path
    dc_branches: Path | None
    storage: Path | None


def rts_gmlc_files(folder: Path) -> dict[str, Any]:
    """The list of plants, each quantity's files and the network's, as the fields of a `Recipe`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: it is not a folder. Unpack RTS-GMLC, and name its folder.")
    paths = sorted(folder.rglob("*.[cC][sS][vV]"), key=_preference)
    by_name = {path.stem.casefold(): path for path in reversed(paths)}
    files: dict[str, Any] = {"plants": by_name.get("gen")}
    for part, names in _SERIES.items():
        wanted = (f"{market}_{name}" for name in names for market in ("real_time", "day_ahead"))
        files[part] = tuple(by_name[name] for name in wanted if name in by_name)
    for part, name in (("plants", "gen.csv"), ("demand", "DAY_AHEAD_regional_Load.csv")):
        if not files[part]:
            raise InputError(f"{folder}: it has no {name}. Name the folder that holds RTS-GMLC.")
    files["network"] = None
    if "bus" in by_name and "branch" in by_name:
        extras = by_name.get("dc_branch"), by_name.get("storage")
        files["network"] = NetworkFiles(by_name["bus"], by_name["branch"], *extras)
    return files


def _preference(path: Path) -> tuple[bool, int, Path]:
    return _ORIGINALS.isdisjoint(path.parts), len(path.parts), path
