"""Makes the README's plot and screenshot from real runs of both commands: `make pictures`.

It needs Chromium. The diagrams beside it are plain SVG files, and are edited as text.
"""

import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

FOLDER = Path(__file__).parent
HOURS_FROM_NOON = [*range(12, 24), *range(12)]
POLICIES = {
    "flat": ("Charging on arrival", "#d08c1f"),
    "cheapest": ("All in the cheapest hours", "#c2473b"),
    "spread": ("With valleyfill", "#1f8a5b"),
}
PHONE_WIDTH, PHONE_HEIGHT = 390, 882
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


def study_fleet(*options: str) -> dict:
    command = [sys.executable, "-m", "gridsim", "fleet", "--deterministic", "--json", *options]
    return json.loads(subprocess.check_output(command))


def gigawatts(megawatts_by_hour: list[float]) -> list[float]:
    return [megawatts_by_hour[hour] / 1000 for hour in HOURS_FROM_NOON]


def phone() -> bytes:
    """The page that `emc try` serves, as a phone shows it."""
    command = [sys.executable, "-m", "controller", "try", "--port", "0", "--speed", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as controller:
        try:
            address = re.search(r"http\S+", controller.stdout.readline())
            if not address:
                sys.exit("emc try did not start.")
            return screenshot(address[0])
        finally:
            controller.terminate()


def screenshot(address: str) -> bytes:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_page(
            viewport={"width": PHONE_WIDTH, "height": PHONE_HEIGHT}, device_scale_factor=1.5
        )
        page.goto(address)
        page.locator(".chart text").first.wait_for()
        return page.screenshot()


def save(name: str, png: bytes) -> None:
    """Writes a picture with few colours, which keeps its file small."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(128, dither=Image.Dither.NONE).save(FOLDER / name, optimize=True)


if __name__ == "__main__":
    if not shutil.which("chromium"):
        sys.exit("The screenshot needs Chromium. Install it, and run this again.")
    save("valley.png", valley())
    save("phone.png", phone())
