"""A real meter, read in the rig's own process through one of the controller's drivers."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from typing import Any

from controller.common.errors import InputError
from controller.common.trace.public_settings import public_tables
from controller.common.trace.redaction import Redactor
from controller.devices.build import Devices
from controller.devices.meters.interface import HouseMeter
from controller.storage.store import Store
from gridsim.hil.hardware.setup import Hardware
from gridsim.hil.hardware_recording import LEAST_READINGS
from gridsim.hil.meter import RigReading
from gridsim.hil.night import HOUR
from protocol.network import Network

# A meter on an idle charger shows the charger's own use.
STANDBY_KW = 0.05


class RealMeter:
    """Keeps every fresh reading, and counts the energy and the time in which there was none."""

    def __init__(self, driver: HouseMeter, volts: float) -> None:
        self.readings: list[RigReading] = []
        self.silent_seconds = 0.0
        self.is_silent = True
        self._driver, self._volts = driver, volts
        self._looked_at = datetime.now(UTC)
        self._counted: RigReading | None = None

    @property
    def lag_seconds(self) -> float:
        """How long its last few readings took. A level needs as many."""
        last = self.readings[-LEAST_READINGS - 1 :]
        return (last[-1].time - last[0].time).total_seconds()

    def upkeep(self) -> None:
        """Takes in the meter's news."""
        now = datetime.now(UTC)
        found = self._driver.measure(now)
        self.is_silent = found is None
        if self.is_silent and self.readings:
            self.silent_seconds += (now - self._looked_at).total_seconds()
        self._looked_at = now
        last = self.readings[-1] if self.readings else None
        if found and not (last and found.time <= last.time):
            by_amps_kw = sum(found.amps or ()) * self._volts / 1000
            power_kw = by_amps_kw if found.power_kw is None else found.power_kw
            self.readings.append(carried_on(last, found.time, power_kw))

    def read(self, now: datetime) -> RigReading:
        """As a car's meter: the last power that it told, and the energy since the first call."""
        power_kw = self.readings[-1].power_kw
        is_idle = self.is_silent or abs(power_kw) < STANDBY_KW
        self._counted = carried_on(self._counted, now, 0 if is_idle else power_kw)
        return self._counted

    def fault(self) -> str:
        """Why it is silent."""
        return self._driver.fault(datetime.now(UTC)) or "The meter is silent."

    def close(self) -> None:
        """Lets go of the meter."""
        self._driver.close()


@contextmanager
def real_meter(hardware: Hardware, network: Network, wait_seconds: float) -> Iterator[RealMeter]:
    """The meter that judges, once it has given a reading. Raises InputError if it gives none."""
    settings = hardware.meter
    with closing(Store(None)) as store:
        driver = Devices().build_meter(hardware.settings, settings, store, network)
        with closing(RealMeter(driver, settings.volts)) as meter:
            network.join(meter)
            try:
                if not network.run_until(lambda: bool(meter.readings), wait_seconds):
                    why = f"the meter {settings.name}: {meter.fault()}"
                    raise InputError(f"{hardware.path}: {why} Nothing was switched.")
                yield meter
            finally:
                network.leave(meter)


def public_meter(hardware: Hardware) -> dict[str, Any]:
    """The settings of the meter that judges, for a recording."""
    return public_tables(hardware.meter, hardware.settings.folder, Redactor())


def carried_on(last: RigReading | None, time: datetime, power_kw: float) -> RigReading:
    """A reading whose counters have run on at the last one's power."""
    if not last:
        return RigReading(time=time, power_kw=power_kw, imported_kwh=0, exported_kwh=0)
    energy_kwh = last.power_kw * ((time - last.time) / HOUR)
    return RigReading(
        time=time,
        power_kw=power_kw,
        imported_kwh=last.imported_kwh + max(energy_kwh, 0),
        exported_kwh=last.exported_kwh + max(-energy_kwh, 0),
    )
