import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.common.errors import InputError
from controller.settings import Settings
from controller.site.household import Household
from controller.storage.store import Store
from tests.support import HOUR, at, signal


def settings(timezone="UTC", charger=(), **car):
    volt = {"battery_kwh": 13.2, "power_kw": 3.3, "departure": "07:00", "margin_minutes": 0}
    charger = {"type": "simulated", "arrives": "18:00", **dict(charger)}
    cars = [volt | {"rule": "slope", "charger": charger} | car]
    return Settings(household="home", timezone=timezone, cars=cars)


def live(home, signals, start, end, path=None):
    """The reports from a household that hears each signal as its slot begins."""
    reports = []
    with closing(Store(path)) as store:
        household = Household(home, store, reports.append)
        for heard in signals:
            if heard.slot.start > start:
                household.simulate(start, heard.slot.start)
            household.hear(heard)
            start = heard.slot.start
        household.simulate(start, end)
        store.commit()
    return reports


def charged(reports):
    return {r.slot.start: r.imported_kwh for r in reports if r.imported_kwh}


def dear(start, hours):
    return [signal(start + hour * HOUR, 100, 40) for hour in range(hours)]


prices = st.none() | st.floats(-1e6, 1e6)


@given(
    minutes=st.sampled_from([5, 15, 60]),
    arrives=st.integers(8 * 60, 23 * 60),
    battery_kwh=st.floats(5, 25),
    floor_share=st.floats(0, 0.9),
    discharge_kw=st.sampled_from([0, 2, 11]),
    terms=st.dictionaries(
        st.integers(7 * 60, 31 * 60 - 1), st.tuples(prices, prices, prices, st.floats(0, 1))
    ),
)
def test_the_car_is_full_at_departure_whatever_is_broadcast(
    minutes, arrives, battery_kwh, floor_share, discharge_kw, terms
):
    slots = {minute - minute % minutes: values for minute, values in sorted(terms.items())}
    signals = [
        signal(
            at(0, minute),
            offer,
            0,
            timedelta(minutes=minutes),
            start_share=share,
            discharge_offer_per_mwh=bid,
            discharge_slopes_per_mwh=(0,),
            forecast_per_mwh=(forecast,) * 20,
            charge_slopes_per_mwh=(0,) * 20,
        )
        for minute, (offer, bid, forecast, share) in slots.items()
    ]
    home = settings(
        charger={"arrives": f"{arrives // 60}:{arrives % 60:02}"},
        battery_kwh=battery_kwh,
        floor_kwh=floor_share * battery_kwh,
        discharge_kw=discharge_kw,
    )
    reports = live(home, signals, at(7), at(31))
    net_kwh = sum(report.imported_kwh - report.exported_kwh for report in reports)
    assert net_kwh == pytest.approx(battery_kwh, abs=1e-3)


@pytest.mark.parametrize(("day", "start_utc"), [((3, 28), 1), ((10, 24), 2)])
def test_the_departure_keeps_its_clock_time_over_a_clock_change(day, start_utc):
    noon = datetime(2026, *day, 12, tzinfo=UTC)
    reports = live(settings("Europe/Berlin"), dear(noon, 20), noon, noon + 20 * HOUR)
    assert [start.hour for start in charged(reports)] == list(range(start_utc, start_utc + 4))


def test_the_margin_brings_the_last_start_forward():
    reports = live(settings(margin_minutes=30), dear(at(12), 20), at(12), at(32))
    assert list(charged(reports).values()) == [1.65, 3.3, 3.3, 3.3, 1.65]


def test_a_car_that_cannot_be_filled_in_time_charges_on_while_it_stays():
    home = settings(charger={"arrives": "05:00", "leaves": "12:00"})
    assert list(charged(live(home, dear(at(4), 9), at(4), at(13)))) == [at(5), at(6), at(7), at(8)]


def test_a_restart_mid_charge_resumes(tmp_path):
    path = tmp_path / "emc.sqlite"
    before = live(settings(), [signal(at(18), 30, 40)], at(18), at(19), path)
    after = live(settings(), dear(at(19), 5), at(19), at(24), path)
    assert charged(before + after) == {at(hour): 3.3 for hour in (18, 19, 20, 21)}


def test_equal_decisions_store_one_row(tmp_path):
    path = tmp_path / "emc.sqlite"
    with closing(Store(path)) as store:
        household = Household(settings(), store, print)
        for second in range(100):
            household.step(at(18, 0, second))
        store.commit()
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM decisions").fetchone() == (1,)


def test_the_private_seed_survives_a_restart_and_differs_between_homes(tmp_path):
    seeds = []
    for name in ("a", "a", "b"):
        with closing(Store(tmp_path / name)) as store:
            seeds.append(store.seed)
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.parametrize(
    ("statement", "message"),
    [("PRAGMA user_version = 99", "newer valleyfill"), ("PRAGMA application_id = 1", "another")],
)
def test_a_database_that_is_not_ours_to_change_is_left_alone(tmp_path, statement, message):
    path = tmp_path / "emc.sqlite"
    Store(path).close()
    with closing(sqlite3.connect(path)) as database:
        database.execute(statement)
    content = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Store(path)
    assert path.read_bytes() == content
