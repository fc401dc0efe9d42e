"""One loadpoint of evcc, which in turn drives any charger that it knows."""

from datetime import datetime, timedelta

from controller.devices.chargers.driver import Command, Installation
from controller.devices.chargers.mqtt import MqttDriver, value
from controller.settings.chargers import EvccSettings
from protocol.link import Beacon, Packet


class Evcc(MqttDriver):
    """A charger behind evcc."""

    cure = "Switch on MQTT in evcc, and check charger.topic and charger.loadpoint."
    power_lasts = timedelta(days=1)  # its last will tells when it has gone

    def __init__(self, settings: EvccSettings, installation: Installation) -> None:
        self.installation = installation
        root = self._root = f"{settings.topic}/loadpoints/{settings.loadpoint}"
        values = [
            ("online", value(f"{settings.topic}/status")),
            ("plugged_in", value(f"{root}/connected")),
            ("power_kw", value(f"{root}/chargePower", scale=0.001)),
            ("level_percent", value(f"{root}/vehicleSoc")),
        ]
        # Nothing expires in evcc, so the broker ends a pause for us.
        will = Beacon(self._current(installation.fallback_kw), self._mode("now"))
        super().__init__(settings, installation, values, will=will)

    def packets(self, now: datetime, command: Command) -> list[Packet]:
        """The mode and the current for a command."""
        if command.power_kw > 0:
            return [self._current(command.power_kw), self._mode("now")]
        return [self._mode("off"), self._current(self.installation.fallback_kw)]

    def _note(self, name: str, value: float | None, retained: bool) -> None:
        unknown = name == "level_percent" and value == 0  # how evcc says it
        super()._note(name, None if unknown else value, retained)

    def _mode(self, mode: str) -> Packet:
        return Packet(f"{self._root}/mode/set", mode.encode())

    def _current(self, power_kw: float) -> Packet:
        return Packet(
            f"{self._root}/maxCurrent/set", f"{self.installation.car.amps(power_kw):g}".encode()
        )
