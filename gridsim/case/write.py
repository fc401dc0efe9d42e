"""Writes a case as the files that `read_case` reads."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.common.files.toml_writer import toml_text
from gridsim.case.model import Case, Plants, Profile, System
from gridsim.case.read import HEAT_RATE
from gridsim.case.series import Series
from gridsim.support.arrays import HOURS
from gridsim.support.output import csv_text, write_file

FILES = ("plants.csv", "profile.csv", "series.csv", "case.toml")


def write_case(folder: Path, case: Case) -> None:
    """Writes the case into a folder, replacing any that is there."""
    texts = (
        csv_text(_plant_rows(case.plants)),
        csv_text(_profile_rows(case.profile)),
        csv_text(_series_rows(case.series)) if case.series else None,
        system_toml(case.system),
    )
    for name, text in zip(FILES, texts, strict=True):
        if text is not None:
            write_file(folder / name, text)


def holds_case(folder: Path) -> bool:
    """Whether writing a case there would replace a file."""
    return any((folder / name).exists() for name in FILES)


def system_toml(system: System) -> str:
    """The text of case.toml, for a case whose tables lie beside it under their usual names."""
    fields = system.model_dump(exclude={"plants", "profile"})
    return toml_text(fields | {"series": system.series and "series.csv"})


def _plant_rows(plants: Plants) -> list[dict[str, Any]]:
    heat_rates = plants.heat_rates()
    numbers = {
        "capacity_mw": plants.capacity_mw,
        HEAT_RATE: heat_rates,
        "cost_per_mwh": np.where(np.isnan(heat_rates), plants.cost_per_mwh, np.nan),
        "co2e_lb_per_mwh": plants.co2e_lb_per_mwh,
    }
    used = {column: values for column, values in numbers.items() if not np.isnan(values).all()}
    return [
        {"name": name, "fuel": fuel} | {column: _cell(used[column][index]) for column in used}
        for index, (name, fuel) in enumerate(zip(plants.names, plants.fuels, strict=True))
    ]


def _profile_rows(profile: Profile) -> list[dict[str, Any]]:
    columns = vars(profile)
    return [
        {"hour": hour} | {name: _cell(values[hour]) for name, values in columns.items()}
        for hour in range(HOURS)
    ]


def _series_rows(series: Series) -> list[dict[str, Any]]:
    columns = series.columns
    return [
        {"start": start.isoformat()} | {name: _cell(columns[name][index]) for name in columns}
        for index, start in enumerate(series.local_starts)
    ]


def _cell(value: float) -> float | None:
    return None if np.isnan(value) else float(f"{value:.10g}")
