"""No check passes for want of anything to judge. The nights here are lived with no broker."""

from datetime import timedelta

import pytest

from gridsim.hil.bay import Bay
from gridsim.hil.night import HOUR, Night
from gridsim.hil.recording import DeviceTrace, HeardReport, Recording, SentSignal, Settlement
from gridsim.hil.scenario import Scenario
from gridsim.hil.verdict import judge
from protocol import MeterReport, Slot, encode
from protocol.messages import PowerLimit
from tests.support import signal

CAR = {"arrives": "00:00", "departure": "04:00", "battery_kwh": 20, "floor_kwh": 4}
SPIKE = (30, 300, 20, 10)


def recorded(powers_kw, prices=SPIKE, car=(), **tables):
    """A night on which the charger allows one of these powers in each hour."""
    scenario = Scenario.model_validate({"car": CAR | dict(car), **tables})
    night = Night(scenario)
    bay, starts = Bay(night, night.stays[0]), night.slot_starts()
    bay.allow(list(zip(starts, powers_kw, strict=True)))
    readings, reports, signals = [], [], []
    for step in range(25):
        bay.run_to(now := night.start + timedelta(minutes=10 * step))
        readings.append(bay.read(now))
    for hour, start in enumerate(starts):
        before, after = readings[6 * hour], readings[6 * hour + 6]
        kwh = {
            key: vars(after)[key] - vars(before)[key] for key in ("imported_kwh", "exported_kwh")
        }
        slot = Slot(start=start, end=start + HOUR)
        report = MeterReport(household="home", issued_at=slot.end, slot=slot, **kwh)
        reports.append(HeardReport(time=slot.end, report=report))
        event = night.limit_at(start)
        limit = event and PowerLimit(power_kw=event.power_kw, until=slot.end)
        sent = signal(start, forecast_per_mwh=(*prices[hour:], 20, 20), power_limit=limit)
        signals.append(SentSignal(time=start, payload=encode(sent).decode(), sound=True))
    settled = zip(starts, prices, strict=True)
    return Recording(
        version=2,
        name="night",
        scenario=scenario,
        charger="mqtt",
        real_start=None,
        settlements=[Settlement(start=at, price_per_mwh=one, devices_mw=0) for at, one in settled],
        signals=signals,
        devices={"home": DeviceTrace(readings=readings, reports=reports)},
    )


def outcome(recording, name):
    verdict = judge(recording)
    outcomes = {check.name: check.passed for check in verdict.checks}
    return (outcomes | {unjudged: None for _, unjudged, _ in verdict.not_judged})[name]


def event(kind, start, end, **more):
    return {"events": [{"type": kind, "start": start, "end": end, **more}]}


IDLE, LATE, EARLY = (0, 0, 0, 0), (0, 0, 11, 11), (11, 0, 0, 0)
V2G = {"car": {"discharge_kw": 11}}
LIMIT = event("limit", "01:00", "02:00", power_kw=4)
SLEEPY = {"car": {"behaviour": {"sleeps_after_minutes": 90}}}
EMPTY = [
    ("full", IDLE, {"car": {"arrival_kwh": 20}}),
    ("full", IDLE, {"car": {"leaves": "03:30"}}),
    ("floor", LATE, V2G),
    ("floor", (-11, 0, 11, 11), {"car": {"discharge_kw": 11, "floor_kwh": 0}}),
    ("power", IDLE, {}),
    ("power", (22, 22, 22, 22), {"car": {"behaviour": {"takes_kw": 7}}}),
    ("switching", IDLE, {}),
    ("response", LATE, {}),
    ("response", (-2, -2, 11, 11), V2G),
    ("reports", IDLE, {}),
    ("reports", LATE, event("broker-down", "00:30", "03:30")),
    ("reports", LATE, event("controller-down", "02:30", "03:30")),
    ("cost", IDLE, {}),
    ("cost", EARLY, {"prices": (20, 20.1, 20, 20)}),
    ("cost", (11, 11, 11, 11), {"car": {"battery_kwh": 60}}),
    ("limit", LATE, LIMIT),
    ("exposure", (11, 11, 0, 0), event("unplugged", "02:10", "02:20")),
    ("exposure", LATE, event("lost-signals", "01:10", "01:50")),
    ("exposure", LATE, event("charger-down", "01:10", "01:20", finds="charging")),
    ("exposure", (11, 11, 0, 0), SLEEPY),
    ("exposure", (11, 11, 0, 0), event("wind", "03:00", "04:00", share=0, announced="02:00")),
    ("exposure", (5, 5, 5, 5), {"car": {"behaviour": {"takes_kw": 7}}}),
]


@pytest.mark.parametrize(("name", "powers_kw", "tables"), EMPTY)
def test_it_is_not_judged_and_fails_a_scenario_that_exists_for_it(name, powers_kw, tables):
    assert outcome(recorded(powers_kw, **tables), name) is None
    assert outcome(recorded(powers_kw, **tables, checks=[name]), name) is False


@pytest.mark.parametrize(
    ("name", "sound_kw", "faulty_kw", "tables"),
    [
        ("full", LATE, (0, 0, 0, 9), {}),
        ("floor", (-5, 0, 11, 11), (-6, 0, 11, 11), V2G),
        ("power", LATE, (0, 0, 12, 0), {}),
        ("response", (5, 0, 11, 11), (5, 5, 11, 11), {}),
        ("response", (5, 0, 11, 11), (0, 5, 11, 11), {}),
        ("cost", (0, 0, 1.4, 11), EARLY, {}),
        ("limit", (5, 0, 11, 11), (0, 5, 11, 11), LIMIT),
        ("limit", (0, 4, 11, 11), (5, 5, 11, 11), LIMIT),
        ("exposure", LATE, (11, 11, 0, 0), event("unplugged", "02:10", "02:20", finds="charging")),
    ],
)
def test_with_something_to_judge_it_tells_right_from_wrong(name, sound_kw, faulty_kw, tables):
    assert outcome(recorded(sound_kw, **tables, checks=[name]), name) is True
    assert outcome(recorded(faulty_kw, **tables, checks=[name]), name) is False


def test_a_scenario_cannot_exist_for_a_fuse_that_it_lacks():
    assert outcome(recorded(LATE, checks=["fuse"]), "fuse") is False


@pytest.mark.parametrize(("powers_kw", "expected"), [(LATE, None), ((0, 0, 0, 5), False)])
def test_with_no_meter_a_devices_word_can_fail_it_but_not_pass_it(powers_kw, expected):
    recording = recorded(powers_kw, checks=["full"])
    trace = recording.devices["home"].model_copy(update={"readings": ()})
    recording = recording.model_copy(update={"devices": {"home": trace}})
    assert outcome(recording, "full") is expected
    assert not any(check.passed for check in judge(recording).checks)
