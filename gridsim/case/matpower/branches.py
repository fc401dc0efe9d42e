"""A case file's branches as lines, by either of the two DC models in common use."""

from typing import Literal

import numpy as np

from gridsim.case.matpower.matrix import Mask, Matrix
from gridsim.case.network import Lines
from gridsim.support.arrays import Array, Positions

DcModel = Literal["matpower", "powermodels"]

_UNLIMITED_MW = 1e10
_TINY = 1e-12
# In PowerModels a branch with only resistance carries nothing, but its angle limits hold. Limits
# here are on flows, so it carries a trickle.
_RESISTOR_MW_PER_RADIAN = 0.01


def lines_of(
    branch: Matrix,
    names: list[str],
    ends: tuple[Positions, Positions],
    in_service: Mask,
    base_mva: float,
    dc_model: DcModel,
) -> Lines:
    """A line for every branch. Its limits are the tighter of its rating and its angle limits."""
    model = _by_matpower if dc_model == "matpower" else _by_powermodels
    mw_per_radian, shift_radians = model(branch, in_service, base_mva)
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


def _by_matpower(branch: Matrix, in_service: Mask, base_mva: float) -> tuple[Array, Array]:
    """Each branch's MW per radian, from its reactance and tap ratio, and its phase shift."""
    reactance = np.where(in_service, branch.column("BR_X", used=in_service), 1)
    _refuse_short_circuits(branch, abs(reactance))
    tap = branch.column("TAP", used=in_service)
    mw_per_radian = base_mva / (reactance * np.where(abs(tap) < _TINY, 1, tap))
    return mw_per_radian, np.radians(branch.column("SHIFT", 360, in_service))


def _by_powermodels(branch: Matrix, in_service: Mask, base_mva: float) -> tuple[Array, Array]:
    """The same from its series susceptance, with no tap ratio and no phase shift."""
    reactance = np.where(in_service, branch.column("BR_X", used=in_service), 1)
    impedance = np.hypot(branch.column("BR_R", used=in_service), reactance)
    _refuse_short_circuits(branch, impedance)
    mw_per_radian = base_mva * reactance / impedance**2
    is_resistor = abs(reactance) < _TINY
    return np.where(is_resistor, _RESISTOR_MW_PER_RADIAN, mw_per_radian), np.zeros(len(branch))


def _refuse_short_circuits(branch: Matrix, impedance: Array) -> None:
    branch.refuse(
        impedance < _TINY,
        "the reactance BR_X is 0, which leaves the flow undefined",
        "Give a small one, such as 0.0001, or join the two buses",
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
