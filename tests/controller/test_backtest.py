import random
import re
from datetime import UTC
from xml.etree import ElementTree

import pytest

from controller.backtest.history import PriceHistory
from controller.backtest.replay import priced_replays, run_replays
from controller.backtest.sessions import PastSession, read_log
from controller.common.errors import InputError
from controller.core.tariff import MARKET_PRICES
from controller.prices.series import PriceSeries, PriceSlot
from controller.settings import CarSettings
from controller.site.cars.setup import CarSetup
from tests.controller.commands import as_json, write_prices
from tests.support import at

DAY = [0.2, 0.2, 0.2, 0.1, *[0.3] * 14, *[0.4] * 6]


@pytest.fixture
def backtest(tmp_path):
    def backtest(options, *more, prices=DAY * 8, name="prices.csv"):
        path = write_prices(tmp_path / name, at(0), prices)
        fixed = ("--prices", path, "--timezone", "UTC", "--report", tmp_path / "report.html")
        return as_json("backtest", *fixed, *options.split(), *more)

    return backtest


def costs(result):
    return [round(result[name]["cost"], 6) for name in ("planner", "at_once", "timer", "hindsight")]


def test_a_weekly_schedule_is_billed_four_ways_and_plotted(backtest, tmp_path):
    result = backtest("--energy-kwh 10 --power-kw 10 --departure mon-fri=07:00", name="<b>.csv")
    assert result["visits"] == 5
    assert costs(result) == [5, 20, 10, 5]
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page
    charts = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page)]
    assert [title.text for chart in charts for title in chart.findall(".//{*}title")] == [
        "10.00 kW"
    ]


def test_a_log_gives_each_visit_its_energy_and_power(backtest, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(
        "arrival,departure,energy_kwh,power_kw\n"
        "2026-06-01 18:00,2026-06-02 07:00,10,5\n"
        "2026-06-02 18:00,2026-06-02 19:00,10,\n"
        "2026-06-03 18:00,,10,5\n"
        "2027-06-01 18:00,2027-06-02 07:00,10,5\n"
    )
    result = backtest("--power-kw 7 --log", log)
    assert (result["visits"], result["skipped_visits"]) == (2, 2)
    assert costs(result) == [4.3, 6.8, 4.8, 4.3]
    assert result["planner"]["shortfall_kwh"] == pytest.approx(3)


def test_a_log_from_another_year_can_be_aligned(backtest, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("Start_plugin;End_plugout;El_kWh\n21.12.2018 18:00;22.12.2018 07:00;2,5\n")
    with pytest.raises(InputError, match="--align"):
        backtest("--power-kw 7 --log", log)
    assert costs(backtest("--align --power-kw 7 --log", log)) == [0.25, 1, 0.5, 0.25]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2026-06-02 18:00,2026-06-02 07:00,5", "row 2: the departure is before"),
        ("2026-06-01 18:00,2026-06-02 07:00,-5", "row 2: the energy"),
        ("01/06/2026 18:00,02/06/2026 07:00,5", "--date-order"),
    ],
)
def test_a_bad_log_names_the_row(tmp_path, row, message):
    (tmp_path / "log.csv").write_text(f"arrival,departure,energy_kwh\n{row}")
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "log.csv", UTC)


@pytest.mark.parametrize(
    "car",
    [
        "--discharge-kw 7 --charge-efficiency 0.9 --discharge-efficiency 0.9 --wear-per-kwh 0.02",
        "--discharge-kw 7 --min-kw 1.4 --floor-kwh 25 --price-limit-per-kwh 0.05",
        "--uninterrupted --margin-minutes 20",
    ],
)
def test_with_firm_prices_planning_afresh_all_night_matches_hindsight(backtest, car):
    draw = random.Random(1)
    prices = [round(draw.uniform(0.01, 0.4), 4) for _ in range(24 * 8)]
    result = backtest(
        f"--battery-kwh 60 --target-kwh 45 --energy-kwh 24 --power-kw 7 {car}", prices=prices
    )
    assert result["planner"]["share_of_hindsight"] == pytest.approx(1, abs=1e-5)
    assert result["planner"]["shortfall_kwh"] == 0


@pytest.mark.parametrize(("real_time", "secret_from", "told_at"), [(True, 92, 92), (False, 96, 85)])
def test_prices_not_yet_known_change_no_action(real_time, secret_from, told_at):
    car = CarSettings(energy_kwh=30, power_kw=7, departure="07:00", charger={"type": "simulated"})

    def actions(later_price):
        draw = random.Random(3)
        prices = [draw.random() if hour < secret_from else later_price for hour in range(120)]
        slots = tuple(PriceSlot(at(hour), at(hour + 1), price) for hour, price in enumerate(prices))
        history = PriceHistory(prices=PriceSeries("EUR", slots), real_time=real_time, zone=UTC)
        (replay,) = priced_replays(
            [PastSession(at(80), at(110))], history, CarSetup(car, MARKET_PRICES, UTC)
        )
        run_replays([replay], history)
        return [run[:3] for run in replay.runs]

    cheap, dear = actions(-5), actions(5)
    assert cheap != dear
    assert [r for r in cheap if r[0] < at(told_at)] == [r for r in dear if r[0] < at(told_at)]


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "timer_share"), [(2, 0.75), (4, 0.81)])
def test_a_year_of_pjm_real_time_prices(shared, tmp_path, hours, timer_share):
    folder = shared / "data/prices/pjm"
    result = as_json(
        *("backtest", "--prices", folder / "rt_hrl_lmps.csv", "--report", tmp_path / "pjm.html"),
        *("--forecast", folder / "da_hrl_lmps.csv", "--timezone", "America/New_York"),
        *("--power-kw", 7, "--energy-kwh", 7 * hours),
    )
    assert (result["visits"], result["planner"]["shortfall_kwh"]) == (364, 0)
    assert result["timer"]["share_of_hindsight"] == pytest.approx(timer_share, abs=0.005)
    assert 0.9 <= result["planner"]["share_of_hindsight"] < 1


def test_every_row_of_the_norwegian_log_is_accounted_for(shared):
    log = read_log(shared / "data/grid/ev/norway_residential_sessions.csv", UTC)
    assert len(log.sessions) + len(log.skipped_rows) == 6878
    assert 34 <= len(log.skipped_rows) < 60
    assert (str(log.sessions[0].arrival), log.sessions[0].energy_kwh) == (
        "2018-12-21 10:20:00+00:00",
        0.3,
    )
