"""A case file's branches as lines, by either of the two DC models in common use."""

from typing import Literal

import numpy as np

from gridsim.case.matpower.matrix import Mask, Matrix
from gridsim.case.network import Lines
from gridsim.support.arrays import Array, Positions

DcModel = Literal["matpower", "powermodels"]

_UNLIMITED_MW = 1e10
_LEAST_REACTANCE = 1e-12


def lines_of(
    branch: Matrix,
    names: list[str],
    ends: tuple[Positions, Positions],
    in_service: Mask,
    base_mva: float,
    dc_model: DcModel,
) -> Lines:
    """A line for every branch. Its limits are the tighter of its rating and its angle limits."""
    reactance = np.where(in_service, branch.column("BR_X", used=in_service), 1)
    branch.refuse(
        abs(reactance) < _LEAST_REACTANCE,
        "the reactance BR_X is 0, which leaves the flow undefined",
        "Give a small one, such as 0.0001, or join the two buses",
    )
    if dc_model == "matpower":
        tap = branch.column("TAP", used=in_service)
        mw_per_radian = base_mva / (reactance * np.where(abs(tap) < _LEAST_REACTANCE, 1, tap))
        shift_radians = np.radians(branch.column("SHIFT", 360, in_service))
    else:
        resistance = branch.column("BR_R", used=in_service)
        mw_per_radian = base_mva * reactance / (resistance**2 + reactance**2)
        shift_radians = np.zeros(len(branch))
    rating_mw = branch.column("RATE_A", np.inf, in_service)
    branch.refuse(rating_mw < 0, "RATE_A is negative", "Give the limit in MW, or 0 for none")
    rating_mw[(rating_mw == 0) | (rating_mw >= _UNLIMITED_MW)] = np.inf
    angles = np.radians(_angle_limits(branch, in_service, dc_model))
    lowest_mw, highest_mw = np.sort((angles - shift_radians) * mw_per_radian, axis=0)
    least_mw, most_mw = np.maximum(lowest_mw, -rating_mw), np.minimum(highest_mw, rating_mw)
    branch.refuse(
        (angles[0] > angles[1]) | (least_mw > most_mw),
        "no flow keeps both RATE_A and the angles from ANGMIN to ANGMAX",
        "Widen one of them",
    )
    return Lines(
        names=names,
        from_bus=ends[0],
        to_bus=ends[1],
        in_service=in_service,
        mw_per_radian=mw_per_radian,
        shift_radians=shift_radians,
        least_mw=least_mw,
        most_mw=most_mw,
    )


def _angle_limits(branch: Matrix, in_service: Mask, dc_model: DcModel) -> Array:
    """Each branch's least and greatest angle difference in degrees, as two rows."""
    least, most = (
        branch.column(name, np.inf, in_service) if branch.has("ANGMAX") else np.zeros(len(branch))
        for name in ("ANGMIN", "ANGMAX")
    )
    is_unset = (least == 0) & (most == 0)
    # PowerModels puts 60 degrees in the place of a limit that is unset, or is 90 or more.
    widest, instead = (360, np.inf) if dc_model == "matpower" else (90, 60)
    return np.array(
        [
            np.where(is_unset | (least <= -widest), -instead, least),
            np.where(is_unset | (most >= widest), instead, most),
        ]
    )
