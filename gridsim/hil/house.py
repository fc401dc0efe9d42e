"""The house that the rig plays around the cars: its load, its meter and its inverter."""

import json
from collections.abc import Sequence
from datetime import datetime

from controller.common.errors import InputError
from controller.devices.simulated.physics import Cells, Roof, SimulatedHome
from gridsim.hil.bay import Bay
from gridsim.hil.behaviours import kw_per_amp
from gridsim.hil.chargers import TELL_EVERY
from gridsim.hil.equipment import ScenarioHome
from gridsim.hil.home import sunspec
from gridsim.hil.home.world import World
from gridsim.hil.meter import Meter, MeterPoint, RigReading
from gridsim.hil.night import Night
from protocol.link import Link, Packet
from protocol.topics import Topics

PHASES = 3


def house_topic(topics: Topics, device: str) -> str:
    """Where the meter of a device's house publishes."""
    return f"{topics.prefix}/house/{device}/meter"


class PlayedHouse:
    """A home behind one meter. The meter is on MQTT, and any inverter speaks SunSpec."""

    def __init__(
        self, night: Night, home: ScenarioHome, bays: Sequence[Bay], link: Link, topic: str
    ) -> None:
        self.inverter: sunspec.SunSpecInverter | None = None
        self._night, self._home, self._bays = night, home, bays
        self._link, self._topic = link, topic
        self._told: tuple[datetime, float] | None = None
        self._cars_kw = 0.0
        self._physics = SimulatedHome(zone=night.scenario.timezone, other_kw=lambda: self._cars_kw)
        self.meters: dict[MeterPoint, Meter] = {"grid": self}
        if home.solar_kw:
            roof = Roof(rated_kw=home.solar_kw, cloudiness=home.cloudiness)
            self._physics.roofs.append(roof)
            self.meters["solar"] = _RoofMeter(roof)
        if home.battery:
            cells = home.battery.cells()
            self._physics.batteries.append(cells)
            self.meters["battery"] = _BatteryMeter(cells)
        self._world = World(self._physics, night.start)

    def serve_inverter(self, host: str, port: int) -> None:
        """Has its inverter answer over Modbus TCP at this address."""
        cells = next(iter(self._physics.batteries), None)
        roof = next(iter(self._physics.roofs), None)
        models = sunspec.HYBRID if cells else sunspec.SOLAR_ONLY
        has_timer = not self._home.battery or self._home.battery.has_timer
        quirks = sunspec.Quirks(ignores_timers=not has_timer)
        try:
            self.inverter = sunspec.SunSpecInverter(
                self._world, cells, roof, models, quirks, port, host
            )
        except (OSError, OverflowError) as error:
            cure = "Check --inverter-host and --inverter-port"
            raise InputError(f"cannot listen on {host}:{port} ({error}). {cure}.") from None

    def attend(self, now: datetime, *, cut_off: bool) -> None:
        """Lives up to `now` with the cars' last power, takes up their new one, and publishes."""
        if self.inverter:
            self.inverter.is_online = not cut_off
        with self._world.lock:
            self._world.advance(now)
            self._cars_kw = sum(bay.charger.power_kw for bay in self._bays)
            self._physics.steady_house_kw = self._night.house_kw(now)
            self._world.advance(now)
            amps = self._amps()
            if self.inverter:
                self.inverter.quirks.unbalance_kw = (amps[0] - amps[1]) * kw_per_amp(1)
        if self._link.ready and not cut_off:
            self._tell(now, amps)

    def read(self, now: datetime) -> RigReading:
        """What flows from the grid."""
        physics = self._physics
        return RigReading(
            time=now,
            power_kw=physics.grid_kw,
            imported_kwh=physics.imported_kwh,
            exported_kwh=physics.exported_kwh,
            amps=max(map(abs, self._amps())),
        )

    def close(self) -> None:
        """Stops its inverter."""
        if self.inverter:
            self.inverter.close()

    def _amps(self) -> list[float]:
        """On each phase. A car's phases begin with the first, and all else is even."""
        amps = [(self._physics.grid_kw - self._cars_kw) / kw_per_amp(PHASES)] * PHASES
        for bay in self._bays:
            for phase in range(bay.charger.car_phases):
                amps[phase] += bay.charger.amps
        return amps

    def _tell(self, now: datetime, amps: list[float]) -> None:
        physics = self._physics
        power_kw = round(physics.grid_kw, 3)
        if self._told and now < self._told[0] + TELL_EVERY and power_kw == self._told[1]:
            return
        self._told = (now, power_kw)
        state = {
            "version": 1,
            "power_kw": power_kw,
            **{f"amps_{phase}": round(one, 2) for phase, one in enumerate(amps, 1)},
            "imported_kwh": round(physics.imported_kwh, 4),
            "exported_kwh": round(physics.exported_kwh, 4),
        }
        self._link.publish(Packet(self._topic, json.dumps(state).encode()))


class _RoofMeter:
    def __init__(self, roof: Roof) -> None:
        self._roof = roof

    def read(self, now: datetime) -> RigReading:
        roof = self._roof
        return RigReading(
            time=now, power_kw=-roof.produced_kw, imported_kwh=0, exported_kwh=roof.produced_kwh
        )


class _BatteryMeter:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def read(self, now: datetime) -> RigReading:
        cells = self._cells
        return RigReading(
            time=now,
            power_kw=cells.power_kw,
            imported_kwh=cells.charged_kwh,
            exported_kwh=cells.discharged_kwh,
            soc_kwh=cells.stored_kwh,
        )
