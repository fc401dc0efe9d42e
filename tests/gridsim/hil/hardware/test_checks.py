"""The bench's checks, on recordings that are written down step by step."""

from datetime import UTC, datetime, timedelta

import pytest

from gridsim.hil.hardware.steps import BATTERY_CUES, CAR_CUES
from gridsim.hil.hardware_recording import BenchRecording, Step
from gridsim.hil.meter import RigReading
from gridsim.hil.verdict import judge

START = datetime(2026, 6, 1, tzinfo=UTC)
CAR_KW = (11, 0, 11, 5.5, 0, 11)
BATTERY_KW = (0, 5, 2.5, -5, 0, 5, -0.7)


def verdict_on(powers_kw, *, house_kw=0.7, late=None, gap=None, noisy=None):
    """Steps of 200 s, of which 120 are allowed. `late`, `gap` and `noisy` are a step's index."""
    is_car = len(powers_kw) == len(CAR_CUES)
    cues, asked = (CAR_CUES, CAR_KW) if is_car else (BATTERY_CUES, BATTERY_KW)
    steps, readings, before_kw = [], [], 0
    for index, (cue, asked_kw, power_kw) in enumerate(zip(cues, asked, powers_kw, strict=True)):
        start = START + timedelta(seconds=200 * index)
        times = {"end": start + timedelta(seconds=199), "due": start + timedelta(seconds=120)}
        limit_kw = asked_kw if cue in ("limit", "stop") else None
        told = {"asked_kw": asked_kw, "own_kw": power_kw, "limit_kw": limit_kw}
        steps.append(Step(cue=cue, start=start, **times, **told))
        for second in range(0, 60 if index == gap else 200, 10):
            now_kw = before_kw if second < (150 if index == late else 10) else power_kw
            now_kw += house_kw + (second % 20 / 5 if index == noisy else 0)
            time = start + timedelta(seconds=second)
            readings.append(RigReading(time=time, power_kw=now_kw, imported_kwh=0, exported_kwh=0))
        before_kw = power_kw
    kind = {"kind": "charger", "most_kw": 11} if is_car else {"kind": "battery", "most_kw": 5}
    fields = {"version": 2, "name": "bench", "device": "it", "most_discharge_kw": 5}
    verdict = judge(BenchRecording(**fields, **kind, steps=steps, readings=readings))
    return {one.name for one in verdict.failures}, {name for _, name, _ in verdict.not_judged}


@pytest.mark.parametrize("powers_kw", [CAR_KW, BATTERY_KW])
@pytest.mark.parametrize("house_kw", [0, 0.7, 3])
def test_a_sound_device_passes_whatever_steady_load_the_meter_sees(powers_kw, house_kw):
    assert verdict_on(powers_kw, house_kw=house_kw) == (set(), set())


@pytest.mark.parametrize(
    ("powers_kw", "late", "failed"),
    [
        (CAR_KW, 1, {"spike"}),
        (CAR_KW, 2, {"dip"}),
        (CAR_KW, 3, {"limit"}),
        (CAR_KW, 5, {"expiry"}),
        (BATTERY_KW, 6, {"failsafe"}),
        ((22, 0, 22, 5.5, 0, 22), None, {"power"}),
        ((11, 4.1, 11, 5.5, 4.1, 11), None, {"power", "own meter"}),  # 6 A in place of a pause
        ((0, 5, 2.5, 0, 0, 5, 0), None, {"power"}),  # it does not export
        ((0, 5, 5, -5, 0, 5, 0), None, {"limit", "power"}),
    ],
)
def test_a_faulty_device_fails(powers_kw, late, failed):
    assert verdict_on(powers_kw, late=late) == (failed, set())


@pytest.mark.parametrize("flaw", ["gap", "noisy"])
def test_a_step_with_a_stale_or_unsteady_meter_is_not_judged(flaw):
    assert verdict_on(CAR_KW, **{flaw: 3}) == ({"complete"}, {"limit", "power", "own meter"})


def test_nothing_is_judged_if_the_two_rests_differ():
    failed, not_judged = verdict_on((11, 0, 11, 5.5, 2, 11))
    assert (failed, len(not_judged)) == ({"complete"}, 6)
