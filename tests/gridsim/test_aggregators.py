"""Aggregators on a real broker: the operator counts each report once, as if it had them all."""

import json
import random
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from controller.common.errors import InputError
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.storage.store import Store
from gridsim.grid.broadcast import Broadcast
from gridsim.live.aggregator import Aggregation, Aggregator
from gridsim.live.households import in_proportion
from gridsim.live.operator import Broadcaster
from gridsim.live.participants import Participants
from gridsim.live.sums import added
from protocol import MeterReport, Presence, Slot, encode
from protocol.broker import Broker
from protocol.link import Packet
from protocol.totals import Counted, Total, ZoneSum
from tests.gridsim.test_live import Bench
from tests.support import HOUR, PATIENCE, at, listen, run, running

CAR = {"battery_kwh": 60, "power_kw": 3, "departure": "07:00"}
CHARGER = {"type": "simulated", "arrives": "00:00"}


class Tiers:
    """An operator and aggregators in one process, and a link that speaks for any home."""

    def __init__(self, network, broker, folder):
        self.network, self.broker, self.folder = network, broker, folder
        self.operator = Broadcaster(network, broker, 1000)
        self.participants = self.operator.participants
        self.homes, _ = listen(network, broker, "nothing")
        self.aggregators, self.simulation, self.first = {}, "run", at(0)
        self.late = Counter()

    def start(self, name, **more):
        more.setdefault("deadline_seconds", PATIENCE)
        settings = Aggregation(name=name, state_file=self.folder / f"{name}.json", **more)
        self.aggregators[name] = Aggregator(self.network, self.broker, settings)
        return self.aggregators[name]

    def kill(self, name):
        """It saves nothing, and its last will goes out."""
        aggregator = self.aggregators.pop(name)
        self.network.leave(aggregator)
        aggregator.link.close()

    def wait(self, done):
        def serve():
            for aggregator in self.aggregators.values():
                aggregator.serve(0)
            return done()

        assert self.network.run_until(serve, PATIENCE)

    def slot(self, hour):
        return Slot(start=self.first + hour * HOUR, end=self.first + (hour + 1) * HOUR)

    def open(self, hour):
        slot = self.slot(hour)
        clock = SimpleNamespace(stamp=slot.start, simulation=self.simulation, ticks=False)
        self.operator._send(clock, slot, Broadcast(forecast_per_mwh=np.ones(1)))
        self.wait(lambda: all(one._signal and one._signal.slot == slot for one in self.all))

    @property
    def all(self):
        return self.aggregators.values()

    def appear(self, name, via, online=True, **more):
        presence = encode(Presence(name=name, online=online, **more))
        self.homes.publish(Packet(self.broker.topics.via(via).presence(name), presence, True))

    def packet(self, name, via, hour, kwh, **more):
        times = {"issued_at": at(0), "slot": self.slot(hour), "simulation": self.simulation}
        report = MeterReport(household=name, imported_kwh=kwh, aggregator=via, **times | more)
        return Packet(self.broker.topics.via(via).meter(name), encode(report))

    def report(self, *fields, **more):
        self.homes.publish(self.packet(*fields, **more))

    def close(self, *totals_from):
        """Waits for the totals, and returns how many reported and are missing, and their kWh."""
        self.wait(lambda: not self.participants.is_waiting)
        self.wait(lambda: set(totals_from) <= self.participants.totals._on_time.keys())
        self.participants.close()
        for late in self.participants.tally.late.values():
            self.late.update(reports=late.reports, kwh=late.imported_kwh)
        whole = self.participants.tally.whole
        return whole.reported, whole.missing, whole.imported_kwh

    def with_homes(self, *names, **settings):
        aggregator = self.start("elm", **settings)
        for name in names:
            self.appear(name, "elm")
        self.wait(lambda: self.participants.online == len(names))
        return aggregator


@pytest.fixture
def tiers(network, mosquitto, tmp_path):
    return Tiers(network, mosquitto.start(), tmp_path)


