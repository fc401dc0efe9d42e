"""A transmission network, as a DC power flow sees it: no losses, and no voltages."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridsim.case.series import QUANTITIES
from gridsim.support.arrays import Array, Positions

ONLY_ZONE = "all"


@dataclass(frozen=True, kw_only=True)
class Lines:
    """Lines and transformers, as columns with an entry for each.

    A flow is `mw_per_radian * (angle at from_bus - angle at to_bus - shift_radians)`.
    """

    names: list[str]
    from_bus: Positions
    to_bus: Positions
    in_service: np.typing.NDArray[np.bool_]
    mw_per_radian: Array
    shift_radians: Array
    least_mw: Array
    """The lowest flow allowed, which is negative for a line that may carry power both ways."""
    most_mw: Array
    """Infinite for a line with no limit."""

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, kw_only=True)
class Network:
    """Buses and the lines between them. Everything else refers to a bus by its position here."""

    bus_numbers: list[int]
    zones: list[str]
    """Their names, which can stand in a topic."""
    zone_of_bus: Positions
    lines: Lines

    @classmethod
    def one_bus(cls) -> Self:
        """The network of a case that has none."""
        nowhere, nothing = np.zeros(0, dtype=np.intp), np.zeros(0)
        lines = Lines(
            names=[],
            from_bus=nowhere,
            to_bus=nowhere,
            in_service=np.zeros(0, dtype=bool),
            mw_per_radian=nothing,
            shift_radians=nothing,
            least_mw=nothing,
            most_mw=nothing,
        )
        return cls(
            bus_numbers=[1], zones=[ONLY_ZONE], zone_of_bus=np.zeros(1, dtype=np.intp), lines=lines
        )


@dataclass(frozen=True, kw_only=True)
class Sites:
    """Where on the network demand, wind, solar and must-run output lie.

    A site is one plant, or one region's demand. The sites of a quantity share its total.
    """

    names: list[str]
    quantity: Positions
    """Into `series.QUANTITIES`. Every quantity has at least one site."""
    bus_share: Array
    """By site and bus. Each row adds up to 1."""
    weight: Array
    """By slot of the series and site, or one row for all slots. It is a site's MW, if known.

    All of a quantity's can be 0, as solar's are at night.
    """

    def mean_shares(self) -> Array:
        """Each bus's share of each quantity over all slots, by quantity and bus."""
        weight = self.weight.mean(axis=0)
        rows = []
        for quantity in range(len(QUANTITIES)):
            own = self.quantity == quantity
            known = weight[own] if weight[own].any() else None
            rows.append(np.average(self.bus_share[own], axis=0, weights=known))
        return np.array(rows)

    def during(self, slots: slice) -> Self:
        """The sites for a part of the series."""
        return self if len(self.weight) == 1 else replace(self, weight=self.weight[slots])
