"""From no settings to a planned charge, and on to every screen, in headless Chromium."""

import json
import os
import re
import subprocess
import threading
import tomllib
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from click.testing import CliRunner
from playwright.sync_api import expect

from controller.cli import emc
from gridsim.support.local_brokers import free_port
from tests.controller.devices.hardware import Battery, OcppBox
from tests.controller.house.receiver import receiving
from tests.controller.house.test_browser import browser  # noqa: F401
from tests.controller.prices.provider import serving
from tests.deploy.processes import wait_for
from tests.support import HOUR, running

NAME = "<b>Zoë</b> =1+1"
HOME = """# Our home.
household = "home"
timezone = "Europe/Berlin"
page.port = 0
alerts.webhook = "http://127.0.0.1:{port}/hush-hush"

[tariff]
currency = "EUR"
price_per_kwh = 0.3  # from the bill
time_of_use = [{{ start = "0:00", end = 06:00:00, days = "mon-fri", price_per_kwh = 0.2 }}]

# The blue one.
[[cars]]
name = "<b>Zoë</b> =1+1"
energy_kwh = 10
power_kw = 11
departure = "07:00"  # school run
charger = {{ type = "ocpp", id = "box", port = {port}, password_file = "box.password" }}
"""


@contextmanager
def phone_at(browser, arguments, width, **context):  # noqa: F811
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    context = {"locale": "en-GB", "timezone_id": "Europe/Vienna"} | context
    with (
        running("emc", *arguments, **output, env=os.environ | {"PATH": ""}) as process,
        browser.new_context(viewport={"width": width, "height": 800}, **context) as phone,
    ):
        said = ""
        while not (listening := re.search(r"The page is at (\S+)", said)):
            said += next(process.stdout)
        page, faults = phone.new_page(), []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda asked: asked.url.startswith(listening[1]) or faults.append(asked))
        page.goto(listening[1])
        try:
            yield page, said
        finally:
            assert not faults


def audit(page):
    """No serious fault for a screen reader, nothing off the screen, and no name read as markup."""
    violations = Axe().run(page).response["violations"]
    assert not [one for one in violations if one["impact"] in ("serious", "critical")]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not page.locator("b").count()


def field(page, label):
    return page.get_by_label(label, exact=True).filter(visible=True).first


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def sees(page, text):
    expect(page.get_by_text(text).filter(visible=True).first).to_be_visible()


@contextmanager
def plugged_in(address, password):
    port, identity = re.fullmatch(r"ws://127.0.0.1:(\d+)/(.+)", address).groups()
    battery, done = Battery(), threading.Event()
    battery.plugged_in = True

    def attend():
        while not done.wait(0.05):
            box.attend(datetime.now(UTC))

    with closing(OcppBox(battery, password, identity, int(port))) as box:
        (thread := threading.Thread(target=attend)).start()
        try:
            yield box
        finally:
            done.set()
            thread.join()


