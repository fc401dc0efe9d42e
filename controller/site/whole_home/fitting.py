"""Fits the rules' commands to what real devices can do, and to what is not known of the home."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from statistics import fmean

from controller.common.sentences import Sentence
from controller.core.whole_home.equipment import Equipment
from controller.core.whole_home.measured import Measured
from controller.core.whole_home.plan.plan import Plan
from controller.core.whole_home.rules.commands import (
    BatteryDecision,
    Commands,
    SolarDecision,
    SwitchDecision,
)
from controller.site.whole_home.appliance import Appliance
from controller.site.whole_home.battery import Battery
from controller.site.whole_home.heater import Heater
from controller.site.whole_home.solar import Solar

# A heat pump may be blocked only a few times a day, so that is kept for the dearest hours.
BLOCKED_SHARE = 1 / 6
BLOCKING_PRICE = 1.1
_DAY = timedelta(days=1)


def in_normal_modes(commands: Commands, reason: str, *, appliances_too: bool) -> Commands:
    """Leaves every device to itself, but for one that a limit holds off, or that must run."""
    normal = SwitchDecision(reason, "normal")
    appliances = {
        name: normal if appliances_too and one.state == "off" else one
        for name, one in commands.appliances.items()
    }
    return replace(
        commands,
        batteries=dict.fromkeys(commands.batteries, BatteryDecision(reason)),
        solar=dict.fromkeys(commands.solar, SolarDecision(reason)),
        appliances=appliances,
    )


def unsteered(commands: Commands) -> Commands:
    """While the house's load is not known, there is no telling what the panels may give."""
    free = SolarDecision(Sentence("Producing all that the sun gives."))
    return replace(commands, solar=dict.fromkeys(commands.solar, free))


def with_unloaded(commands: Commands, appliances: Sequence[Appliance]) -> Commands:
    """A machine that waits to be loaded is left to itself, so that it can be used by hand."""
    waiting = SwitchDecision(Sentence("Waiting to be told that it is loaded."), "normal")
    unloaded = {one.name: waiting for one in appliances if not one.is_loaded}
    return replace(commands, appliances={**commands.appliances, **unloaded})


def with_heat_pumps(
    now: datetime, commands: Commands, heaters: Sequence[Heater], plan: Plan | None
) -> Commands:
    """A heat pump on SG-Ready is blocked only for a limit, or for a dear hour."""
    decisions = dict(commands.heaters)
    for heater in heaters:
        device, name = heater.settings.device, heater.name
        is_pump = device and device.type == "sg_ready"
        only_waits = decisions[name].state == "off" and not decisions[name].is_cut
        if is_pump and only_waits and not _is_dear(now, plan):
            decisions[name] = SwitchDecision(Sentence("Left to its own thermostat."), "normal")
    return replace(commands, heaters=decisions)


def with_fixed_powers(
    commands: Commands, batteries: Sequence[Battery], home: Equipment, measured: Measured
) -> Commands:
    """A battery that trades only at its full power does so only where the limits allow that."""
    decisions = dict(commands.batteries)
    loads_kw = sum(pace.power_kw for pace in commands.paces.values())
    sun_kw = sum(one.produced_kw for one in measured.solar.values())
    net_kw = (measured.load_kw or 0) + loads_kw - sun_kw
    for battery in batteries:
        decision, settings = decisions[battery.name], battery.settings
        if battery.abilities.sets_power:
            net_kw += decision.expected_kw
        elif decision.mode == "charge":
            feeder = measured.feeder
            is_limited = measured.operator_limit or (
                feeder and feeder.limit_kw < loads_kw + settings.power_kw
            )
            is_dimmed = is_limited and decision.power_kw < settings.power_kw
            if is_dimmed or net_kw + settings.power_kw > home.grid.import_limit_kw:
                decisions[battery.name] = _too_strong()._replace(mode="hold", max_discharge_kw=0)
            else:
                net_kw += settings.power_kw
        elif decision.mode == "export":
            net_kw -= settings.discharge_kw or settings.power_kw
            if -net_kw > home.grid.export_limit_kw:
                decisions[battery.name] = _too_strong()
    return replace(commands, batteries=decisions)


def share_inverter(battery: Battery, roof: Solar) -> bool:
    """Whether a battery and a roof are at one address."""
    devices = (battery.settings.device, roof.settings.device)
    places = [[getattr(one, key, None) for key in ("host", "port", "unit")] for one in devices]
    return places[0] == places[1]


def _too_strong() -> BatteryDecision:
    return BatteryDecision(Sentence("Waiting: its power cannot be set, and a limit is in the way."))


def _is_dear(now: datetime, plan: Plan | None) -> bool:
    if not plan:
        return False
    problem = plan.problem
    quarters = (problem.slot_at(now + quarter * _DAY / 96) for quarter in range(96))
    prices = [problem.import_per_kwh[slot] for slot in quarters if slot < len(problem.hours)]
    dearer = sum(price > prices[0] for price in prices)
    return dearer < BLOCKED_SHARE * len(prices) and prices[0] > BLOCKING_PRICE * abs(fmean(prices))
