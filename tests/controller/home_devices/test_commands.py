"""Commands that wear a device out, lapse too soon, or outlive their purpose or their controller."""

import itertools
import json
import random
import subprocess
import sys

import pytest

from controller.devices.inverters.interface import NORMAL, BatteryCommand
from controller.devices.observing import Withheld
from gridsim.hil.home.home_assistant import Entity
from gridsim.hil.home.relays import Output
from tests.controller.home_devices.bench import near
from tests.support import HOUR, PATIENCE, at

HOLD, CHARGE = BatteryCommand("hold"), BatteryCommand("charge", 2)
TIMER = "InOutWRte_RvrtTms"


def set_by_owner(bench, **controls):
    bench.device.controls |= controls
    bench.device.apply()
    return dict(bench.device.controls)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sunspec", "home_assistant"])
def test_a_day_of_replans_changes_the_mode_twice_and_rewrites_no_stored_value(bench, kind):
    battery, cells = bench.build("battery", bench.inverter(kind)["battery"]), bench.cells
    draw, bands = random.Random(1), []
    for _ in range(288):
        soc_percent = battery.read(bench.now).soc_percent + draw.uniform(-1, 1)
        hours_left = (at(5) - bench.now) / HOUR
        power_kw = max(90 - soc_percent, 0) / 10 / 0.95 / max(hours_left, 0.5)
        is_cheap = 0 < hours_left <= 3
        command = BatteryCommand("charge", power_kw) if is_cheap else NORMAL
        battery.command(bench.now, command, bench.later(10))
        bench.run(5, step=100 if is_cheap else 300)
        bands.append(cells.band_kw[0] > 0)
        assert not battery.read(bench.now).fault
        if len(bands) == 60:
            wear = battery.wear(bench.now)
            assert cells.soc_percent > 70
    assert [charges for charges, _ in itertools.groupby(bands)] == [False, True, False]
    if kind == "sunspec":
        stored = [(one.name, one.after) for one in bench.device.writes if one.is_stored]
        assert stored == [(TIMER, 300), ("ChaGriSet", 1), ("ChaGriSet", 0), (TIMER, 0)]
    else:
        stored = bench.device.writes
        assert [mode for name, mode in stored if "mode" in name] == ["Charge", "Auto"]
        powers = [watts for name, watts in stored if "power" in name]
        assert len(powers) < 12 and all(a != b for a, b in itertools.pairwise([0, *powers]))
    assert sum(wear.today.values()) == battery.wear(bench.now).total == len(stored)


def test_a_spent_budget_leaves_the_battery_normal_until_tomorrow(bench):
    table = bench.inverter("home_assistant")["battery"] | {"writes_per_day": 5}
    bench.controls.mode = "Eco"
    for command in [HOLD, BatteryCommand("hold_charge")] * 4:
        battery = bench.drivers[0] if bench.drivers else bench.build("battery", table)
        battery.command(bench.now, command, bench.later(60))
        bench.run(1)
        if len(bench.device.writes) == 2:
            bench.crash()  # the count survives
    assert (len(bench.device.writes), bench.controls.mode) == (5, "Eco")
    assert "writes_per_day" in battery.read(bench.now).fault
    bench.run(24 * 60, step=6 * 3600)
    battery.command(bench.now, HOLD, bench.later(60))
    bench.run(1)
    assert (bench.controls.mode, battery.wear(bench.now).today) == (
        "No discharge",
        {"select.battery_mode": 1},
    )


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"revert_seconds": 0}])
def test_a_hold_outlasts_a_timer_that_another_tool_left_short(bench, settings):
    table = bench.inverter("sunspec")["battery"] | settings
    owners = set_by_owner(bench, **{TIMER: 33})
    battery = bench.build("battery", table)
    minutes, step = (10, 10) if settings else (180, 60)
    battery.command(bench.now, HOLD, bench.later(minutes))
    bench.settle()
    stored_kwh = bench.cells.stored_kwh
    bench.run(minutes, step)
    assert bench.cells.stored_kwh == stored_kwh
    bench.run(1)
    assert (bench.cells.power_kw, bench.device.controls) == (-1, owners)
    assert any(write.name == TIMER for write in bench.device.writes) != bool(settings)


