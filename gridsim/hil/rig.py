"""The rig as a whole: a broker, and a verdict for each scenario that is run on it."""

import secrets
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from controller.common.errors import InputError
from controller.settings import BrokerSettings
from gridsim.case.model import Case
from gridsim.case.read import read_case
from gridsim.grid.timeline import Timeline
from gridsim.hil.bay import Bay
from gridsim.hil.bench import Bench
from gridsim.hil.chargers import OcppBox, PlayedCharger, Wallbox, charger_topic
from gridsim.hil.emc_settings import emc_settings
from gridsim.hil.equipment import CarBehaviour, ScenarioCharger
from gridsim.hil.events import AT_CHARGER
from gridsim.hil.grid import Background
from gridsim.hil.hardware.custody import driven, reserved
from gridsim.hil.hardware.meter import public_meter, real_meter
from gridsim.hil.hardware.nights import hardware_obstacle, night_car
from gridsim.hil.hardware.setup import HOUSEHOLD, Hardware
from gridsim.hil.house import PlayedHouse, house_topic
from gridsim.hil.local import LocalEmc, local_emc
from gridsim.hil.meter import CAR_POINTS, Meter
from gridsim.hil.night import Night
from gridsim.hil.origin import origin
from gridsim.hil.recording import VERSION, Recording
from gridsim.hil.run import ScenarioRun
from gridsim.hil.scenario import Scenario
from gridsim.hil.scenario_files import read_scenario
from gridsim.hil.verdict import Verdict, judge
from gridsim.hil.wire_trace import WireTrace
from gridsim.hil.wiring import Wiring, charger_name
from gridsim.support.local_brokers import LOOPBACK, OWN_BROKERS, free_port
from protocol.network import Network

# Not the operator's, so that a test on a shared broker does not displace real signals.
PREFIX = "hil"
LOCAL_DEVICE = HOUSEHOLD


def wall_clock() -> datetime:
    """The time at which a run in real time starts."""
    return datetime.now(UTC).replace(microsecond=0)


