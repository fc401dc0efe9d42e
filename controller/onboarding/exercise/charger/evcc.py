"""Puts evcc's mode, current and phases back. Its driver would leave it in mode `now`."""

from contextlib import suppress
from functools import partial

from controller.devices.subscriber import client_id
from controller.onboarding.exercise.charger.controls import Controls
from controller.onboarding.exercise.charger.loans import Loan
from controller.settings.chargers import EvccSettings
from protocol.link import Link, Packet

_TRIES = 4
_HOLDS_SECONDS = 3


class EvccLoan(Loan):
    """The settings of one loadpoint, on a link that outlasts the driver's."""

    holds_whole_state = True

    def __init__(self, controls: Controls, settings: EvccSettings) -> None:
        super().__init__(controls)
        self._root = f"{settings.topic}/loadpoints/{settings.loadpoint}"
        self._names = ["maxCurrent", *["phasesConfigured"] * settings.switches_phases, "mode"]
        self._shown: dict[str, str] = {}
        handlers = {f"{self._root}/{name}": partial(self._hear, name) for name in self._names}
        bus = controls.driver.installation.bus
        self._link = Link(bus.network, bus.broker, client_id(), handlers)

    def take(self) -> None:
        """After a kill evcc is in mode `now`. In any other, the owner has chosen anew."""
        self.bench.wait(10, lambda: len(self._shown) == len(self._names))
        is_as_left = self._shown.get("mode") == "now"
        self.owed = self._shown | (self.owed if is_as_left else {})
        self.save()

    def give_back(self) -> list[str]:
        """The driver's farewell may come after our words, so they are repeated until they hold."""
        self.close()
        if not self.controls.has_commanded:
            self._link.close()
            return []
        for _ in range(_TRIES):
            self.bench.wait(30, lambda: self._link.ready)
            self.bench.wait(_HOLDS_SECONDS)
            if not (wrong := self._wrong()):
                break
            for name in wrong:
                self._link.publish(Packet(f"{self._root}/{name}/set", self.owed[name].encode()))
            self.bench.wait(10, lambda: not self._wrong())
        unknown = [name for name in self._names if name not in self.owed]
        self.owed = {name: self.owed[name] for name in self._wrong()}
        self.save()
        self._link.close()
        return [
            *(f"evcc's {name} is not back at {value}." for name, value in self.owed.items()),
            *(f"evcc did not tell its {name}, so check that." for name in unknown),
        ]

    def _wrong(self) -> list[str]:
        shown = self._shown if self._link.ready else {}
        owed = [name for name in self._names if name in self.owed]
        return [name for name in owed if shown.get(name) != self.owed[name]]

    def _hear(self, name: str, packet: Packet) -> None:
        text = packet.payload[:32].decode(errors="replace")
        with suppress(ValueError):
            text = f"{float(text):g}"
        if text.replace(".", "").isalnum():
            self._shown[name] = text
