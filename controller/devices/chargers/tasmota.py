"""A relay that runs Tasmota, with its usual topics."""

from datetime import datetime

from controller.devices.chargers.driver import Command, Installation
from controller.devices.chargers.mqtt import MqttDriver, value
from controller.settings.chargers import RelaySettings
from protocol.link import Packet


class Tasmota(MqttDriver):
    """A charger that a Tasmota relay switches."""

    cure = "Switch on MQTT in Tasmota, and give its Topic as charger.topic."

    def __init__(self, settings: RelaySettings, installation: Installation) -> None:
        self._settings = settings
        topic, relay = settings.topic, settings.relay
        values = [("online", value(f"tele/{topic}/LWT"))]
        values += [("on", value(f"stat/{topic}/POWER{relay}"))]
        if relay == 1:  # a lone relay answers without its number
            values += [("on", value(f"stat/{topic}/POWER"))]
        polls = [self._order(f"POWER{relay}", "")]
        if settings.metered:
            sensors = f"stat/{topic}/STATUS10"
            values += [("power_kw", value(sensors, "StatusSNS.ENERGY.Power", 0.001))]
            values += [("imported_kwh", value(sensors, "StatusSNS.ENERGY.Total"))]
            polls += [self._order("STATUS", "10")]
        super().__init__(settings, installation, values, polls)

    def packets(self, now: datetime, command: Command) -> list[Packet]:
        """The orders for a command. A pause ends by the relay's own timer."""
        relay, seconds = self._settings.relay, command.seconds_left(now)
        packets = [
            self._order(f"TimedPower{relay}", ""),  # clears the timer
            self._order(f"POWER{relay}", "ON" if command.power_kw > 0 else "OFF"),
        ]
        if seconds and command.power_kw <= 0:
            packets.append(self._order(f"TimedPower{relay}", f"{1000 * seconds},OFF"))
        return packets

    def _order(self, name: str, payload: str) -> Packet:
        return Packet(f"cmnd/{self._settings.topic}/{name}", payload.encode())
