"""A trained policy as versioned JSON: a header that all kinds share, then what this one learnt."""

import json
from pathlib import Path
from typing import Annotated, Any, Final, Literal, NamedTuple, Self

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
from gridsim.grid.outcome import Metered
from gridsim.grid.seeds import training_rng
from gridsim.policies.calendar.estimator import LARGEST_LOG, PARAMETERS
from gridsim.policies.calendar.spread import CalendarSpread
from gridsim.policies.curves import expected_curves
from gridsim.policies.daily import DailyPolicy
from gridsim.policies.interface import GridFacts
from gridsim.policies.spread import NARROWEST, WIDEST, SpreadPolicy
from gridsim.policies.training import TrainedPolicy
from gridsim.support.arrays import HOURS, Array
from gridsim.support.output import write_file

FORMAT, VERSION = "valleyfill-policy", 1
CALENDAR_SPREAD: Final = "calendar-spread"

SavablePolicy = TrainedPolicy | CalendarSpread
# A file names no class, so a subclass of one of these would come back as its parent.
_SAVABLE = (SpreadPolicy, CalendarSpread, DailyPolicy)
_SAVABLE_RULES = (DecisionRule, SlopeRule, ShareRule, RolloutRule)

_Numbers = list[Annotated[float, Field(ge=-1e11, le=1e11)]]
_Amounts = list[Annotated[float, Field(ge=0, le=1e11)]]
_Hourly = Annotated[_Amounts, Field(min_length=HOURS, max_length=HOURS)]


class SavedPolicy(NamedTuple):
    """A policy from a file, with what it was trained on."""

    policy: SavablePolicy
    conditions: Conditions
    case_name: str


def save_policy(path: Path, policy: SavablePolicy, case: Case, conditions: Conditions) -> None:
    """Writes all that a policy has learnt. A failure leaves the old file whole."""
    _check_class(path, policy, _SAVABLE)
    header = {
        "policy": policy.kind,
        "case": case.system.name,
        "day_starts_at": case.system.day_starts_at,
        "conditions": conditions,
    }
    stored: _StoredHeader
    if isinstance(policy, CalendarSpread):
        header["policy"] = CALENDAR_SPREAD
        stored = _StoredCalendarSpread.of(policy, header)
    elif isinstance(policy, SpreadPolicy):
        stored = _StoredSpread.of(policy, header)
    else:
        _check_class(path, policy.rule, _SAVABLE_RULES)
        stored = _StoredRule.of(policy.rule, header)
    write_file(path, stored.model_dump_json(indent=1) + "\n")


def load_policy(path: Path, case: Case, seed: int = 0) -> SavedPolicy:
    """Reads a policy of any kind, to run on `case`. `seed` is for what it goes on to learn."""
    fields = _read_fields(path)
    stored: _StoredCalendarSpread | _StoredSpread | _StoredRule
    if fields.get("policy") == CALENDAR_SPREAD:
        stored = validate(_StoredCalendarSpread, fields, str(path))
    elif fields.get("policy") == "spread":
        stored = validate(_StoredSpread, fields, str(path))
    else:
        stored = validate(_StoredRule, fields, str(path))
    return SavedPolicy(stored.restore(path, case, seed), stored.conditions, stored.case)


def _check_class(path: Path, part: object, known: tuple[type, ...]) -> None:
    if type(part) not in known:
        raise InputError(
            f"{path}: a {type(part).__name__} would be read back as another policy, since a policy"
            " file holds only the built-in ones. Save it in a way of your own."
        )


def _read_fields(path: Path) -> dict[str, Any]:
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


class _StoredHeader(BaseModel):
    """Its fields and its subclasses' are the keys of users' files, and keep their names."""

    model_config = ConfigDict(allow_inf_nan=False)

    format: str = FORMAT
    version: int = VERSION
    policy: str
    case: str
    day_starts_at: int

    def misfit(self, path: Path, difference: str) -> InputError:
        """The error for a case that the policy cannot run on."""
        cure = "Name that case with --case, or train again"
        return InputError(f"{path}: trained for {self.case!r}, whose {difference}. {cure}.")


