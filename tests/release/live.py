"""Writes and opens what only a running controller or operator stores."""

import math
import shutil
from datetime import timedelta

from protocol import encode
from tests.release.processes import running_home, started
from tests.support import HOUR, at, signal

STOPPED_AT = at(46)
STEP = timedelta(minutes=15)
WISHES = {
    "wired": {"mode": "pause", "departure": "2026-06-03T11:30", "target_kwh": 51},
    "simulated": {"mode": "now", "target_kwh": 38},
}
SERVE = "gridsim serve --case case --penetration 0.6 --timezone UTC --json"


def write_database(checkout, folder, wire):
    """Lives through one night and into the next. Returns the wallbox's last state."""
    box = {"plugged_in": False, "percent": 30, "kw": 0, "imported": 1200.0, "exported": 35.0}
    with running_home(checkout, folder, wire) as home:
        now = at(16)
        while now <= STOPPED_AT:
            if now.minute == 0 and now < STOPPED_AT:
                wire.say("valleyfill/signal", encode(four_hours_of_prices(now)))
            commands = wire.heard("box/set")
            _run_box(box, now, commands[-1]["power_kw"] if commands else 0)
            wire.say("box/state", box, retain=True)
            home.tick(now)
            if now == STOPPED_AT - HOUR:
                for car, wish in WISHES.items():
                    home.ask(f"/api/v1/cars/{car}/wish", wish)
            now += STEP
    return box


def open_database(checkout, folder, wire, box):
    """What a controller knows as it starts, and how it carries on for an hour."""
    with running_home(checkout, folder, wire) as home:
        status = home.ask("/api/v1/status")
        known = {
            "prices": status["prices"],
            "cars": [_remembered(car) for car in status["cars"]],
            "history": home.ask("/api/v1/history"),
            "price_forecast": _prices(home.ask("/api/v1/cars/wired/plan")["plan"]),
        }
        wire.say("box/state", box | {"imported": box["imported"] + 2}, retain=True)
        now = STOPPED_AT + STEP
        while not _has_measured(home, now):
            now += timedelta(seconds=11)
        home.tick(STOPPED_AT + HOUR)
        wire.wait(lambda: any(one["slot"]["start"] == _text(STOPPED_AT) for one in _reports(wire)))
        cars = home.ask("/api/v1/status")["cars"]
    return known | {
        "reports": _reports(wire),
        "an_hour_later": [_remembered(car) | {"faults": car["faults"]} for car in cars],
    }


def write_served_policy(checkout, folder, wire, kind):
    """What `serve --save` has learnt from a day with ten homes."""
    saved = f"policies/served-{kind}.json"
    (folder / saved).unlink(missing_ok=True)
    common = f"--broker {wire.url} --controllers 10 --policy {kind}"
    training = "--iterations 5" if kind == "iso" else ""
    with (
        started(checkout, folder, f"gridsim host --case case --timezone UTC {common}"),
        started(checkout, folder, f"{SERVE} {common} {training} --days 1 --save {saved}") as serve,
    ):
        wire.result(serve)


def open_served_policy(checkout, folder, wire, name):
    """The first broadcast of an operator that resumes from the file."""
    shutil.copy(folder / "policies" / name, folder / "resumed.json")
    line = f"{SERVE} --broker {wire.url} --wait 0 --deadline 0 --days 1 --save resumed.json"
    with started(checkout, folder, line):
        wire.wait(lambda: wire.heard("valleyfill/signal"))
    first = wire.heard("valleyfill/signal")[0]
    return {key: value for key, value in first.items() if key.endswith(("_mwh", "spread", "share"))}


def four_hours_of_prices(now):
    """A signal so short that a night's plan rests on the prices that were learnt."""
    prices = [
        round(90 + 50 * math.cos((now.hour + ahead - 18) * math.pi / 12) + 7 * ahead + now.day, 2)
        for ahead in range(4)
    ]
    fields = {"currency": "EUR", "simulation": "pinned", "ticks": True, "firm_slots": 1}
    return signal(now, forecast_per_mwh=prices, issued_at=now - STEP, **fields)


def _run_box(box, now, commanded_kw):
    drawn_kwh = box["kw"] * (STEP / HOUR)
    box["imported"] += drawn_kwh
    box["percent"] = min(box["percent"] + drawn_kwh * 0.9 / 60 * 100, 100)
    box["plugged_in"] = not 5 <= now.hour < 17
    box["kw"] = commanded_kw if box["plugged_in"] else 0
    if not box["plugged_in"]:
        box["percent"] = 25


def _has_measured(home, now):
    home.tick(now)
    return home.ask("/api/v1/status")["cars"][0]["measured_kw"] is not None


def _remembered(car):
    totals = ("level_kwh", "imported_kwh", "exported_kwh")
    return {key: car[key] for key in ("name", "plugged_in", "departure", "wish", "visit", *totals)}


def _prices(plan):
    return {slot["start"][:13]: [slot["price_per_kwh"], slot["basis"]] for slot in plan["slots"]}


def _reports(wire):
    """Each once, though it may be sent again."""
    return list({one["slot"]["start"]: one for one in wire.heard("valleyfill/meter/home")}.values())


def _text(time):
    return time.isoformat().replace("+00:00", "Z")
