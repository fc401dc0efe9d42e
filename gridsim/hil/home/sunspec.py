"""An inverter that speaks SunSpec over Modbus TCP, with a grid meter as a second unit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from controller.devices.simulated.physics import Cells, Roof
from gridsim.hil.home.modbus import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    NO_SUCH_UNIT,
    ModbusEmulation,
    ModbusRefusal,
)
from gridsim.hil.home.sunspec_maps import FIELDS, Values, render
from gridsim.hil.home.world import Table, World, phase_kw
from gridsim.support.local_brokers import LOOPBACK

INVERTER_UNIT, METER_UNIT = 1, 200

HYBRID = (1, 103, 120, 64999, 123, 160, 124)
FLOAT_HYBRID = (1, 113, 120, 123, 160, 124)
SOLAR_ONLY = (1, 101, 120, 123, 160)
BATTERY_ONLY = (1, 701, 702, 704, 713, 802)
NEW_HYBRID = (1, 701, 702, 704, 713, 714)


class _Function(NamedTuple):
    """A control that a timer ends."""

    model: int
    timer: str
    volatile: dict[str, float]
    """Its points that are kept in memory, with their values after a reboot or a time-out."""
    stays_on: str = ""
    """The point that keeps it switched on after the time-out."""


_FUNCTIONS = (
    _Function(124, "InOutWRte_RvrtTms", {"StorCtl_Mod": 0, "OutWRte": 100, "InWRte": 100}),
    _Function(123, "WMaxLimPct_RvrtTms", {"WMaxLim_Ena": 0, "WMaxLimPct": 100}),
    _Function(704, "WSetRvrtTms", {"WSetEna": 0, "WSet": 0}, "WSetEnaRvrt"),
    _Function(
        704, "WMaxLimPctRvrtTms", {"WMaxLimPctEna": 0, "WMaxLimPct": 100}, "WMaxLimPctEnaRvrt"
    ),
)
_STORED = {"ChaGriSet": 0, "WSetMod": 0, "WSetEnaRvrt": 1, "WMaxLimPctEnaRvrt": 1}
_STORED |= {function.timer: 0 for function in _FUNCTIONS}


@dataclass(kw_only=True)
class Quirks:
    """The ways in which real inverters differ."""

    base: int = 40_000
    meter_model: int = 203
    strings: int = 2
    names_inputs: bool = True
    shifts_scale_factors: bool = False
    """Whether those of the measurements change every few requests."""
    reverses_signs: bool = False
    ignores_commands: bool = False
    """Whether it takes writes, shows them, and does not act on them."""
    ignores_timers: bool = False
    """Whether it takes a revert timer, shows it, and never reverts."""
    not_implemented: set[str] = field(default_factory=set)
    read_only: set[str] = field(default_factory=set)
    unbalance_kw: float = 0


class Written(NamedTuple):
    """One point that a client has written."""

    name: str
    before: float
    after: float

    @property
    def is_stored(self) -> bool:
        """Whether it wore the flash."""
        return self.name in _STORED


class SunSpecInverter(ModbusEmulation):
    """Its battery, its panels or both are the home's. Timers run on the world's clock."""

    writes: list[Written]

    def __init__(
        self,
        world: World,
        battery: Cells | None,
        roof: Roof | None,
        models: tuple[int, ...] = HYBRID,
        quirks: Quirks | None = None,
        port: int = 0,
        host: str = LOOPBACK,
    ) -> None:
        self.battery, self.roof, self.models = battery, roof, models
        self.quirks = quirks or Quirks()
        self.controls: dict[str, float] = dict(_STORED)
        """Its writable points. Call `apply` after changing one, as its owner might."""
        self._rated_watts = 1000 * max(part.rated_kw for part in (battery, roof) if part)
        self._requests = 0
        if roof:
            roof.battery = battery
        super().__init__(world, port, host)
        self.reboot()

    @property
    def settings(self) -> Table:
        """The controller's table for its battery or its panels."""
        return {"type": "sunspec", "host": LOOPBACK, "port": self.port}

    @property
    def meter_settings(self) -> Table:
        """The controller's table for its meter."""
        return self.settings | {"unit": METER_UNIT}

    @property
    def battery_timer_seconds(self) -> float:
        """What has been written to the timer that ends a command to its battery. 0 is never."""
        return max(self.controls["InOutWRte_RvrtTms"], self.controls["WSetRvrtTms"])

    def reboot(self) -> None:
        """Forgets all that is not stored, and its clients."""
        with self.world.lock:
            for function in _FUNCTIONS:
                self.controls |= function.volatile
                self.world.home.set_timer((self, function.timer), 0, self.apply)
            self.apply()
        self.drop_links()

    def apply(self) -> None:
        """Makes the battery and the panels follow the controls."""
        controls = self.controls
        if self.quirks.ignores_commands:
            return
        if self.roof:
            is_capped = controls["WMaxLim_Ena"] or controls["WMaxLimPctEna"]
            cap_kw = controls["WMaxLimPct"] / 100 * self._rated_watts / 1000
            self.roof.limit_kw = cap_kw if is_capped else math.inf
        if not self.battery:
            return
        lowest, highest = (self.battery.rated_kw * share for share in _band(controls))
        if not controls["ChaGriSet"]:
            lowest = min(lowest, self.roof.available_kw if self.roof else 0)
        if controls["WSetEna"] and controls["WSetMod"] == 1:
            lowest = highest = -self._sign * controls["WSet"] / 1000
        self.battery.band_kw = (lowest, highest)

    def read(self, unit: int, address: int, count: int) -> list[int]:
        """Some registers, all of one moment."""
        self._requests += 1
        registers = [0x5375, 0x6E53]
        for _, _, block in self._blocks(unit):
            registers += block
        registers += [0xFFFF, 0]
        start = address - self.quirks.base
        if start < 0 or start + count > len(registers):
            raise ModbusRefusal(ILLEGAL_ADDRESS)
        return registers[start : start + count]

    def write(self, unit: int, address: int, registers: list[int]) -> None:
        """Writing any point of a control starts its timer afresh."""
        model, changes = self._decode(unit, address, registers)
        lowest, highest = _band(self.controls | changes)
        if lowest > highest or max(abs(changes.get(name, 0)) for name in _PERCENTS) > 100:
            raise ModbusRefusal(ILLEGAL_VALUE)
        self.writes += [Written(name, self.controls[name], new) for name, new in changes.items()]
        self.controls |= changes
        for function in _FUNCTIONS:
            if function.model == model and changes.keys() & function.volatile.keys():
                has_timer = function.timer not in self.quirks.not_implemented
                has_timer &= not self.quirks.ignores_timers
                seconds = self.controls[function.timer] * has_timer
                revert = partial(self._revert, function)
                self.world.home.set_timer((self, function.timer), seconds, revert)
        self.apply()

    @property
    def _sign(self) -> int:
        return -1 if self.quirks.reverses_signs else 1

    def _revert(self, function: _Function) -> None:
        switch = next(iter(function.volatile))
        self.controls |= function.volatile | {switch: self.controls.get(function.stays_on, 0)}
        self.apply()

    def _decode(self, unit: int, address: int, given: list[int]) -> tuple[int, dict[str, float]]:
        offset = address - self.quirks.base - 2
        for model, values, block in self._blocks(unit):
            if offset >= len(block):
                offset -= len(block)
                continue
            changes, covered = {}, 0
            for point in FIELDS[model][0]:
                start = point.offset - offset
                is_writable = point.name in self.controls.keys() - self.quirks.read_only
                is_there = values.get(point.name) is not None
                if is_writable and is_there and 0 <= start <= len(given) - point.size:
                    changes[point.name] = point.decode(given[start : start + point.size], values)
                    covered += point.size
            if covered == len(given):
                return model, changes
            break
        raise ModbusRefusal(ILLEGAL_ADDRESS)

    def _blocks(self, unit: int) -> Iterator[tuple[int, Values, list[int]]]:
        if unit not in (INVERTER_UNIT, METER_UNIT):
            raise ModbusRefusal(NO_SUCH_UNIT)
        is_meter = unit == METER_UNIT
        values = {**self._constants(), **(self._meter() if is_meter else self._inverter())}
        values |= dict.fromkeys(self.quirks.not_implemented)
        for model in (1, self.quirks.meter_model) if is_meter else self.models:
            own = values
            if model == 802 and self.battery:
                own = values | {"W": -self._sign * 1000 * self.battery.power_kw}
            yield model, own, render(model, own, self._inputs(model))

    def _constants(self) -> Values:
        shift = self._requests // 5 % 2 if self.quirks.shifts_scale_factors else 0
        return {
            **{"Mn": "valleyfill", "Md": "emulated inverter", "Vr": "1", "SN": "0"},
            **dict.fromkeys(("WChaMax_SF", "WRtg_SF", "WH_SF", "WSet_SF", "TotWh_SF"), 0),
            **dict.fromkeys(("ChaState_SF", "InOutWRte_SF", "WMaxLimPct_SF"), -2),
            **dict.fromkeys(("Pct_SF", "SoC_SF"), -1),
            **{"W_SF": shift, "DCW_SF": shift, "DCWH_SF": 0, "A_SF": shift - 2},
        }

    def _inverter(self) -> Values:
        battery, roof = self.battery or Cells(rated_kw=0), self.roof or Roof()
        is_throttled = roof.is_curtailed
        state = 4 if battery.power_kw > 0 else 3 if battery.power_kw < 0 else 6
        soc_percent = battery.soc_percent if self.battery else None
        given_wh = 1000 * (roof.produced_kwh + battery.discharged_kwh)
        return {
            **self.controls,
            "W": self._sign * 1000 * (roof.produced_kw - battery.power_kw),
            **{"WH": given_wh, "TotWhInj": given_wh, "TotWhAbs": 1000 * battery.charged_kwh},
            **{"St": 5 if is_throttled else 4, "InvSt": 4 if is_throttled else 3},
            **{"DERTyp": 82, "WRtg": self._rated_watts, "WMaxRtg": self._rated_watts},
            **{"WChaMax": 1000 * battery.rated_kw, "WHRtg": 1000 * battery.capacity_kwh},
            **{"ChaState": soc_percent, "SoC": soc_percent, "ChaSt": state},
            **{"N": len(self._inputs(160)), "NPrt": len(self._inputs(714))},
        }

    def _inputs(self, model: int) -> list[Values]:
        if model not in (160, 714):
            return []
        inputs: list[Values] = []
        strings = self.quirks.strings
        for number in range(1, strings + 1) if self.roof else ():
            assert self.roof
            watts, wh = (
                1000 * one / strings for one in (self.roof.produced_kw, self.roof.produced_kwh)
            )
            inputs.append(_input(f"MPPT {number}", 0, watts, wh))
        if battery := self.battery:
            watts = self._sign * 1000 * battery.power_kw
            in_wh, out_wh = 1000 * battery.charged_kwh, 1000 * battery.discharged_kwh
            names = ("StCha", "StDisCha") if self.quirks.names_inputs else ("MPPT", "MPPT")
            if model == 714:
                inputs.append({**_input("Battery", 1, -watts, out_wh), "DCWhAbs": in_wh})
            else:
                inputs.append(_input(f"{names[0]} {strings + 1}", 1, max(watts, 0), in_wh))
                inputs.append(_input(f"{names[1]} {strings + 2}", 1, max(-watts, 0), out_wh))
        return [{**one, "ID": number} for number, one in enumerate(inputs, start=1)]

    def _meter(self) -> Values:
        home = self.world.home
        values: dict[str, float] = {"W": self._sign * 1000 * home.grid_kw}
        values |= {"TotWhImp": 1000 * home.imported_kwh, "TotWhExp": 1000 * home.exported_kwh}
        is_single = self.quirks.meter_model == 201
        powers = [home.grid_kw] if is_single else phase_kw(home, self.quirks.unbalance_kw)
        for phase, power_kw in zip("ABC", powers, strict=False):
            values[f"Wph{phase}"] = self._sign * 1000 * power_kw
            values[f"Aph{phase}"] = abs(power_kw) / 0.23
        return values


_PERCENTS = ("OutWRte", "InWRte", "WMaxLimPct")


def _band(controls: dict[str, float]) -> tuple[float, float]:
    """Model 124's bounds on the battery's power, as shares of its rating."""
    mode = int(controls["StorCtl_Mod"])
    lowest = -controls["OutWRte"] / 100 if mode & 2 else -math.inf
    return lowest, controls["InWRte"] / 100 if mode & 1 else math.inf


def _input(name: str, kind: int, watts: float, given_wh: float) -> Values:
    return {"IDStr": name, "PrtTyp": kind, "DCW": watts, "DCWH": given_wh, "DCWhInj": given_wh}
