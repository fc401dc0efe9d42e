"""Reads OCPP's meter values, however loosely a charger writes them."""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

_ENERGY = "Energy.Active.Import.Register"
_BEGIN = "Transaction.Begin"
_PHASES = ("L1", "L2", "L3")


def read_samples(meter_value: Any, volts: float, *, at_start: bool = False) -> dict[str, float]:
    """The values of one sampling, named as in `ChargerTopics`.

    Many chargers repeat a transaction's first values all through it. They count only `at_start`,
    and then only where the sampling has nothing newer.
    """
    listed = meter_value.get("sampled_value")
    samples = [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []
    first = [one for one in samples if one.get("context") == _BEGIN and at_start]
    live = [one for one in samples if one.get("context") != _BEGIN]
    return _values(first, volts) | _values(live, volts)


def _values(samples: list[dict[str, Any]], volts: float) -> dict[str, float]:
    whole: dict[str, float] = {}
    by_phase: dict[str, dict[str, float]] = defaultdict(dict)
    for sample in samples:
        with suppress(AttributeError, KeyError, OverflowError, TypeError, ValueError):
            measurand, phase = sample.get("measurand") or _ENERGY, sample.get("phase")
            if sample.get("location") in ("Inlet", "Upstream") and measurand != "SoC":
                continue  # the grid's side, which may be the whole house
            if not phase:
                whole[measurand] = _number(sample)
            elif phase[:2] in _PHASES:
                by_phase[measurand][phase[:2]] = _number(sample)
    found = {name: sum(phases.values()) for name, phases in by_phase.items()} | whole
    values = {
        name: found[measurand] / divisor
        for name, measurand, divisor in (
            ("imported_kwh", _ENERGY, 1000),
            ("exported_kwh", "Energy.Active.Export.Register", 1000),
            ("level_percent", "SoC", 1),
        )
        if measurand in found
    }
    if not values.get("level_percent"):
        values.pop("level_percent", None)  # a charger that cannot know says 0
    if found.keys() & {"Power.Active.Import", "Power.Active.Export"}:
        watts = found.get("Power.Active.Import", 0) - found.get("Power.Active.Export", 0)
        values["power_kw"] = watts / 1000
    elif "Current.Import" in by_phase:
        values["power_kw"] = sum(by_phase["Current.Import"].values()) * volts / 1000
    return values


def _number(sample: dict[str, Any]) -> float:
    measure = sample.get("unit_of_measure") or sample
    kilo = 3 if str(measure.get("unit")).lower() in ("kw", "kwh") else 0
    number: float = float(sample["value"]) * 10.0 ** (kilo + int(measure.get("multiplier", 0)))
    if not math.isfinite(number):
        raise ValueError("not finite")
    return number
