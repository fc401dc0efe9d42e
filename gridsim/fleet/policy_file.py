"""The spread policy in the policy file's format. See docs/reference/simulator.md."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.common.errors import InputError
from controller.common.files.toml import validate
from gridsim.case.model import Case
from gridsim.daily.policy_file import FORMAT, VERSION, read_fields
from gridsim.fleet.engine import Metered
from gridsim.fleet.spread import NARROWEST, WIDEST, SpreadPolicy, expected_curves
from gridsim.grid.model import Conditions, Model
from gridsim.support.arrays import HOURS
from gridsim.support.output import write_file

_Hourly = Annotated[
    list[Annotated[float, Field(ge=0, le=1e11)]], Field(min_length=HOURS, max_length=HOURS)
]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: str = FORMAT
    version: int = VERSION
    policy: Literal["spread"] = "spread"
    case: str
    day_starts_at: int
    conditions: Conditions
    price_per_mwh: _Hourly
    spread: float = Field(ge=NARROWEST, le=WIDEST)
    imported_mw: _Hourly
    exported_mw: _Hourly


def save_spread(path: Path, policy: SpreadPolicy, case: Case, conditions: Conditions) -> None:
    stored = _Stored(
        case=case.system.name,
        day_starts_at=case.system.day_starts_at,
        conditions=conditions,
        price_per_mwh=policy.forecast_per_mwh.tolist(),
        spread=policy.spread,
        imported_mw=policy.expected.imported_mw.tolist(),
        exported_mw=policy.expected.exported_mw.tolist(),
    )
    write_file(path, stored.model_dump_json(indent=1) + "\n")


def load_spread(path: Path, case: Case) -> tuple[SpreadPolicy, Conditions]:
    stored = validate(_Stored, read_fields(path), str(path))
    if stored.day_starts_at != case.system.day_starts_at:
        raise InputError(
            f"{path}: trained for {stored.case!r}, whose day starts at another hour. Name that"
            " case with --case, or train again."
        )
    conditions = stored.conditions
    curves = expected_curves(case, Model.of(case, conditions), conditions.penetration)
    expected = Metered(np.array(stored.imported_mw), np.array(stored.exported_mw))
    return SpreadPolicy(curves, np.array(stored.price_per_mwh), stored.spread, expected), conditions
