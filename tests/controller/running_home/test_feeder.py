"""A home keeps to what its feeder allows, and its car is ready all the same."""

import subprocess
import sys
from datetime import timedelta
from itertools import pairwise

import pytest

from controller.common.keys import public_path, write_keys
from controller.runtime.feeder_link import FeederLink
from controller.settings import Settings
from controller.ui.views.status import _house_facts, as_json
from protocol import PowerLimit, Refused, decode, encode
from protocol.feeder import FeederSignal
from protocol.link import Packet
from protocol.signing import Signer, new_private_key
from tests.controller.running_home.homes import METER, ROOF, Home, battery, car
from tests.support import at, dead_broker, slow_but_first

VARIABLE = {"min_kw": 1.38}
ELM = {"name": "elm"}
TOPIC = "valleyfill/feeder/elm/signal"


def allowing(now, limit_kw=2.3, urgent_kw=4.6, forecast_kw=(4.6,), **fields):
    usual = {"feeder": "elm", "issued_at": now, "expires_at": now + timedelta(minutes=15)}
    limits = {"limit_kw": limit_kw, "urgent_limit_kw": urgent_kw, "fallback_kw": 1.84}
    limits["closing_kw"] = max(forecast_kw)
    return FeederSignal(**usual | limits | fields, forecast_kw=forecast_kw)


def tell(home, *limits, **fields):
    home.loop.household.feeder.signal = allowing(home.now, *limits, **fields)
    home.loop.reconsider()
    return home


def power_kw(home):
    return home.status.cars[0].power_kw


def test_what_can_wait_has_the_limit_and_what_cannot_the_urgent_one(network):
    home = Home(network, at(1), cars=[car("01:00", charger=VARIABLE)], feeder=ELM).hear()
    assert (power_kw(home), home.status.feeder.state) == (7, "unheard")
    assert power_kw(tell(home)) == pytest.approx(2.3)
    assert home.status.cars[0].reason == "Held back to spare the street's transformer and cables."
    facts = dict(_house_facts(as_json(home.status, None)))
    assert facts["Feeder"] == "elm: 2.3 kW, or 4.6 kW for what cannot wait"
    assert home.status.prices.import_per_kwh == 0.1
    home.control.override(None, {"mode": "now"})
    home.live(0.1)
    assert power_kw(home) == pytest.approx(4.6)
    home.hear(power_limit=PowerLimit(power_kw=3, until=at(2)))
    assert power_kw(home) == pytest.approx(3)


def test_a_car_starts_early_for_a_low_forecast_and_is_ready(network):
    home = Home(network, at(0), cars=[car("00:00", charger=VARIABLE)], feeder=ELM)
    home.hear(lambda hour: 0.1 if hour >= 5 else 0.4)
    drawn_kw = [power_kw(tell(home, 2.3, 2.3, (2.3,))) for _ in home.run(6.95, 300)]
    assert max(drawn_kw) == pytest.approx(2.3)
    assert home.status.cars[0].level_kwh >= 38 - 1e-6


def test_a_dead_operator_leaves_an_even_share_for_a_day_but_never_a_car_short(network):
    home = Home(network, at(1), cars=[car("01:00", "05:00", charger=VARIABLE)], feeder=ELM).hear()
    tell(home, 0, 0).live(0.2)
    assert power_kw(home) == 0
    home.live(3.75)
    assert (home.status.feeder.state, home.status.feeder.limit_kw) == ("fallback", 1.84)
    assert home.status.cars[0].level_kwh >= 38 - 1e-6
    home.live(20.5, 3600)
    assert home.status.feeder.state == "unheard"


def test_a_charger_that_is_on_or_off_keeps_the_limit_over_an_hour(network):
    home = Home(network, at(1), cars=[car("01:00")], feeder=ELM).hear()
    home.control.override(None, {"mode": "now"})
    drawn_kw = [power_kw(tell(home, 1.75, 1.75)) for _ in home.run(1, 300)]
    assert sorted(drawn_kw) == [0] * 9 + [7] * 3


@pytest.mark.parametrize("sun_kw", slow_but_first([0, 3]))
def test_a_battery_and_a_car_share_the_limit_with_the_sun_on_top(network, sun_kw):
    tables = {"meters": [METER], "solar": [ROOF], "batteries": [battery(0)], "feeder": ELM}
    home = Home(network, at(1), cars=[car("01:00", "12:00", charger=VARIABLE)], **tables)
    tell(home.steady(1, sun_kw), 4.6, 9).hear()
    drawn_kw = [tell(home, 4.6, 9).status.home.flows.grid_kw for _ in home.run(0.5)]
    assert max(drawn_kw) == pytest.approx(4.6 + max(1 - sun_kw, 0), abs=0.05)
    cheap_slots = [slot for slot in home.status.home.plan.slots if slot.end <= at(5)]
    planned_kw = [slot.grid_kw - max(slot.load_kw - slot.solar_kw, 0) for slot in cheap_slots]
    assert max(planned_kw) == pytest.approx(4.6)


