"""python -m benchmarks.campaign run | replay | caution    (each exits 1 if a check fails)"""

import argparse
import json
import logging
import statistics
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from multiprocessing import Pool
from zoneinfo import ZoneInfo

from benchmarks.campaign import MINUTE, caution, moment
from benchmarks.campaign.data import MADE_UP, loads
from benchmarks.campaign.homes import draw_home
from benchmarks.campaign.judge import CHECKS
from benchmarks.campaign.nights import draw_night
from benchmarks.campaign.release import run_released
from benchmarks.campaign.run import live

NIGHTS_EACH = 5


def run(options):
    """Lives many homes. Each line about a night begins with the arguments that replay it."""
    first = options.first_home
    homes = range(first, first + -(-options.nights // NIGHTS_EACH))
    total, by_cause, seconds = Counter(), defaultdict(list), 0
    with suppress(KeyboardInterrupt), Pool(options.jobs, logging.disable) as pool:
        for number, verdicts, cpu_seconds in pool.imap(_live_home, homes):
            seconds += cpu_seconds
            for verdict in verdicts:
                total.update(verdict.counts)
                for shortfall in verdict.shortfalls:
                    by_cause[shortfall.cause].append(shortfall)
                for line in _findings(verdict):
                    print(f"replay {number} {verdict.night}: {line}", flush=True)
    _print_causes(by_cause)
    for name in [*sorted(total.keys() - set(CHECKS)), *CHECKS]:
        print(f"{name:30}{total[name]:9,}")
    print(f"{seconds / max(total['nights'], 1):.3f} s of CPU a night")
    return any(total[name] for name in CHECKS)


def replay(options):
    """Prints one night as a timeline, on the true clock, after living the nights before it."""
    draw = (caution.calm_home, caution.calm_night) if options.calm else (draw_home, draw_night)
    home = draw[0](options.home)
    nights = [draw[1](home, number) for number in range(options.night + 1)]

    def clock(seconds):
        return f"{moment(seconds).astimezone(ZoneInfo(home.zone)):%H:%M:%S}"

    def timeline(night, seconds, text):
        if night is nights[-1]:
            print(clock(seconds), text)

    print(*home.describe(), sep="\n")
    for stay in nights[-1].stays:
        who = f"A guest, {stay.model}," if stay.guest else stay.car.name
        times = f"from {clock(stay.arrives)} to {clock(stay.leaves)}"
        print(f"{who} comes with {stay.arrival_kwh:.2f} kWh, and is on {stay.bay} {times}")
    *_, verdict = live(home, nights, timeline)
    print(*_findings(verdict) or ["Every check passes."], sep="\n")
    return bool(verdict.failed)


def price_caution(options):
    """Compares the cost of calm nights with the release's."""
    if options.json:
        return print(json.dumps(caution.measure(options.homes)))
    return caution.compare(options.homes)


def _live_home(number):
    began, home = time.process_time(), draw_home(number)
    verdicts = list(live(home, [draw_night(home, night) for night in range(NIGHTS_EACH)]))
    return number, verdicts, time.process_time() - began


def _findings(verdict):
    lines = [f"{'MISSED' if one.missed else 'short'}: {one}" for one in verdict.shortfalls]
    return lines + [f"FAILS: {check}" for check in verdict.failed if check != "missed"]


def _print_causes(by_cause):
    print(f"\n{'Short, by cause':30}    all missed at once warned  median warning")
    for cause, shortfalls in sorted(by_cause.items(), key=lambda item: -len(item[1])):
        leads = [one.warned_seconds for one in shortfalls if one.warned_seconds is not None]
        missed = sum(one.missed for one in shortfalls)
        at_once = sum(one.met_at_once for one in shortfalls)
        lead = f"{statistics.median(leads) / MINUTE:12.0f} min" if leads else ""
        print(f"{cause:30}{len(shortfalls):7}{missed:7}{at_once:8}{len(leads):7}{lead}")
    print()


def _parser():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign")
    commands = parser.add_subparsers(required=True)

    def add(name, action):
        command = commands.add_parser(name, help=action.__doc__, description=action.__doc__)
        command.set_defaults(action=action, release=False)
        return command

    many, one, calm = add("run", run), add("replay", replay), add("caution", price_caution)
    many.add_argument("nights", type=int, nargs="?", default=20_000)
    many.add_argument("first_home", type=int, nargs="?", default=0)
    many.add_argument("--jobs", type=int, help="how many processes (default: one for each core)")
    one.add_argument("home", type=int)
    one.add_argument("night", type=int)
    one.add_argument("--calm", action="store_true", help="a home of the caution command")
    calm.add_argument("homes", type=int, nargs="?", default=80)
    calm.add_argument("--json", action="store_true", help="print only this controller's totals")
    for command in (many, one):
        command.add_argument("--release", action="store_true", help="judge the first release")
    return parser


def main():
    options = _parser().parse_args()
    if options.release:
        return run_released([word for word in sys.argv[1:] if word != "--release"]).returncode
    logging.disable()
    if loads()[0].name == MADE_UP:
        print("With no data in VALLEYFILL_DATA, loads and prices are made up.", file=sys.stderr)
    return options.action(options)


if __name__ == "__main__":
    sys.exit(main())
