from contextlib import closing
from dataclasses import replace

import pytest

from controller.core.model import Preferences, Vehicle
from controller.core.rules.decide import decide
from controller.settings import Settings
from controller.site.household import Household
from controller.storage.store import Store
from protocol import Spread
from tests.support import at, signal

LEVEL = {"forecast_per_mwh": (40,) * 24, "spread": Spread(relative=0.01)}


def test_on_level_prices_homes_spread_over_the_night_but_shun_a_dear_hour():
    car = Vehicle(plugged_in=True, soc_kwh=0, charge_kw=3)
    wish = Preferences(departure=at(31), target_kwh=6)

    def charging(**fields):
        heard = signal(at(23), **LEVEL | fields)
        homes = (replace(wish, seed=str(home)) for home in range(1000))
        return sum(decide(at(23), heard, car, home).power_kw > 0 for home in homes)

    assert charging() == pytest.approx(1000 * 2 / 8, abs=45)
    assert charging(spread=Spread()) == 1000
    assert charging(forecast_per_mwh=(50, *(40,) * 23)) == 0


@pytest.mark.parametrize(
    "spread", [Spread(relative=0.01), Spread(relative=1, additive_per_mwh=1e9)]
)
def test_the_draw_survives_restarts_and_never_costs_the_departure(tmp_path, spread):
    car = {"battery_kwh": 12, "power_kw": 3, "departure": "07:00", "margin_minutes": 0}
    home = Settings(household="a", timezone="UTC", cars=[car | {"charger": {"type": "simulated"}}])
    reports = []
    for hour in range(18, 18 + 48):
        with closing(Store(tmp_path / "emc.sqlite")) as store:
            household = Household(home, store, reports.append)
            household.hear(signal(at(hour), **LEVEL | {"spread": spread}))
            household.simulate(at(hour), at(hour + 1))
            store.commit()
    kwh = [report.imported_kwh for report in reports]
    assert kwh[:24] == kwh[24:]
    assert sum(kwh[:13]) == pytest.approx(12)
