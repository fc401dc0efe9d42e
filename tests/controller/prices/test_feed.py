import json
import threading
import time
from datetime import UTC, datetime, timedelta
from datetime import time as clock_time
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.common.errors import InputError
from controller.common.files.toml import validate
from controller.prices.feed import Feed
from controller.prices.series import PriceSeries, PriceSlot
from controller.prices.signals import make_signal, slopes
from controller.runtime.operator_link import OperatorLink
from controller.settings import read_settings
from controller.settings.source import SourceSettings
from controller.storage.store import Store
from protocol import Signal, decode, encode
from protocol.link import Packet
from tests.controller.prices.samples import QUARTER, plain, spans
from tests.support import HOUR, PATIENCE, at, listen, run, running


def series(*runs):
    slots = (span for run in runs for span in spans(*run) if span[2] is not None)
    return PriceSeries("EUR", tuple(PriceSlot(a, b, price / 1000) for a, b, price in slots))


@pytest.fixture
def clock():
    return SimpleNamespace(now=at(22))


@pytest.fixture
def start(network, clock, tmp_path):
    def start(deliver=lambda _: None, **settings):
        source = SourceSettings(**settings)
        feed = Feed(
            source, network, deliver, folder=tmp_path, zone=UTC, wall_clock=lambda: clock.now
        )
        assert network.run_until(lambda: feed.polled_at, PATIENCE)
        return feed

    return start


@pytest.fixture
def polls_at(network, clock):
    def polls_at(feed, now, seconds=20):
        clock.now = now
        feed.upkeep()
        return network.run_until(lambda: feed.polled_at == now, seconds)

    return polls_at


def test_slopes_worked_by_hand():
    signal = make_signal(
        series((at(1), [50, 40, 10, 20, 60, 70, 5])), at(1, 3), 2, clock_time(7), UTC
    )
    assert (signal.slot.start, signal.expires_at, signal.firm_slots) == (at(1), at(2), 7)
    assert signal.charge_offer_per_mwh == signal.discharge_offer_per_mwh == 50
    assert signal.charge_slopes_per_mwh == (40 - 30, 10 - 30, 20 - 80, 60 - 130, None, None, None)
    assert signal.discharge_slopes_per_mwh == (30 - 40, 80 - 10, 130 - 20, None, None, None, None)


@given(st.lists(st.integers(-50, 200), min_size=6, max_size=16), st.integers(1, 5))
def test_obeying_the_slopes_gives_the_cheapest_charge_and_only_gainful_discharges(prices, length):
    charge, discharge = slopes(prices, length, [len(prices)] * len(prices))
    costs = [sum(prices[h : h + length]) for h in range(len(prices) - length + 1)]
    begun = next(h for h, slope in enumerate(charge) if slope is None or prices[h] < -slope)
    assert costs[begun] == min(costs)
    for h, slope in enumerate(discharge):
        gainful = any(costs[h] > refill for refill in costs[h + length :])
        assert (slope is not None and prices[h] > slope) == gainful


def test_mixed_resolutions_share_the_finest_and_a_gap_is_never_free():
    prices = series((at(22), [50]), (at(23), [10, None, 30], QUARTER))
    signal = make_signal(prices, at(22, 40), 0.25, clock_time(7), UTC)
    assert (signal.slot.start, signal.slot.length) == (at(22, 30), QUARTER)
    assert signal.forecast_per_mwh == (50, 50, 10, None, 30)
    assert signal.charge_slopes_per_mwh == (-10, -10, -30, -30, None)
    assert make_signal(prices, at(23, 45), 1, clock_time(7), UTC) is None


def test_the_longest_signal_fits_a_message():
    prices = series((at(0), [-123456.789012 - i for i in range(2000)], timedelta(minutes=5)))
    signal = make_signal(prices, at(7), 4, clock_time(7), UTC)
    assert decode(Signal, encode(signal)) == signal


def test_a_time_of_use_table_follows_days_months_and_the_clock_change(start, clock):
    clock.now = datetime(2026, 10, 24, 19, tzinfo=UTC)  # Saturday, 21:00 in Berlin
    table = [
        {"months": [6, 7], "price_per_kwh": 0.9},
        {"days": "sat", "start": "22:00", "end": "06:00", "price_per_kwh": 0.1},
        {"price_per_kwh": 0.3},
    ]
    feed = start(time_of_use=table, currency="eur", timezone=ZoneInfo("Europe/Berlin"))
    assert feed.signal.forecast_per_mwh == (300,) + (100,) * 9 + (300,) * 62
    assert feed.signal.currency == "EUR"


def test_a_signal_comes_at_each_slot_and_when_prices_change(start, provider, polls_at):
    signals = []
    provider.answer = lambda _: plain(at(22), [50, 40])
    feed = start(signals.append, url=provider.url)
    assert polls_at(feed, at(22, 30))
    assert polls_at(feed, at(23))
    provider.answer = lambda _: plain(at(22), [50, 40, 30])
    assert polls_at(feed, at(23, 30))
    issued = [(signal.issued_at, signal.forecast_per_mwh) for signal in signals]
    assert issued == [(at(22), (50, 40)), (at(23), (40,)), (at(23, 30), (40, 30))]
    assert polls_at(feed, at(22, 10)), "a clock that is set back must not silence the feed"


