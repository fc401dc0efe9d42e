"""What a town's feeders bore through a run."""

from typing import Any

import numpy as np

from gridsim.feeders.houses import STEP_HOURS
from gridsim.feeders.model import Stress
from gridsim.feeders.town import Town
from gridsim.support.arrays import Array

TOLERANCE = 1e-5  # of single precision


class LoadLog:
    """Keeps each feeder's stress in each step, and the homes' powers at the worst moments."""

    def __init__(self, town: Town, lowest_pu: float) -> None:
        shape = len(town.calendar) * town.steps_per_slot, town.copies
        self.stress = Stress(*np.zeros((len(Stress._fields), *shape), np.float32))
        """By step and copy."""
        self._town, self._lowest_pu = town, lowest_pu
        self._worst: dict[int, tuple[float, Array]] = {}

    def add(self, slot: int, homes_kw: Array) -> None:
        """Takes what the homes drew in a slot, by step and home."""
        moments_kw = homes_kw.reshape(-1, self._town.feeder.homes)
        stress = self._town.feeder.stress(moments_kw)
        steps = slice(slot * len(homes_kw), (slot + 1) * len(homes_kw))
        for kept, values in zip(self.stress, stress, strict=True):
            kept[steps] = values.reshape(len(homes_kw), -1)
        for kind, badness in enumerate((stress.transformer, stress.cable, -stress.voltage_pu)):
            moment = badness.argmax()
            if badness[moment] > self._worst.get(kind, (-np.inf,))[0]:
                self._worst[kind] = badness[moment], moments_kw[moment].copy()

    @property
    def is_overloaded(self) -> np.typing.NDArray[np.bool_]:
        """By step and copy: whether the transformer or a cable is past its rating."""
        return self.stress.loading > 1 + TOLERANCE

    @property
    def is_low(self) -> np.typing.NDArray[np.bool_]:
        """Likewise, whether a home's voltage is too low."""
        return self.stress.voltage_pu < self._lowest_pu - TOLERANCE

    def totals(self) -> dict[str, Any]:
        """The figures of the whole run. Hours are those of the mean feeder."""
        transformer, cable, voltage_pu = self.stress
        has_wires = self._town.feeder.circuit is not None
        return {
            "overload_hours": self.hours(self.is_overloaded),
            "low_voltage_hours": self.hours(self.is_low) if has_wires else None,
            "highest_transformer_loading": _known(transformer.max()),
            "highest_cable_loading": _known(cable.max()),
            "lowest_voltage_pu": _known(voltage_pu.min()),
        }

    def hours(self, when: np.typing.NDArray[np.bool_]) -> float:
        """For how long something holds on the mean feeder."""
        return float(when.sum()) * STEP_HOURS / self._town.copies

    def checked(self) -> dict[str, float | None] | None:
        """pandapower's figures at the worst moments. None where it finds no solution."""
        if not (power_flow := self._town.feeder.power_flow):
            return None
        names = ("highest_transformer_loading", "highest_cable_loading", "lowest_voltage_pu")
        figures: dict[str, float | None] = dict.fromkeys(names)
        for kind, (_, homes_kw) in self._worst.items():
            if stress := power_flow(homes_kw):
                figures[names[kind]] = _known(stress[kind])
        return figures


def _known(value: Any) -> float | None:
    return None if np.isnan(value) else round(float(value), 6)
