"""A network and commitment as users reach them: `simulate`, `serve` and Python."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import gridsim
from controller.settings import BrokerSettings
from gridsim.grid.forecast import Forecaster
from gridsim.live.calendar import CalendarOperator
from gridsim.live.households import host
from gridsim.live.operator import Timing
from gridsim.policies.calendar.spread import CalendarSpread
from gridsim.policies.interface import GridFacts
from gridsim.studies.market import Market
from protocol import SettledPrice, Signal, decode
from tests.gridsim.iso.grids import EXAMPLE, study_of, three_buses
from tests.support import PATIENCE, listen, run, running

DAYS = ("--from", "2025-03-03", "--to", "2025-03-04", "--households", "200")


@pytest.mark.slow
def test_simulate_reports_prices_by_node_congested_lines_and_starts(tmp_path):
    case, report = shutil.copytree(EXAMPLE, tmp_path / "case"), tmp_path / "report.html"
    lines = case / "lines.csv"
    lines.write_text(lines.read_text().replace("east", "<b>east"))
    options = ("--clearing", "commitment", "--beside", "common", "--report", report, "--json")
    figures = json.loads(run("gridsim", "simulate", "--case", case, *DAYS, *options).stdout)

    by_bus = np.array([figures["bus_price_per_mwh"][bus] for bus in "123"])
    assert figures["price_per_mwh"] == pytest.approx([0.2, 0.3, 0.5] @ by_bus, abs=1e-3)
    assert figures["zone_price_per_mwh"]["hills"] == by_bus[0].tolist()
    [line] = figures["congested_lines"]
    assert (line["line"], line["from_bus"], line["to_bus"]) == ("<b>east", 1, 3)
    assert line["hours"] == figures["congested_hours"] == (np.ptp(by_bus, axis=0) > 0.01).sum() > 0
    policies = figures["policies"]
    assert list(policies) == ["flat", "steady", "common", "spread", "hindsight"]
    assert policies["hindsight"]["starts"] == figures["starts"]
    assert 0.5 < figures["saving_share"] <= 1
    page = report.read_text()
    assert "&lt;b&gt;east" in page and "<b>east" not in page
    assert "Prices by node" in page and "Starts" in page


@pytest.mark.parametrize(
    ("clearing", "lack"), [("network", "no network"), ("commitment", "nothing to commit")]
)
def test_a_clearing_that_the_case_cannot_give_is_refused(clearing, lack):
    with pytest.raises(gridsim.InputError, match=lack):
        gridsim.simulate(gridsim.load_case(), clearing=clearing)


def test_a_users_policy_sends_one_signal_and_hears_all_the_zones():
    class Listener(gridsim.Policy):
        def __init__(self):
            self.signals, self.cars_mw, self.prices = 0, [], []

        def signal(self, now):
            self.signals += 1
            return gridsim.Broadcast(now.net_load_mw / 10)

        def observe(self, slot, cleared):
            self.cars_mw.append(cleared.cars.net_mw)
            self.prices.append(cleared.price_per_mwh)

    mine = Listener()
    results = gridsim.simulate(three_buses(), {"mine": mine}, households=50)
    table = results.by_slot()
    rows = np.array(table["policy"]) == "mine"
    assert mine.signals == 48
    assert mine.cars_mw == pytest.approx(np.array(table["cars_mw"])[rows])
    assert mine.prices == pytest.approx(np.array(table["price_per_mwh"])[rows])
    assert results.totals()["congested_hours"][0] > 0


@pytest.mark.slow
def test_real_controllers_hear_their_zones_and_load_their_own_buses(network, embedded):
    calendar = study_of(three_buses(1), "commitment").trips.calendar
    operator = CalendarOperator(network, embedded, households_each=5000)
    charger = {"type": "simulated", "arrives": "00:30", "arrival_kwh": 0}
    kwh_by_zone = {"hills": 10, "city": 20, None: 30}
    homes = [
        {
            "household": f"in-{zone}",
            "timezone": "UTC",
            "clock": "simulator",
            "broker": BrokerSettings(url=embedded.url).model_dump(mode="json", exclude_none=True),
            "cars": [
                {"battery_kwh": kwh, "power_kw": 11, "departure": "09:00", "charger": charger}
            ],
        }
        | ({"zone": zone} if zone else {})
        for zone, kwh in kwh_by_zone.items()
    ]
    topics = {zone: embedded.topics.of_zone(zone) for zone in kwh_by_zone}
    signals = {z: listen(network, embedded, t.signal, f"signals-{z}")[1] for z, t in topics.items()}
    _, prices = listen(network, embedded, topics["hills"].price, "prices")
    host(network, homes)
    assert operator.await_controllers(3, PATIENCE)

    market, forecaster = Market(calendar, "commitment"), Forecaster(calendar)
    grid = replace(GridFacts.of(calendar.case, 1, 1), has_supply_curves=True)
    clearing, by_zone_mwh = market.open(grid, forecaster), np.zeros(2)
    clear = clearing.clear
    clearing.clear = lambda slot, mw: (np.add(by_zone_mwh, mw, out=by_zone_mwh), clear(slot, mw))[1]
    policies = [CalendarSpread(grid.of_zone(share)) for share in market.home_share]
    operator.run(calendar, grid, policies, Timing(deadline_seconds=PATIENCE), forecaster, clearing)
    assert network.run_until(lambda: len(prices) >= 24, PATIENCE)

    # The home that names no zone is taken to lie where all homes do.
    assert by_zone_mwh == pytest.approx(5 * np.array([10 + 0.2 * 30, 20 + 0.8 * 30]), rel=1e-3)
    hills, city, common = (
        np.array(decode(Signal, signals[zone][2].payload).forecast_per_mwh) for zone in kwh_by_zone
    )
    assert (city - hills).max() > 5
    assert common == pytest.approx(0.2 * hills + 0.8 * city, abs=1e-5)
    settled = [decode(SettledPrice, packet.payload).price_per_mwh for packet in prices[:24]]
    assert settled == pytest.approx(clearing.record.bus_price_per_mwh[:, 0])


@pytest.mark.slow
def test_serve_commits_plants_for_hosted_homes_and_resumes_what_it_learnt(mosquitto, tmp_path):
    broker, saved = mosquitto.start(), tmp_path / "policy.json"
    shared = ("--case", EXAMPLE, "--broker", broker.url)
    serve = ("serve", *shared, "--controllers", "4", "--clearing", "commitment", "--days", "2")
    learnt = []
    with running("gridsim", "host", *shared, "--controllers", "4"):
        for _ in range(2):
            figures = json.loads(run("gridsim", *serve, "--save", saved, "--json").stdout)
            learnt.append(json.loads(saved.read_text())["fleet_logs"])
            assert (figures["clearing"], figures["days"], figures["controllers"]) == (
                "commitment",
                2,
                4,
            )
            assert figures["starts"] > 0 and figures["congested_hours"] > 0
    assert np.any(learnt[0]) and learnt[0] != learnt[1]
