"""The rig as a whole: a broker, and a verdict for each scenario that is run on it."""

import re
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, get_args

from controller.common.errors import InputError
from controller.runtime.loop import real_time
from controller.settings import BrokerSettings
from gridsim.case.model import Case
from gridsim.case.read import read_case
from gridsim.grid.timeline import Timeline
from gridsim.hil.bench import Bench
from gridsim.hil.chargers import Kind, OcppBox, Wallbox, state_topic
from gridsim.hil.checks import Verdict, judge
from gridsim.hil.grid import Background
from gridsim.hil.local import emc_settings, local_emc
from gridsim.hil.recording import Recording
from gridsim.hil.run import Run
from gridsim.hil.scenario import Night, Scenario, read_scenario
from gridsim.support.local_brokers import LOOPBACK, embedded_broker, free_port, mosquitto_broker
from protocol.network import Network
from protocol.signing import Signer

# Not the operator's, so that a test on a shared broker does not displace real signals.
PREFIX = "hil"
LOCAL_DEVICE = "emc"
_OWN_BROKERS = {"embedded": embedded_broker, "mosquitto": mosquitto_broker}


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """How the devices are attached. With none, a local `emc run` is started."""

    devices: Sequence[str] = ()
    charger: Kind = "mqtt"
    ocpp_urls: Sequence[str] = ()
    ocpp_password: str = field(default="", repr=False)
    real_time: bool = False
    speed: float | None = None
    wait_seconds: float = 60
    signer: Signer | None = None

    def __post_init__(self) -> None:
        if isinstance(self.devices, str) or len(set(self.devices)) < len(self.devices):
            raise InputError("give the devices as a list, and name each once.")
        for name in self.devices:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
                raise InputError(f"{name!r} is no household's name. Use letters, digits, _ and -.")
        if self.charger not in get_args(Kind):
            raise InputError(f"the charger should be one of {', '.join(get_args(Kind))}.")
        if self.real_time and self.speed:
            raise InputError("--real-time has the wall clock's speed. Leave out --speed.")
        if len(self.ocpp_urls) != (len(self.devices) if self.charger.startswith("ocpp") else 0):
            raise InputError("give one --ocpp-url for each --device with an OCPP --charger.")
        if not all(re.match(r"wss?://\S+$", url) for url in self.ocpp_urls):
            raise InputError("give each --ocpp-url as an address such as ws://127.0.0.1:9000.")


class Rig:
    def __init__(
        self, settings: BrokerSettings | None = None, port: int = 0, case: Case | None = None
    ) -> None:
        """For the address "embedded" or "mosquitto", it starts that broker on loopback."""
        settings = settings or BrokerSettings(url="embedded", prefix=PREFIX)
        self._own = _OWN_BROKERS.get(settings.url)
        if self._own:
            settings = settings.model_copy(
                update={"url": f"mqtt://{LOOPBACK}:{port or free_port()}"}
            )
        self.settings = settings
        self.broker = settings.resolve()
        self.host, self.port, self.prefix = self.broker.host, self.broker.port, settings.prefix
        self._case = case or read_case(None)
        self._backgrounds: dict[float, Background] = {}
        self._running: ExitStack | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        if self._own and not self._running:
            self._running = ExitStack()
            self._running.enter_context(self._own(self.port))

    def stop(self) -> None:
        if self._running:
            self._running.close()
            self._running = None

    def run(self, scenario: str | Path = "ordinary", **wiring: Any) -> Verdict:
        """Takes a built-in scenario's name or a file, and the fields of `Wiring`."""
        return judge(self.record(Path(scenario).stem, read_scenario(scenario), Wiring(**wiring)))

    def obstacle(self, scenario: Scenario, wiring: Wiring) -> str | None:
        """Why it cannot be run like this, if it cannot."""
        if scenario.has("broker-down") and not self._own:
            return "the rig can only restart its own broker. Use --broker embedded or mosquitto"
        if scenario.car.discharge_kw and wiring.charger in ("ocpp1.6", "ocpp2.0.1"):
            return f"{wiring.charger} cannot discharge. Use --charger ocpp2.1 or mqtt"
        return None

    def record(self, name: str, scenario: Scenario, wiring: Wiring) -> Recording:
        if obstacle := self.obstacle(scenario, wiring):
            raise InputError(f"{name}: {obstacle}.")
        if wiring.devices:
            return self._record(name, scenario, wiring, lambda: False)
        port, password = free_port(), secrets.token_urlsafe()
        settings = emc_settings(
            scenario, LOCAL_DEVICE, self.settings, wiring.charger, wiring.real_time, port
        )
        urls = [f"ws://{LOOPBACK}:{port}"] if wiring.charger.startswith("ocpp") else []
        wiring = replace(wiring, devices=[LOCAL_DEVICE], ocpp_urls=urls, ocpp_password=password)
        with local_emc(settings, password) as emc:
            return self._record(name, scenario, wiring, lambda: emc.poll() is not None)

    def _record(
        self, name: str, scenario: Scenario, wiring: Wiring, gave_up: Callable[[], bool]
    ) -> Recording:
        background = self._background(scenario.grid.penetration)
        with Network() as network, ExitStack() as stack:
            bench = Bench(network, self.broker, wiring.devices, wiring.wait_seconds)
            bench.await_devices(gave_up)
            real_start = real_time().replace(microsecond=0) if wiring.real_time else None
            if not real_start:
                bench.refuse_real_power()
            night = Night(scenario, real_start)
            self._wire(bench, night, wiring, stack)
            clock = bench.clock = Timeline(network, night.start, wiring.speed, wiring.real_time)
            clock.ticks = not wiring.real_time
            run = Run(network, self, bench, night, background, clock)
            run.signer = wiring.signer
            run.live()
        return Recording(
            version=1,
            name=name,
            scenario=scenario,
            charger=wiring.charger,
            real_start=real_start,
            settlements=tuple(run.settlements),
            signals=tuple(run.courier.sent),
            devices={device.name: device.trace() for device in bench.devices},
        )

    def _wire(self, bench: Bench, night: Night, wiring: Wiring, stack: ExitStack) -> None:
        if wiring.charger == "mqtt":
            for device in bench.devices:
                topic = state_topic(self.broker.topics, device.name)
                device.charger = Wallbox(night, bench.link, topic)
        patience = None if wiring.real_time else wiring.wait_seconds
        for device, url in zip(bench.devices, wiring.ocpp_urls, strict=False):
            box = OcppBox(night, wiring.charger, url, device.name, wiring.ocpp_password, patience)
            device.charger = stack.enter_context(closing(box))

    def _background(self, penetration: float) -> Background:
        if penetration not in self._backgrounds:
            self._backgrounds[penetration] = Background(self._case, penetration)
        return self._backgrounds[penetration]