@pytest.mark.slow
def test_through_two_tiers_the_sums_are_those_of_all_the_reports(tiers):
    draw, reference, late = random.Random(1), Participants(), []
    reference.max_kw, reference.on_late = 50, late.append
    tiers.participants.max_kw = 50
    tiers.participants.on_late = lambda one: tiers.late.update(reports=1, kwh=one.imported_kwh)
    tiers.start("north")
    for feeder in ("elm", "oak"):
        tiers.start(feeder, parent="north")
    places = [None, "north", "elm", "oak"]
    homes = {f"h{n}": (places[n % 4], draw.choice(["a", "b", None])) for n in range(24)}
    for name, (via, zone) in homes.items():
        tiers.appear(name, via, zone=zone)
        reference.on_presence(Packet(name, encode(Presence(name=name, online=True, zone=zone))))
    away = set()
    for hour in range(6):
        gone = set(draw.sample(sorted(homes), 5)) if hour < 5 else set()
        for name in sorted(gone ^ away):
            tiers.appear(name, homes[name][0], online=name not in gone, zone=homes[name][1])
        away = gone
        tiers.wait(lambda: tiers.homes.flushed)
        online = {via: {n for n in homes.keys() - gone if homes[n][0] == via} for via in places}
        collectors = {None: tiers.operator} | tiers.aggregators
        tiers.wait(lambda: all(collectors[via].participants.alive == online[via] for via in places))  # noqa: B023
        tiers.wait(lambda: tiers.participants.online == len(homes) - len(away))  # noqa: B023
        tiers.open(hour)
        reference.open(tiers.slot(hour), "run")
        for name in sorted(homes.keys() - away):
            via, zone = homes[name]
            for on_hour in [*draw.choices(range(hour + 1), k=2), hour]:
                kwh = draw.randrange(60)
                tiers.report(name, via, on_hour, kwh, zone=zone)
                reference.on_report(tiers.packet(name, None, on_hour, kwh, zone=zone))
        tiers.close("north")
        reference.close()
        for zone in ("a", "b", None):
            ours, theirs = (
                added([one for one in side.tally.sums if one.zone == zone])
                for side in (tiers.participants, reference)
            )
            assert ours == theirs
    assert len(late) > 5
    assert tiers.late == {"reports": len(late), "kwh": sum(one.imported_kwh for one in late)}
    assert set(tiers.participants.members) == {n for n in homes if homes[n][0] is None}


def test_a_silent_home_is_missing_at_the_deadline_and_then_late_once(tiers):
    tiers.with_homes("a", "b", deadline_seconds=0)
    tiers.open(0)
    tiers.report("a", "elm", 0, 2)
    assert tiers.close("elm") == (1, 1, 2)
    tiers.open(1)
    for name, hour in (("a", 0), ("b", 0), ("b", 0), ("a", 1)):
        tiers.report(name, "elm", hour, 3)
    assert tiers.close("elm") == (1, 1, 3)
    assert tiers.late == {"reports": 1, "kwh": 3}


def test_a_dead_aggregators_homes_are_estimated_and_counted_late_once_it_is_back(tiers):
    elm = tiers.with_homes("a", "b")
    tiers.open(0)
    for name in "ab":
        tiers.report(name, "elm", 0, 1)
    assert tiers.close() == (2, 0, 2)
    tiers.open(1)
    tiers.report("a", "elm", 1, 2)
    tiers.report("direct", None, 1, 5)
    tiers.wait(lambda: elm.participants.has_reports and tiers.participants.has_reports)
    tiers.kill("elm")
    assert tiers.close() == (1, 2, 5)
    assert tiers.operator._totals(tiers.slot(1)).imported_mw == 15
    tiers.open(2)
    tiers.start("elm")
    for hour in range(3):
        for name in "ab":
            tiers.report(name, "elm", hour, hour + 1)
    tiers.report("direct", None, 2, 5)
    assert tiers.close("elm") == (3, 0, 11)
    assert tiers.late == {"reports": 2, "kwh": 4}


def test_a_restart_within_the_slot_loses_nothing_and_remembers_an_offline_home(tiers):
    elm = tiers.with_homes("a", "b", "c")
    tiers.appear("c", "elm", online=False)
    tiers.open(0)
    tiers.report("a", "elm", 0, 1)
    tiers.wait(lambda: elm.participants.has_reports)
    tiers.aggregators.pop("elm").close()
    tiers.start("elm")
    for name in "ab":
        tiers.report(name, "elm", 0, 1)
    assert tiers.close("elm") == (2, 1, 2)


def test_a_total_that_misses_the_operator_is_made_up_for_by_the_next(tiers):
    elm = tiers.with_homes("a")
    for hour in range(3):
        tiers.open(hour)
        elm._send_total = (lambda: None) if hour == 1 else lambda: Aggregator._send_total(elm)
        tiers.report("a", "elm", hour, 10**hour / 4)
        tiers.wait(lambda: not elm.participants.slot)
        if hour == 1:
            tiers.participants.close()
            assert tiers.participants.tally.whole.missing == 1
        else:
            assert tiers.close("elm") == (1, 0, 10**hour / 4)
    assert tiers.late == {"reports": 1, "kwh": 2.5}