class _StoredSpread(_StoredHeader):
    policy: Literal["spread"]
    conditions: Conditions
    price_per_mwh: _Hourly
    spread: float = Field(ge=NARROWEST, le=WIDEST)
    imported_mw: _Hourly
    exported_mw: _Hourly

    @classmethod
    def of(cls, policy: SpreadPolicy, header: dict[str, Any]) -> Self:
        return cls(
            **header,
            price_per_mwh=policy.forecast_per_mwh.tolist(),
            spread=policy.spread,
            imported_mw=policy.last_day.imported_mw.tolist(),
            exported_mw=policy.last_day.exported_mw.tolist(),
        )

    def restore(self, path: Path, case: Case, seed: int) -> SpreadPolicy:
        if self.day_starts_at != case.system.day_starts_at:
            raise self.misfit(path, "day starts at another hour")
        model = Model.of(case, self.conditions)
        curves = expected_curves(case, model, self.conditions.penetration)
        last_day = Metered(np.array(self.imported_mw), np.array(self.exported_mw))
        return SpreadPolicy(model, curves, np.array(self.price_per_mwh), self.spread, last_day)


class _StoredCalendarSpread(_StoredHeader):
    policy: Literal["calendar-spread"]
    conditions: Conditions
    fleet_logs: Annotated[
        list[Annotated[float, Field(ge=-LARGEST_LOG, le=LARGEST_LOG)]],
        Field(min_length=PARAMETERS, max_length=PARAMETERS),
    ]

    @classmethod
    def of(cls, policy: CalendarSpread, header: dict[str, Any]) -> Self:
        return cls(**header, fleet_logs=policy.fleet.logs.tolist())

    def restore(self, path: Path, case: Case, seed: int) -> CalendarSpread:
        if not (case.series or case.network or case.storage or case.plants.curves):
            raise self.misfit(path, "days are real ones, from a series")
        if self.day_starts_at != case.system.day_starts_at:
            raise self.misfit(path, "day starts at another hour")
        grid = GridFacts.of(case, self.conditions.penetration, case.slot_hours)
        policy = CalendarSpread(grid)
        policy.fleet.resume(np.array(self.fleet_logs))
        return policy


class _StoredRule(_StoredHeader):
    policy: Kind
    charge_hours: int
    conditions: Conditions
    arrivals_mw: _Amounts
    price_per_mwh: _Numbers
    charge_slopes_per_mwh: _Numbers
    discharge_slopes_per_mwh: _Numbers
    share_weights: list[_Numbers] | None = None
    schedule: list[Annotated[int, Field(ge=0, le=1)]] | None = None

    @classmethod
    def of(cls, rule: DecisionRule, header: dict[str, Any]) -> Self:
        return cls(
            **header,
            charge_hours=rule.model.charge_hours,
            arrivals_mw=rule.model.mean.arrivals_mw.tolist(),
            price_per_mwh=rule.forecast.price_per_mwh.tolist(),
            charge_slopes_per_mwh=rule.forecast.charge_slopes.tolist(),
            discharge_slopes_per_mwh=rule.forecast.discharge_slopes.tolist(),
            share_weights=rule.weights.tolist() if isinstance(rule, ShareRule) else None,
            schedule=rule.schedule.tolist() if isinstance(rule, RolloutRule) else None,
        )

    def restore(self, path: Path, case: Case, seed: int) -> DailyPolicy:
        model = Model.of(case, self.conditions)
        if (self.day_starts_at, self.charge_hours) != (model.day_starts_at, model.charge_hours):
            raise self.misfit(path, "day or charge is of another length or start")
        return DailyPolicy(self._rule(path, model), training_rng(seed))

    def _rule(self, path: Path, model: Model) -> DecisionRule:
        def array(name: str, *shape: int) -> Array:
            try:
                return np.array(getattr(self, name), dtype=float).reshape(shape)
            except ValueError:
                raise InputError(f"{path}: {name} has the wrong length. Train again.") from None

        model = model.with_arrivals(array("arrivals_mw", HOURS))
        forecast = PriceForecast(
            array("price_per_mwh", HOURS),
            array("charge_slopes_per_mwh", model.free_hours),
            array("discharge_slopes_per_mwh", model.discharge_hours),
        )
        common = (model, self.policy, forecast)
        if self.share_weights is not None:
            features = 1 if model.deterministic else len(WIND_STATES) + len(WIND_LAGS)
            return ShareRule(*common, array("share_weights", model.free_hours, features))
        if self.schedule is not None:
            hours = model.free_hours + model.discharge_hours * (self.policy == "v2g")
            return RolloutRule(*common, array("schedule", hours))
        return DecisionRule(*common) if self.policy == "flat" else SlopeRule(*common)
