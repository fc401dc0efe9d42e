"""A case file's matrices, with MATPOWER's names for their columns."""

from dataclasses import dataclass

import numpy as np

from gridsim.case.matpower.statements import line_error
from gridsim.support.arrays import Array, Positions

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS STATUS",
}
POSITION = {name: at for names in COLUMNS.values() for at, name in enumerate(names.split())}
Mask = np.typing.NDArray[np.bool_]


@dataclass(frozen=True)
class Matrix:
    """One matrix, which knows where in the file each of its rows stands."""

    source: str
    name: str
    values: Array
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        """Whether its rows reach as far as this column."""
        return bool(self.values.shape[1] > POSITION[column])

    def column(self, name: str, most: float = 1e12, used: Mask | bool = True) -> Array:
        """A column, whose values in the `used` rows are within ±`most`. The others read as 0."""
        if not len(self):
            return np.zeros(0)
        short = f"it ends before column {POSITION[name] + 1}, {name}"
        self.refuse(np.array([not self.has(name)]), short, "Give every column as far as that")
        values = np.where(used, self.values[:, POSITION[name]], 0.0)
        self.refuse(np.isnan(values), f"{name} is NaN", "Give a number")
        self.refuse(abs(values) > most, f"{name} is beyond ±{most:g}", "Check it and its unit")
        return values

    def refuse(self, rows: Mask, fault: str, cure: str) -> None:
        """Raises an error that names the first of these rows, if there is any."""
        found: Positions = np.flatnonzero(rows)
        if len(found):
            more = f" (and {len(found) - 1:,} more)" if len(found) > 1 else ""
            fault = f"in row {found[0] + 1} of {self.name}{more}, {fault}"
            raise line_error(self.source, self.lines[found[0]], fault, cure)
