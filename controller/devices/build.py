"""Builds a household's chargers and meters from its settings, and checks that they answer.

Each driver is imported only where it is used, to spare the memory of homes without it.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING

from controller.common.errors import InputError
from controller.devices.chargers.interface import Charger
from controller.devices.chargers.simulated import SimulatedCharger
from controller.devices.extras import naming
from controller.devices.traced import Blueprint, traced
from controller.settings import CarSettings, Settings
from controller.settings.chargers import SimulatedChargerSettings
from controller.settings.meters import AnyMeterSettings
from controller.settings.topics import ValueSettings
from controller.storage.store import Store
from protocol.network import Network

if TYPE_CHECKING:
    from controller.devices.chargers.driver import Driver, Installation
    from controller.devices.chargers.shared import SharedCharger
    from controller.devices.inverters.interface import Battery, Solar
    from controller.devices.meters.interface import HouseMeter
    from controller.devices.relays.interface import Contact, Switch
    from controller.devices.subscriber import Bus
    from controller.devices.workshop import Workshop


class Devices:
    """A home's devices, by name."""

    def __init__(self) -> None:
        self.chargers: dict[str, Charger] = {}
        self.shared: dict[str, SharedCharger] = {}
        """The charger of each car that shares one."""
        self.meters: dict[str, HouseMeter] = {}
        self.batteries: dict[str, Battery] = {}
        self.solar: dict[str, Solar] = {}
        self.switches: dict[str, Switch] = {}
        self.contacts: dict[str, Contact] = {}
        self._workshop: Workshop | None = None

    @classmethod
    def of(cls, settings: Settings, store: Store, network: Network | None) -> "Devices":
        """Builds all that the settings name, or raises InputError. Real ones need a network."""
        devices = cls()
        try:
            devices.complete(settings, store, network)
        except BaseException:
            devices.close()
            raise
        return devices

    def complete(self, settings: Settings, store: Store, network: Network | None) -> None:
        """Builds those that it lacks. When the settings change, `rewire` drops the stale ones."""
        for cars in settings.cars_by_charger:
            if cars[0].name in self.chargers:
                continue
            if len(cars) > 1:
                self.share(_build_shared(settings, cars, store, network))
            else:
                self.chargers[cars[0].name] = build_charger(settings, cars[0], store, network)
        for meter in settings.meters:
            if meter.name not in self.meters:
                self.meters[meter.name] = self.build_meter(settings, meter, store, network)
        if settings.is_whole_home:
            from controller.devices.equipment import check_named, parts_of

            check_named(settings)
            for part in parts_of(settings):
                kind = getattr(self, part.kind)
                if part.name not in kind:
                    kind[part.name] = part.build(self.workshop(settings, store, network))

    def workshop(self, settings: Settings, store: Store, network: Network | None) -> "Workshop":
        """What builds all but chargers. It is kept, so that later drivers share its connections."""
        from controller.devices.workshop import Workshop

        self._workshop = self._workshop or Workshop(settings, store, network)
        self._workshop.settings = settings
        self._workshop.simulated_home.other_kw = self._simulated_cars_kw
        return self._workshop

    def build_meter(
        self, settings: Settings, meter: AnyMeterSettings, store: Store, network: Network | None
    ) -> "HouseMeter":
        """The driver of a house meter. One on topics alone needs none of the workshop's memory."""
        on_topics = all(isinstance(sensor, ValueSettings) for sensor in meter.sensors.values())
        if meter.type == "mqtt" and on_topics:
            from controller.devices.meters.mqtt import MqttMeter

            blueprint = Blueprint("meter", meter.name, settings, store, network, table=meter)
            return traced(blueprint, partial(MqttMeter, meter, _bus(settings, network)))
        return self.workshop(settings, store, network).meter(meter)

    def share(self, charger: "SharedCharger") -> None:
        """Adds a charger that several cars share."""
        self.chargers |= charger.views
        self.shared |= dict.fromkeys(charger.views, charger)

    def attend(self, now: datetime) -> bool:
        """Listens to every device and follows up its command. True if any has urgent news."""
        news = [meter.listen(now) for meter in self.meters.values()]
        news += [contact.listen(now) for contact in self.contacts.values()]
        for kind in (self.chargers, self.batteries, self.solar, self.switches):
            for device in kind.values():
                news.append(device.listen(now))
                device.follow_up(now)
        return any(news)

    def close(self) -> None:
        """Lets go of them all. One that fails does not keep the rest from their normal modes."""
        commanded = (self.chargers, self.batteries, self.solar, self.switches)
        with ExitStack() as stack:
            for kind in (self.meters, self.contacts, *reversed(commanded)):
                for device in kind.values():
                    stack.callback(device.close)

    def _simulated_cars_kw(self) -> float:
        chargers = self.chargers.values()
        return sum(one.power_kw for one in chargers if isinstance(one, SimulatedCharger))