@pytest.mark.slow
@pytest.mark.parametrize(("width", "scheme"), [(360, "dark"), (1280, "light")])
def test_from_no_settings_to_a_planned_charge(browser, tmp_path, width, scheme):  # noqa: F811
    path, is_remote = tmp_path / "emc.toml", width < 400
    if is_remote:  # as the installer prepares it, but a test listens on loopback alone
        CliRunner().invoke(emc, ["setup", str(path), "--host=0.0.0.0", "--port=0", "--no-run"])
        path.write_text(path.read_text().replace("0.0.0.0", "127.0.0.1"))
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = (f"{(hour + n * HOUR).isoformat()},{0.05 if n == 4 else 0.3}" for n in range(30))
    table = "\n".join(["start,price EUR/kWh", *rows])
    with (
        serving() as provider,
        receiving() as ntfy,
        phone_at(browser, ("setup", path, "--port=0"), width, color_scheme=scheme) as (page, said),
    ):
        provider.answer = lambda asked: table if asked.path == "/prices" else (404, {}, "")
        if is_remote:
            field(page, "One-time code").fill("aaaa-bbbb-cccc")
            for label in ("New password", "The same again"):
                field(page, label).fill("correct hörse")
            press(page, "Next")
            sees(page, "Wrong code.")
            audit(page)
            field(page, "One-time code").fill(re.search(r"code is (\S+)", said)[1].upper())
            page.keyboard.press("Enter")

        expect(field(page, "Time zone")).to_have_value("Europe/Vienna")
        audit(page)
        field(page, "Time zone").select_option("UTC")
        press(page, "Next")

        field(page, "Provider").select_option(label="Another web address, or Home Assistant")
        field(page, "Web address").fill(f"{provider.url}/wrong")
        press(page, "Save and try")
        sees(page, "HTTP 404")
        field(page, "Web address").fill(f"{provider.url}/prices")
        press(page, "Save and try")
        sees(page, "0.300 €/kWh now")
        audit(page)
        press(page, "Next")

        field(page, "Fees and levies per kWh").fill("0,10")
        field(page, "VAT, %").fill("200")
        press(page, "Save and try")
        sees(page, "Give at most 100.")
        expect(field(page, "VAT, %")).to_be_focused()
        field(page, "VAT, %").fill("20")
        press(page, "Save and try")
        sees(page, "0.480 €/kWh now")
        audit(page)
        press(page, "Next")

        field(page, "Name").fill(NAME)
        field(page, "Energy for each session, kWh").fill("5")
        for day in ("Mon", "Tues", "Wednes", "Thurs", "Fri", "Satur", "Sun"):
            field(page, f"Time on {day}day").fill(f"{hour + 8 * HOUR:%H:%M}")
        field(page, "Kind").select_option("ocpp")
        field(page, "Port").fill(str(free_port()))
        page.get_by_role("group", name="Charger").locator("summary").first.click()
        field(page, "It may connect from").select_option("127.0.0.1")
        press(page, "Save and try")
        sees(page, "The charger is not connected.")
        audit(page)
        password, address = page.locator(".handout dd").all_inner_texts()
        with plugged_in(address, password) as box:
            sees(page, f"Charger of {NAME}: Works")
            line = box.point._socket
            press(page, "Next")

            field(page, "Send them by ntfy").check()
            field(page, "Web address").fill(f"{ntfy.url}/our-topic")
            press(page, "Save and try")
            sees(page, "took a test alert")
            assert ntfy.taken[0].topic == "our-topic"
            audit(page)
            press(page, "Finish")

            expect(page.locator(".name")).to_have_text(NAME)
            expect(page.locator(".runs")).to_contain_text(f"{hour + 4 * HOUR:%H}:")
            plan = page.request.get(f"{page.url}api/v1/status").json()["cars"][0]
            assert plan["plugged_in"] and plan["target_kwh"] == 5 and not plan["faults"]
            wait_for(lambda: box.point.has_profile)
            assert box.point._socket is line
    text = path.read_text()
    assert tomllib.loads(text)["tariff"] == {"fee_per_kwh": 0.1, "vat": 0.2}
    assert password not in text and "code_file" not in text and "setup" not in text


@pytest.fixture
def home(tmp_path):
    (tmp_path / "box.password").write_text("the box's secret")
    (path := tmp_path / "emc.toml").write_text(HOME.format(port=free_port()))
    return path


@pytest.mark.slow
@pytest.mark.parametrize(("width", "locale"), [(320, "de-DE"), (1280, "nl-NL")])
def test_every_screen_is_sound_and_saves_what_it_was_given(browser, home, width, locale):  # noqa: F811
    text = home.read_text()
    style = {"locale": locale, "color_scheme": "dark" if width > 400 else "light"}
    with phone_at(browser, ("run", home), width, **style) as (page, _):
        page.locator("header a").click()
        expect(page.locator(".menu a").first).to_be_visible()
        audit(page)
        for address in [link.get_attribute("href") for link in page.locator(".menu a").all()]:
            page.goto(re.sub(r"settings.*", address, page.url))
            expect(page.locator("#screen form")).to_be_visible()
            if not address.endswith(("password", "backup")):
                page.route("**/try", lambda route: route.abort())
                page.locator("#screen button.primary").click()
                expect(page.locator(".outcome .good")).to_be_visible()
            adders = page.locator(".rows + .buttons button, .stack.group > div > label input")
            adders.evaluate_all("all => all.forEach(one => one.checked || one.click())")
            if address.endswith(("cars", "meters")):  # each kind of device draws its own fields
                kinds = page.locator(".row select:has([value=simulated])").last
                for index in reversed(range(1, kinds.locator("option").count())):
                    kinds.select_option(index=index)
            page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
            page.evaluate("onbeforeunload = null")
            audit(page)
            assert "hush-hush" not in page.content()
    assert home.read_text() == text


