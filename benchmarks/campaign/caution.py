"""The price of caution: what nights on which nothing goes wrong cost, beside the release."""

import json
import random
import subprocess
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

from benchmarks.campaign import DAY, HOUR
from benchmarks.campaign.data import day_ahead_prices, loads
from benchmarks.campaign.homes import Bay, Fuse, Home, OwnCar, first_afternoon
from benchmarks.campaign.nights import Night, Stay, departure_after
from benchmarks.campaign.prices import made_up_prices
from benchmarks.campaign.release import run_released
from benchmarks.campaign.run import live
from gridsim.hil.behaviours import CarModel, ChargerModel

MOST_DEARER = 0.02
LEARNING_NIGHTS, COUNTED_NIGHTS = 3, 7


def calm_home(number):
    """One car that is just as its settings say. The numbers go through prices and fuses in turn."""
    rng = random.Random(f"calm {number}")
    shapes = [*made_up_prices(), *day_ahead_prices()]
    protocol, phases = rng.choice(("mqtt", "1.6")), rng.choice((1, 3, 3))
    variable = protocol != "mqtt" or rng.random() < 0.5
    charger = ChargerModel(amps=32 if phases == 1 else 16, phases=phases, variable=variable)
    model = CarModel(battery_kwh=rng.choice((40, 60, 80)), efficiency=0.9)
    settings = {
        "name": "ada",
        "battery_kwh": model.battery_kwh,
        "target_kwh": 0.8 * model.battery_kwh,
        "energy_kwh": rng.choice((8, 15, 22)),
        "power_kw": round(charger.most_kw, 2),
        "charge_efficiency": model.efficiency,
        "departure": rng.choice(("06:00", "07:00", "07:30")),
    }
    level = rng.choice(("live", "live", "never"))
    if level == "never":
        del settings["battery_kwh"], settings["target_kwh"]
    bay = Bay("charger1", charger, (OwnCar(model, settings, level),), protocol)
    fuse = Fuse(40 if phases == 1 else 25, phases, rng.choice(loads())) if number % 2 else None
    prices = shapes[number // 2 % len(shapes)]
    return Home(number, first_afternoon(rng), "UTC", (bay,), fuse, prices)


def calm_night(home, number):
    rng = random.Random(f"calm {home.number}/{number}")
    [bay], start = home.bays, home.begins + number * DAY
    [car] = bay.cars
    arrives = round(start + rng.triangular(1, 7, 3) * HOUR)
    arrival_kwh = rng.uniform(0.25, 0.65) * car.model.battery_kwh
    leaves = departure_after(arrives, car, home.zone)
    return Night(number, start, (Stay(bay.name, car, car.model, arrives, leaves, arrival_kwh),), ())


def measure(homes):
    """The energy, cost and short departures of each kind of home, once its car is known."""
    groups = defaultdict(Counter)
    for home in map(calm_home, range(homes)):
        nights = [calm_night(home, n) for n in range(LEARNING_NIGHTS + COUNTED_NIGHTS)]
        for one in list(live(home, nights))[LEARNING_NIGHTS:]:
            totals = {"kwh": one.imported_kwh, "cost": one.cost, "short": len(one.shortfalls)}
            groups[f"{home.prices.name}, {'a' if home.fuse else 'no'} fuse"].update(totals)
            groups["all"].update(totals)
    return groups


def compare(homes):
    """Prints both controllers' mean prices. True if today's is too dear in any kind of home."""
    arguments = ["caution", str(homes), "--json"]
    with ThreadPoolExecutor() as pool:
        process = pool.submit(run_released, arguments, stdout=subprocess.PIPE, check=True)
        today = measure(homes)
    released, too_dear = json.loads(process.result().stdout), False
    print(f"{'':24}{'per MWh':>18}{'kWh':>16}{'short':>10}  (the release, then today)")
    for name in sorted(today, key=lambda name: name == "all"):
        pair = (released[name], today[name])
        old, new = (1000 * totals["cost"] / totals["kwh"] for totals in pair)
        dearer = (new - old) / abs(old)
        too_dear |= dearer > MOST_DEARER
        energies = "".join(f"{totals['kwh']:8.0f}" for totals in pair)
        shorts = "".join(f"{totals['short']:5}" for totals in pair)
        print(f"{name:24}{old:9.2f}{new:9.2f}{energies}{shorts}  {dearer:+.2%}")
    return too_dear
