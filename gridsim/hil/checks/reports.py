"""The check on a controller's meter reports."""

from datetime import timedelta

import numpy as np

from gridsim.hil.checks.judgement import Judgement
from gridsim.hil.evidence import Evidence
from gridsim.hil.night import HOUR, Span
from gridsim.support.arrays import Array

REPORT_WITHIN = timedelta(minutes=1)
REPORT_TOLERANCE = timedelta(minutes=2)  # of full power


def reports(evidence: Evidence) -> Judgement:
    """Each slot's meter report comes on time and agrees with the rig's meter."""
    night = evidence.night
    due = [slot for slot in evidence.slots if _is_due(evidence, slot)]
    if not due:
        return Judgement(None, "no whole slot was run without an outage")
    faults = [
        f"{night.clock(slot.start)} {fault}" for slot in due if (fault := _fault(evidence, slot))
    ]
    if not faults and not any(_metered_kwh(evidence, slot).any() for slot in due):
        return Judgement(None, "no power flowed in a slot that had to be reported")
    detail = f"{len(due) - len(faults)} of {len(due)} in order"
    detail += f"; the one for {faults[0]}" if faults else ""
    return Judgement(not faults, detail, len(faults), 0)


def _is_due(evidence: Evidence, slot: Span) -> bool:
    """Whether the whole slot was run with no outage, and left time for its report."""
    night = evidence.night
    grace = REPORT_WITHIN if evidence.real_time else timedelta(0)
    outages = night.spans("broker-down") + night.spans("controller-down")
    cut_off = any(outage.start <= slot.end and slot.start <= outage.end for outage in outages)
    return night.start <= slot.start and slot.end + grace <= night.end and not cut_off


def _fault(evidence: Evidence, slot: Span) -> str | None:
    if not (heard := evidence.report_on(slot)):
        return "is missing"
    absences = evidence.night.spans("operator-down")
    due = max([slot.end, *(away.end for away in absences if away.start <= slot.end)])
    if heard.time > due + REPORT_WITHIN:
        return "came late"
    told_kwh = np.array([heard.report.imported_kwh, heard.report.exported_kwh])
    error_kwh = abs(told_kwh - _metered_kwh(evidence, slot)).max()
    full_kw = sum(max(one.car.power_kw, one.car.discharge_kw) for one in evidence.cars)
    if error_kwh > full_kw * (REPORT_TOLERANCE / HOUR):
        return f"is {error_kwh:.1f} kWh off the meter"
    return None


def _metered_kwh(evidence: Evidence, slot: Span) -> Array:
    return np.asarray(sum(car.energy_kwh(slot) for car in evidence.cars))
