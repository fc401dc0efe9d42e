from dataclasses import replace
from datetime import timedelta

import pytest

from controller.common.errors import InputError
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.storage.store import Store
from gridsim.hil.bay import Bay, ChargerView
from gridsim.hil.bench import Bench
from gridsim.hil.fault_injector import FaultInjector
from gridsim.hil.night import Night
from gridsim.hil.scenario import Scenario
from gridsim.hil.scenario_files import built_in_names, read_scenario
from protocol import Refused, Signal, decode, encode
from protocol.link import Packet
from protocol.messages import Tick
from protocol.signing import Signer, TrustedKeys, new_private_key
from tests.support import HOUR, PATIENCE, at, listen, signal


def test_the_suite_needs_only_one_set_of_settings():
    def settings(scenario):
        visit = {"arrival_kwh", "leaves", "discharge_kw", "behaviour"}
        return scenario.timezone, str(scenario.car.model_dump(exclude=visit))

    scenarios = map(read_scenario, built_in_names())
    assert len({settings(one) for one in scenarios if not one.has_own_settings}) == 1


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_scenario_says_what_it_is_for_and_that_its_events_must_tell(name):
    scenario = read_scenario(name)
    assert "full" in scenario.checks
    assert "exposure" in scenario.checks or not scenario.events


@pytest.mark.parametrize(
    ("name", "hours"), [("ordinary", 13), ("clocks-forward", 12), ("clocks-back", 14)]
)
def test_a_clock_change_alters_the_nights_length(name, hours):
    assert len(Night(read_scenario(name)).slot_starts()) == hours