@pytest.mark.slow
def test_two_cars_and_a_battery_that_need_more_than_the_forecast_are_ready(network):
    cars = [car("01:00", "07:00", charger=VARIABLE, name=name) for name in ("one", "two")]
    home = Home(network, at(1), cars=cars, meters=[METER], batteries=[battery(0)], feeder=ELM)
    tell(home.steady(1), 2.3, 9.2, (3.0,)).hear()
    drawn_kw = [tell(home, 2.3, 9.2, (3.0,)).status.home.flows.grid_kw for _ in home.run(5.95)]
    assert sum(abs(now - before) > 1 for before, now in pairwise(drawn_kw)) < 10
    assert max(drawn_kw) <= 1 + 9.2 + 1e-6
    assert min(one.level_kwh for one in home.status.cars) >= 38 - 1e-6


@pytest.mark.parametrize(
    ("street_kw", "operator_kw", "house_kw", "blamed"),
    [
        (2.3, 9, 0, "The limit for the street's transformer leaves it too little."),
        (9, 2.3, 0, "The grid operator's limit leaves it too little."),
        (4.6, 9, 5, "The fuse leaves it too little. Switch off other loads."),
    ],
)
def test_a_short_car_is_blamed_on_the_tightest_limit(
    network, street_kw, operator_kw, house_kw, blamed
):
    cars = [car("01:00", "03:30", charger=VARIABLE)]
    meter = METER | {"fuse_amps": 32, "phases": 1}
    home = Home(network, at(1), cars=cars, meters=[meter], feeder=ELM).steady(house_kw)
    home.hear(power_limit=PowerLimit(power_kw=operator_kw, until=at(4)))
    for _ in home.run(0.5, 300):
        tell(home, street_kw, street_kw, (street_kw,))
    assert home.loop.watch.alerts.text_of(("short", home.status.cars[0].name)).endswith(blamed)


def test_new_settings_keep_the_signal_only_for_the_same_feeder(network):
    home = tell(Home(network, at(1), cars=[car()], feeder=ELM))
    for name, state in [("elm", "live"), ("oak", "unheard")]:
        home.reconfigure(feeder={"name": name}, cars=[car(power_kw=5)])
        home.live(0.01)
        assert home.status.feeder.state == state


@pytest.mark.parametrize("has_own_keys", [True, False])
def test_only_the_newest_signal_under_the_right_key_is_taken(network, tmp_path, has_own_keys):
    grid_key, feeder_key = new_private_key(), new_private_key()
    write_keys(tmp_path / "grid.key", (grid_key,))
    write_keys(tmp_path / "elm.key", (feeder_key,))
    own = {"trusted_keys": public_path(tmp_path / "elm.key")} if has_own_keys else {}
    right, wrong = map(Signer, (feeder_key, grid_key) if has_own_keys else (grid_key, feeder_key))
    with dead_broker() as nobody:
        broker = {"url": nobody.url, "trusted_keys": public_path(tmp_path / "grid.key")}
        home = Home(network, at(30), cars=[car()], feeder=ELM | own, broker=broker)
        link = FeederLink(home.loop.settings, home.loop, network)
        good = allowing(at(30), 3)
        payloads = [
            ("expired", right.sign(allowing(at(5)), TOPIC)),
            (None, right.sign(good, TOPIC)),
            ("repeated", right.sign(good, TOPIC)),
            ("out-of-order", right.sign(allowing(at(29, 59)), TOPIC)),
            ("early", right.sign(allowing(at(31)), TOPIC)),
            ("wrong-sender", right.sign(allowing(at(30, 1), feeder="oak"), TOPIC)),
            ("unsigned", encode(allowing(at(30, 1)))),
            ("unknown-key", wrong.sign(allowing(at(30, 1)), TOPIC)),
            ("bad-signature", right.sign(allowing(at(30, 1)), "valleyfill/feeder/oak/signal")),
        ]
        for _, payload in payloads:
            link.link._deliver(Packet(TOPIC, payload))
    assert link.inbox.dropped == {reason: 1 for reason, _ in payloads if reason}
    assert home.status.feeder.limit_kw == 3


@pytest.mark.parametrize(
    "change", [{"expires_at": at(2, 1)}, {"urgent_limit_kw": 1}, {"forecast_kw": ()}]
)
def test_a_signal_that_outlasts_an_hour_or_makes_no_sense_is_refused(change):
    with pytest.raises(Refused, match="malformed"):
        decode(FeederSignal, encode(allowing(at(1)).model_copy(update=change)))


def test_a_feeder_needs_the_wall_clock():
    with pytest.raises(ValueError, match=r"a \[feeder\] has real times"):
        Settings(household="home", clock="simulator", feeder=ELM)


@pytest.mark.slow
def test_a_plain_home_imports_nothing_of_feeders():
    modules = "sys, controller.commands.run, controller.site.whole_home.home"
    script = f"import {modules}; print([m for m in sys.modules if 'feeder' in m])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
