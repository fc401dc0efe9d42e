"""What a commitment is asked, and what it answers. docs/reference/commitment.md has the model."""

from dataclasses import dataclass

import numpy as np

from gridsim.case.units import CostCurves, Storage, Units
from gridsim.support.arrays import Array, Flags, Positions


class NoSchedule(Exception):
    """No commitment was found that meets demand and reserve. The message says where it fails."""


@dataclass(frozen=True)
class State:
    """The plants and stores in the hour before the first."""

    on: Flags
    hours: Positions
    """How long each plant has been on, or off."""
    output_mw: Array
    stored_mwh: Array


@dataclass(frozen=True, kw_only=True)
class LineLimits:
    """Bounds on `shift_factors @ (supply - demand)`, the flows that the buses' injections cause."""

    shift_factors: Array
    """By line and bus."""
    least_mw: Array
    most_mw: Array
    island: Positions
    """By bus, counted from 0. Each island balances on its own."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """The plants, and the hours that they are to serve."""

    curves: CostCurves
    units: Units
    before: State | None
    """With None the first hour is free of starts and ramps, and stores begin half full."""
    demand_mw: Array
    """By hour and bus."""
    free_least_mw: Array
    """By hour and bus: the renewable output that must be taken."""
    free_most_mw: Array
    reserve_mw: Array
    """By hour: spinning reserve, which any running plant may hold."""
    bus: Positions
    """Of each plant."""
    storage: Storage | None = None
    """It ends the last hour with what it began with."""
    limits: LineLimits | None = None
    lost_load_per_mwh: float | None = None
    """With it there is always a schedule. Shed load and overloaded lines cost this much, and
    missing reserve and spilled surplus a tenth of it."""

    @property
    def hours(self) -> int:
        """The length of the horizon."""
        return len(self.demand_mw)

    @property
    def lines(self) -> LineLimits:
        """The `limits`, or those of a single island with no lines."""
        buses = self.demand_mw.shape[1]
        return self.limits or LineLimits(
            shift_factors=np.zeros((0, buses)),
            least_mw=np.zeros(0),
            most_mw=np.zeros(0),
            island=np.zeros(buses, dtype=np.intp),
        )


@dataclass(frozen=True)
class Choices:
    """The commitments that a search looks among, by hour and plant."""

    must_run: Flags
    may_run: Flags

    def including(self, on: Flags) -> "Choices":
        """These and one more commitment, and all that lie between."""
        return Choices(self.must_run & on, self.may_run | on)

    def count(self) -> int:
        """How many of the plants' hours are open."""
        return int((self.may_run & ~self.must_run).sum())


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A commitment and its dispatch. Each array is by hour, and then by plant, store or bus."""

    on: Flags
    output_mw: Array
    reserve_mw: Array
    """All that each plant could add within the hour, which may be more than was asked for."""
    charge_mw: Array
    discharge_mw: Array
    free_mw: Array
    """By bus: the renewable output that is taken."""
    price_per_mwh: Array
    """By bus, with the commitment held fixed."""
    cost_usd: float
    """Running costs, starts and penalties."""
    start_usd: float
    penalty_usd: float
    bound_usd: float
    """No schedule costs less."""

    @property
    def gap(self) -> float:
        """How far the cost may be above the least possible, as a share of the bound."""
        return (self.cost_usd - self.bound_usd) / max(abs(self.bound_usd), 1e-9)
