"""Feeds mutated files and messages to our parsers. Each must give a result or a clear refusal.

python -m benchmarks.fuzz [CASES_EACH [PARSER]]    (Linux; exits 1 on any other outcome)

A case is seeded by its parser and number, and may take a second of CPU and 256 MiB.
"""

import json
import random
import re
import resource
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.campaign.prices import draw_signal
from controller.common.errors import InputError
from controller.prices.read import parse_prices
from controller.settings import read_settings
from controller.settings.reading import ReadOptions
from gridsim.case.california import california
from gridsim.case.read import read_case
from gridsim.daily.training import Training
from gridsim.fleet.cars_file import read_cars
from gridsim.grid.model import Conditions
from gridsim.policies.file import load_policy, save_policy
from gridsim.policies.training import train_policy
from protocol import MeterReport, Presence, Refused, SettledPrice, decode, encode
from tests.controller.prices import samples
from tests.grids import write_case
from tests.support import at

MOST_SECONDS, MOST_BYTES, LONGEST_REFUSAL = 1.0, 256 << 20, 1000
NUMBERS = [
    *(b"0 -1 -0.0 1e308 -1e308 1e999 1e-320 NaN nan inf -inf null true [] {} 24 60 99".split()),
    *(b"0001 9999 99999999999999 0x10 1,5 \xc2\xb2 \xd9\xa3".split()),
    *(b"", b'""', b"9" * 400, b"9" * 5000),
]
WORDS = [
    *(b"0001-01-01T00:00:00+23:59 9999-12-31T23:59:59-23:59 2026-02-30 24:00 PT0M P9999Y".split()),
    *(b"../.. / \\u0000 \\ud800 &a; \x00 \xff\xfe \xef\xbb\xbf \r \n \" ' , ; \t".split(b" ")),
    *(b"[" * 5000, b'{"a":' * 2000, b"<a>" * 5000, b"a." * 2000, b" " * 20_000, b"x" * 20_000),
]
PLACES = [rb"-?\d+(?:\.\d+)?", rb"\d+", rb'(?<=")[^"\n]*(?=")', rb"[\w:.+-]+", rb"[^\n]*\n"]
VALUES = rb'"[^"\n]*"(?!:)|\[[^][]*\]|\{[^{}]*\}'
SETTINGS = """household = "home"\ntimezone = "Europe/Vienna"\nseed = 1\ndatabase = "emc.sqlite"
[tariff]\nvat = 0.2
network_charges = [{ days = "mon-fri", start = "06:00", end = "22:00", per_kwh = 0.08 }]
[[meters]]\ntype = "mqtt"\npower_kw = { topic = "m", field = "p", scale = 0.001 }\nfuse_amps = 25
[[cars]]\nbattery_kwh = 60\ntarget_kwh = 48\npower_kw = 11\ncharge_efficiency = 0.9
departure = { mon-fri = "07:00", sat = "10:00" }\ndeparture_changes = { 2026-12-24 = "09:30" }
"""
SETTINGS_ENDINGS = (
    'charger = { type = "simulated", arrives = "18:00" }'
    '\n[source]\npreset = "awattar"\narea = "AT"',
    '[cars.charger]\ntype = "mqtt"\ncommand_topic = "wallbox/set"\npayload = "$amps"'
    '\n[broker]\nurl = "mqtt://127.0.0.1:1883"\nprefix = "valleyfill"\n[page]\nport = 8080',
)
CARS = (
    "arrival,departure,energy_kwh,power_kw,v2g\n18:00,07:00,13.2,3.3,yes\n21:30,06:15,30,11,no\n",
    "arrival,departure,energy_kwh\n2026-06-01 18:00,2026-06-02 07:00,13\n"
    "2026-06-21T19:00:00+02:00,2026-06-22T08:00:00+02:00,8.5\n",
)


def mutate(rng, data):
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        spans = [found.span() for found in re.finditer(rng.choice([*PLACES, VALUES]), data[:9000])]
        start, end = rng.choice(spans or [(0, len(data))])
        other = rng.choice(spans or [(0, 0)])
        changes = [rng.choice(NUMBERS), rng.choice(NUMBERS), rng.choice(WORDS), data[slice(*other)]]
        changes += [data[start:end] * rng.choice((2, 50)), rng.randbytes(end - start)[:40]]
        rest = data[end:] if rng.random() < 0.97 else b""
        data = data[:start] + rng.choice(changes) + rest
    return data


