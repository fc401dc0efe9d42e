"""Writes a case as the three files that `read_case` reads."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.common.files.toml_writer import toml_text
from gridsim.case.model import Case, Plants, Profile, System
from gridsim.case.read import HEAT_RATE
from gridsim.support.arrays import HOURS
from gridsim.support.output import csv_text, write_file

FILES = ("plants.csv", "profile.csv", "case.toml")


def write_case(folder: Path, case: Case) -> None:
    """Writes the case into a folder, replacing any that is there."""
    texts = (
        csv_text(_plant_rows(case.plants)),
        csv_text(_profile_rows(case.profile)),
        system_toml(case.system),
    )
    for name, text in zip(FILES, texts, strict=True):
        write_file(folder / name, text)


def holds_case(folder: Path) -> bool:
    """Whether writing a case there would replace a file."""
    return any((folder / name).exists() for name in FILES)


def system_toml(system: System) -> str:
    """The text of case.toml, for a case whose tables lie beside it under their usual names."""
    return toml_text(system.model_dump(exclude={"plants", "profile"}))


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


def _cell(value: float) -> float | None:
    return None if np.isnan(value) else float(f"{value:.10g}")
