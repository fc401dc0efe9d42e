"""Finds the readings that cannot be true. EIA's raw files have many."""

from statistics import median

import numpy as np

from controller.common.files.table import Table
from gridsim.case.downloads import columns
from gridsim.case.downloads.sources import Sources
from gridsim.case.model import MAX_MW

SPIKE = 5  # times the usual level: beyond any real peak
NEARLY_NOTHING = 0.01  # of the median
FAR_FROM_ZERO = 0.25  # of the median

Megawatts = list[float | None]


def screened(table: Table, part: str, values: Megawatts, sources: Sources) -> Megawatts:
    """A file's values with the faulty ones dropped or mended, and a note of each."""
    if part != "demand":
        return _output(table, part, values, sources)
    if _is_net_load(table, values):
        return _net_load(table, values, sources)
    most = min(SPIKE * median([mw for mw in values if mw and mw > 0] or [0]), MAX_MW)
    faulty = [i for i, mw in enumerate(values) if mw is not None and not 0 < mw <= most]
    why = f"demand is not above 0, or is over {SPIKE} times its median"
    sources.note(table, "dropped", why, faulty)
    return [mw if mw and 0 < mw <= most else None for mw in values]


def _is_net_load(table: Table, values: Megawatts) -> bool:
    """Whether demand really falls to 0 or below, as it does behind much solar.

    EIA's never does. Nor does one that jumps from far above 0 to nearly 0: that is a dead meter.
    """
    known = np.array([mw for mw in values if mw is not None])
    if (known > 0).all() or any(map(table.has, columns.EIA_MARKS)):
        return False
    usual_mw = np.median(np.abs(known))
    comes_near_zero = ((known > 0) & (known < FAR_FROM_ZERO * usual_mw)).any()
    exports = (known < -NEARLY_NOTHING * usual_mw) & (known >= -SPIKE * _high_mw(values, 90))
    return bool(comes_near_zero or exports.any())


def _net_load(table: Table, values: Megawatts, sources: Sources) -> Megawatts:
    most = min(SPIKE * _high_mw(values, 90), MAX_MW)
    spikes = [index for index, mw in enumerate(values) if mw and abs(mw) > most]
    low = [index for index, mw in enumerate(values) if mw is not None and -most <= mw <= 0]
    sources.note(table, "dropped", f"net load is over {SPIKE} times its usual peak", spikes)
    sources.note(table, "assumed", "demand at or below 0 is net load, and is kept", low)
    return [None if mw and abs(mw) > most else mw for mw in values]


def _output(table: Table, part: str, values: Megawatts, sources: Sources) -> Megawatts:
    name = part.replace("_", "-")
    most = SPIKE * _high_mw(values, 99)
    spikes = [index for index, mw in enumerate(values) if mw and mw > most]
    negative = [index for index, mw in enumerate(values) if mw and mw < 0]
    sources.note(table, "dropped", f"{name} is over {SPIKE} times its usual peak", spikes)
    sources.note(table, "changed", f"{name} below 0, as when idle, is taken as 0", negative)
    return [None if mw is None or mw > most else max(mw, 0) for mw in values]


def _high_mw(values: Megawatts, percentile: float) -> float:
    return float(np.percentile([abs(mw) for mw in values if mw] or [0], percentile))
