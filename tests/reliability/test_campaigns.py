"""The quick part of the fault campaigns, and proof that each of their checks can fail."""

from collections import Counter
from dataclasses import replace

import pytest

from benchmarks import faults, faults_processes
from benchmarks.faults_world import KINDS
from controller.runtime.outbox import Outbox
from controller.site.car import Car
from controller.storage.store import Store


def campaign(homes, nights):
    return sum((faults.live(home, nights)[0] for home in homes), Counter())


def test_nights_of_random_faults():
    counts = campaign(range(12), 5)
    assert [check for check in faults.CHECKS if counts[check]] == []
    assert all(counts[name] for name in (*KINDS, "with a discharge", "records", "reports"))


@pytest.mark.parametrize(("home", "nights"), [(574, 3), (677, 8)], ids=["split", "unplugged"])
def test_a_guess_that_the_counter_belies_stays_in_no_record(home, nights):
    assert faults.live(home, nights)[1] == []


def believes(**changes):
    def observe(self, now, reading, real=Car.observe):
        vehicle, preferences = real(self, now, reading)
        wrong = {name: change(getattr(preferences, name)) for name, change in changes.items()}
        return vehicle, replace(preferences, **wrong)

    return Car, "observe", observe


def stores_twice(self, key, visit, real=Store.add_session):
    real(self, key, visit)
    real(self, f"{key} again", visit)


@pytest.mark.parametrize(
    ("check", "flaw"),
    [
        ("missed", believes(margin=lambda margin: -12 * margin)),
        ("below floor", believes(min_soc_kwh=lambda _: 0)),
        ("record lost", (Store, "add_session", lambda *_: None)),
        ("record doubled", (Store, "add_session", stores_twice)),
        ("report lost", (Outbox, "on_presence", lambda *_: None)),
    ],
)
def test_a_flawed_controller_fails_the_check(check, flaw, monkeypatch):
    monkeypatch.setattr(*flaw)
    assert any(faults.live(home, 2)[0][check] for home in range(30))


@pytest.mark.slow
@pytest.mark.usefixtures("mosquitto")
def test_a_night_of_killed_processes():
    [counts] = faults_processes.live(nights=1, seed=0)
    assert [check for check in faults.CHECKS if counts[check]] == []
    assert counts["records"]
    assert counts["reports"] >= 6
