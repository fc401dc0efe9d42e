"""A trained policy as versioned JSON. docs/reference/simulator.md describes the format."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from controller.common.files.toml import validate
from gridsim.case.model import Case
from gridsim.daily.dissertation import SlopeRule
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.rollouts import RolloutRule
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.shares import WIND_LAGS, WIND_STATES, ShareRule
from gridsim.grid.model import Conditions, Model
from gridsim.support.arrays import HOURS, Array
from gridsim.support.output import write_file

FORMAT, VERSION = "valleyfill-policy", 1

_Numbers = list[Annotated[float, Field(ge=-1e11, le=1e11)]]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: str = FORMAT
    version: int = VERSION
    policy: Kind
    case: str
    day_starts_at: int
    charge_hours: int
    conditions: Conditions
    arrivals_mw: list[Annotated[float, Field(ge=0, le=1e11)]]
    price_per_mwh: _Numbers
    charge_slopes_per_mwh: _Numbers
    discharge_slopes_per_mwh: _Numbers
    share_weights: list[_Numbers] | None = None
    schedule: list[Annotated[int, Field(ge=0, le=1)]] | None = None


def save_policy(path: Path, policy: DecisionRule, case: Case, conditions: Conditions) -> None:
    stored = _Stored(
        policy=policy.kind,
        case=case.system.name,
        day_starts_at=policy.model.day_starts_at,
        charge_hours=policy.model.charge_hours,
        conditions=conditions,
        arrivals_mw=policy.model.mean.arrivals_mw.tolist(),
        price_per_mwh=policy.forecast.price_per_mwh.tolist(),
        charge_slopes_per_mwh=policy.forecast.charge_slopes.tolist(),
        discharge_slopes_per_mwh=policy.forecast.discharge_slopes.tolist(),
        share_weights=policy.weights.tolist() if isinstance(policy, ShareRule) else None,
        schedule=policy.schedule.tolist() if isinstance(policy, RolloutRule) else None,
    )
    write_file(path, stored.model_dump_json(indent=1) + "\n")


def load_policy(path: Path, case: Case) -> tuple[DecisionRule, Conditions]:
    fields = read_fields(path)
    if fields.get("policy") == "spread":
        raise InputError(f"{path}: it holds the spread policy. Use it with gridsim serve.")
    stored = validate(_Stored, fields, str(path))
    model = Model.of(case, stored.conditions)
    if (stored.day_starts_at, stored.charge_hours) != (model.day_starts_at, model.charge_hours):
        raise InputError(
            f"{path}: trained for {stored.case!r}, whose day or charge is of another length or"
            " start. Name that case with --case, or train again."
        )

    def array(name: str, *shape: int) -> Array:
        try:
            return np.array(getattr(stored, name), dtype=float).reshape(shape)
        except ValueError:
            raise InputError(f"{path}: {name} has the wrong length. Train again.") from None

    model = model.with_arrivals(array("arrivals_mw", HOURS))
    forecast = PriceForecast(
        array("price_per_mwh", HOURS),
        array("charge_slopes_per_mwh", model.free_hours),
        array("discharge_slopes_per_mwh", model.discharge_hours),
    )
    common = (model, stored.policy, forecast)
    policy = DecisionRule(*common) if stored.policy == "flat" else SlopeRule(*common)
    if stored.share_weights is not None:
        features = 1 if model.deterministic else len(WIND_STATES) + len(WIND_LAGS)
        policy = ShareRule(*common, array("share_weights", model.free_hours, features))
    elif stored.schedule is not None:
        hours = model.free_hours + model.discharge_hours * (stored.policy == "v2g")
        policy = RolloutRule(*common, array("schedule", hours))
    return policy, stored.conditions


def read_fields(path: Path) -> Any:
    try:
        fields = json.loads(read_text(path, MIB))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON ({error}). Make a policy with gridsim train.") from None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f"{path}: not a trained policy. Make one with gridsim train.")
    if fields.get("version") != VERSION:
        raise InputError(
            f"{path}: policy format {fields.get('version')!r}; this valleyfill reads {VERSION}."
            " Upgrade it."
        )
    return fields
