"""Cars that leave short of energy: how drivers misjudge their departure, and what it costs.

Unless the missing energy is priced, a policy that lets cars leave short looks like a cheap one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridsim.fleet.cohort import LONGEST_SESSION_HOURS
from gridsim.support.arrays import Array

SHORT_KWH = 1e-3  # less than this is rounding
SHORTEST_DECLARED_HOURS = 0.25


def declared_hours(real_hours: Array, mean_error_hours: float, rng: np.random.Generator) -> Array:
    """How long drivers say that they will stay, erring as often one way as the other."""
    error_hours = rng.exponential(mean_error_hours, len(real_hours))
    if not mean_error_hours:
        return real_hours
    error_hours *= rng.choice([-1, 1], len(real_hours))
    shortest_hours = np.minimum(real_hours, SHORTEST_DECLARED_HOURS)
    return np.asarray(np.clip(real_hours + error_hours, shortest_hours, LONGEST_SESSION_HOURS))


@dataclass(frozen=True)
class Shortfall:
    """The energy that cars lack when they leave."""

    undelivered_mwh: float = 0.0
    """What they would have had by charging on arrival. The policy answers for it."""
    undeliverable_mwh: float = 0.0
    """What no policy had the time to give them."""

    @classmethod
    def of(cls, needed_kwh: Array, room_kwh: Array, stored_kwh: Array, mwh_per_kwh: float) -> Self:
        """From each car's need, the most that its real stay allowed, and what its battery gained.

        `mwh_per_kwh` scales a simulated car up to the real ones that it stands for.
        """
        possible_kwh = np.minimum(needed_kwh, room_kwh)

        def total_mwh(lacking_kwh: Array) -> float:
            return float(lacking_kwh[lacking_kwh > SHORT_KWH].sum()) * mwh_per_kwh

        return cls(total_mwh(possible_kwh - stored_kwh), total_mwh(needed_kwh - possible_kwh))

    def __add__(self, other: "Shortfall") -> "Shortfall":
        return Shortfall(
            self.undelivered_mwh + other.undelivered_mwh,
            self.undeliverable_mwh + other.undeliverable_mwh,
        )

    def cost_usd(self, lost_load_per_mwh: float) -> float:
        """Undelivered energy is load that was not served, and costs the same.

        No MWh costs more to deliver, so leaving a car short can never beat the optimum.
        """
        return self.undelivered_mwh * lost_load_per_mwh

    def summary(self, lost_load_per_mwh: float) -> dict[str, float]:
        """The figures that commands print."""
        return {
            "undelivered_mwh": self.undelivered_mwh,
            "undelivered_per_mwh": lost_load_per_mwh,
            "undelivered_usd": self.cost_usd(lost_load_per_mwh),
            "undeliverable_mwh": self.undeliverable_mwh,
        }