class Rig:
    """Runs scenarios against controllers. This is what the `hil` fixture gives.

    For the address "embedded" or "mosquitto", it starts that broker on loopback.
    """

    def __init__(
        self, settings: BrokerSettings | None = None, port: int = 0, case: Case | None = None
    ) -> None:
        settings = settings or BrokerSettings(url="embedded", prefix=PREFIX)
        self._own = OWN_BROKERS.get(settings.url)
        if self._own:
            url = f"mqtt://{LOOPBACK}:{port or free_port()}"
            settings = settings.model_copy(update={"url": url})
        self.settings = settings
        self.broker = settings.resolve()
        self.host = self.broker.host
        self.port = self.broker.port
        self.prefix = settings.prefix
        self._case = case or read_case(None)
        self._backgrounds: dict[float, Background] = {}
        self._running: ExitStack | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Starts the rig's own broker, if it has one."""
        if self._own and not self._running:
            self._running = ExitStack()
            self._running.enter_context(self._own(self.port))

    def stop(self) -> None:
        """Stops the rig's own broker, if it is running."""
        if self._running:
            self._running.close()
            self._running = None

    def run(self, scenario: str | Path = "ordinary", **wiring: Any) -> Verdict:
        """Runs and judges a built-in scenario or a file. `wiring` has the fields of `Wiring`."""
        recording = self.record(Path(scenario).stem, read_scenario(scenario), Wiring(**wiring))
        return judge(recording)

    def obstacle(
        self, scenario: Scenario, wiring: Wiring, hardware: Hardware | None = None
    ) -> str | None:
        """Why the scenario cannot be run with this wiring, if it cannot."""
        if hardware and (obstacle := hardware_obstacle(hardware, scenario, wiring)):
            return obstacle
        if scenario.has("broker-down") and not self._own:
            return "the rig can only restart its own broker. Use --broker embedded or mosquitto"
        discharges = any(car.discharge_kw for car in scenario.cars)
        if discharges and wiring.charger in ("ocpp1.6", "ocpp2.0.1"):
            return f"{wiring.charger} cannot discharge. Use --charger ocpp2.1 or mqtt"
        chargers = [car.charger for car in scenario.cars]
        if any(one.needs_start or one.rejected_starts for one in chargers) and not wiring.uses_ocpp:
            return "only an OCPP charger has transactions to start. Use --charger ocpp1.6"
        if wiring.charger == "own" and _needs_played_charger(scenario):
            return "the rig must play its car and charger. Use --charger mqtt or an OCPP one"
        return None

    def record(
        self, name: str, scenario: Scenario, wiring: Wiring, hardware: Hardware | None = None
    ) -> Recording:
        """Runs a scenario with the wiring's devices, or else with a local `emc run`.

        With `hardware`, its meter judges, and a local `emc run` has its charger.
        """
        if obstacle := self.obstacle(scenario, wiring, hardware):
            raise InputError(f"{name}: {obstacle}.")
        with Network() as network:
            if hardware:
                return self._record_hardware(name, scenario, wiring, network, hardware)
            if wiring.devices:
                return self._record(name, scenario, wiring, network)
            return self._record_local(name, scenario, wiring, network)

    def _record_hardware(
        self, name: str, scenario: Scenario, wiring: Wiring, network: Network, hardware: Hardware
    ) -> Recording:
        self._background(scenario.grid.penetration)  # now, so that the meter is not kept waiting
        with ExitStack() as stack:
            meter = stack.enter_context(real_meter(hardware, network, wiring.wait_seconds))
            custody = None
            if not wiring.devices:
                stack.enter_context(reserved(hardware, network))
                car = night_car(hardware, scenario)
                custody = stack.enter_context(driven(hardware, self.settings, wiring, car))
                wiring = replace(wiring, devices=[LOCAL_DEVICE], emc_command=())
            emc = custody.emc if custody else None
            recording = self._record(name, scenario, wiring, network, emc, meter)
        update = {
            "settings": recording.settings | {"meter": public_meter(hardware)},
            "meter_silent_seconds": meter.silent_seconds,
            "not_restored": custody.not_restored if custody else (),
        }
        return recording.model_copy(update=update)

    def _record_local(
        self, name: str, scenario: Scenario, wiring: Wiring, network: Network
    ) -> Recording:
        port = free_port()
        password = secrets.token_urlsafe()
        wiring = replace(wiring, inverter_port=free_port())
        settings = emc_settings(scenario, LOCAL_DEVICE, self.settings, wiring, port)
        urls = [f"ws://{LOOPBACK}:{port}"] if wiring.uses_ocpp else []
        with local_emc(settings, password, wiring.emc_command) as emc:
            wiring = replace(
                wiring,
                devices=[LOCAL_DEVICE],
                ocpp_urls=urls,
                ocpp_password=password,
                emc_command=(),
            )
            return self._record(name, scenario, wiring, network, emc)

    def _record(
        self,
        name: str,
        scenario: Scenario,
        wiring: Wiring,
        network: Network,
        emc: LocalEmc | None = None,
        meter: Meter | None = None,
    ) -> Recording:
        background = self._background(scenario.grid.penetration)
        wire = WireTrace(self.settings, wiring.ocpp_password)
        with ExitStack() as stack:
            if not emc:
                stack.enter_context(wire.listening())
            bench = Bench(network, self.broker, wiring.devices, wiring.wait_seconds)
            bench.await_devices(emc.has_ended if emc else lambda: False)
            real_start = wall_clock() if wiring.real_time else None
            if not real_start:
                bench.refuse_real_power()
            night = Night(scenario, real_start)
            self._wire(bench, night, wiring, stack)
            if meter:
                bench.devices[0].meters["car"] = meter
            clock = bench.clock = Timeline(network, night.start, wiring.speed, wiring.real_time)
            clock.ticks = not wiring.real_time
            if not emc:
                wire.attach(bench.devices, clock)
            run = ScenarioRun(network, self, bench, night, background, clock, wiring.signer, emc)
            run.live()
        return Recording(
            version=VERSION,
            name=name,
            scenario=scenario,
            charger=wiring.charger,
            real_start=real_start,
            settlements=tuple(run.settlements),
            signals=tuple(run.injector.sent),
            devices={device.name: device.trace() for device in bench.devices},
            **origin(self.settings, wiring, emc.trace() if emc else wire.entries()),
        )

    def _wire(self, bench: Bench, night: Night, wiring: Wiring, stack: ExitStack) -> None:
        """Gives each device the chargers and the house that the rig plays, and meters them."""
        if wiring.charger == "own":
            return
        for index, device in enumerate(bench.devices):
            bays = [Bay(night, stay) for stay in night.stays]
            device.meters.update(zip(CAR_POINTS, bays, strict=False))
            for bay in bays:
                charger = self._charger(bench, bay, wiring, index)
                device.chargers.append(stack.enter_context(closing(charger)))
            if home := night.scenario.home:
                topic = house_topic(self.broker.topics, device.name)
                house = PlayedHouse(night, home, bays, bench.link, topic)
                device.house = stack.enter_context(closing(house))
                device.meters.update(house.meters)
                if home.has_inverter:
                    house.serve_inverter(wiring.inverter_host, wiring.inverter_port + index)

    def _charger(self, bench: Bench, bay: Bay, wiring: Wiring, index: int) -> PlayedCharger:
        name = charger_name(wiring.devices[index], bay.stay.number)
        if not wiring.uses_ocpp:
            return Wallbox(bay, bench.link, charger_topic(self.broker.topics, name, "state"))
        patience = None if wiring.real_time else wiring.wait_seconds
        url = wiring.ocpp_urls[index]
        return OcppBox(bay, wiring.charger, url, name, wiring.ocpp_password, patience)

    def _background(self, penetration: float) -> Background:
        if penetration not in self._backgrounds:
            self._backgrounds[penetration] = Background(self._case, penetration)
        return self._backgrounds[penetration]


def _needs_played_charger(scenario: Scenario) -> bool:
    car = scenario.car
    has_quirks = car.behaviour != CarBehaviour() or car.charger != ScenarioCharger()
    has_faults = any(scenario.has(kind) for kind in (*AT_CHARGER, "limit", "controller-down"))
    return has_quirks or has_faults or scenario.has_own_settings
