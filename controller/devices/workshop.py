"""Builds the drivers of a whole home: batteries, solar panels, switched loads, contacts and meters.

Each driver is imported only where it is used, to spare the memory of homes without it.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial

from controller.common.files.toml import Section
from controller.devices import observing
from controller.devices.attachment import Attachment
from controller.devices.channels.channel import Channel
from controller.devices.extras import naming
from controller.devices.inverters.interface import Battery, Solar
from controller.devices.meters.interface import HouseMeter
from controller.devices.relays.interface import Contact, Switch
from controller.devices.simulated import drivers as simulated
from controller.devices.simulated.physics import Appliance, Cells, Roof, SimulatedHome, Tank
from controller.devices.traced import Blueprint, Built, Kind, traced
from controller.settings import Settings
from controller.settings.inverters import BatteryDeviceSettings, SolarDeviceSettings
from controller.settings.meters import AnyMeterSettings
from controller.settings.relays import ContactSettings, SwitchDeviceSettings
from controller.storage.store import Store
from protocol.network import Network


class Workshop:
    """Builds one home's drivers, so that those at one address share their connection.

    Each method raises InputError, naming the device, if it cannot be built.
    """

    def __init__(
        self, settings: Settings, store: Store, network: Network | None, *, passive: bool = False
    ) -> None:
        """Simulated devices need no network. `passive` drivers only listen."""
        self.settings = settings
        self.simulated_home = SimulatedHome(zone=settings.timezone)
        self._store, self._network, self._passive = store, network, passive
        self._shared: dict[Hashable, Channel] = {}

    def battery(self, name: str, device: BatteryDeviceSettings, cells: Cells) -> Battery:
        """`cells` has the battery's ratings. A simulated battery is made of them."""
        battery: Battery
        if device.type == "simulated":
            cells.stored_kwh = cells.capacity_kwh * device.soc_percent / 100
            battery = simulated.SimulatedBattery(self.simulated_home, cells)
        else:
            build = partial(_battery, device=device, rated_kw=cells.rated_kw)
            battery = self._build("battery", name, device, build, cells.rated_kw)
        if device.observe_only:
            return observing.ObservedBattery(battery, self._store, f"battery/{name}")
        return battery

    def solar(self, name: str, device: SolarDeviceSettings, rated_kw: float) -> Solar:
        """`rated_kw` is the inverter's greatest output."""
        solar: Solar
        if device.type == "simulated":
            roof = Roof(rated_kw=device.peak_kw or rated_kw, cloudiness=device.cloudiness)
            solar = simulated.SimulatedSolar(self.simulated_home, roof)
        else:
            build = partial(_solar, device=device, rated_kw=rated_kw)
            solar = self._build("solar", name, device, build, rated_kw)
        if device.observe_only:
            return observing.ObservedSolar(solar, self._store, f"solar/{name}")
        return solar

    def switch(self, name: str, device: SwitchDeviceSettings, load: Appliance) -> Switch:
        """A simulated switch has `load` behind it, which for a heater is a `Tank`."""
        switch: Switch
        if device.type == "simulated":
            if isinstance(load, Tank):
                load.temperature_c = device.temperature_c
            switch = simulated.SimulatedSwitch(self.simulated_home, load, device.normal)
        else:
            switch = self._build("switch", name, device, partial(_switch, device=device))
        if device.observe_only:
            return observing.ObservedSwitch(switch, self._store, f"switch/{name}")
        return switch

    def contact(self, name: str, device: ContactSettings) -> Contact:
        """A contact that is read."""
        return self._build("contact", name, device, partial(_contact, device=device))

    def meter(self, meter: AnyMeterSettings) -> HouseMeter:
        """A house meter."""
        if meter.type == "simulated":
            return simulated.SimulatedMeter(self.simulated_home, meter)
        return self._build("meter", meter.name, meter, partial(_meter, meter=meter))

    def _build(
        self,
        role: Kind,
        name: str,
        table: Section,
        build: Callable[[Attachment], Built],
        rated_kw: float = 0,
    ) -> Built:
        passive = self._passive or getattr(table, "observe_only", False)

        def attached() -> Built:
            with self._attach(role, name, passive) as attachment:
                return build(attachment)

        home = (self.settings, self._store, self._network)
        return traced(Blueprint(role, name, *home, (), table, rated_kw, passive, self), attached)

    @contextmanager
    def _attach(self, role: str, name: str, passive: bool) -> Iterator[Attachment]:
        """A driver that cannot be finished leaves no connection open."""
        if self._network is None:
            raise TypeError("a device that is not simulated needs a network")
        attachment = Attachment(
            f"{role}/{name}",
            self.settings,
            self._store,
            self._network,
            self._shared,
            passive=passive,
        )
        try:
            with naming(f"the {role} {name}"):
                yield attachment
        except BaseException:
            attachment.close()
            raise


def _battery(attachment: Attachment, device: BatteryDeviceSettings, rated_kw: float) -> Battery:
    match device.type:
        case "sunspec":
            from controller.devices.inverters.sunspec import SunSpecBattery

            return SunSpecBattery(attachment, device)
        case "victron":
            from controller.devices.inverters.victron import VictronBattery

            return VictronBattery(attachment, device)
        case "mqtt" | "home_assistant":
            from controller.devices.inverters.described import DescribedBattery

            return DescribedBattery(attachment, device, rated_kw)
    raise TypeError(f"no driver for {device.type}")


def _solar(attachment: Attachment, device: SolarDeviceSettings, rated_kw: float) -> Solar:
    match device.type:
        case "sunspec":
            from controller.devices.inverters.sunspec import SunSpecSolar

            return SunSpecSolar(attachment, device, rated_kw)
        case "victron":
            from controller.devices.inverters.victron import VictronSolar

            return VictronSolar(attachment, device)
        case "mqtt" | "home_assistant":
            from controller.devices.inverters.described import DescribedSolar

            return DescribedSolar(attachment, device, rated_kw)
    raise TypeError(f"no driver for {device.type}")


def _switch(attachment: Attachment, device: SwitchDeviceSettings) -> Switch:
    from controller.devices.relays.sg_ready import SgReady
    from controller.devices.relays.switches import DescribedSwitch, RelaySwitch

    assert device.type != "simulated"
    if device.type == "sg_ready":
        return SgReady(attachment, device)
    if device.type == "entities":
        return DescribedSwitch(attachment, device)
    return RelaySwitch(attachment, device)


def _contact(attachment: Attachment, device: ContactSettings) -> Contact:
    from controller.devices.relays.contacts import PinContact, SensedContact

    if device.type == "gpio":
        return PinContact(attachment, device)
    return SensedContact(attachment, device)


def _meter(attachment: Attachment, meter: AnyMeterSettings) -> HouseMeter:
    from controller.devices.meters.attached import SensedMeter, SunSpecMeter, VictronMeter

    match meter.type:
        case "sunspec":
            return SunSpecMeter(attachment, meter)
        case "victron":
            return VictronMeter(attachment, meter)
        case "mqtt" | "home_assistant":
            return SensedMeter(attachment, meter)
        case "shelly":
            from controller.devices.meters.shelly import ShellyMeter

            return ShellyMeter(attachment, meter)
        case "p1":
            from controller.devices.meters.p1 import P1Meter

            return P1Meter(meter, attachment.settings.folder)
    raise TypeError(f"no driver for {meter.type}")