def event(kind, start, end, more=""):
    return f'[[events]]\ntype = "{kind}"\nstart = "{start}"\nend = "{end}"\n{more}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("version = 2", "version"),
        ("car.powr_kw = 7", "Did you mean power_kw"),
        ("car.arrival_kwh = 61", "must not exceed battery_kwh"),
        ('car.leaves = "18:30"', "must differ"),
        (event("lost-signal", "20:00", "21:00"), "Did you mean lost-signals"),
        (event("price", "20:00", "21:00"), r"events\[1\].add_per_mwh: missing"),
        (event("lost-signals", "12:00", "13:00"), "the car is away"),
        (event("broker-down", "18:00", "19:00"), "the first signal must arrive"),
        (event("wind", "20:00", "21:00", 'share = 0\nannounced = "12:00"'), "after it has ended"),
        (event("unplugged", "20:00", "21:00", "car = 2"), "there is no second car"),
        (event("load", "20:00", "21:00", "add_kw = 2"), "there is no house"),
        (event("limit", "20:30", "21:00", "power_kw = 4"), "Start it on the hour"),
        ('second_car.arrives = "12:00"', "must arrive in the first car's stay"),
        ('checks = ["ful"]', "Did you mean full"),
        ("car.charger.least_amps = 20", "gives more than power_kw"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_place(tmp_path, text, message):
    path = tmp_path / "night.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=f"night.toml: .*{message}"):
        read_scenario(path)


def bay_of(**tables):
    night = Night(Scenario.model_validate(tables))
    return night, Bay(night, night.stays[0])


def test_the_battery_tapers_and_loses_as_the_closed_form_says():
    night, bay = bay_of(car={"arrival_kwh": 54})
    bay.run_to(night.leaves)
    hours = (bay.charger.flowed_at - night.arrives.timestamp()) / 3600
    assert hours == pytest.approx(sum(0.6 / 10.12 / (1 - 0.075 * step) for step in range(10)))
    assert bay.read(night.leaves).imported_kwh == pytest.approx(6 / 0.92)


def test_the_rigs_meter_is_true_where_the_charger_and_the_car_are_not():
    car = {"arrival_kwh": 48, "charger": {"meter_gain": 0.5}, "behaviour": {"shows_full_from": 0.8}}
    night, bay = bay_of(car=car)
    view, now = ChargerView(bay), night.arrives + HOUR / 4
    view.run(now, 11)
    assert (view.power_kw, view.imported_kwh, view.level_percent) == (5.5, 11 / 8, 100)
    true = bay.read(now)
    assert (true.power_kw, true.imported_kwh) == (11, 11 / 4)
    assert true.soc_kwh == pytest.approx(48 + 0.92 * 11 / 4)


def test_a_charger_forgets_its_command_with_its_power():
    night, bay = bay_of(events=[{"type": "charger-down", "start": "19:00", "end": "19:10"}])
    bay.allow([(night.start, 0)])
    bay.run_to(night.start + 2 * HOUR)
    assert bay.charger.imported_kwh == pytest.approx(11 * 50 / 60)


@pytest.mark.parametrize(
    ("name", "minutes", "bad"),
    [
        ("ordinary", [0], 0),
        ("lost-signals", [], 0),
        ("late-signals", [90], 0),
        ("repeated-signals", [0], 2),
        ("malformed-signals", [0], 6),
    ],
)
def test_the_fault_injector_does_to_a_signal_what_the_scenario_says(name, minutes, bad):
    night, wire = Night(read_scenario(name)), []
    injector, start = FaultInjector(night, wire.append), night.start + 3 * HOUR
    for time in (night.start, start):
        injector.take(time, Packet("signal", encode(signal(time, forecast_per_mwh=(1, 2)))))
    for minute in range(120):
        injector.deliver(start + timedelta(minutes=minute))
    sent = injector.sent[1:]
    assert [(one.time - start).total_seconds() / 60 for one in sent if one.sound] == minutes
    assert len(wire) == 1 + len(minutes) + bad
    for packet in wire[2:] if name == "malformed-signals" else ():
        with pytest.raises(Refused):
            decode(Signal, packet.payload)


def simulated_home(network, broker):
    """A connected controller on a simulator's clock, a link to send on, and the tocks."""
    car = {"battery_kwh": 9, "power_kw": 3, "departure": "07:00", "charger": {"type": "simulated"}}
    settings = Settings(household="home", clock="simulator", cars=[car])
    service = OperatorLink(settings, broker, Store(None), network)
    sender, tocks = listen(network, broker, broker.topics.tock("home"))
    assert network.run_until(lambda: service.link.ready, PATIENCE)
    return service, sender, tocks


def test_emc_follows_only_its_own_simulations_ticks_and_only_forwards(network, embedded):
    service, sender, tocks = simulated_home(network, embedded)
    topics = embedded.topics
    sender.publish(Packet(topics.signal, encode(signal(at(20), simulation="a", ticks=True))))
    for number, (run, minute) in enumerate([("a", 5), ("b", 6), ("a", 4), ("a", 5), ("a", 7)]):
        tick = Tick(simulation=run, time=at(20, minute), number=number)
        sender.publish(Packet(topics.tick, encode(tick)))
    assert network.run_until(lambda: len(tocks) == 3, PATIENCE)
    assert [decode(Tick, packet.payload).number for packet in tocks] == [0, 3, 4]
    assert service.inbox.dropped == {"wrong-clock": 1, "out-of-order": 1}
    assert service.loop.now() == at(20, 7)


def test_emc_with_a_key_follows_the_ticks_only_of_a_signed_simulation(network, embedded):
    signer, topics = Signer(new_private_key()), embedded.topics
    broker = replace(embedded, trusted_keys=TrustedKeys([signer.public_key]))
    service, sender, tocks = simulated_home(network, broker)
    unsigned = encode(signal(at(20), simulation="a", ticks=True))
    signed = signer.sign(signal(at(20), simulation="b", ticks=True), topics.signal)
    for payload in (unsigned, signed):
        sender.publish(Packet(topics.signal, payload))
        for run, minute in (("a", 9), ("b", 5)):
            tick = Tick(simulation=run, time=at(20, minute), number=0)
            sender.publish(Packet(topics.tick, encode(tick)))
    assert network.run_until(lambda: bool(tocks), PATIENCE)
    assert [decode(Tick, packet.payload).simulation for packet in tocks] == ["b"]
    assert service.inbox.dropped == {"unsigned": 1, "wrong-clock": 3}
    assert service.loop.now() == at(20, 5)


def test_a_device_that_stops_answering_is_noted_and_not_waited_for_again(network, embedded):
    bench = Bench(network, embedded, ["dead"], patience_seconds=0.1)
    bench.tick("run", at(20))
    bench.tick("run", at(21))
    assert bench.devices[0].trace().silent_from == at(20)