def test_failures_back_off_and_keep_the_last_good_prices(start, provider, polls_at):
    provider.answer = lambda _: plain(at(22), [50, 40, 30])
    feed = start(url=provider.url, cache_file="cache.json")
    provider.answer = lambda _: "nonsense"
    assert polls_at(feed, at(23))
    assert not polls_at(feed, at(23, 0, 14), 0.1)
    assert polls_at(feed, at(23, 0, 30))
    assert not polls_at(feed, at(23, 0, 59), 0.1)
    provider.answer = lambda _: (429, {"Retry-After": "1200"}, b"")
    assert polls_at(feed, at(23, 1, 30))
    assert not polls_at(feed, at(23, 21), 0.1)
    assert polls_at(feed, at(24))
    assert len(provider.requests) == 5
    assert (feed.signal.forecast_per_mwh, "429" in feed.fault) == ((30,), True)
    assert start(url=provider.url, cache_file="cache.json").signal.forecast_per_mwh == (30,)
    assert start(url=f"{provider.url}/other", cache_file="cache.json").signal is None


def test_a_file_that_is_not_a_cache_is_not_overwritten(start, tmp_path):
    (tmp_path / "mine.csv").write_text(plain(at(22), [50]))
    with pytest.raises(InputError, match="not a feed's cache"):
        start(file="mine.csv", cache_file="mine.csv")


def drip():
    for _ in range(200):
        time.sleep(0.05)
        yield b" "


@pytest.mark.parametrize(
    ("answer", "seconds", "message"),
    [
        (lambda _: time.sleep(1) or b"", 0.2, "no full reply in 0.2 s"),
        (lambda _: drip(), 0.2, "no full reply in 0.2 s"),
        (lambda _: (200, {"Content-Length": "999"}, plain(at(22), [55])[:-2]), 15, "cut short"),
        (lambda _: b" " * 17_000_000, 15, "over the limit of 16 MiB"),
        (lambda _: plain(at(1), [50]), 15, "no prices for the 7 days from 2026-06-01 22:00"),
    ],
)
def test_a_bad_reply_is_named_and_gives_no_signal(start, provider, answer, seconds, message):
    provider.answer = answer
    feed = start(url=f"{provider.url}/?key=hidden", timeout_seconds=seconds)
    assert message in feed.fault
    assert "hidden" not in feed.fault
    assert feed.signal is None


def test_the_loop_goes_on_while_a_poll_hangs(start, provider, network, clock):
    provider.answer = lambda _: plain(at(22), [50, 40])
    feed, release = start(url=provider.url), threading.Event()
    provider.answer = lambda _: release.wait(PATIENCE) and b""
    clock.now = at(23)
    assert network.run_until(
        lambda: feed.signal.slot.start == at(23) and provider.requests[1:], PATIENCE
    )
    assert feed.polled_at == at(22)
    release.set()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give one of"),
        ({"preset": "smard", "file": "a.csv"}, "give one of"),
        ({"url": "ftp://prices.example"}, "begins with https"),
        ({"url": "https://me:secret@prices.example"}, "leave the password out"),
        ({"url": "http://prices.example", "token_env": "T"}, "in the clear"),
        ({"time_of_use": [{"start": "07:01", "price_per_kwh": 1}]}, "five minutes"),
    ],
)
def test_bad_source_settings(settings, message):
    with pytest.raises(InputError, match=message):
        validate(SourceSettings, settings, "emc.toml")


def test_a_controller_on_the_slope_rule_charges_in_the_cheapest_run(
    start, network, broker, provider, clock, tmp_path
):
    path = tmp_path / "emc.toml"
    path.write_text(
        'household = "home"\ntimezone = "UTC"\n[[cars]]\nbattery_kwh = 6\npower_kw = 3\n'
        'departure = "07:00"\nrule = "slope"\ncharger = { type = "simulated", arrives = "22:00" }'
    )
    provider.answer = lambda _: plain(at(22), [90, 5, 80, 30, 20, 70, 25, 60, 60])
    link, _ = listen(network, broker, "nothing")
    service = OperatorLink(read_settings(path), broker, Store(None), network, lambda: clock.now)
    start(
        lambda signal: link.publish(Packet(broker.topics.signal, encode(signal), retain=True)),
        url=provider.url,
        charge_hours=2,
    )

    def heard():
        signal = service.loop.household.newest_signal
        return signal and signal.slot.start == clock.now

    powers = []
    for hour in range(22, 30):
        clock.now = at(hour)
        assert network.run_until(heard, PATIENCE)
        powers.append(service.loop.household.cars[0].decision.power_kw)
    assert powers == [0, 0, 0, 3, 3, 0, 0, 0]


def test_emc_feed_publishes_and_again_when_the_broker_returns(network, mosquitto, provider):
    broker = mosquitto.start()
    provider.answer = lambda _: plain(
        datetime.now(UTC).replace(minute=0, second=0) - HOUR, [50] * 9
    )
    with running("emc", "feed", provider.url, "--broker", broker.url, "--currency", "EUR"):
        for name in ("first", "second"):
            link, packets = listen(network, broker, broker.topics.signal, name)
            assert network.run_until(packets.__len__, PATIENCE)
            signal = decode(Signal, packets[0].payload)
            assert (signal.charge_offer_per_mwh, signal.currency) == (50, "EUR")
            link.close()
            mosquitto.stop()
            mosquitto.start()


def test_emc_feed_shows_a_signal_from_a_settings_file_and_refuses_a_stale_file(tmp_path):
    path = tmp_path / "feed.toml"
    path.write_text('timezone = "UTC"\n[[source.time_of_use]]\nprice_per_kwh = 0.25')
    signal = json.loads(run("emc", "feed", path, "--currency", "GBP", "--json").stdout)
    assert (signal["currency"], signal["forecast_per_mwh"]) == ("GBP", [250] * 72)
    (tmp_path / "old.csv").write_text(plain(at(-24_000), [50]))
    result = run("emc", "feed", tmp_path / "old.csv", "--json")
    assert (result.returncode, "old.csv: no prices for" in result.stderr) == (2, True)