CONTROLLER = """
import json, sys
from datetime import datetime, timedelta
from pathlib import Path
from controller.devices.inverters.interface import BatteryCommand
from controller.devices.simulated.physics import Cells
from controller.devices.workshop import Workshop
from controller.settings import Settings
from controller.settings.inverters import SunSpecSettings
from controller.storage.store import Store
from protocol.network import Network

network = Network()
workshop = Workshop(Settings(household="home"), Store(Path(sys.argv[1])), network)
battery = workshop.battery("it", SunSpecSettings(**json.loads(sys.argv[2])), Cells())
now = datetime.fromisoformat(sys.stdin.readline().strip())
battery.command(now, BatteryCommand("hold"), now + timedelta(hours=3))
while True:
    for _ in range(4):
        battery.listen(now)
        battery.follow_up(now)
        battery._channel.flush()
    print(flush=True)
    now = datetime.fromisoformat(sys.stdin.readline().strip())
"""


@pytest.mark.slow
def test_a_controller_that_is_killed_leaves_the_battery_normal_and_then_restores_it(bench):
    table = bench.inverter("sunspec")["battery"]
    owners = set_by_owner(bench, StorCtl_Mod=1, InWRte=60)
    bench.store.close()
    command = [sys.executable, "-c", CONTROLLER, bench.path, json.dumps(table)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as controller:
        for _ in range(60):
            controller.stdin.write(f"{bench.now.isoformat()}\n".encode())
            controller.stdin.flush()
            assert controller.stdout.readline()
            bench.run(1, step=60)
        assert bench.cells.stored_kwh == 5
        controller.kill()
        assert controller.wait(PATIENCE) == -9
    assert bench.cells.power_kw == 0
    bench.run(5)
    assert (bench.cells.power_kw, bench.device.controls[TIMER]) == (-1, 300)
    bench.crash()  # so that the bench opens the dead controller's database
    bench.build("battery", table)
    bench.wait(lambda: bench.device.controls == owners)


def test_a_hold_stops_a_charge_and_a_clean_exit_restores_the_owners_settings(bench):
    table = bench.inverter("sunspec")["battery"]
    owners = set_by_owner(bench, StorCtl_Mod=1, InWRte=60)
    battery = bench.build("battery", table)
    assert "your own" in battery.check(bench.now).warnings[0]
    for command, power_kw in [
        (CHARGE, 2),
        (BatteryCommand("export", 3), -3),
        (CHARGE, 2),
        (HOLD, 0),
    ]:
        battery.command(bench.now, command, bench.later(60))
        bench.settle()
        assert bench.cells.power_kw == power_kw
    assert bench.device.controls["ChaGriSet"] == 0
    bench.stop()
    bench.run(10, step=600)  # our timer must not end them either
    assert bench.device.controls == owners


@pytest.mark.parametrize("kind", ["sunspec", "victron", "mqtt", "home_assistant"])
def test_the_settings_are_restored_when_the_network_closes_first(bench, kind):
    """As at the end of `emc run`, which closes its members in the order that they joined."""
    theirs = bench.inverter(kind)["battery"]
    before = set(bench.network._members)
    bench.build("battery", theirs).command(bench.now, CHARGE, bench.later(60))
    bench.run(1)
    assert bench.cells.power_kw == near(2)
    for member in [one for one in bench.network._members if one not in before]:
        member.close()
    bench.drivers.clear()
    bench.wait(lambda: bench.cells.power_kw == -1)


def test_a_battery_that_is_removed_leaves_no_will_on_its_meters_connection(bench):
    tables = bench.inverter("victron")
    meter, battery = (bench.build(role, tables[role]) for role in ("meter", "battery"))
    bench.drivers.remove(battery)
    battery.close()
    bench.run(0.5)
    assert meter.measure(bench.now)
    bench.crash()
    bench.run(1)
    assert bench.device.writes == []


def test_a_setting_that_the_owner_changes_after_a_crash_is_kept(bench):
    table = bench.inverter("home_assistant")["battery"]
    bench.build("battery", table).command(bench.now, CHARGE, bench.later(60))
    bench.run(1)
    bench.crash()
    bench.controls.mode = "Eco"
    bench.build("battery", table)
    bench.run(1)
    assert (bench.controls.mode, bench.controls.watts) == ("Eco", 0)


def test_a_device_that_is_away_at_a_clean_exit_is_restored_at_the_next_start(bench):
    table = bench.inverter("home_assistant")["battery"]
    bench.build("battery", table).command(bench.now, HOLD, bench.later(60))
    bench.run(1)
    bench.device.is_online = False
    bench.run(1)
    bench.stop()
    bench.device.is_online = True
    assert bench.controls.mode == "No discharge"
    bench.build("battery", table)
    bench.wait(lambda: bench.controls.mode == "Auto")


def test_an_entity_that_is_unavailable_at_a_clean_exit_is_restored_at_the_next_start(bench):
    """Home Assistant accepts the call, and does nothing."""
    table = bench.inverter("home_assistant")["battery"]
    bench.build("battery", table).command(bench.now, HOLD, bench.later(60))
    bench.run(1)
    bench.device.unavailable.add("select.battery_mode")
    bench.stop()
    bench.device.unavailable.clear()
    bench.build("battery", table)
    bench.run(1)
    assert bench.controls.mode == "Auto"


def test_nothing_is_overwritten_that_cannot_be_read_first(bench):
    table = bench.inverter("home_assistant")["battery"]
    battery = bench.build("battery", table)
    bench.device.unavailable.add("number.battery_power")
    bench.run(1)
    battery.command(bench.now, CHARGE, bench.later(60))
    bench.run(1)
    assert bench.device.writes == []
    assert "number.battery_power" in battery.read(bench.now).fault


@pytest.mark.parametrize("kind", ["sunspec", "victron"])
def test_a_command_is_given_again_after_a_reboot(bench, kind):
    battery = bench.build("battery", bench.inverter(kind)["battery"])
    battery.command(bench.now, CHARGE, bench.later(60))
    bench.run(1)
    bench.device.reboot()
    bench.world.advance(bench.now)
    assert bench.cells.power_kw == -1
    bench.run(1, step=10)
    assert bench.cells.power_kw == near(2)


def test_no_command_is_given_under_a_timer_that_cannot_be_set(bench):
    battery = bench.build("battery", bench.inverter("sunspec", read_only={TIMER})["battery"])
    battery.command(bench.now, HOLD, bench.later(600))
    bench.run(120, step=60)
    assert (bench.device.writes, bench.cells.power_kw) == ([], -1)
    assert TIMER in battery.read(bench.now).fault
    assert battery.wear(bench.now).total < 10  # it is tried ever more seldom


def test_an_inverter_with_no_timer_says_so(bench):
    battery = bench.build("battery", bench.inverter("sunspec", not_implemented={TIMER})["battery"])
    assert battery.abilities(bench.now).failsafe == "none"
    assert "controller dies" in battery.check(bench.now).warnings[0]


def test_an_inverter_that_stores_every_command_has_none_repeated(bench):
    table = bench.inverter("sunspec")["battery"] | {"stores_commands": True, "revert_seconds": 0}
    battery, draw = bench.build("battery", table), random.Random(1)
    for _ in range(30):
        battery.command(bench.now, BatteryCommand("charge", draw.uniform(2, 2.2)), bench.later(2))
        bench.run(1)
    assert (bench.cells.power_kw, battery.read(bench.now).fault) == (near(2, 0.2), None)
    bench.run(3)
    assert all(write.before != write.after for write in bench.device.writes)
    assert battery.wear(bench.now).total == len(bench.device.writes) < 16


def test_a_command_that_is_accepted_and_not_obeyed_is_a_fault(bench):
    battery = bench.build("battery", bench.inverter("sunspec", ignores_commands=True)["battery"])
    battery.command(bench.now, HOLD, bench.later(60))
    bench.run(2)
    assert not battery.read(bench.now).fault
    bench.run(2)
    assert "does not keep to its command" in battery.read(bench.now).fault


def test_a_clock_that_is_set_back_ends_a_command(bench):
    battery = bench.build("battery", bench.inverter("sunspec")["battery"])
    battery.command(bench.now, HOLD, bench.later(10))
    bench.run(1)
    bench.world.advance(bench.later(-600))
    bench.run(1)
    assert bench.cells.power_kw == -1


def test_the_owners_own_cap_on_solar_is_never_raised(bench):
    table, bench.roof.sun_kw = bench.inverter("sunspec-solar")["solar"], 5
    owners = set_by_owner(bench, WMaxLim_Ena=1, WMaxLimPct=70)
    solar = bench.build("solar", table)
    for limit_kw, produced_kw in [(4.5, 3.5), (2, 2), (4.5, 3.5), (2, 2), (None, 3.5)]:
        solar.limit(bench.now, limit_kw, bench.later(60))
        bench.run(6, step=60)
        assert bench.roof.produced_kw == produced_kw
    assert bench.device.controls == owners


def test_modes_that_are_scripts_are_each_run_once_and_ended_by_the_normal_one(bench):
    table = bench.inverter("home_assistant")["battery"]
    for name in ("normal", "hold", "charge"):
        services = {"turn_on": lambda _: None}
        bench.device.entities[f"script.{name}"] = Entity(lambda: "off", services=services)
        table[name] = {f"script.{name}": "run" if name != "charge" else "$watts"}
    battery = bench.build("battery", table)
    for command in (HOLD, HOLD, CHARGE, HOLD, NORMAL, NORMAL):
        battery.command(bench.now, command, bench.later(60))
        bench.run(1)
    run = [name.removeprefix("script.") for name, _ in bench.device.writes]
    assert run == ["hold", "normal", "charge", "normal", "hold", "normal"]
    assert bench.device.writes[2][1] == {"value": "2000"}


def test_a_thermostats_target_is_raised_and_restored(bench):
    entity = bench.home_assistant.add_water_heater("tank", bench.tank)
    bench.tank.thermostat_c = 48
    temperature = {"entity": entity, "attribute": "current_temperature"}
    table = {"type": "entities", "on": {entity: 60}, "temperature_c": temperature}
    heater = bench.build("switch", table)
    assert heater.abilities(bench.now).states == {"normal", "on"}
    for state, target_c in [("on", 60), ("normal", 48)]:
        heater.switch(bench.now, state, bench.later(60))
        bench.run(1)
        reading = heater.read(bench.now)
        assert (bench.tank.thermostat_c, reading.state, reading.temperature_c) == (
            target_c,
            state,
            20,
        )


@pytest.mark.parametrize("kind", ["sunspec", "victron", "mqtt", "home_assistant"])
def test_an_observed_home_is_told_nothing_and_records_what_it_would_have_been(bench, kind):
    tables = bench.inverter(kind)
    inverter = bench.device
    tables["switch"] = bench.relay("mqtt", Output.feeding(bench.world, bench.tank))
    battery, solar, relay = (
        bench.build(role, tables[role] | {"observe_only": True})
        for role in ("battery", "solar", "switch")
    )
    start = bench.now
    for _ in range(4):
        battery.command(bench.now, CHARGE, bench.later(1))
        solar.limit(bench.now, 1, bench.later(1))
        relay.switch(bench.now, "off", bench.later(1))
        bench.run(0.5)
    bench.run(0.5)
    assert battery.withheld == (
        Withheld(time=start, mode="charge", power_kw=2),
        Withheld(time=bench.now, mode="normal"),
    )
    assert [one.mode for one in relay.withheld] == ["off", "normal"]
    assert len(solar.withheld) == (0 if kind == "victron" else 2)
    assert battery.read(bench.now).power_kw == -1
    bench.store.commit(staged=True)
    bench.crash()  # it has left no last will either
    assert len(bench.build("battery", tables["battery"] | {"observe_only": True}).withheld) == 2
    assert inverter.writes == bench.device.writes == []


def test_on_a_simulators_clock_a_polled_device_is_never_behind(bench):
    bench.tables["clock"] = "simulator"
    battery = bench.build("battery", bench.inverter("sunspec")["battery"])
    bench.cells.stored_kwh = 8
    bench.world.advance(bench.later(1))
    battery.listen(bench.now)
    assert battery.read(bench.now).soc_percent == pytest.approx(80, abs=0.5)
