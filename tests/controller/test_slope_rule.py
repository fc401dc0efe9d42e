from dataclasses import replace

import pytest

from controller.core.model import Preferences, Vehicle
from controller.core.rules.decide import decide
from tests.support import at, signal

EMPTY = Vehicle(plugged_in=True, soc_kwh=0, charge_kw=3.3)
FULL = replace(EMPTY, soc_kwh=13.2, discharge_kw=3.3)
BY_SEVEN = Preferences(departure=at(31), target_kwh=13.2, rule="slope")


@pytest.mark.parametrize(
    ("offer", "reservation", "power_kw"), [(40, 41, 3.3), (41, 41, 0), (42, 41, 0), (-5, 0, 3.3)]
)
def test_it_starts_only_below_the_reservation_price(offer, reservation, power_kw):
    decision = decide(at(22), signal(at(22), offer, reservation), EMPTY, BY_SEVEN)
    assert decision.power_kw == power_kw
    assert f"{offer:.2f} USD/MWh" in decision.reason


def test_the_start_share_picks_that_share_afresh_in_each_slot():
    def starters(hour):
        offer = signal(at(hour), 40, 41, start_share=0.3)
        homes = (replace(BY_SEVEN, seed=str(home)) for home in range(2000))
        return {home.seed for home in homes if decide(at(hour), offer, EMPTY, home).power_kw}

    assert len(starters(22)) == pytest.approx(600, abs=60)
    assert len(starters(22) & starters(23)) == pytest.approx(180, abs=40)


def test_a_begun_charge_is_not_interrupted():
    charging = replace(EMPTY, soc_kwh=3.3, committed_kw=3.3)
    assert decide(at(23), signal(at(23), 900, 41), charging, BY_SEVEN).power_kw == 3.3


def test_the_departure_outranks_any_price():
    dear = signal(at(26, 30), 2000, 41)
    assert decide(at(26, 30), dear, EMPTY, BY_SEVEN).review_at == at(27)
    assert decide(at(27), dear, EMPTY, BY_SEVEN).power_kw == 3.3


def test_without_a_signal_it_charges_but_can_still_be_told_to_wait():
    decision = decide(at(18), None, EMPTY, BY_SEVEN)
    assert (decision.power_kw, decision.committed) == (3.3, False)


def test_when_signals_stop_it_waits_a_minute_then_goes_by_the_forecast():
    last = signal(at(22), 50, forecast_per_mwh=(50, 30, 45), charge_slopes_per_mwh=(-40,) * 3)
    times = (at(23, 0, 5), at(23, 1), at(24, 1), at(25, 1))
    assert [decide(now, last, EMPTY, BY_SEVEN).power_kw for now in times] == [0, 3.3, 0, 3.3]


@pytest.mark.parametrize(
    ("hour", "offer", "vehicle", "power_kw"),
    [
        (18, 60, FULL, -3.3),
        (18, 50, FULL, 0),
        (18, None, FULL, 0),
        (18, 60, replace(FULL, discharge_kw=0), 0),
        (23, 60, FULL, -3.3),
        (24, 60, FULL, 0),
    ],
)
def test_a_full_car_discharges_above_its_slope_if_it_can_refill(hour, offer, vehicle, power_kw):
    terms = signal(at(hour), discharge_offer_per_mwh=offer, discharge_slopes_per_mwh=(50,))
    assert decide(at(hour), terms, vehicle, BY_SEVEN).power_kw == power_kw
