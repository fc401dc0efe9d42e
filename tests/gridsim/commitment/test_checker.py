"""The checker passes a sound schedule, and names each thing that is then broken in it."""

import copy

import pytest

from tests.gridsim.commitment.checker import faults
from tests.gridsim.commitment.instances import instance, plant, running

COOLING = [{"lag": 1, "cost": 5}, {"lag": 3, "cost": 9}]
DOCUMENT = instance(
    [60, 70, 10, 10, 50, 50],
    wind=[10] * 6,
    reserves=[5, 5, 0, 0, 5, 5],
    a=plant(**running(30, hours=1), startup=COOLING),
    b=plant(time_down_t0=1),
)
RESULT = {
    "cost_usd": (50 + 60 + 40 + 40) * 20 + 5,
    "thermal_generators": {
        "a": {
            "on": [1, 1, 0, 0, 1, 1],
            "output_mw": [50, 60, 0, 0, 40, 20],
            "reserve_mw": [5, 5, 0, 0, 5, 5],
        },
        "b": {"on": [0] * 5 + [1], "output_mw": [0] * 5 + [20], "reserve_mw": [0] * 6},
    },
    "renewable_generators": {"wind": {"output_mw": [10] * 6}},
}


def test_it_passes_a_sound_schedule():
    assert not faults(DOCUMENT, RESULT)


@pytest.mark.parametrize(
    ("name", "changes", "labels"),
    [
        ("a", {"must_run": 1}, "MustRun"),
        ("a", {"time_up_minimum": 4}, "initialUpRequirement"),
        ("b", {"time_down_minimum": 7}, "initialDownRequirement"),
        ("a", {"time_up_minimum": 3, "unit_on_t0": 0, "time_down_t0": 1}, "Startup obj"),
        ("a", {"time_down_minimum": 3}, "Shutdown"),
        ("a", {"ramp_startup_limit": 44}, "MaxOutput1"),
        ("a", {"power_output_maximum": 64}, "MaxOutput1 MaxOutput2"),
        ("a", {"ramp_shutdown_limit": 64}, "MaxOutput2"),
        ("b", running(50) | {"ramp_shutdown_limit": 49}, "MaxOutput2Init"),
        ("a", {"ramp_up_limit": 34}, "RampUp"),
        ("a", {"ramp_up_limit": 40, "power_output_t0": 14}, "RampUpInit"),
        ("a", {"ramp_down_limit": 49}, "RampDown"),
        ("b", running(50) | {"ramp_down_limit": 39}, "RampDownInit"),
        ("a", {"power_output_minimum": 21}, "nonnegative"),
        ("a", {"startup": [COOLING[0], {"lag": 2, "cost": 9}]}, "obj"),
    ],
)
def test_it_catches_a_plant_that_does_what_it_cannot(name, changes, labels):
    document = copy.deepcopy(DOCUMENT)
    document["thermal_generators"][name] |= changes
    assert faults(document, RESULT) == set(labels.split())


@pytest.mark.parametrize(
    ("name", "key", "value", "labels"),
    [
        ("a", "output_mw", 49, "UCDemand obj"),
        ("a", "reserve_mw", 4, "UCReserves"),
        ("b", "reserve_mw", 1, "MaxOutput1 MaxOutput2"),
        ("a", "on", 0.9, "binary obj"),
        ("wind", "output_mw", 11, "UCDemand WindLimit"),
    ],
)
def test_it_catches_a_wrong_figure(name, key, value, labels):
    result = copy.deepcopy(RESULT)
    (result["thermal_generators"] | result["renewable_generators"])[name][key][0] = value
    assert faults(DOCUMENT, result) >= set(labels.split())