def messages(_):
    signal = draw_signal(random.Random(0), at(0), absurd=False)
    times = {"issued_at": at(1), "slot": signal.slot}
    for message in (
        signal,
        MeterReport(household="a", imported_kwh=1, **times),
        SettledPrice(currency="EUR", price_per_mwh=3, **times),
        Presence(name="a", online=True),
    ):
        yield encode(message), partial(decode, type(message))


def prices(_):
    names = "plain awattar caiso caiso_xml entsoe nord_pool octopus openadr pjm smard tibber"
    made = [getattr(samples, name)(at(0), [10, -5, 30.5, 7]) for name in names.split()]
    made.append("Datum;Preis [EUR/MWh]\n01.06.2026 00:00+02:00;10,5\n01.06.2026 01:00+02:00;7\n")
    read = partial(parse_prices, source="prices", options=ReadOptions())
    for sample in made:
        yield (sample if isinstance(sample, str) else json.dumps(sample)).encode(), read
    yield samples.zipped(made[0]), read


def through(path, read):
    """Writes the data over `path`, and afterwards puts back what it held."""

    def parse(data):
        sound = path.read_bytes() if path.exists() else b""
        path.write_bytes(data)
        try:
            return read(path)
        finally:
            path.write_bytes(sound)

    return parse


def case(folder):
    file = write_case(folder)
    for path in (file, folder / "plants.csv", folder / "profile.csv"):
        yield path.read_bytes(), through(path, lambda _: read_case(file))


def settings(folder):
    for ending in SETTINGS_ENDINGS:
        yield (SETTINGS + ending).encode(), through(folder / "emc.toml", read_settings)


def cars(folder):
    for text in CARS:
        yield text.encode(), through(folder / "cars.csv", lambda path: read_cars(path, 7.4, None))


def policy(folder):
    grid, path = california(), folder / "policy.json"
    for kind in ("iso", "v2g", "spread"):
        conditions = Conditions(deterministic=True)
        trained = train_policy(kind, grid, conditions, Training(iterations=1))
        save_policy(path, trained, grid, conditions)
        yield path.read_bytes(), through(path, partial(load_policy, case=grid))


PARSERS = {seeds.__name__: seeds for seeds in (messages, prices, case, settings, cars, policy)}


class TooSlow(BaseException):
    pass


@contextmanager
def capped():
    def stop(*_):
        raise TooSlow

    limits = resource.getrlimit(resource.RLIMIT_AS)
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    handler = signal.signal(signal.SIGVTALRM, stop)
    resource.setrlimit(resource.RLIMIT_AS, (size + MOST_BYTES, limits[1]))
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        with warnings.catch_warnings(action="error"):
            yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        resource.setrlimit(resource.RLIMIT_AS, limits)
        signal.signal(signal.SIGVTALRM, handler)


def outcome(parse, data):
    """Is "read", "refused", or else what went wrong."""
    try:
        with capped():
            parse(data)
    except (InputError, Refused) as refusal:
        clear = len(str(refusal)) <= LONGEST_REFUSAL
        return "refused" if clear else f"a long refusal: {str(refusal)[:90]!r}"
    except (Exception, TooSlow) as error:
        ours = [f for f in traceback.extract_tb(error.__traceback__) if "/lib/" not in f.filename]
        place = [f for f in ours if f.name != "stop"][-1]
        return f"{type(error).__name__} at {place.filename}:{place.lineno}: {str(error)[:90]}"
    return "read"


def fuzz(name, count):
    """Each case's outcome and seconds."""
    with TemporaryDirectory() as folder:
        seeds = list(PARSERS[name](Path(folder)))
        for data, parse in seeds:
            parse(data)  # a seed that is refused would test next to nothing
        for number in range(count):
            rng = random.Random(f"{name}/{number}")
            data, parse = rng.choice(seeds)
            data, began = mutate(rng, data), time.process_time()
            yield outcome(parse, data), time.process_time() - began


def main(count=3000, *names):
    failed = False
    for name in names or PARSERS:
        outcomes, seconds = zip(*fuzz(name, int(count)), strict=True)
        counts = Counter(outcomes)
        read, refused = counts.pop("read", 0), counts.pop("refused", 0)
        print(f"{name:9}{read:7,} read{refused:8,} refused{counts.total():5,} failed", end="")
        print(f"   slowest {max(seconds):.3f} s", flush=True)
        for what, times in counts.items():
            print(f"  {times} like case {outcomes.index(what)}: {what}")
        failed |= bool(counts)
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
    return failed


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
