"""One scenario, lived through step by step."""

from datetime import datetime
from typing import Protocol

from controller.common.errors import InputError
from gridsim.grid.timeline import Process, Timeline
from gridsim.hil.bench import Bench
from gridsim.hil.fault_injector import FaultInjector
from gridsim.hil.grid import Background, ScriptedPolicy
from gridsim.hil.local import LocalEmc
from gridsim.hil.night import HOUR, Night
from gridsim.hil.recording import Settlement
from gridsim.live.operator import Operator
from protocol import Signal, decode
from protocol.broker import Broker
from protocol.link import Packet
from protocol.messages import LONGEST_LIMIT, PowerLimit
from protocol.network import Network
from protocol.signing import Signer, signal_payload

TICK_SECONDS = 60
REAL_STEP_SECONDS = 1
REPORT_SECONDS = 5
RECONNECT_SECONDS = 60
MOST_ROUNDS = 4


class RestartableBroker(Protocol):
    """A broker that can be switched off and on."""

    broker: Broker

    def start(self) -> None:
        """Starts the broker, unless it is running."""

    def stop(self) -> None:
        """Stops the broker, and drops its connections."""


class ScenarioRun:
    """Steps the operator, the broker and the bench through one night."""

    def __init__(
        self,
        network: Network,
        server: RestartableBroker,
        bench: Bench,
        night: Night,
        background: Background,
        clock: Timeline,
        signer: Signer | None,
        emc: LocalEmc | None,
    ) -> None:
        """`emc` is the device under test, if the rig has started it."""
        self.settlements: list[Settlement] = []
        self.injector = FaultInjector(night, bench.link.publish)
        self._signer = signer
        self._emc = emc
        self._network = network
        self._server = server
        self._bench = bench
        self._night = night
        self._background = background
        self._clock = clock
        self._policy = ScriptedPolicy(background, night, clock)
        self._operator: Operator | None = None
        self._signal: Signal | None = None
        self._broker_is_up = self._controller_is_up = True

    def live(self) -> None:
        """Runs the night to its end, and leaves the broker up with no signal retained."""
        try:
            self._clock.run(self._clock.process(self._steps()))
        finally:
            self._clear_retained()
            self._server.start()

    def _clear_retained(self) -> None:
        link = self._bench.link
        topics = self._server.broker.topics
        for topic in (topics.signal, topics.price):
            link.publish(Packet(topic, b"", retain=True))
        self._network.run_until(lambda: link.flushed or not link.ready, 2)

    def _steps(self) -> Process:
        clock = self._clock
        slot = self._night.slot_start(self._night.start)
        self._follow_operator(clock.time)
        self._open(slot)
        self._greet(clock.time)
        while True:
            now = clock.time
            slot = self._step(now, slot)
            if now >= self._night.end:
                return
            yield clock.timeout(TICK_SECONDS if clock.ticks else REAL_STEP_SECONDS)

    def _step(self, now: datetime, slot: datetime) -> datetime:
        """Brings everything up to `now`, and returns the start of the slot that is then open."""
        night_is_over = now >= self._night.end
        slot_is_over = night_is_over or now >= slot + HOUR
        self._follow_broker(now)
        self._follow_operator(now)
        self._follow_controller(now)
        self._bench.attend(now)
        self.injector.deliver(now)
        if slot_is_over:
            self._tick(now)
            self._settle(slot)
            slot += HOUR
            if not night_is_over:
                self._open(slot)
        self._converse(now)
        for device in self._bench.devices:
            device.read_meters(now, anyway=slot_is_over)
        return slot

    def _converse(self, now: datetime) -> None:
        """Ticks until each device has been told the power that will flow in this step."""
        for _ in range(MOST_ROUNDS):
            # Twice, since states and commands may travel on other connections than ticks.
            self._tick(now)
            self._tick(now)
            told_kw = self._bench.powers_kw
            self._bench.attend(now)
            if self._bench.powers_kw == told_kw:
                return

    def _greet(self, now: datetime) -> None:
        """Checks that every device answers ticks, before accelerated time begins."""
        if not (simulation := self._clock.simulation):
            return
        self._bench.tick(simulation, now)
        if deaf := [device.name for device in self._bench.devices if device.silent_from]:
            cure = 'For emc, set clock = "simulator"; or use --real-time'
            raise InputError(f"{deaf[0]} does not answer ticks. {cure}.")
        self._bench.hold(simulation, now)

    def _tick(self, now: datetime) -> None:
        if self._clock.simulation and self._broker_is_up and self._controller_is_up:
            self._bench.tick(self._clock.simulation, now)

    def _follow_controller(self, now: datetime) -> None:
        """Kills the rig's own controller and starts it again, or cuts any other off."""
        up = not self._night.is_on("controller-down", now)
        if up == self._controller_is_up or (up and not self._broker_is_up):
            return
        self._controller_is_up = up
        bench, emc = self._bench, self._emc
        if not emc:
            bench.is_cut_off = not up
        elif up:
            emc.start()
            if self._clock.simulation:
                bench.await_devices(emc.has_ended)
        else:
            emc.kill()
            bench.await_absence()
            for charger in bench.devices[0].chargers:
                charger.close()
        if emc and up and (simulation := self._clock.simulation):
            bench.hold(simulation, now)

    def _follow_broker(self, now: datetime) -> None:
        """Stops or starts the broker, as the scenario says."""
        up = not self._night.is_on("broker-down", now)
        if up == self._broker_is_up:
            return
        self._broker_is_up = up
        if up:
            self._server.start()
        else:
            self._server.stop()
        if simulation := self._clock.simulation:
            links = [self._bench.link, *([self._operator.link] if self._operator else [])]
            seconds = max(self._bench.patience_seconds, RECONNECT_SECONDS)
            self._network.run_until(lambda: all(link.ready == up for link in links), seconds)
            if up and self._controller_is_up:
                self._bench.hold(simulation, now)

    def _follow_operator(self, now: datetime) -> None:
        """Stops or starts the operator. One that comes back remembers nothing of the past slots."""
        down = self._night.is_on("operator-down", now)
        if down and self._operator:
            self._operator.link.close()
            self._operator = self._signal = None
        elif not down and not self._operator and self._broker_is_up:
            model = self._background.model
            households = self._night.scenario.grid.households
            operator = Operator(self._network, self._server.broker, model, self._policy, households)
            operator.send_signal = self._send_signal
            self._operator = operator

    def _send_signal(self, packet: Packet) -> None:
        """Adds the scenario's limit to the operator's signal, and signs it."""
        signal = decode(Signal, packet.payload)
        if event := self._night.limit_at(signal.slot.start):
            until = min(self._night.span(event).end, signal.slot.start + LONGEST_LIMIT)
            limit = PowerLimit(power_kw=event.power_kw, until=until)
            signal = signal.model_copy(update={"power_limit": limit})
        payload = signal_payload(signal, packet.topic, self._signer)
        self.injector.take(self._clock.time, packet._replace(payload=payload))

    def _open(self, slot: datetime) -> None:
        if self._operator:
            day = self._policy.day(slot)
            hour = self._policy.hour(slot)
            self._signal = self._operator.broadcast(self._clock, day, hour, slot)

    def _settle(self, slot: datetime) -> None:
        if self._operator and self._signal:
            settlement = self._settle_by_operator(slot, self._operator, self._signal)
        else:
            settlement = self._settle_from_reports(slot)
        self.settlements.append(settlement)

    def _settle_by_operator(self, slot: datetime, operator: Operator, signal: Signal) -> Settlement:
        reports_are_coming = self._reported_kwh(slot) or not self._clock.ticks
        if reports_are_coming and self._clock.time >= signal.slot.end:
            self._network.run_until(lambda: operator.participants.complete, REPORT_SECONDS)
        day = self._policy.day(slot)
        hour = self._policy.hour(slot)
        surcharge_per_mwh = self._policy.surcharge_per_mwh(slot)
        settled = operator.settle(self._clock, signal, day, hour, surcharge_per_mwh)
        devices_mw = settled.cars.net_mw
        return Settlement(start=slot, price_per_mwh=settled.price_per_mwh, devices_mw=devices_mw)

    def _settle_from_reports(self, slot: datetime) -> Settlement:
        households = self._night.scenario.grid.households
        devices_mw = sum(self._reported_kwh(slot).values()) * households / 1000
        price_per_mwh = self._policy.price_per_mwh(slot, devices_mw)
        return Settlement(start=slot, price_per_mwh=price_per_mwh, devices_mw=devices_mw)

    def _reported_kwh(self, slot: datetime) -> dict[str, float]:
        return {
            device.name: heard.report.imported_kwh - heard.report.exported_kwh
            for device in self._bench.devices
            for heard in device.reports
            if heard.report.slot.start == slot
        }