def test_an_aggregator_that_moves_is_counted_at_its_new_parent_alone(tiers):
    tiers.with_homes("a")
    tiers.open(0)
    tiers.report("a", "elm", 0, 1)
    assert tiers.close("elm") == (1, 0, 1)
    tiers.kill("elm")
    tiers.start("north")
    tiers.start("elm", parent="north")
    tiers.wait(lambda: list(tiers.participants.totals._censuses) == ["north"])
    tiers.wait(lambda: tiers.participants.online == 1)
    tiers.open(1)
    tiers.report("a", "elm", 1, 2)
    assert (tiers.close("north"), tiers.late) == ((1, 0, 2), {})


@pytest.mark.slow
def test_in_real_time_it_waits_for_the_slots_end_and_outlasts_the_operator(tiers):
    tiers.simulation, tiers.first = None, datetime.now(UTC) - HOUR + timedelta(seconds=1)
    elm = tiers.with_homes("a", "b", deadline_seconds=0.5)
    clock = SimpleNamespace(stamp=tiers.first, simulation=None, ticks=False)
    tiers.operator._send(clock, tiers.slot(0), Broadcast(forecast_per_mwh=np.ones(1)))
    assert tiers.network.run_until(lambda: elm.participants.slot, PATIENCE)
    elm.participants.on_report(tiers.packet("a", "elm", 0, 2))
    assert tiers.close("elm") == (1, 1, 2)
    assert datetime.now(UTC) >= tiers.slot(0).end + timedelta(seconds=0.5)
    unannounced = Slot(start=tiers.slot(0).end, end=tiers.slot(0).end + timedelta(minutes=5))
    tiers.report("a", "elm", 1, 2)
    tiers.report("b", "elm", 1, 3, slot=unannounced)
    tiers.wait(lambda: elm._state.count.held.reports)
    assert (elm._state.count.held.imported_kwh, elm.participants.inbox.dropped) == (3, {"early": 1})


def test_no_sum_of_fewer_than_min_homes_leaves_it(tiers):
    tiers.with_homes("a", "b", "c", "d", min_homes=2)
    for hour, zones in enumerate(["xxxy", "xxxy", "xxzy"]):
        tiers.open(hour)
        for name, zone, kwh in zip("abcd", zones, (1, 2, 4, 8), strict=True):
            tiers.report(name, "elm", hour, kwh, zone=zone)
        assert tiers.close("elm") == ((3, 1, 7) if hour < 2 else (2, 2, 3))
        assert tiers.late == ({} if hour < 2 else {"reports": 4, "kwh": 28})


def test_a_real_controller_moves_and_outlives_its_aggregator(tiers, tmp_path):
    def controller(aggregator):
        fields = {"household": "a", "clock": "simulator", "timezone": "UTC"}
        fields |= {"aggregator": aggregator, "cars": [CAR | {"charger": CHARGER}]}
        store = Store(tmp_path / "emc.sqlite")
        return OperatorLink(Settings.model_validate(fields), tiers.broker, store, tiers.network)

    def places():
        collectors = {None: tiers.operator} | tiers.aggregators
        return [name for name, one in collectors.items() if "a" in one.participants.members]

    tiers.participants.on_late = lambda _: tiers.late.update(reports=1)
    tiers.start("elm"), tiers.start("oak")
    for hour, place in enumerate([None, "elm", "oak", None, "elm"]):
        home = controller(place)  # it sends its last report again, since no signal has followed
        tiers.wait(lambda: places() == [place] and tiers.participants.homes == 1)  # noqa: B023
        tiers.wait(lambda: tiers.participants.online == 1 and home.link.flushed)  # noqa: B023
        tiers.open(hour)
        assert tiers.close("elm", "oak")[:2] == (1, 0)
        if hour < 4:
            home.close(), home.loop.close()
    assert not tiers.late
    tiers.kill("elm")
    tiers.wait(lambda: home._outbox._operator_away)
    for hour in (5, 6, 7):
        tiers.open(hour)
        tiers.wait(lambda: home.loop.now() == tiers.slot(hour).end)  # noqa: B023
        if hour < 7:
            assert tiers.close("oak")[:2] == (0, 1)
    tiers.start("elm")
    assert (tiers.close("elm")[:2], tiers.late["reports"]) == ((1, 0), 2)


