"""The device of a battery or of solar panels. docs/reference/devices.md describes the keys."""

from string import Template
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.common.files.toml import Section
from controller.common.quantities import Kilowatts
from controller.settings.addresses import SunSpecAddress, VictronAddress
from controller.settings.kinds import BY_TYPE
from controller.settings.sensors import Sensor, SensorTable, check_entity_write, is_action
from controller.settings.topics import check_topic

PLACEHOLDERS = ("kw", "watts", "percent", "seconds")


def _as_text(value: object) -> object:
    if isinstance(value, bool):
        return "on" if value else "off"
    return str(value) if isinstance(value, int | float) else value


Payload = Annotated[str, Field(max_length=1000), BeforeValidator(_as_text)]
Writes = Annotated[dict[str, Payload], Field(max_length=6)]
"""What to send to each topic or entity, in order."""


class CommandedSettings(Section):
    """What every device that takes commands has."""

    observe_only: bool = False
    real_power: bool = True
    """False for a test rig's device, which may then follow a simulator's clock."""
    revert_seconds: int = Field(default=300, ge=0, le=28_800, strict=True)
    """What the device's own timer is set to, where it has one. With 0 it is left alone."""
    writes_per_day: int = Field(default=24, ge=2, le=10_000, strict=True)
    """For each stored register. 27 a day wear out 100,000 cycles in ten years."""

    @model_validator(mode="after")
    def _check_timer(self) -> Self:
        if 0 < self.revert_seconds < 30:
            raise ValueError("revert_seconds must be at least 30, or 0 for no timer")
        return self


class SunSpecSettings(SunSpecAddress, CommandedSettings):
    """An inverter that speaks SunSpec."""

    stores_commands: bool = False
    """Whether it keeps even its power limits in flash."""
    battery_inputs: tuple[int, int] | None = None
    """The DC inputs that tell a hybrid's charging and discharging, if their names do not."""

    @model_validator(mode="after")
    def _check_renewal(self) -> Self:
        if self.stores_commands and self.revert_seconds:
            raise ValueError("a stored command cannot be renewed. Set revert_seconds = 0")
        return self


class VictronSettings(VictronAddress, CommandedSettings):
    """A Victron ESS."""


class DescribedSettings(SensorTable, CommandedSettings):
    """A device whose topics or entities the owner names."""

    type: Literal["mqtt", "home_assistant"]
    normal: Writes = Field(default_factory=dict)
    """An entity that is left out gets back the state that it had."""
    volatile: tuple[str, ...] = ()
    """The topics or entities that are known not to be kept in flash."""
    timeout_seconds: float = Field(default=300, ge=1, le=86_400)

    @property
    def commands(self) -> dict[str, dict[str, str]]:
        """The writes of each command that is described, other than `normal`."""
        raise NotImplementedError

    @property
    def tells_seconds(self) -> list[str]:
        """The commands that tell the device when to go back to normal by itself."""
        commands = self.commands.items()
        return [name for name, writes in commands if any(map(has_seconds, writes.values()))]

    @model_validator(mode="after")
    def _check_writes(self) -> Self:
        for command, writes in (self.commands | {"normal": self.normal}).items():
            for name, payload in writes.items():
                try:
                    if self.type == "mqtt":
                        check_topic(name)
                    else:
                        check_entity_write(name, payload)
                    check_template(payload, () if command == "normal" else PLACEHOLDERS)
                except ValueError as error:
                    raise ValueError(f"{command}, {name!r}: {error}") from None
        if self.type == "mqtt" and self.commands and not self.normal:
            raise ValueError("give normal too, which ends the other commands")
        if not self.revert_seconds and self.tells_seconds:
            raise ValueError("$seconds needs revert_seconds of at least 30")
        written = {name for writes in self.commands.values() for name in writes}
        if strays := set(self.volatile) - written - set(self.normal):
            raise ValueError(f"volatile names {min(strays)!r}, which no command writes")
        if self.type != "mqtt" and not self.normal:
            actions = sorted(name for name in written if is_action(name))
            if actions:
                raise ValueError(f"{actions[0]} cannot be undone. Give normal too")
        return self


def has_seconds(payload: str) -> bool:
    """Whether a payload carries its own expiry."""
    return "seconds" in Template(payload).get_identifiers()


def check_template(payload: str, allowed: tuple[str, ...]) -> None:
    """Raises ValueError if a payload has any other placeholder."""
    template = Template(payload)
    if set(template.get_identifiers()) - set(allowed) or not template.is_valid():
        names = ", ".join(f"${name}" for name in allowed) or "no placeholder"
        raise ValueError(f"it may hold {names}. Write a dollar as $$")


class DescribedBatterySettings(DescribedSettings):
    """A battery on free MQTT topics, or on entities of Home Assistant."""

    sensor_keys = ("soc_percent", "power_kw", "charged_kwh", "discharged_kwh")

    soc_percent: Sensor
    power_kw: Sensor | None = None
    charged_kwh: Sensor | None = None
    discharged_kwh: Sensor | None = None
    hold: Writes | None = None
    hold_charge: Writes | None = None
    charge: Writes | None = None
    export: Writes | None = None

    @property
    def commands(self) -> dict[str, dict[str, str]]:
        """The writes of each mode that is described."""
        modes = ("hold", "hold_charge", "charge", "export")
        return {mode: writes for mode in modes if (writes := getattr(self, mode))}


class DescribedSolarSettings(DescribedSettings):
    """Solar panels on free MQTT topics, or on entities of Home Assistant."""

    sensor_keys = ("power_kw", "produced_kwh")

    power_kw: Sensor
    produced_kwh: Sensor | None = None
    limit: Writes | None = None

    @property
    def commands(self) -> dict[str, dict[str, str]]:
        """The writes that curtail it, if they are described."""
        return {"limit": self.limit} if self.limit else {}


class SimulatedInverterSettings(CommandedSettings):
    """A make-believe battery or roof, in the home that all simulated devices share."""

    type: Literal["simulated"]
    soc_percent: float = Field(default=50, ge=0, le=100)
    """A battery's state of charge at the start."""
    peak_kw: Kilowatts | None = None
    """A roof's power at noon, if it is not its rating."""
    cloudiness: float = Field(default=0.3, ge=0, le=1)


_Inverter = SunSpecSettings | VictronSettings | SimulatedInverterSettings
BatteryDeviceSettings = Annotated[_Inverter | DescribedBatterySettings, BY_TYPE]
SolarDeviceSettings = Annotated[_Inverter | DescribedSolarSettings, BY_TYPE]
