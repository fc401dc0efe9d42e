"""The page in Chromium, in each language, colour scheme and width, on a set clock."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import product
from queue import SimpleQueue
from threading import Event
from zoneinfo import ZoneInfo

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.settings import PageSettings
from controller.storage.store import Store
from controller.ui.web.page import Page
from tests.controller.house.home import PASSWORD, HomeWithPage
from tests.controller.house.test_browser import browser  # noqa: F401
from tests.controller.test_planning_household import NIGHT, firm, home
from tests.support import PATIENCE, at, slow_but_first

NAMES = ("<b>Zoë</b> =1+1 \"a\" 'b' {car} $&", "W" * 64)
# The chart's labels that stick out of it or lie on another, and whatever is wider than the screen.
MISFITS = """() => {
  const faults = [];
  for (const chart of document.querySelectorAll(".chart svg")) {
    const frame = chart.parentElement.getBoundingClientRect();
    const labels = [...chart.querySelectorAll("text")].map((t) => [t, t.getBoundingClientRect()]);
    labels.forEach(([label, a], index) => {
      if (a.left < frame.left - 1 || a.right > frame.right + 1 || a.top < frame.top
        || a.bottom > frame.bottom) faults.push(`${label.textContent} is clipped`);
      for (const [other, b] of labels.slice(0, index)) {
        if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)
          faults.push(`${label.textContent} lies on ${other.textContent}`);
      }
    });
  }
  if (document.documentElement.scrollWidth > innerWidth) faults.push("it scrolls sideways");
  return faults;
}"""
IS_REDRAWN = """() => {
  const chart = document.querySelector(".chart");
  return chart && chart.firstChild?.width.baseVal.value === chart.clientWidth;
}"""
SIZE_OF_PICTURE = """async (src) => {
  const picture = Object.assign(new Image(), { src });
  await picture.decode();
  return `${picture.width}x${picture.height}`;
}"""


class TwoCars(HomeWithPage):
    """On its second evening, the first car is too late for 20:00 and the second has time."""

    def __init__(self, network):
        cars = [
            home(name=name, battery_kwh=40, target_kwh=30, charger={"arrival_kwh": 10}).cars[0]
            for name in NAMES
        ]
        self.network, self.now = network, at(18)
        self.settings = home().model_copy(update={"cars": cars})
        self.loop = Loop(self.settings, Store(None), network, lambda: self.now, 0)
        self.control = ControlApi(self.loop)
        self.page = Page(PageSettings(port=0), self.loop, self.control, network, lambda: True)
        self.loop.hear(firm(at(18), NIGHT))
        self.live_until(42)
        self.loop.hear(firm(at(42), NIGHT[:9]))
        self.control.override(NAMES[0], {"departure": "20:00"})
        self.live_until(42, 30)


class Visitor:
    """A browser's tab on a home whose loop turns on another thread."""

    def __init__(self, house, page):
        self.house, self.page = house, page

    def on_loop(self, call):
        results = SimpleQueue()
        self.house.network.call_soon(lambda: results.put(call()))
        return results.get(timeout=PATIENCE)

    def refresh(self):
        """Returns once the page has shown a newer status and plan."""
        for _ in range(2):
            with self.page.expect_response("**/page/plan/*"):
                self.page.evaluate("document.onvisibilitychange()")


@contextmanager
def visiting(browser, house, width=390, locale="en-GB", **options):  # noqa: F811
    done = Event()
    size = {"width": width, "height": 800}
    options |= {"viewport": size, "locale": locale, "timezone_id": "America/Los_Angeles"}
    with ThreadPoolExecutor() as loop, browser.new_page(**options) as page:
        loop.submit(house.network.run_until, done.is_set, 10 * PATIENCE)
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        try:
            page.goto(house.page.url)
            yield Visitor(house, page)
        finally:
            done.set()
            house.network.call_soon(lambda: None)
        assert not faults


@pytest.fixture
def visit(browser):  # noqa: F811
    return lambda *arguments, **options: visiting(browser, *arguments, **options)


def accessibility_faults(page):
    """Of any impact, and not only the serious ones."""
    found = Axe().run(page).response["violations"]
    return [(fault["id"], [node["html"] for node in fault["nodes"]]) for fault in found]


