import os
import time
from datetime import timedelta

import pytest

from controller.prices.feed import Feed
from controller.runtime import machine as machines
from controller.runtime.clock import ClockMonitor, real_time
from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.runtime.machine import ThisMachine
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.settings.source import SourceSettings
from controller.storage.store import Store
from protocol import encode
from protocol.link import Packet
from tests.controller.machines import FakeMachine
from tests.controller.prices.provider import serving
from tests.controller.test_planning_household import firm
from tests.support import PATIENCE, at, listen

HOUR, MINUTE, RIGHT = timedelta(hours=1), timedelta(minutes=1), timedelta(0)
FALLING = range(400, 140, -10)


def home(**more):
    charger = {"type": "simulated", "arrives": "12:00", "leaves": "11:00"}
    car = {"battery_kwh": 22, "power_kw": 11, "departure": "07:00", "charger": charger}
    return Settings(household="home", timezone="UTC", cars=[car], **more)


class Night:
    """Prices fall all night, so a car that follows them charges last."""

    def __init__(self, network, machine, **settings):
        self.machine, self.reports, self.charged_at = machine, [], []
        self.loop = Loop(
            home(**settings),
            Store(None),
            network,
            machine.wall_clock,
            0,
            self.reports.append,
            machine,
        )
        self.control = ControlApi(self.loop)
        self.loop.household.hear(firm(at(13), [*FALLING][:18]))

    def live_until(self, hour):
        """Returns the energy that the charger was told to give by that real hour."""
        while self.machine.real < at(hour):
            self.loop.upkeep()
            if self.loop.household.cars[0].power_kw:
                self.charged_at.append(self.machine.real)
            self.machine.real += 5 * MINUTE
        return len(self.charged_at) * 11 / 12


@pytest.mark.parametrize(("trust_clock", "kwh"), [(False, 22), (True, 0)])
def test_a_pi_after_a_power_cut_charges_by_the_real_departure(network, trust_clock, kwh):
    night = Night(network, FakeMachine(at(21), -7 * HOUR), trust_clock=trust_clock)
    assert night.live_until(31) == kwh
    if not trust_clock:
        status = night.control.status()
        assert "has not been synchronised" in status.clock_fault
        assert status.cars[0].faults == (status.clock_fault,)
        assert not night.reports


def test_a_pause_from_before_the_power_cut_cannot_strand_the_car(network):
    machine = FakeMachine(at(21), -7 * HOUR)
    night = Night(network, machine)
    car = night.loop.household.cars[0]
    car.set_override(car.override.model_copy(update={"mode": "pause", "mode_since": at(14, 20)}))
    assert night.live_until(31) == 22


@pytest.mark.parametrize("hours", [-50, -7, 3, 50, -56 * 8760])
def test_after_a_jump_the_car_charges_and_records_keep_the_right_time(network, hours):
    night = Night(network, FakeMachine(at(21), synchronised=True))
    assert night.live_until(22) == 0
    night.machine.set_clock(hours * HOUR)
    reports = len(night.reports)
    assert night.live_until(31) == 22
    assert night.control.status().time == at(31)
    assert len(night.reports) == reports


def test_a_time_servers_step_ends_the_doubt_and_begins_none(network):
    night = Night(network, FakeMachine(at(21), -7 * HOUR))
    assert not night.loop.trusts_clock()
    for error in (3 * MINUTE, RIGHT):
        night.machine.set_clock(error, by_server=True)
        assert night.loop.trusts_clock()
    night.machine.synchronised = False  # the network has gone
    assert night.live_until(28) == 0
    assert night.live_until(31) >= 22


def test_a_feeds_signal_is_held_until_the_clock_is_confirmed(network):
    night = Night(network, FakeMachine(at(21)))
    signal = firm(at(21), [*FALLING][:12])
    night.loop.hear(signal)
    assert night.loop.household.newest_signal != signal
    night.loop.clock.witness("prices", at(21))
    night.loop.upkeep()
    assert night.loop.household.newest_signal == signal


def doubt(monitor):
    monitor.read()
    return monitor.fault


def watch(machine, store=None):
    return ClockMonitor(machine.wall_clock, machine, store or Store(None))


