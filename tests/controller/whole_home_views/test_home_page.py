"""A whole home's page and its forms, in Chromium."""

import tomllib

import pytest
from playwright.sync_api import expect

from tests.controller.editor.test_setup_in_browser import audit, field, phone_at, press, sees
from tests.controller.house.home import HomeWithPage
from tests.controller.house.test_browser import browser  # noqa: F401
from tests.controller.house.test_page import MISFITS, accessibility_faults, visit  # noqa: F401
from tests.controller.running_home.homes import BATTERY, DISHWASHER, SIMULATED, TANK
from tests.controller.running_home.test_feeder import ELM, tell
from tests.controller.whole_home_views.shown import METERED_TARIFF, ODD, ShownHome
from tests.controller.whole_home_views.test_home_settings import BARE
from tests.support import at

pytestmark = pytest.mark.slow


def test_the_owner_sees_the_flows_and_steers_by_keyboard(visit, network):  # noqa: F811
    home = ShownHome(network, appliances=[DISHWASHER | {"needs_loading": True}])
    with visit(home, 1280) as visitor:
        page = visitor.page
        expect(page.locator(".picture .sun")).to_have_text("Sun 4.0 kW")
        expect(page.locator(".picture .house")).to_have_text("House 0.5 kW")
        expect(page.locator(".picture .sun")).to_have_attribute("data-flow", "gives")
        expect(page.locator(".picture .house")).to_have_attribute("data-flow", "takes")
        expect(page.locator(".savings")).to_contain_text("with no controller")
        tank, dishwasher = (page.get_by_role("region", name=one) for one in ("tank", "dishwasher"))
        tank.get_by_role("button", name="Heat now").press("Enter")
        expect(tank.get_by_role("button", pressed=True)).to_be_focused()
        expect(tank.locator(".reason")).to_have_text("Heating now, as asked.")
        expect(dishwasher.locator(".state")).to_have_text("Not loaded")
        dishwasher.get_by_role("button", name="It is loaded").press("Enter")
        expect(dishwasher.get_by_role("button", name="Start now")).to_be_focused()
        page.keyboard.press("Enter")
        dishwasher.get_by_role("button", name="Stop and skip").press("Enter")
        expect(dishwasher.get_by_role("button", name="It is loaded")).to_be_focused()
        assert visitor.on_loop(lambda: home.status.home.appliances[0].skipped)

        page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        slots = visitor.on_loop(lambda: home.status.home.plan.slots)
        expect(page.locator(".home-plan tbody tr")).to_have_count(len(slots))
        assert page.evaluate(MISFITS) == [] and accessibility_faults(page) == []

        visitor.on_loop(lambda: home.reconfigure(batteries=[], solar=[], heaters=[], appliances=[]))
        visitor.refresh()
        expect(page.locator("#overview")).to_be_hidden()
        expect(page.locator("#devices")).to_be_hidden()


def test_what_is_wrong_comes_first_in_a_home_with_no_car(visit, network):  # noqa: F811
    observed = BATTERY | {"name": ODD, "device": SIMULATED | {"observe_only": True}}
    weak = TANK | {"name": "W" * 64, "power_kw": 0.1}
    home = ShownHome(
        network, 1, cars=[], batteries=[observed], heaters=[weak], tariff=METERED_TARIFF
    )
    home.steady(1, 0).hear(power_limit={"power_kw": 4.2, "until": at(6)}).live(0.2)
    home.loop.watch.export_fault = lambda: "<b>It is down."
    with visit(home, 320, "de-DE", color_scheme="dark") as visitor:
        page = visitor.page
        expect(page.locator("#home > :visible").first.locator("h2")).to_have_text(
            [
                f"{weak['name']}: bekommt nicht genug Energie",
                "Die Einspeisepreise lassen sich nicht abrufen",
            ]
        )
        expect(page.locator("#limit h2")).to_contain_text("4,2 kW")
        expect(page.locator("#overview > .observed")).to_contain_text(ODD)
        expect(page.locator("#batteries .name")).to_have_text(ODD)
        expect(page.locator("#batteries .observed li").last).to_contain_text("Laden")
        expect(page.locator("#usage")).to_contain_text("1 von 3")
        expect(page.locator("#no-car")).to_be_hidden()
        expect(page.locator(".picture .cars")).to_be_hidden()
        page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        expect(page.locator(".home-plan tbody tr").first).to_be_visible()
        assert page.evaluate(MISFITS) == [] and accessibility_faults(page) == []
        assert not page.locator("b").count()


def test_a_home_with_only_cars_loads_none_of_it(visit, network):  # noqa: F811
    with visit(HomeWithPage(network)) as visitor:
        expect(visitor.page.locator(".chart svg")).to_be_visible()
        loaded = visitor.page.evaluate("performance.getEntriesByType('resource').map(e => e.name)")
        assert any("cars.js" in name for name in loaded)
        assert not [name for name in loaded if any(p in name for p in ("home/", "limit.", "usage"))]


def test_a_heater_is_typed_in_tried_and_shown(browser, tmp_path):  # noqa: F811
    (path := tmp_path / "emc.toml").write_text(BARE.format())
    with phone_at(browser, ("run", path), 360) as (page, _):
        start = page.url
        page.goto(f"{start}settings?screen=heaters")
        press(page, "Add a heater")
        press(page, "Add a use")
        typed = {"Name": ODD, "Power, kW": "2", "Tank, litres": "150", "Time": "07:00"}
        typed |= {
            "Heat, kWh": "1,5",
            "Lowest temperature, °C": "65",
            "Highest temperature, °C": "60",
        }
        for label, text in typed.items():
            field(page, label).fill(text)
        for kind in ("sg_ready", "entities", "mqtt", "simulated"):
            field(page, "Kind").select_option(kind)
        press(page, "Save and try")
        sees(page, "Each lowest temperature must be below the highest.")
        field(page, "Lowest temperature, °C").fill("45")
        press(page, "Save and try")
        sees(page, f"Device {ODD}: Works")
        audit(page)

        page.goto(f"{start}settings?screen=grid")
        field(page, "The connection has limits").check()
        field(page, "Export limit, kW").fill("0")
        press(page, "Save and try")
        sees(page, "Saved, and in force.")
        page.goto(start)
        expect(page.locator("#heaters .observed")).to_contain_text("If it were steered")
    tables = tomllib.loads(path.read_text())
    assert tables["grid"] == {"export_limit_kw": 0}
    assert tables["heaters"] == [
        {"name": ODD, "power_kw": 2, "litres": 150, "min_c": 45, "max_c": 60}
        | {"draws_kwh": {"07:00": 1.5}, "device": {"type": "simulated", "observe_only": True}}
    ]


def test_the_owner_sees_what_the_feeder_allows(visit, network):  # noqa: F811
    home = ShownHome(network, feeder=ELM)
    with visit(home, 390) as visitor:
        card = visitor.page.locator("#feeder")
        expect(card).to_contain_text("there is no limit")
        visitor.on_loop(lambda: tell(home, 2.3, 8.9))
        visitor.refresh()
        expect(card.locator("dd")).to_have_text(["2.3 kW", "8.9 kW"])
        assert visitor.page.evaluate(MISFITS) == [] and accessibility_faults(visitor.page) == []
