"""Makes the docs' plot and screenshots from real runs, and the page's icons: `make pictures`.

It needs Chromium. The diagrams beside it are plain SVG files, and are edited as text.
"""

import io
import json
import re
import shutil
import subprocess
import sys
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import Browser, sync_playwright

FOLDER = Path(__file__).parent
STATIC = FOLDER.parents[1] / "controller/ui/web/static"
HOURS_FROM_NOON = [*range(12, 24), *range(12)]
POLICIES = {
    "flat": ("Charging on arrival", "#d08c1f"),
    "cheapest": ("All in the cheapest hours", "#c2473b"),
    "spread": ("With valleyfill", "#1f8a5b"),
}
PHONE_WIDTH, PHONE_HEIGHT = 390, 880
ICON_SIZES = (192, 512)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]


def valley() -> bytes:
    """A day of California's load under three ways to charge, each over the load without cars."""
    without_cars = gigawatts(study_fleet("--penetration", "0")["load_mw"])
    results = study_fleet()["policies"]
    figure = Figure(figsize=(9, 3.1), dpi=150, layout="constrained")
    panels = figure.subplots(1, len(POLICIES), sharey=True)
    for panel, (policy, (title, colour)) in zip(panels, POLICIES.items(), strict=True):
        load = gigawatts(results[policy]["load_mw"])
        panel.stairs(load, fill=True, color=colour)
        panel.stairs(without_cars, fill=True, color="#d5dadf")
        panel.set_title(f"{title}\npeak {max(load):.0f} GW", fontsize=11)
        panel.text(12, 10, "Load without cars", ha="center", color="#444")
        panel.set_xticks(range(0, 24, 6), ["12:00", "18:00", "00:00", "06:00"])
        panel.set_xlim(0, 24)
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Load, GW")
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()


def feeders() -> bytes:
    """The worst of a week on a village's feeder with a small transformer."""
    from gridsim.case.california import california
    from gridsim.feeders.networks import read_feeder
    from gridsim.report.feeders import worst_day
    from gridsim.report.plots import finish
    from gridsim.studies.feeders_options import FeederOptions

    feeder, _ = read_feeder("kerber-dorfnetz", 160, 0)
    week = FeederOptions(first=date(2025, 1, 1), last=date(2025, 1, 7), charger_kw=7.4)
    study, _ = week.study(california(), feeder)
    panels = worst_day(study.run(["timer", "signal"]))
    finish(panels, "")
    png = io.BytesIO()
    panels[0].figure.savefig(png, format="png", dpi=110)
    return png.getvalue()


def study_fleet(*options: str) -> dict:
    command = [sys.executable, "-m", "gridsim", "fleet", "--deterministic", "--json", *options]
    return json.loads(subprocess.check_output(command))


def gigawatts(megawatts_by_hour: list[float]) -> list[float]:
    return [megawatts_by_hour[hour] / 1000 for hour in HOURS_FROM_NOON]


@contextmanager
def demo(*options: str) -> Iterator[str]:
    """The address of the page that `emc try` serves."""
    command = [sys.executable, "-m", "controller", "try", "--port", "0", "--speed", "1", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as controller:
        try:
            if not (found := re.search(r"http\S+", controller.stdout.readline())):
                sys.exit("emc try did not start.")
            yield found[0]
        finally:
            controller.terminate()


def screenshots(browser: Browser) -> None:
    """A car on a phone, all well and then with too little time, and a whole home on a desktop."""
    with demo("--cars-only") as address:
        save(FOLDER / "phone.png", phone(browser, address, "en-GB", "light"))
        save(FOLDER / "phone-dark.png", phone(browser, address, "de-DE", "dark"))
        leave_early(address)
        save(FOLDER / "alerts.png", phone(browser, address, "en-GB", "light", height=480))
    with demo() as address:
        save(FOLDER / "whole-home.png", overview(browser, address))


def overview(browser: Browser, address: str) -> bytes:
    size = {"width": 1024, "height": 800}
    with browser.new_page(viewport=size, device_scale_factor=1.25, locale="en-GB") as page:
        page.goto(address)
        page.locator(".home-plan .chart text").first.wait_for()
        box = page.locator("#overview").bounding_box()
        return page.screenshot(
            clip={"x": 0, "y": 0} | size | {"height": box["y"] + box["height"] + 12}
        )


def leave_early(address: str) -> None:
    wish = json.dumps({"departure": "20:30"}).encode()
    route = f"{address.rstrip('/')}/api/v1/cars/car/wish"
    request = urllib.request.Request(route, wish, {"Content-Type": "application/json"})
    urllib.request.urlopen(request).close()


def phone(
    browser: Browser, address: str, locale: str, scheme: str, height: int = PHONE_HEIGHT
) -> bytes:
    size = {"width": PHONE_WIDTH, "height": height}
    with browser.new_page(
        viewport=size, device_scale_factor=1.5, locale=locale, color_scheme=scheme
    ) as page:
        page.goto(address)
        page.locator(".chart text").first.wait_for()
        return page.screenshot()


def icon(browser: Browser, size: int) -> bytes:
    """The icon for a home screen, with the margin that a phone may cut off to give it its shape."""
    with browser.new_page(viewport={"width": size, "height": size}) as page:
        drawing = (STATIC / "icon.svg").read_text()
        page.set_content(f'<body style="margin: 12%; background: #0068a3">{drawing}')
        return page.screenshot()


def save(path: Path, png: bytes) -> None:
    """Writes a picture with few colours, which keeps its file small."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(128, dither=Image.Dither.NONE).save(path, optimize=True)


if __name__ == "__main__":
    if not shutil.which("chromium"):
        sys.exit("The screenshot needs Chromium. Install it, and run this again.")
    save(FOLDER / "valley.png", valley())
    save(FOLDER / "feeders.png", feeders())
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=OFFLINE
        )
        screenshots(chromium)
        for size in ICON_SIZES:
            save(STATIC / f"icon-{size}.png", icon(chromium, size))