@pytest.mark.parametrize(
    ("width", "scheme"), slow_but_first(list(product([320, 1280], ["dark", "light"])))
)
def test_axe_finds_no_fault_and_names_stay_text(visit, network, width, scheme):
    with visit(TwoCars(network), width, color_scheme=scheme) as visitor:
        page = visitor.page
        expect(page.locator(".chart svg")).to_have_count(2)
        expect(page.locator(".name")).to_have_text(NAMES)
        expect(page.locator("#troubles h2")).to_have_text([f"{NAMES[0]}: will be short"])
        expect(page.locator("#visits")).to_contain_text(NAMES[0])
        assert page.locator("b").count() == 0
        page.get_by_text("The plan as a table").first.click()
        page.get_by_role("button", name="Pause").first.click()
        expect(page.locator(".state").first).to_have_text("Paused")
        assert accessibility_faults(page) == []
        assert page.evaluate(MISFITS) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("locale", "language", "reason", "price"),
    [
        ("en-US", "en", "tomorrow at 12:00 AM, at a price of 0.030 $/kWh.", "$0.090"),
        ("de-AT", "de", "beginnt morgen um 00:00 (Preis: 0,030 $/kWh).", "$ 0,090"),
        ("nl-BE", "nl", "begint morgen om 00:00, tegen een prijs van 0,030 $/kWh.", "$ 0,090"),
        ("fr-FR", "fr", "commencera demain à 00:00, à un prix de 0,030 $/kWh.", "0,090 $"),
        ("sv-SE", "en", "tomorrow at 00:00, at a price of 0,030 $/kWh.", "0,090 $"),
    ],
)
def test_it_follows_the_browsers_language(visit, network, locale, language, reason, price):
    with visit(HomeWithPage(network), 320, locale) as visitor:
        page = visitor.page
        expect(page.locator(".reason")).to_contain_text(reason)
        expect(page.locator(".facts")).to_contain_text(price)
        assert page.evaluate("document.documentElement.lang").startswith(language)
        page.wait_for_function(IS_REDRAWN)
        assert page.evaluate(MISFITS) == []


@pytest.mark.slow
def test_no_label_is_clipped_whatever_the_plan_and_the_width(visit, network):
    house = HomeWithPage(network)
    with visit(house, 320, "en-US") as visitor:  # whose times are the widest
        page = visitor.page
        page.wait_for_function(IS_REDRAWN)
        for hours, prices, label in [
            (0.2, NIGHT, "7:00"),
            (13, [-9e5, 9e5] * 7, "-1,200"),
            (160, [0], "Sun"),
        ]:
            house.now += timedelta(hours=1)
            departure = {"departure": house.now + timedelta(hours=hours)}
            visitor.on_loop(lambda: house.loop.hear(firm(house.now, prices)))  # noqa: B023
            visitor.on_loop(lambda: house.control.override(None, departure))  # noqa: B023
            visitor.refresh()
            expect(page.locator(".chart")).to_contain_text(label)
            for width in (280, 412, 770):
                page.set_viewport_size({"width": width, "height": 800})
                page.wait_for_function(IS_REDRAWN)
                assert page.evaluate(MISFITS) == []


@pytest.mark.slow
def test_the_chart_follows_the_homes_clock_when_it_goes_back(visit, network):
    house = HomeWithPage(network, timezone="Europe/Berlin")
    house.now = datetime(2026, 10, 24, 23, tzinfo=ZoneInfo("Europe/Berlin")).astimezone(
        at(0).tzinfo
    )
    house.loop.hear(firm(house.now, NIGHT))
    house.control.override(None, {"departure": "05:00"})
    with visit(house, 1280) as visitor:
        times = visitor.page.locator(".chart text").filter(has_text=":")
        expect(times).to_have_text(["23:00", "00:00", "01:00", "02:00", "02:00", "03:00", "04:00"])


@pytest.mark.slow
def test_the_keyboard_keeps_its_place_and_a_trouble_is_announced_once(visit, network):
    house = HomeWithPage(network)
    with visit(house) as visitor:
        page = visitor.page
        expect(page.locator(".chart svg")).to_be_visible()
        page.evaluate(
            """() => {
              const announcer = document.querySelector("#announcer");
              window.spoken = [];
              new MutationObserver(() => spoken.push(announcer.textContent))
                .observe(announcer, { childList: true });
            }"""
        )
        for _ in range(4):
            page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.get_by_role("row", name="Tue 00:00 \u2013 01:00 3.3 $0.030")).to_be_visible()

        time = page.get_by_label("Time")
        time.fill("19:00")
        visitor.refresh()
        expect(time).to_be_focused()
        expect(time).to_have_value("19:00")
        page.keyboard.press("Enter")
        expect(page.locator("#troubles")).to_contain_text("short today at 19:00")
        visitor.on_loop(lambda: house.live_until(18, 30))
        visitor.refresh()
        expect(page.locator("#troubles")).to_contain_text("Since today at 18:")
        expect(time).to_be_focused()
        assert len(page.evaluate("spoken")) == 1

        page.get_by_role("button", name="Back to the weekly schedule").press("Enter")
        expect(page.get_by_role("button", name="Set departure")).to_be_focused()


@pytest.mark.slow
def test_a_locked_page_is_accessible_and_can_go_on_a_home_screen(visit, network, monkeypatch):
    monkeypatch.setenv("PAGE_PASSWORD", PASSWORD)
    with visit(HomeWithPage(network, {"password_env": "PAGE_PASSWORD"}), locale="nl") as visitor:
        page = visitor.page
        expect(page.get_by_label("Wachtwoord")).to_be_focused()
        page.keyboard.type("a wrong one\n")
        expect(page.locator("#login")).to_contain_text("Verkeerd wachtwoord.")
        assert accessibility_faults(page) == []
        tools = page.context.new_cdp_session(page)
        manifest = tools.send("Page.getAppManifest")
        assert manifest["errors"] == [] and manifest["manifest"]["startUrl"] == page.url
        for icon in manifest["manifest"]["icons"]:
            assert page.evaluate(SIZE_OF_PICTURE, icon["url"]) == icon["sizes"]
        assert len(manifest["manifest"]["icons"]) == 2
