import csv
import io
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.controller.house.home import HomeWithPage
from tests.support import at

WISH = "/api/v1/cars/car/wish"
PLAN = "/api/v1/cars/car/plan"
# 3.3 kWh at each of the four cheapest prices, and at each of the first four.
COST, AT_ONCE = 3.3 * (0.03 + 0.035 + 0.01 + 0.02), 3.3 * (0.09 + 0.08 + 0.07 + 0.06)


@pytest.fixture
def home(network):
    return HomeWithPage(network)


def test_the_status_is_on_the_homes_clock(network):
    status = HomeWithPage(network, timezone="Europe/Berlin").ask("/api/v1/status").json
    assert status["time"] == "2026-06-01T20:00:00+02:00"
    assert status["cars"][0]["departure"] == "2026-06-02T07:00:00+02:00"
    assert status["prices"]["import_per_kwh"] == 0.09


def test_the_plan_follows_each_wish(home):
    def hours():
        slots = home.ask(PLAN).json["plan"]["slots"]
        return [int(slot["start"][11:13]) for slot in slots if slot["power_kw"]]

    assert hours() == [0, 1, 2, 3]
    home.ask(WISH, {"target_kwh": 6.6})
    assert hours() == [2, 3]
    home.ask(WISH, {"departure": "02:00"})
    assert hours() == [0, 1]
    assert home.ask(WISH, {"mode": "now"}).json["activity"] == "charging"
    assert hours() == [18, 19]
    assert home.ask(WISH, {"mode": "pause"}).json["activity"] == "paused"
    home.ask(WISH, {"mode": "auto", "departure": None, "target_kwh": None})
    assert hours() == [0, 1, 2, 3]
    home.live_until(32)
    assert home.ask(PLAN).json == {"plan": None}


@pytest.mark.parametrize(
    ("body", "status", "clue"),
    [
        ('{"mode": "now", "target_kwh": 99}', 400, "from 0 to 13.2"),
        ('{"mode": "paus"}', 400, "Did you mean pause?"),
        ('{"targt_kwh": 1}', 400, "Did you mean target_kwh?"),
        ('{"target_kwh": NaN}', 400, "target_kwh"),
        ('{"target_kwh": true}', 400, "give a number"),
        ('{"departure": "25:00"}', 400, "give a time"),
        ('{"\\ud800": 1}', 400, ""),
        ("[]", 400, "JSON object"),
        ("[" * 4000, 400, "JSON object"),
        (b"\xff", 400, "JSON object"),
        (" " * 5000, 413, "at most"),
    ],
)
def test_a_bad_wish_is_refused_whole(home, body, status, clue):
    before = home.car
    reply = home.ask(WISH, body=body)
    assert reply.status == status and clue in reply.json["error"]
    assert home.car == before


def test_other_routes_and_methods_are_refused(home):
    assert home.ask("/api/v1/cars/van/plan").status == 404
    assert home.ask("/page/../routes.py").status == 404
    assert home.ask(WISH).headers["Allow"] == "POST"
    assert home.ask("/api/v1/history?limit=-1").status == 400


def test_the_history_adds_up_by_month_and_exports(home):
    assert home.ask("/api/v1/history").json == {"months": [], "visits": []}
    home.live_until(32)
    home.live_until(56)  # a night with no prices
    history = home.ask("/api/v1/history?limit=1").json
    assert [visit["saving"] for visit in history["visits"]] == [None]
    [june] = history["months"]
    assert (june["month"], june["visits"], june["unpriced_visits"]) == ("2026-06", 2, 1)
    assert [june["imported_kwh"], june["cost"], june["saving"]] == pytest.approx(
        [26.4, COST, AT_ONCE - COST]
    )
    unpriced, priced = csv.DictReader(io.StringIO(home.ask("/api/v1/history.csv").text))
    assert (unpriced["cost"], priced["plugged_in_at"]) == ("", "2026-06-01T18:00:00+00:00")
    assert float(priced["saving"]) == pytest.approx(AT_ONCE - COST)


def test_prometheus_reads_the_metrics_and_an_unknown_level_is_no_zero(home):
    def samples():
        families = text_string_to_metric_families(home.ask("/metrics").text)
        return {sample.name: sample.value for family in families for sample in family.samples}

    home.live_until(25)
    assert samples()["valleyfill_level_kwh"] == samples()["valleyfill_imported_kwh_total"] == 3.3
    assert samples()["valleyfill_departure_timestamp_seconds"] == at(31).timestamp()
    home.live_until(32)
    assert "valleyfill_level_kwh" not in samples()


def test_health_tells_when_the_steps_fail(home):
    assert home.ask("/health").json == {"ok": True}
    home.well = False
    assert home.ask("/health").status == 503


def test_every_field_and_metric_is_documented(home):
    def names(value):
        if isinstance(value, dict):
            yield from value
        if isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from names(item)

    replies = [home.ask(path).json for path in ("/api/v1/status", PLAN)]
    home.live_until(32)
    replies.append(home.ask("/api/v1/history").json)
    metrics = [line.split()[2] for line in home.ask("/metrics").text.splitlines() if "TYPE" in line]
    manual = (Path(__file__).parents[3] / "docs/reference/page.md").read_text()
    assert {name for name in (*names(replies), *metrics) if f"`{name}`" not in manual} == set()
