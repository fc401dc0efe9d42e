"""emc plan, beginning with the planning faults that users of other tools have reported."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from controller.common.errors import InputError
from tests.controller.commands import as_json, invoke, write_prices
from tests.support import HOUR, at, run


@pytest.fixture
def plan(tmp_path):
    def plan(prices, options, start=None, length=HOUR, show=as_json):
        start = start or at(0)
        path = write_prices(tmp_path / "prices.csv", start, prices, length)
        span = ("--now", start, "--departure", start + len(prices) * length)
        return show("plan", "--prices", path, *span, *options.split())

    return plan


def runs(result):
    slots = (slot for slot in result["slots"] if slot["power_kw"])
    return [(slot["start"][11:16], slot["end"][11:16], slot["power_kw"]) for slot in slots]


@pytest.mark.parametrize(("eve", "hours"), [((3, 28, 23), 23), ((10, 24, 22), 25)])
def test_a_clock_change_day_has_its_true_length_and_the_car_is_full_at_seven(plan, eve, hours):
    midnight = datetime(2026, *eve, tzinfo=UTC)
    falling = [1 - hour / 100 for hour in range(hours)]
    car = "--timezone Europe/Berlin --energy-kwh 22 --power-kw 11"
    assert len(plan(falling, car, midnight)["slots"]) == hours
    morning = plan(falling, f"{car} --departure 07:00", midnight)
    assert len(morning["slots"]) == hours - 17
    assert runs(morning) == [("05:00", "06:00", 11), ("06:00", "07:00", 11)]


def test_a_price_of_zero_is_a_price(plan):
    result = plan([0, -0.4, 0.1], "--energy-kwh 11 --power-kw 11")
    assert runs(result) == [("01:00", "02:00", 11)]
    assert (result["cost"], result["saving"]) == (-4.4, 4.4)


def test_an_unset_a_zero_and_a_negative_price_limit_all_differ(plan):
    car = "--battery-kwh 60 --level-kwh 10 --target-kwh 15 --power-kw 11"
    limits = ("", "--price-limit-per-kwh 0", "--price-limit-per-kwh -0.1")
    assert [plan([0, -0.4, 0.1], f"{car} {limit}")["energy_kwh"] for limit in limits] == [5, 22, 11]


def test_the_departure_outranks_the_price_limit(plan):
    car = "--battery-kwh 60 --level-kwh 10 --target-kwh 21 --power-kw 11 --price-limit-per-kwh 0"
    assert runs(plan([0.3, 0.2, 0.4], car)) == [("01:00", "02:00", 11)]


def test_a_missing_price_is_not_free_and_is_reported(plan):
    car = "--energy-kwh 11 --power-kw 11"
    result = plan([0.2, None, 0.1], car)
    assert runs(result) == [("02:00", "03:00", 11)]
    assert result["gaps"] == [{"start": at(1).isoformat(), "end": at(2).isoformat()}]
    assert "No price from Mon 01:00 to Mon 02:00" in plan([0.2, None, 0.1], car, show=invoke).stderr
    needed = plan([0.2, None, 0.1], "--energy-kwh 25 --power-kw 10")
    assert (needed["cost"], needed["estimated_kwh"], needed["shortfall_kwh"]) == (4, 5, 0)


def test_quarter_hours_are_kept(plan):
    result = plan([0.3, 0.1, 0.1, 0.3], "--energy-kwh 5.5 --power-kw 11", length=HOUR / 4)
    assert runs(result) == [("00:15", "00:30", 11), ("00:30", "00:45", 11)]


def test_below_the_floor_it_charges_to_the_floor_at_once(plan):
    car = "--battery-kwh 100 --level-kwh 14 --floor-kwh 15 --target-kwh 25 --power-kw 10"
    assert runs(plan([0.9, 0.5, 0.1], car)) == [("00:00", "00:06", 10), ("02:00", "03:00", 10)]


def test_a_target_out_of_reach_is_reported(plan):
    arguments = [0.3], "--energy-kwh 15 --power-kw 11", at(7, 50), timedelta(minutes=10)
    assert runs(plan(*arguments)) == [("07:50", "08:00", 11)]
    assert plan(*arguments)["shortfall_kwh"] == pytest.approx(15 - 11 / 6)
    assert "13.2 kWh short" in plan(*arguments, show=invoke).stderr


def test_a_charger_weaker_than_the_car_limits_both_directions(plan, tmp_path):
    settings = tmp_path / "emc.toml"
    settings.write_text(
        'household = "home"\n[[cars]]\nbattery_kwh = 60\npower_kw = 11\ndischarge_kw = 11\n'
        'departure = "07:00"\nmargin_minutes = 0\ncharger = { type = "simulated", max_kw = 3.7 }'
    )
    result = plan([0.9, 0.1], f"--settings {settings} --level-kwh 60")
    assert runs(result) == [("00:00", "01:00", -3.7), ("01:00", "02:00", 3.7)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--energy-kwh 5", ("01:00", "01:30", 10)),
        ("--energy-kwh 5 --min-kw 4", ("01:00", "02:00", 5)),
        ("--energy-kwh 1 --min-kw 4", ("01:00", "01:15", 4)),
        ("--energy-kwh 1 --margin-minutes 60", ("00:00", "00:06", 10)),
    ],
)
def test_part_of_a_slot(plan, options, expected):
    assert runs(plan([0.2, 0.1], f"--power-kw 10 {options}")) == [expected]


def test_fees_network_charges_and_vat_move_the_plan_and_the_cost(plan):
    tariff = "--fee-per-kwh 0.05 --vat 0.2 --network-charge 22:00-00:30=0.3"
    result = plan([0.1, 0.2], f"--energy-kwh 10 --power-kw 10 {tariff}")
    assert runs(result) == [("00:30", "01:00", 10), ("01:00", "01:30", 10)]
    assert result["cost"] == pytest.approx((5 * 0.15 + 5 * 0.25) * 1.2)


def test_exports_earn_their_own_prices(plan, tmp_path):
    car = "--battery-kwh 60 --level-kwh 60 --power-kw 10 --discharge-kw 10"
    assert runs(plan([0.5, 0.1], f"{car} --export-per-kwh 0.08")) == []
    exports = write_prices(tmp_path / "exports.csv", at(0), [0.05, 0.3], HOUR / 2)
    result = plan([0.5, 0.1], f"{car} --export-prices {exports}")
    assert runs(result) == [("00:30", "01:00", -10), ("01:00", "01:30", 10)]
    assert result["cost"] == pytest.approx(-1)


def test_past_the_last_price_it_goes_by_the_days_before(plan):
    day = [0.05 if hour == 3 else 0.3 for hour in range(24)]
    span = f"--now {at(42).isoformat()} --departure 07:00"
    result = plan(day * 2, f"--energy-kwh 10 --power-kw 10 {span}")
    assert runs(result) == [("03:00", "04:00", 10)]
    assert result["estimated_kwh"] == 10


def test_with_no_price_at_all_it_charges_at_once_and_claims_no_cost(plan):
    span = f"--now {at(-30).isoformat()} --departure 07:00"
    result = plan([0.1], f"--energy-kwh 10 --power-kw 10 {span}")
    assert (runs(result), result["cost"]) == ([("18:00", "19:00", 10)], None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--energy-kwh 5", "--power-kw: missing"),
        ("--energy-kwh nan --power-kw 7", "--energy-kwh: "),
        ("--energy-kwh 5 --power-kw 7 --vat 19", "--vat: "),
        ("--energy-kwh 5 --power-kw 7 --discharge-kw 7", "need --battery-kwh"),
        ("--battery-kwh 50 --power-kw 7", "Give --level-kwh"),
        ("--battery-kwh 50 --level-kwh 80 --power-kw 7", "--level-kwh: "),
        ("--energy-kwh 5 --power-kw 7 --departure 2020-01-01T00:00Z", "--departure: "),
        ("--energy-kwh 5 --power-kw 7 --now soon", "--now: "),
        ("--energy-kwh 5 --power-kw 7 --network-charge 25:00-06:00=1", "--network-charge: "),
    ],
)
def test_bad_options_are_named(plan, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan([0.1, 0.2], options)


def test_the_table_from_a_real_process(plan):
    result = plan([0.4, 0.1], "--energy-kwh 7 --power-kw 7", show=lambda *args: run("emc", *args))
    assert re.search(r"Mon 01:00  02:00 +7.00 +0.1000 +#+\n", result.stdout)
    assert result.stdout.endswith("Cost     0.70\nAt once  2.80\nSaving   2.10\n")
