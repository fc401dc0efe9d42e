"""The owner's wishes, the status and the history, on a running loop."""

from datetime import timedelta

import pytest

from controller.common.errors import InputError
from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.settings import Settings
from controller.storage.store import Store
from tests.controller.test_planning_household import NIGHT, firm, home
from tests.support import at


class House:
    """It plans to charge 13.2 kWh in the four hours from 00:00."""

    def __init__(self, network, path, **car):
        self.now, self.network, self.path, self.settings = at(18), network, path, home(**car)
        self.start()
        self.loop.hear(firm(at(18), NIGHT))

    def start(self):
        self.loop = Loop(self.settings, Store(self.path), self.network, lambda: self.now, 0)
        self.control = ControlApi(self.loop)

    def crash(self):
        self.network.leave(self.loop)
        self.loop.store.close()
        self.start()

    def at(self, *time):
        self.loop.household.simulate(self.now, at(*time))
        self.now = at(*time)
        self.loop.reconsider()
        return self.control.status().cars[0]


@pytest.fixture
def house(network, tmp_path):
    return House(network, tmp_path / "emc.sqlite")


def test_the_status_and_plan_tell_what_will_happen(house):
    status = house.control.status()
    assert (status.cars[0].activity, status.cars[0].departure) == ("waiting", at(31))
    assert (status.prices.import_per_kwh, status.prices.known_until) == (0.09, at(31))
    assert [r.start for r in house.control.plan().rows if r.power_kw] == list(
        map(at, range(24, 28))
    )


def test_charge_now_survives_a_crash_and_ends_on_unplugging(house):
    assert house.control.override(None, {"mode": "now"}).activity == "charging"
    assert house.control.plan().rows[0].power_kw == 3.3
    house.crash()
    assert house.at(22).level_kwh == pytest.approx(13.2)
    assert house.at(31).wish.mode == "auto"


def test_a_forgotten_pause_ends_at_the_last_moment_to_start(house):
    assert "until 03:00" in house.control.override("car", {"mode": "pause"}).reason
    assert house.at(26, 59).level_kwh == 0
    assert house.at(27).wish.mode == "auto"
    assert house.at(30, 59, 59).level_kwh == pytest.approx(13.2, abs=0.01)


def test_a_pause_asked_for_past_that_moment_holds_until_the_next_departure_needs_it(network):
    house = House(network, None, charger={"leaves": "17:00"})
    house.control.override(None, {"mode": "pause"})
    house.at(28)
    assert "will not be full by 07:00" in house.control.override(None, {"mode": "pause"}).reason
    status = house.at(33)
    assert (status.level_kwh, status.departure) == (pytest.approx(3.3), at(55))


def test_a_departure_holds_once_and_a_target_until_withdrawn(house):
    house.control.override(None, {"departure": "22:00", "target_kwh": 6.6})
    assert house.at(20).level_kwh == 0
    status = house.at(22, 1)
    assert (status.level_kwh, status.departure) == (pytest.approx(6.6), at(31))
    assert house.at(43).target_kwh == 6.6
    assert house.control.override(None, {"target_kwh": None}).target_kwh == 13.2


@pytest.mark.parametrize(
    "fields",
    [
        {"mode": "off"},
        {"mode": "now", "target_kwh": 14},
        {"target_kwh": True},
        {"target_kwh": float("nan")},
        {"departure": "25:00"},
        {"departure": 7},
        {"departure": "2026-06-01T17:00"},
        {"departure": "0001-01-01T00:00+10:00"},
        {"departure": at(18) + timedelta(days=15)},
        {"depature": "07:00"},
    ],
)
def test_a_bad_wish_changes_nothing(house, fields):
    before = house.control.status()
    with pytest.raises(InputError, match=list(fields)[-1]):
        house.control.override(None, fields)
    assert house.control.status() == before


def test_a_visit_is_billed_once_across_crashes(house):
    for time in [(20,), (25, 30), (31,), (32,)]:
        house.at(*time)
        house.crash()
    [visit] = house.control.history()
    assert (visit.plugged_in_at, visit.unplugged_at, visit.imported_kwh) == (at(18), at(31), 13.2)
    assert visit.cost == pytest.approx(3.3 * (30 + 35 + 10 + 20) / 1000)
    assert visit.at_once_cost == pytest.approx(3.3 * (90 + 80 + 70 + 60) / 1000)


def test_a_visit_without_prices_has_no_cost(house):
    house.at(56)
    assert [(v.imported_kwh, v.cost is None) for v in house.control.history()] == [
        (13.2, True),
        (13.2, False),
    ]


def test_a_home_needs_no_car(network):
    settings = Settings(household="home", timezone="UTC")
    loop = Loop(settings, Store(None), network, lambda: at(18), 0)
    loop.hear(firm(at(18), NIGHT))
    control = ControlApi(loop)
    assert (control.status().cars, control.status().prices.import_per_kwh) == ((), 0.09)
    assert loop.household.steps == 1
    with pytest.raises(InputError, match="no car"):
        control.override(None, {"mode": "now"})
