"""A feeder's wires: what they bear when each home draws a given power."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gridsim.support.arrays import Array

POWER_FACTOR = 0.98  # of every home, with or without its car
KVA_PER_KW = complex(1, np.tan(np.arccos(POWER_FACTOR)))
PHASES = 3
ITERATIONS = 4
COLLAPSED_PU = 0.5  # far below this a power flow has no solution
TRIED_ORDERS = 300

Phasors = np.typing.NDArray[np.complexfloating[Any, Any]]


class Stress(NamedTuple):
    """What a feeder bears at some moments. A loading is a current, as a share of the rated one."""

    transformer: Array
    cable: Array
    """The most loaded one. NaN where the feeder is only a transformer, as is the voltage."""
    voltage_pu: Array
    """The lowest at any home."""

    @property
    def loading(self) -> Array:
        """Of the transformer or of a cable, whichever is higher."""
        return np.asarray(np.fmax(self.transformer, self.cable))


@dataclass(frozen=True, kw_only=True)
class Circuit:
    """A network as its terminals see it. A terminal is one phase of one home.

    Voltages and branch currents are linear in the currents that the terminals draw, so a few
    matrix products give the AC power flow of thousands of moments at once.
    """

    split: Array
    """By home and terminal: the share of the home's power that it draws there."""
    idle_pu: Phasors
    """Each terminal's voltage with no load."""
    drops: Phasors
    """By terminal drawing and terminal affected, for a current of 1 kVA at 1 pu."""
    transformer: Phasors
    """Likewise, the loading of each winding. A last row has it with no load."""
    cables: Phasors

    def stress(self, homes_kw: Array) -> Stress:
        """The power flow for each row of the homes' powers."""
        kva = (homes_kw.astype(np.float32) @ self.split) * np.complex64(KVA_PER_KW)
        voltages = self.idle_pu
        for _ in range(ITERATIONS):
            currents = np.conj(kva / voltages)
            voltages = self.idle_pu - currents @ self.drops
            sizes_pu = abs(voltages)
            if sizes_pu.min() < COLLAPSED_PU:
                voltages = np.where(sizes_pu < COLLAPSED_PU, COLLAPSED_PU * self.idle_pu, voltages)

        def highest(branches: Phasors) -> Array:
            if not branches.size:
                return np.full(len(currents), np.nan)
            return np.asarray(abs(currents @ branches[:-1] + branches[-1]).max(axis=1))

        return Stress(highest(self.transformer), highest(self.cables), sizes_pu.min(axis=1))


@dataclass(frozen=True, kw_only=True)
class Feeder:
    """A transformer, its homes and perhaps the cables between."""

    name: str
    rating_kva: float
    phases: Array
    """By home and phase: its share of the home's power. It has one column if all are balanced."""
    circuit: Circuit | None = None
    power_flow: Callable[[Array], Stress | None] | None = None
    """pandapower's answer for one moment, or None if it finds none."""

    @classmethod
    def plain(cls, homes: int, rating_kva: float) -> Self:
        """Balanced homes right at a transformer with no losses."""
        name = f"{homes} homes on {rating_kva:g} kVA"
        return cls(name=name, rating_kva=rating_kva, phases=np.ones((homes, 1)))

    @property
    def homes(self) -> int:
        """How many it serves."""
        return len(self.phases)

    @property
    def sharing_homes(self) -> float:
        """How many it would serve if every phase had as many as the fullest."""
        return float(self.metered_kw(np.ones(self.homes)))

    def metered_kw(self, homes_kw: Array) -> Array:
        """What the transformer's meter reads: three times the busiest phase, without losses."""
        return np.asarray((homes_kw @ self.phases).max(axis=-1) * self.phases.shape[1])

    def stress(self, homes_kw: Array) -> Stress:
        """What it bears for each row of the homes' powers."""
        if self.circuit:
            return self.circuit.stress(homes_kw)
        loading = self.metered_kw(homes_kw) / POWER_FACTOR / self.rating_kva
        return Stress(loading, np.full_like(loading, np.nan), np.full_like(loading, np.nan))

    def capacity(self, charger_kw: float, lowest_pu: float) -> "Capacity":
        """The meter reading up to which nothing is overloaded, wherever the load is.

        It is the least at which a limit is met, as homes switch on `charger_kw` one after another
        in many random orders, and then all draw more together.
        """
        if not self.circuit:
            return Capacity(POWER_FACTOR * self.rating_kva, "transformer")
        rng = np.random.default_rng(0)
        turns = rng.permuted(np.tile(np.arange(self.homes), (TRIED_ORDERS, 1)), axis=1)
        safe, unsafe = np.zeros(TRIED_ORDERS), np.full(TRIED_ORDERS, 2.0 * self.homes)

        def drawn_kw(count: Array) -> Array:
            """Of each home, once so many have switched on. Twice all is past the rating."""
            more_kw = (count / self.homes - 1).clip(0) * self.rating_kva / self.homes
            chargers_kw = charger_kw * (count[:, np.newaxis] - turns).clip(0, 1)
            return np.asarray(chargers_kw + more_kw[:, np.newaxis])

        def breaches(count: Array) -> Array:
            stress = self.stress(drawn_kw(count))
            return np.array(
                [stress.transformer > 1, stress.cable > 1, stress.voltage_pu < lowest_pu]
            )

        for _ in range(16):
            middle = (safe + unsafe) / 2
            is_over = breaches(middle).any(axis=0)
            safe, unsafe = np.where(is_over, safe, middle), np.where(is_over, middle, unsafe)
        readings_kw = self.metered_kw(drawn_kw(safe))
        worst = int(readings_kw.argmin())
        cause = ("transformer", "cable", "voltage")[int(breaches(unsafe)[:, worst].argmax())]
        return Capacity(float(readings_kw[worst]), cause)


class Capacity(NamedTuple):
    """What a feeder can carry, and which of its limits is met first."""

    power_kw: float
    set_by: str
