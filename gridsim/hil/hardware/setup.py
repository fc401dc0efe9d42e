"""The device and the meter that an engineer has named, and the settings that the rig runs it on."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from controller.common.files.toml import parse_toml
from controller.onboarding.exercise.battery.programme import TIMER_SECONDS
from controller.onboarding.exercise.charger.controls import minimum_seconds
from controller.onboarding.exercise.run import find_device
from controller.settings import CarSettings, Settings
from controller.settings.cars import LEAST_KEEP_AWAKE_MINUTES
from controller.settings.equipment import BatterySettings
from controller.settings.meters import AnyMeterSettings
from controller.settings.root import settings_from
from controller.settings.sharing import device_of
from gridsim.hil.hardware.independence import shared_source
from gridsim.hil.home.world import Table

HOUSEHOLD = "emc"
DATABASE = "hardware.sqlite"
_KEPT = ("timezone", "trust_clock", "grid", "home_assistant_api")
# What describes a car and bounds its charge. The rest would keep it from following prices.
_KEPT_OF_CAR = (
    *("name", "battery_kwh", "target_kwh", "energy_kwh", "power_kw"),
    *("charge_efficiency", "discharge_efficiency", "taper_from"),
)


@dataclass(frozen=True)
class Hardware:
    """An owner's settings, and the meter in them that judges."""

    path: Path
    settings: Settings
    tables: Table
    """The same settings as they were written, with every path made absolute."""
    meter: AnyMeterSettings
    device_name: str | None
    folder: Path
    """Where the rig keeps its own database."""

    @classmethod
    def read(cls, path: Path, device: str | None, meter: str | None, folder: Path) -> Self:
        """Raises InputError unless the file has a real meter of that name, or only one."""
        written = parse_toml(read_text(path, MIB), str(path))
        settings = settings_from(written, path)
        real = [one for one in settings.meters if one.type != "simulated"]
        named = [one for one in real if meter in (None, one.name)]
        if len(named) != 1:
            names = ", ".join(repr(one.name) for one in real) or "none, so add [[meters]]"
            raise InputError(f"{path}: name a real meter with --meter. There are: {names}.")
        tables = with_absolute_paths(written, path.parent)
        return cls(path, settings, tables, named[0], device, folder.resolve())

    @property
    def device(self) -> CarSettings | BatterySettings:
        """The car or battery under test. Raises InputError unless it is real."""
        try:
            return find_device(self.settings, self.device_name)
        except InputError as error:
            why = error.message.replace("--device", "--under-test")
            raise InputError(f"{self.path}: {why}") from None

    @property
    def database(self) -> Path:
        """The rig's. It outlasts a run only if the device could not be handed back."""
        return self.folder / DATABASE

    @property
    def guards(self) -> list[AnyMeterSettings]:
        """The meters that the controller needs: the grid's in a whole home, and those at a fuse."""
        meters = self.settings.meters
        is_home = self.settings.grid or isinstance(self.device, BatterySettings)
        return [one for one in meters if one.guards_fuse or (is_home and one is meters[0])]

    def check_meter(self, *, is_driven: bool) -> None:
        """Raises InputError if the meter is a device's own, or cannot serve two readers."""
        meter, settings = self.meter, self.settings
        devices: list[CarSettings | BatterySettings] = [*settings.cars, *settings.batteries]
        for device in [self.device] if is_driven else devices:
            if source := shared_source(meter, device):
                raise InputError(
                    f"{self.path}: the meter {meter.name} is read through {device.name} ({source}),"
                    " so it is not independent. Add another under [[meters]], and give --meter."
                )
        if is_driven and meter in self.guards and meter.type == "p1" and meter.serial_port:
            raise InputError(
                f"{self.path}: the controller needs the meter {meter.name} too, and a serial port"
                " has one reader. Share it over TCP, or give --meter another."
            )

    def controller_tables(self, broker: Table, car: Table) -> Table:
        """The settings of a controller with this device alone, which follows the rig's `broker`.

        Every limit of the owner's stays. `car` has the keys that a run sets for a car.
        """
        tables = {key: self.tables[key] for key in _KEPT if key in self.tables}
        tables |= {
            "household": HOUSEHOLD,
            "database": str(self.database),
            "broker": broker,
            "device_broker": self.tables.get("device_broker", self.tables.get("broker", {})),
            "meters": list(self._guard_tables()) or None,
        }
        device = self.device
        if isinstance(device, CarSettings):
            return tables | {"cars": [self._car_table(device) | car]}
        return tables | {"batteries": [self._battery_table(device)]}

    def _guard_tables(self) -> Iterator[Table]:
        """The charger's share of the safe current stays as it is with the other chargers there."""
        chargers = max(len(self.settings.cars_by_charger), 1)
        for meter, table in zip(self.settings.meters, self.tables["meters"], strict=True):
            if meter in self.guards:
                share = meter.safe_amps // chargers if meter.guards_fuse else None
                yield table | {"safe_amps": share}

    def _car_table(self, car: CarSettings) -> Table:
        written = list(zip(self.settings.cars, self.tables["cars"], strict=True))
        own = next(table for one, table in written if one is car)
        charger: Table = {}
        for one, table in written:
            if device_of(one) == device_of(car):  # cars that share one may each tell a part
                charger |= table["charger"]
        if "topics" in charger:
            topics = car.charger.topics if car.charger.type != "simulated" else None
            charger["topics"] = topics and topics.model_dump(mode="json", exclude_unset=True)
        on_seconds, off_seconds = minimum_seconds(car)
        charger |= {
            "start_delay_seconds": 0,
            "min_on_minutes": on_seconds / 60,
            "min_off_minutes": off_seconds / 60,
        }
        return {key: own[key] for key in _KEPT_OF_CAR if key in own} | {"charger": charger}

    def _battery_table(self, battery: BatterySettings) -> Table:
        table: Table = self.tables["batteries"][self.settings.batteries.index(battery)]
        if battery.device and battery.device.revert_seconds:
            return table | {"device": table["device"] | {"revert_seconds": TIMER_SECONDS}}
        return table


BENCH_CAR: Table = {"trial": False, "keep_awake_minutes": LEAST_KEEP_AWAKE_MINUTES}
"""A car that must be kept awake gets pauses that expire in six minutes, and not in an hour."""


def with_absolute_paths(value: Any, folder: Path, key: str = "") -> Any:
    """Settings that mean the same in any folder."""
    if isinstance(value, dict):
        return {name: with_absolute_paths(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [with_absolute_paths(item, folder, key) for item in value]
    is_path = key in ("password_file", "token_file", "ca_file", "serial_port", "trusted_keys")
    return str((folder / value).absolute()) if is_path and isinstance(value, str) else value