def build_charger(
    settings: Settings,
    car: CarSettings,
    store: Store,
    network: Network | None,
    *,
    passive: bool = False,
) -> Charger:
    """The driver of a car's charger. A `passive` one only listens."""
    if isinstance(car.charger, SimulatedChargerSettings):
        return SimulatedCharger(car, car.charger, settings.timezone, store)
    build = partial(_build_driver, settings, car, car.name, store, network, passive=passive)
    blueprint = Blueprint("charger", car.name, settings, store, network, (car,), passive=passive)
    return traced(blueprint, build)


def _build_shared(
    settings: Settings, cars: Sequence[CarSettings], store: Store, network: Network | None
) -> "SharedCharger":
    from controller.devices.chargers.shared import SharedCharger, stand_in

    def build() -> SharedCharger:
        driver = _build_driver(settings, stand_in(cars), owner, store, network, passive=False)
        return SharedCharger(driver, cars, {car.name: settings.fallback_kw(car) for car in cars})

    owner = _names(cars)
    return traced(Blueprint("charger", owner, settings, store, network, tuple(cars)), build)


def _names(cars: Sequence[CarSettings]) -> str:
    return " and ".join(car.name for car in cars)


def _build_driver(
    settings: Settings,
    car: CarSettings,
    owner: str,
    store: Store,
    network: Network | None,
    *,
    passive: bool,
) -> "Driver":
    from controller.devices.chargers.driver import Installation

    installation = Installation(
        car=car,
        store=store,
        bus=_bus(settings, network),
        zone=settings.timezone,
        folder=settings.folder,
        fallback_kw=settings.fallback_kw(car),
        passive=passive,
    )
    with naming(f"the charger of {owner}"):
        return _driver(installation)


def check_devices(settings: Settings, seconds: float = 10) -> dict[str, str | None]:
    """What to mend for each device, or None if it answers within `seconds`. It commands nothing."""
    with ExitStack() as stack:
        network = stack.enter_context(Network())
        store = stack.enter_context(closing(Store(None)))

        def charger(car: CarSettings) -> Callable[[datetime], str | None]:
            built = build_charger(settings, car, store, network, passive=True)
            stack.callback(built.close)
            return partial(_poll, built)

        devices = Devices()

        def meter(one: AnyMeterSettings) -> Callable[[datetime], str | None]:
            built = devices.build_meter(settings, one, store, network)
            return stack.enter_context(closing(built)).fault

        builders = {
            f"charger of {_names(cars)}": partial(charger, cars[0])
            for cars in settings.cars_by_charger
        }
        builders |= {f"meter {one.name}": partial(meter, one) for one in settings.meters}
        faults: dict[str, str | None] = dict.fromkeys(builders)
        probes = {}
        for name, build in builders.items():
            try:
                probes[name] = build()
            except InputError as error:
                faults[name] = str(error)

        def all_answer() -> bool:
            faults.update({name: probe(datetime.now(UTC)) for name, probe in probes.items()})
            return not any(faults[name] for name in probes)

        network.run_until(all_answer, seconds)
        return faults


def _poll(charger: Charger, now: datetime) -> str | None:
    charger.follow_up(now)  # with no command to repeat, it only asks
    return charger.read(now).fault


def _bus(settings: Settings, network: Network | None) -> "Bus":
    from controller.devices.subscriber import Bus

    if network is None:
        raise TypeError("a device that is not simulated needs a network")
    return Bus(settings, network)


def _driver(installation: "Installation") -> "Driver":
    settings = installation.car.charger
    match settings.type:
        case "ocpp":
            from controller.devices.chargers.ocpp.charger import Ocpp

            return Ocpp(settings, installation)
        case "mqtt":
            from controller.devices.chargers.free_topics import FreeTopics

            return FreeTopics(settings, installation)
        case "shelly":
            from controller.devices.chargers.shelly import Shelly

            return Shelly(settings, installation)
        case "tasmota":
            from controller.devices.chargers.tasmota import Tasmota

            return Tasmota(settings, installation)
        case "evcc":
            from controller.devices.chargers.evcc import Evcc

            return Evcc(settings, installation)
        case "gpio":
            from controller.devices.chargers.gpio import Gpio

            return Gpio(settings, installation)
    raise TypeError(f"no driver for {settings.type}")
