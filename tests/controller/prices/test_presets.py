import json

import pytest

from controller.common.errors import InputError
from controller.prices.feed import Feed
from controller.settings.source import SourceSettings
from tests.controller.prices import samples
from tests.controller.prices.provider import serving
from tests.support import PATIENCE, at

TOKEN = "made-up-token"


@pytest.fixture
def poll(network, provider, monkeypatch):
    monkeypatch.setenv("PRICE_TOKEN", TOKEN)

    def poll(preset, area, answer, **settings):
        provider.answer = answer
        settings = {"url": provider.url, "token_env": "PRICE_TOKEN"} | settings
        source = SourceSettings(preset=preset, area=area, **settings)
        feed = Feed(source, network, wall_clock=lambda: at(21, 10))
        assert network.run_until(lambda: feed.polled_at, PATIENCE)
        return feed.fault, feed.signal and feed.signal.forecast_per_mwh

    return poll


@pytest.mark.parametrize(
    ("preset", "area", "reply", "path", "query"),
    [
        (
            *("awattar", "de", samples.awattar(at(21), [50, -5]), "/v1/marketdata"),
            {"start": "1780347600000", "end": "1780520400000"},
        ),
        (
            *("caiso", "HUB-APND", samples.zipped(samples.caiso(at(21), [50, -5]))),
            "/oasisapi/SingleZip",
            {"queryname": "PRC_LMP", "node": "HUB-APND", "startdatetime": "20260601T21:00-0000"},
        ),
        (
            *("entsoe", "nl", samples.entsoe(at(21), [50, -5]), "/api"),
            {"securityToken": TOKEN, "in_Domain": "10YNL----------L", "periodEnd": "202606032100"},
        ),
    ],
    ids=["awattar", "caiso", "entsoe"],
)
def test_a_preset_of_one_request(poll, provider, preset, area, reply, path, query):
    assert poll(preset, area, lambda _: reply) == (None, (50, -5))
    [request] = provider.requests
    assert request.path == path
    assert query.items() <= request.query.items()


@pytest.mark.parametrize(
    ("tomorrow", "fault", "forecast"),
    [
        (samples.nord_pool(at(22), [7], "GER"), None, (50, 7)),
        ((204, {}, b""), None, (50,)),
        ((500, {}, b""), "nordpool: HTTP 500. Try again later.", (50,)),
    ],
)
def test_nord_pool_is_asked_for_each_day(poll, provider, tomorrow, fault, forecast):
    days = {"2026-06-01": samples.nord_pool(at(20), [1, 50], "GER"), "2026-06-02": tomorrow}
    result = poll("nordpool", "DE-LU", lambda r: days[r.query["date"]], currency="SEK")
    assert result == (fault, forecast)
    query = provider.requests[0].query
    assert (query["deliveryArea"], query["currency"]) == ("GER", "SEK")


def test_octopus_pages_are_followed_but_not_to_another_site_or_for_ever(poll, provider):
    tariff = "E-1R-AGILE-24-10-01-C"

    def pages(following):
        newest, oldest = samples.octopus(at(22), [7], following), samples.octopus(at(21), [50])
        return lambda request: oldest if "page" in request.query else newest

    assert poll("octopus", tariff, pages(f"{provider.url}/?page=2")) == (None, (50, 7))
    path = f"/v1/products/AGILE-24-10-01/electricity-tariffs/{tariff}/standard-unit-rates/"
    assert provider.requests[0].path == path
    with serving() as other:
        assert "another site" in poll("octopus", tariff, pages(f"{other.url}/?page=2"))[0]
        assert not other.requests
    assert "past 20 pages" in poll("octopus", tariff, pages(f"{provider.url}/again"))[0]


def test_a_rate_that_began_years_ago_still_holds(poll):
    rate = {"valid_from": "2021-01-01T00:00Z", "valid_to": None}
    rates = [
        rate | {"value_inc_vat": 25, "payment_method": "DIRECT_DEBIT"},
        rate | {"value_inc_vat": 26, "payment_method": "NON_DIRECT_DEBIT"},
    ]
    assert poll("octopus", "E-1R-VAR-22-11-01-A", lambda _: {"results": rates})[1] == (250,) * 72
    event = samples.openadr(at(-24_000), [1, 2], duration="P9999Y")
    assert poll(None, None, lambda _: [event])[1] == (2, 1) * 36


def test_pjm_is_paged_by_row(poll, provider):
    pages = {"1": samples.pjm(at(21), [50, 6], total=3), "3": samples.pjm(at(23), [7], total=3)}
    assert poll("pjm", "9", lambda request: pages[request.query["startRow"]]) == (None, (50, 6, 7))
    first = provider.requests[0]
    assert first.headers["Ocp-Apim-Subscription-Key"] == TOKEN
    assert first.query["datetime_beginning_utc"] == "06/01/2026 21:00 to 06/03/2026 21:00"


def test_smard_fetches_this_week_and_the_next(poll):
    old, this, following = (int(at(hour).timestamp() * 1000) for hour in (-314, -146, 22))
    files = {
        "index_quarterhour": {"timestamps": [old, this, following]},
        f"4170_DE_quarterhour_{this}": samples.smard(at(21), [1, 2, 3, 4], samples.QUARTER),
        f"4170_DE_quarterhour_{following}": samples.smard(at(22), [5, None], samples.QUARTER),
    }
    paths = {f"/app/chart_data/4170/DE/{name}.json": file for name, file in files.items()}
    assert poll("smard", "Austria", lambda request: paths[request.path]) == (None, (1, 2, 3, 4, 5))


def test_tibber_is_asked_in_graphql(poll, provider):
    reply = samples.tibber(at(21), [50, 7], homes=("Flat", "Cabin"))
    assert poll("tibber", "cabin", lambda _: reply) == (None, (50, 7))
    [request] = provider.requests
    assert (request.method, request.headers["Authorization"]) == ("POST", f"Bearer {TOKEN}")
    assert "priceInfo" in json.loads(request.body)["query"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((401, {}, TOKEN), "HTTP 401. Check the token"),
        ({"errors": [{"message": f"bad token {TOKEN}"}]}, "bad token ***"),
        ("<!DOCTYPE html><html>Sign in</html>", "a web page"),
    ],
)
def test_a_token_reaches_no_log(poll, caplog, answer, message):
    assert message in poll("entsoe", "NL", lambda _: answer)[0]
    assert message in caplog.text
    assert TOKEN not in caplog.text


def test_a_token_is_not_redirected_to_another_site(poll):
    with serving() as other:
        other.answer = lambda _: samples.plain(at(21), [50])
        moved = (302, {"Location": other.url}, b"")
        assert "HTTP 302" in poll(None, None, lambda _: moved)[0]
        assert not other.requests
        assert poll(None, None, lambda _: moved, token_env=None) == (None, (50,))


@pytest.mark.parametrize(
    ("preset", "area", "settings", "message"),
    [
        ("entsoe", "NL", {"token_env": None}, "needs a token"),
        ("entsoe", "NL", {"token_env": "pasted-token"}, "^entsoe: token_env leads to no token"),
        ("entsoe", "Atlantis", {}, "Give a bidding zone"),
        ("octopus", "../accounts", {}, "Give your tariff's code"),
        ("smard", None, {}, "Give one of DE-LU, AT"),
    ],
)
def test_bad_settings_are_refused_before_any_request(poll, preset, area, settings, message):
    with pytest.raises(InputError, match=message):
        poll(preset, area, None, **settings)
