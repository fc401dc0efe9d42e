"""What a year of running writes and keeps, beside a store that commits every signal.

python -m benchmarks.storage [FOLDER [DAYS]]    (Linux; FOLDER must be on a disk, not in memory)

A car behind a GPIO contact, on mock pins, charges each night on quarter-hour prices that are
published at 13:00 for the next day. Then the broker is gone for three days, so that each report is
stored. Bytes are the kernel's count of what it sent towards the disk.
"""

import gc
import math
import random
import re
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from benchmarks.campaign.mqtt import Wire
from controller.prices.series import PriceSeries, PriceSlot
from controller.prices.signals import make_signal
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.storage.store import Store
from protocol import Slot, encode
from protocol.broker import Broker
from protocol.link import Packet
from protocol.network import Network

START = datetime(2026, 1, 1, tzinfo=UTC)
QUARTER, DAY = timedelta(minutes=15), timedelta(days=1)
OUTAGE_DAYS = 3
CAR = {"energy_kwh": 30, "power_kw": 11, "departure": "07:00"}
CHARGER = {"type": "gpio", "pin": 17}


def kernel_figure(file, name):
    return int(re.search(rf"^{name}:\s*(\d+)", Path(f"/proc/self/{file}").read_text(), re.M)[1])


def day_of_prices(day):
    rng = random.Random(day)
    for quarter in range(96):
        start = START + day * DAY + quarter * QUARTER
        price = 0.1 + 0.05 * math.sin(quarter / 96 * 4 * math.pi) + rng.gauss(0, 0.01)
        yield PriceSlot(start, start + QUARTER, round(price, 5))


def signals(day):
    today = PriceSeries("EUR", tuple(day_of_prices(day)))
    both = PriceSeries("EUR", (*today.slots, *day_of_prices(day + 1)))
    for series, slots in ((today, today.slots[:52]), (both, today.slots[52:])):
        first = make_signal(series, slots[0].start, 4, time(7), UTC)
        for passed, slot in enumerate(slots):  # as a source would, but without working out slopes
            lists = {name: rows[passed:] for name, rows in first if isinstance(rows, tuple)}
            times = {"issued_at": slot.start, "slot": Slot(start=slot.start, end=slot.end)}
            rest = {"expires_at": slot.end, "firm_slots": first.firm_slots - passed}
            yield first.model_copy(update=lists | times | rest)


def every_signal_mb(folder):
    with closing(sqlite3.connect(folder / "plain.sqlite")) as plain:
        plain.execute("CREATE TABLE state (key PRIMARY KEY, json)")
        before = kernel_figure("io", "write_bytes")
        for signal in signals(0):
            with plain:
                plain.execute("REPLACE INTO state VALUES (1, ?)", (signal.model_dump_json(),))
        return (kernel_figure("io", "write_bytes") - before) / 1e6


def live(folder, days):
    """For each day: MB written, MB on disk and MiB resident."""
    settings = Settings(household="a", timezone="UTC", cars=[CAR | {"charger": CHARGER}])
    Device.pin_factory, now = MockFactory(), START
    broker = Broker(host="127.0.0.1", port=1)  # never dialled

    def wire(*_, handlers, **__):
        return Wire(handlers, lambda _: None)

    with Network() as network, patch("controller.runtime.operator_link.Link", wire):
        operator = OperatorLink(
            settings, broker, Store(folder / "emc.sqlite"), network, lambda: now
        )
        loop = operator.loop
        for day in range(days + OUTAGE_DAYS):
            operator.link.set(ready=day < days)
            before = kernel_figure("io", "write_bytes")
            for signal in signals(day):
                now = signal.slot.start
                loop.reconsider()
                operator.upkeep()  # the report comes first, and the signal follows it
                operator.link.deliver(Packet(broker.topics.signal, encode(signal)))
                while True:
                    review_at = loop.household.cars[0].decision.review_at
                    if not review_at or review_at >= signal.slot.end:
                        break
                    now = max(review_at, now + timedelta(seconds=1))
                    loop.reconsider()
            gc.collect()
            yield (
                (kernel_figure("io", "write_bytes") - before) / 1e6,
                sum(path.stat().st_size for path in folder.glob("emc.*")) / 1e6,
                kernel_figure("status", "VmRSS") / 1024,
            )


def main(parent=".", days=365):
    with TemporaryDirectory(dir=parent) as name:
        plain_mb = every_signal_mb(Path(name))
        if not plain_mb:
            sys.exit("The kernel counts no writes there. Name a folder on a disk.")
        written, kept, resident = zip(*live(Path(name), int(days)), strict=True)
    outage_mb = max(written[-OUTAGE_DAYS:])
    written, kept = written[:-OUTAGE_DAYS], kept[:-OUTAGE_DAYS]
    mean_mb = sum(written) / len(written)
    print(f"written a day, mean       {mean_mb:5.2f} MB (target: under 1)")
    print(f"written a day, most       {max(written):5.2f} MB")
    print(f"written a day, no broker  {outage_mb:5.2f} MB")
    print(f"committing every signal   {plain_mb:5.2f} MB, a ratio of {mean_mb / plain_mb:.2f}")
    for day in sorted({len(kept) // 12, len(kept) // 2, len(kept) - 1}):
        print(f"day {day + 1:3}  {kept[day]:5.2f} MB on disk, {resident[day]:.1f} MiB resident")


if __name__ == "__main__":
    main(*sys.argv[1:])
