"""One scenario, lived through step by step."""

from datetime import datetime
from typing import Protocol

from controller.common.errors import InputError
from gridsim.grid.timeline import Timeline
from gridsim.hil.bench import Bench
from gridsim.hil.fault_injector import FaultInjector
from gridsim.hil.grid import Background, ScriptedPolicy
from gridsim.hil.recording import Settlement
from gridsim.hil.scenario import HOUR, Night
from gridsim.live.operator import Operator, Process
from protocol import Signal
from protocol.broker import Broker
from protocol.link import Packet
from protocol.network import Network
from protocol.signing import Signer

TICK_SECONDS, REAL_STEP_SECONDS = 60, 1
REPORT_SECONDS = 5
MOST_ROUNDS = 4


class RestartableBroker(Protocol):
    """A broker that can be switched off and on."""

    broker: Broker

    def start(self) -> None: ...
    def stop(self) -> None: ...


class ScenarioRun:
    def __init__(
        self,
        network: Network,
        server: RestartableBroker,
        bench: Bench,
        night: Night,
        background: Background,
        clock: Timeline,
    ) -> None:
        self.settlements: list[Settlement] = []
        self.injector = FaultInjector(night, bench.link.publish)
        self.signer: Signer | None = None
        self._network, self._server, self._bench = network, server, bench
        self._night, self._background, self._clock = night, background, clock
        self._policy = ScriptedPolicy(background, night, clock)
        self._operator: Operator | None = None
        self._signal: Signal | None = None
        self._broker_is_up = True

    def live(self) -> None:
        try:
            self._clock.run(self._clock.process(self._steps()))
        finally:
            link, topics = self._bench.link, self._server.broker.topics
            for topic in (topics.signal, topics.price):
                link.publish(Packet(topic, b"", retain=True))
            self._network.run_until(lambda: link.flushed or not link.ready, 2)
            self._server.start()

    def _steps(self) -> Process:
        night, clock, bench = self._night, self._clock, self._bench
        slot = night.slot_start(night.start)
        self._follow_operator(clock.time)
        self._open(slot)
        self._greet(clock.time)
        while True:
            now = clock.time
            ends = now >= night.end or now >= slot + HOUR
            self._follow_broker(now)
            self._follow_operator(now)
            bench.attend(now)
            self.injector.deliver(now)
            if ends:
                self._tick(now)
                self._settle(slot)
                slot += HOUR
                if now < night.end:
                    self._open(slot)
            self._converse(now)
            for device in bench.devices:
                device.read_meter(now, anyway=ends)
            if now >= night.end:
                return
            yield clock.timeout(TICK_SECONDS if clock.ticks else REAL_STEP_SECONDS)

    def _converse(self, now: datetime) -> None:
        """Time moves on only once each device has been told the power that will flow in it."""
        for _ in range(MOST_ROUNDS):
            # Twice, since states and commands may travel on other connections than ticks.
            self._tick(now)
            self._tick(now)
            told_kw = self._bench.powers_kw
            self._bench.attend(now)
            if self._bench.powers_kw == told_kw:
                return

    def _greet(self, now: datetime) -> None:
        if not (simulation := self._clock.simulation):
            return
        self._bench.tick(simulation, now)
        if deaf := [device.name for device in self._bench.devices if device.silent_from]:
            cure = 'For emc, set clock = "simulator"; or use --real-time'
            raise InputError(f"{deaf[0]} does not answer ticks. {cure}.")
        self._bench.hold(simulation, now)

    def _tick(self, now: datetime) -> None:
        if self._clock.simulation and self._broker_is_up:
            self._bench.tick(self._clock.simulation, now)

    def _follow_broker(self, now: datetime) -> None:
        up = not self._night.is_on("broker-down", now)
        if up == self._broker_is_up:
            return
        self._broker_is_up = up
        (self._server.start if up else self._server.stop)()
        if simulation := self._clock.simulation:
            links = [self._bench.link, *([self._operator.link] if self._operator else [])]
            self._network.run_until(lambda: all(link.ready == up for link in links), 60)
            if up:
                self._bench.hold(simulation, now)

    def _follow_operator(self, now: datetime) -> None:
        """One that comes back remembers nothing, and begins with the next slot."""
        down = self._night.is_on("operator-down", now)
        if down and self._operator:
            self._operator.link.close()
            self._operator = self._signal = None
        elif not down and not self._operator and self._broker_is_up:
            model, households = self._background.model, self._night.scenario.grid.households
            operator = Operator(self._network, self._server.broker, model, self._policy, households)
            operator.signer = self.signer
            operator.send_signal = lambda packet: self.injector.take(self._clock.time, packet)
            self._operator = operator

    def _open(self, slot: datetime) -> None:
        if self._operator:
            day, hour = self._policy.day(slot), self._policy.hour(slot)
            self._signal = self._operator.broadcast(self._clock, day, hour, slot)

    def _settle(self, slot: datetime) -> None:
        policy, operator, signal = self._policy, self._operator, self._signal
        if operator and signal:
            coming = self._reported_kwh(slot) or not self._clock.ticks
            if coming and self._clock.time >= signal.slot.end:
                self._network.run_until(lambda: operator.participants.complete, REPORT_SECONDS)
            day, hour, surcharge = (
                policy.day(slot),
                policy.hour(slot),
                policy.surcharge_per_mwh(slot),
            )
            settled = operator.settle(self._clock, signal, day, hour, surcharge)
            devices_mw, price = settled.cars.net_mw, settled.price_per_mwh
        else:
            households = self._night.scenario.grid.households
            devices_mw = sum(self._reported_kwh(slot).values()) * households / 1000
            price = policy.price_per_mwh(slot, devices_mw)
        self.settlements.append(Settlement(start=slot, price_per_mwh=price, devices_mw=devices_mw))

    def _reported_kwh(self, slot: datetime) -> dict[str, float]:
        return {
            device.name: heard.report.imported_kwh - heard.report.exported_kwh
            for device in self._bench.devices
            for heard in device.reports
            if heard.report.slot.start == slot
        }
