"""What is written, how often, and how much is kept."""

from contextlib import closing
from datetime import timedelta
from typing import Annotated

import pytest

from controller.common.record import Record
from controller.common.record import stored as stored_as
from controller.core.forecast.memory import PriceMemory
from controller.site.cars.overrides import Override
from controller.storage import store as storage
from controller.storage.signal_cache import SignalCache
from controller.storage.store import Store
from tests.controller.test_planning_household import NIGHT, firm
from tests.support import at, signal


@pytest.fixture
def store():
    with closing(Store(None)) as store:
        yield store


def stored(store, signals):
    archive = SignalCache(store)
    for offered in signals:
        archive.offer(offered, PriceMemory())
        if SignalCache(store).signal == offered:
            yield offered


def test_the_rest_of_the_same_prices_is_not_stored_again(store):
    signals = [firm(at(18 + hour), NIGHT[hour:]) for hour in range(10)]
    signals.append(firm(at(28), NIGHT[10:] + NIGHT))
    assert list(stored(store, signals)) == [signals[0], signals[-1]]


def test_forecasts_that_change_every_five_minutes_are_stored_hourly(store):
    length = timedelta(minutes=5)
    signals = [signal(at(0, 5 * n), length=length, forecast_per_mwh=(n, 1)) for n in range(288)]
    assert 24 <= len(list(stored(store, signals))) <= 28


def test_a_signal_that_overrules_another_is_always_stored(store):
    signals = [firm(at(18), NIGHT, issued_at=at(18, minute)) for minute in range(9)]
    assert list(stored(store, signals)) == signals


def test_history_is_bounded_and_counts_a_visit_once(store, monkeypatch):
    monkeypatch.setattr(storage, "KEPT_SESSIONS", 5)
    for number in [*range(20), 19]:
        store.add_session(str(number), Override(target_kwh=number))
    assert [row.target_kwh for row in store.sessions(Override)] == [19, 18, 17, 16, 15]


def test_a_field_is_stored_under_its_own_name_whatever_the_code_calls_it(tmp_path):
    class Before(Record):
        level_kwh: Annotated[float, stored_as("level_kwh")]

    class After(Record):
        soc_kwh: Annotated[float, stored_as("level_kwh")]

    with closing(Store(tmp_path / "emc.sqlite")) as store:
        store.put("car", Before(level_kwh=7))
        store.commit()
    with closing(Store(tmp_path / "emc.sqlite")) as store:
        assert store.get("car", After) == After(soc_kwh=7)
        assert store.faults == []


def test_a_field_with_no_stored_name_is_refused():
    with pytest.raises(TypeError, match="no stored name to soc_kwh"):

        class Unnamed(Record):
            soc_kwh: float
