"""The cars' state at the start of an hour, counted by their chargers' power."""

from typing import NamedTuple

import numpy as np

from gridsim.support.arrays import Values


class Choice(NamedTuple):
    """The shares of the waiting cars that start, and of the full ones that discharge."""

    start: Values
    discharge: Values = 0.0
    most_mw: Values | None = None
    """Central control can also cap how many start."""


START_ALL = Choice(1.0)


class Cars(NamedTuple):
    """The fleet's four pools: waiting, full, charging and discharging."""

    waiting_mw: Values
    full_mw: Values
    charging_mw: tuple[Values, ...]
    """Those that began in each of the last L - 1 hours, oldest first."""
    discharging_mw: tuple[Values, ...]

    @classmethod
    def none(cls, charge_hours: int) -> "Cars":
        """The pools before any car has arrived."""
        idle = (0.0,) * (charge_hours - 1)
        return cls(0.0, 0.0, idle, idle)

    def running_mw(self, efficiency: float) -> Values:
        """The load of this hour that earlier hours have already fixed."""
        return sum(self.charging_mw) - efficiency * sum(self.discharging_mw)

    def step(self, arrivals_mw: Values, choice: Choice) -> "Transition":
        """Lives through one hour, in which these cars arrive and this choice is made."""
        waiting_mw = self.waiting_mw + arrivals_mw
        started_mw = choice.start * waiting_mw
        if choice.most_mw is not None:
            started_mw = np.minimum(started_mw, choice.most_mw)
        sold_mw = choice.discharge * self.full_mw
        charging, discharging = (*self.charging_mw, started_mw), (*self.discharging_mw, sold_mw)
        after = Cars(
            waiting_mw - started_mw + discharging[0],
            self.full_mw - sold_mw + charging[0],
            charging[1:],
            discharging[1:],
        )
        return Transition(after, sum(charging), sum(discharging))


class Transition(NamedTuple):
    """The pools after an hour, and the power that flowed in it."""

    after: Cars
    charging_mw: Values
    discharging_mw: Values