@pytest.mark.slow
def test_a_rich_tariff_and_a_second_car_are_typed_in_french(browser, home):  # noqa: F811
    with phone_at(browser, ("run", home), 360, locale="fr-FR") as (page, _):
        url = page.url
        page.goto(f"{url}settings?screen=tariff")
        press(page, "Ajouter une plage")
        period = page.get_by_role("group", name="Plage 2")
        for label, text in {"De": "17:00", "À": "19:00", "Prix du kWh": "1.250"}.items():
            field(period, label).fill(text)
        period.locator("summary").click()
        field(period, "Déc.").uncheck()
        press(period, "Monter: Plage 2")
        page.locator("summary").filter(visible=True).last.click()
        field(page, "Les jours fériés comptent comme des dimanches").check()
        field(page, "Pays").scroll_into_view_if_needed()
        field(page, "Pays").select_option(label="Belgique")
        press(page, "Ajouter un tarif de puissance")
        field(page, "Par kW et par mois").fill("4,5")
        press(page, "Ajouter une tranche")
        field(page, "Ou supplément par kWh").fill("-0,02")
        field(page, "Jusqu’à, kWh").fill("100")  # noqa: RUF001
        press(page, "Enregistrer et tester")
        sees(page, "sans séparateur de milliers")
        page.keyboard.press("Control+A")
        page.keyboard.type("1,25\n")
        sees(page, "selon votre tarif")
        audit(page)
        tariff = tomllib.loads(home.read_text())["tariff"]
        evening = {"start": "17:00", "end": "19:00", "months": [*range(1, 12)]}
        assert tariff["time_of_use"][0] == evening | {"price_per_kwh": 1.25}
        assert tariff["time_of_use"][1]["days"] == "mon-fri"
        assert tariff["holidays"] == {"country": "BE"}
        assert tariff["demand_charges"] == [{"per_kw": 4.5}]
        assert tariff["tiers"] == [{"per": "month", "up_to_kwh": 100, "per_kwh": -0.02}]

        page.goto(f"{url}settings?screen=cars")
        press(page, "Ajouter une voiture sur la même borne")
        page.keyboard.type(f"{NAME}\n")
        sees(page, "Donnez à chaque voiture son propre nom.")
        field(page.get_by_role("group", name="Voiture 2"), "Nom").fill("van")
        press(page, "Enregistrer et tester")
        sees(page, "Enregistré et en vigueur.")
        first, second = tomllib.loads(home.read_text())["cars"]
        assert second["name"] == "van" and second["charger"] == first["charger"]


@pytest.mark.slow
def test_the_schedule_is_changed_by_keyboard_undone_and_restored(browser, home):  # noqa: F811
    text, away = home.read_text(), datetime.now(UTC).date() + timedelta(days=3)
    with phone_at(browser, ("run", home), 360) as (page, _):
        url = page.url
        page.goto(f"{url}settings?screen=backup")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download a backup").click()
        backup = download.value.path()

        page.goto(f"{url}settings?screen=schedule")
        field(page, "Saturday").focus()
        for key in ("Space", "Tab", "Space"):  # Saturday's time is skipped once it is off
            page.keyboard.press(key)
        page.get_by_text("Public holidays", exact=True).press("Enter")
        field(page, "Country").scroll_into_view_if_needed()
        field(page, "Country").select_option(label="Germany")
        field(page, "Region").select_option("BY")
        page.get_by_role("button", name="Add the public holidays").press("Enter")
        sees(page, "Days added")
        field(page, "First day").fill(str(away))
        field(page, "Last day").fill(str(away + timedelta(days=2)))
        page.keyboard.press("Enter")
        sees(page, "Saved, and in force.")
        audit(page)
        [car] = tomllib.loads(home.read_text())["cars"]
        assert 'departure = {mon-fri = "07:00"}  # school run' in home.read_text()
        days = car["departure_changes"]
        assert {days[str(away + timedelta(days=n))] for n in range(3)} == {"none"}
        assert any(day.endswith("-01-06") for day in days)  # Epiphany, in Bavaria
        press(page, "Undo the last change")
        sees(page, "The last change is undone.")
        assert home.read_text() == text

        home.write_text(by_hand := text.replace("energy_kwh = 10", "energy_kwh = 12"))
        field(page, "Sunday").uncheck()
        press(page, "Save")
        sees(page, "changed elsewhere")
        audit(page)
        assert home.read_text() == by_hand
        press(page, "Load the present settings")
        expect(field(page, "Sunday")).to_be_checked()

        page.goto(f"{url}settings?screen=backup")
        field(page, "Backup file").set_input_files(home)
        sees(page, "This is not a whole backup")
        (legacy := home.with_name("legacy.json")).write_text(backup.read_text(), "cp1252")
        field(page, "Backup file").set_input_files(legacy)
        sees(page, "not UTF-8 text")
        fields = json.loads(backup.read_text())
        fields["settings"]["alerts"]["ntfy"] = {"url": {"host": "127.0.0.1"}}
        backup.write_text(json.dumps(fields, ensure_ascii=False), "utf-16")
        field(page, "Backup file").set_input_files(backup)
        expect(field(page, "Alerts › Send them by ntfy › Web address")).to_be_visible()  # noqa: RUF001
        audit(page)
        press(page, "Restore this backup")
        sees(page, "Restored.")
        assert home.read_text() == text