@pytest.mark.slow
def test_as_separate_processes_a_day_comes_out_as_with_no_aggregator(network, mosquitto, tmp_path):
    broker = mosquitto.start()

    def day(prefix, aggregators, hosts):
        place = ["--broker", broker.url, "--prefix", prefix]
        fleet = ["--controllers", 12, "--policy", "flat", "--timezone", "UTC", "--zones", "a=2,b"]
        bench = Bench(network, Broker.at(broker.url, prefix=prefix))
        with ExitStack() as stack:
            for line in aggregators:
                state = ["--state", tmp_path / line.split()[0], "--deadline", 45]
                stack.enter_context(running("gridsim", "aggregate", *line.split(), *place, *state))
            for line in hosts:
                stack.enter_context(running("gridsim", "host", *line.split(), *place, *fleet))
            bench.run(12)
        assert not bench.operator.participants.inbox.dropped
        return bench.hours

    direct = day("direct", [], [""])
    hosts = ["--part 1/3", "--part 2/3 --aggregator elm", "--part 3/3 --aggregator north"]
    summed = day("summed", ["north", "elm --parent north"], hosts)
    assert len({hour.cars.imported_mw for hour in direct}) > 3
    for ours, theirs in zip(summed, direct, strict=True):
        assert (len(ours.reports), ours.price_per_mwh) == (4, theirs.price_per_mwh)
        for zone, homes in (("a", 8), ("b", 4)):
            one, other = (
                added([one for one in hour.tally.sums if one.zone == zone])
                for hour in (ours, theirs)
            )
            assert (one.reported, one.missing) == (other.reported, other.missing) == (homes, 0)
            assert one.imported_kwh == pytest.approx(other.imported_kwh)


def total(hour, kwh, reports, topic="elm", **fields):
    made = {
        "issued_at": at(hour),
        "slot": Slot(start=at(hour), end=at(hour + 1)),
        "simulation": "run",
        "aggregator": "elm",
        "zones": (ZoneSum(reported=2, imported_kwh=kwh),),
        "series": "one",
        "counted_before": Counted(),
        "counted": Counted(reports=reports, imported_kwh=2 * kwh),
    }
    return Packet(f"valleyfill/total/{topic}", encode(Total.model_construct(**made | fields)))


def test_an_implausible_total_is_cut_and_a_wrong_one_dropped():
    participants = Participants()
    participants.max_kw = 50
    participants.open(Slot(start=at(1), end=at(2)), "run")
    wrong = [
        total(1, 1, 2, "oak"),
        total(1, 1, 2, simulation="old"),
        total(2, 1, 2),
        total(1, 1, 1),
    ]
    for packet in (*wrong, total(1, 1e9, 3), total(1, 1, 2), total(0, 1, 2)):
        participants.on_total(packet)
    participants.close()
    tally, dropped = participants.tally, participants.inbox.dropped
    assert (tally.whole.imported_kwh, tally.late["elm"].imported_kwh) == (100, 50)
    assert participants.bounded == {"via/elm": 1}
    assert dropped == {
        "wrong-sender": 1,
        "wrong-clock": 1,
        "early": 1,
        "malformed": 1,
        "repeated": 2,
    }


def test_a_report_counts_only_where_it_was_made_for():
    participants = Participants("oak")
    participants.open(slot := Slot(start=at(0), end=at(1)), None)
    for aggregator in (None, "elm"):
        fields = {"household": "a", "imported_kwh": 1, "aggregator": aggregator}
        participants.on_report(
            Packet("a", encode(MeterReport(issued_at=at(1), slot=slot, **fields)))
        )
    assert participants.inbox.dropped == {"wrong-sender": 2}


def test_homes_that_name_too_many_zones_still_fit_in_one_total(tiers):
    names = [f"{number:064}" for number in range(300)]
    tiers.with_homes(*names)
    tiers.open(0)
    for name in names:
        tiers.report(name, "elm", 0, 1 / 3, zone=name)
    assert tiers.close("elm") == (300, 0, pytest.approx(100))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not an aggregator's state"),
        (json.dumps({"version": 2, "name": "elm", "parent": None}), r"of version 1 \(version"),
        (
            json.dumps({"version": 1, "name": "oak", "parent": None}),
            "belongs to the aggregator oak",
        ),
    ],
)
def test_a_file_that_is_not_its_state_is_left_alone(network, tmp_path, text, message):
    path = tmp_path / "elm.json"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        Aggregator(network, SimpleNamespace(topics=None), Aggregation(name="elm", state_file=path))
    assert path.read_text() == text


def test_the_command_imports_no_numeric_package():
    code = "import sys, gridsim.cli, gridsim.commands.aggregate; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "gridsim.live.aggregator" in imported
    assert not {"numpy", "scipy", "simpy", "matplotlib", "rich"}.intersection(imported)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("aggregate a/#", "letters from A to Z"),
        ("aggregate elm --parent elm", "its own --parent"),
        ("host --zones north=2,north=1", "named twice"),
    ],
)
def test_bad_options_exit_2(line, message):
    result = run("gridsim", *line.split(), "--broker", "http://nothing")
    assert (result.returncode, message in result.stderr) == (2, True)


def test_hosted_homes_are_put_in_zones_in_proportion():
    zones = in_proportion({"north": 3, "south": 1, "empty": 0}, 200)
    assert Counter(zones) == {"north": 150, "south": 50}
    assert Counter(zones[:8]) == {"north": 6, "south": 2}