def test_trust_outlives_a_restart_but_no_reboot_or_unseen_jump(tmp_path):
    def restart():
        store = Store(tmp_path / "emc.sqlite")
        fault = doubt(watch(machine, store))
        store.commit()
        store.close()
        return fault

    machine = FakeMachine(at(21), synchronised=True)
    assert not restart()
    machine.synchronised = False
    machine.real += 30 * HOUR
    assert not restart()
    machine.error = -7 * HOUR
    assert "jumped back by 7 h" in restart()
    machine.error = RIGHT
    assert not restart()
    machine.boot_id = "second"
    assert "not been synchronised" in restart()


def test_a_hardware_clock_confirms_only_the_time_that_it_shows():
    machine = FakeMachine(at(21), hardware_error=RIGHT)
    monitor = watch(machine)
    assert not doubt(monitor)
    machine.error = HOUR
    assert "jumped forward by 60 min" in doubt(monitor)
    machine.hardware_error = HOUR
    machine.real += MINUTE
    assert not doubt(monitor)


@pytest.mark.parametrize("contradicted", [False, True])
def test_a_virtual_machine_accepts_a_jump_after_a_day(contradicted):
    machine = FakeMachine(at(21), boots_on_time=True)
    monitor = watch(machine)
    assert not doubt(monitor)
    machine.error = HOUR
    assert doubt(monitor)
    if contradicted:
        monitor.witness("prices", machine.real)
    machine.real += 23 * HOUR
    assert doubt(monitor)
    machine.real += HOUR
    assert bool(doubt(monitor)) == contradicted


def test_only_a_fresh_signal_that_agrees_is_a_witness(network, broker):
    machine = FakeMachine(at(21))
    sender, _ = listen(network, broker, "nothing")

    def send(signal, retain=False):
        packet = Packet(broker.topics.signal, encode(signal), retain=retain)
        sender.publish(packet)
        return lambda: packet.payload in [one.payload for one in operator._waiting.values()]

    _, echoes = listen(network, broker, broker.topics.signal, "echo")
    waits = send(firm(at(21), [1, 2]), retain=True)
    assert network.run_until(lambda: echoes, PATIENCE)
    operator = OperatorLink(home(), broker, Store(None), network, machine.wall_clock, machine)
    assert network.run_until(waits, PATIENCE)
    assert network.run_until(send(firm(at(28), [1, 2])), PATIENCE)
    assert not operator.loop.trusts_clock()
    send(firm(at(21), [3, 4]))
    assert network.run_until(lambda: operator.loop.household.newest_signal, PATIENCE)


def test_a_providers_date_is_passed_on(network):
    told = []
    with serving() as server:
        server.answer = lambda _: "no prices"
        Feed(SourceSettings(url=server.url), network, witness=lambda *word: told.append(word))
        assert network.run_until(lambda: told, PATIENCE)
    assert told[0][0] == "127.0.0.1"
    assert told[0][1].timestamp() == pytest.approx(time.time(), abs=60)


def test_hosts_in_the_home_are_no_witnesses():
    inside = ["127.0.0.1", "::1", "localhost", "192.168.1.4", "broker", "pi.local", "nas.lan."]
    assert not any(map(ThisMachine().is_outside, inside))
    assert ThisMachine().is_outside("prices.example.org")


def write(root, name, text=""):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_text(text)
    return root / name


@pytest.mark.parametrize(
    ("processor", "file", "trusted"),
    [
        ("x86_64", "nothing", True),
        ("x86_64", "etc/fake-hwclock.data", False),
        ("x86_64", "var/lib/systemd/timesync/clock", False),
        ("aarch64", "nothing", False),
        ("aarch64", "run/systemd/timesync/synchronized", True),
        ("aarch64", "sys/class/rtc/rtc0/since_epoch", True),
    ],
)
def test_what_linux_tells(tmp_path, monkeypatch, processor, file, trusted):
    monkeypatch.setattr(machines.platform, "machine", lambda: processor)
    monkeypatch.setattr(machines, "_kernel_says_so", lambda: False)
    write(tmp_path, file, f"{time.time():.0f}\n")
    monitor = ClockMonitor(real_time, ThisMachine(tmp_path), Store(None))
    assert (not doubt(monitor)) == trusted


def test_after_a_jump_timesyncd_must_speak_again(tmp_path, monkeypatch):
    monkeypatch.setattr(machines, "_kernel_says_so", lambda: False)
    stamp = write(tmp_path, "run/systemd/timesync/synchronized")
    os.utime(stamp, (0, time.time() - 600))
    machine = ThisMachine(tmp_path)
    assert not machine.is_synchronised(jumped=True)
    stamp.touch()
    assert machine.is_synchronised(jumped=True)
