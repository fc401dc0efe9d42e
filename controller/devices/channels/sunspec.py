"""SunSpec devices behind one Modbus TCP address. Many take only one connection at a time."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from controller.common import trace
from controller.common.sentences import Sentence
from controller.devices.channels.channel import Write
from controller.devices.channels.polled import (
    TIMEOUT_SECONDS,
    DeviceError,
    PolledChannel,
    Refused,
    cause_of,
    no_answer,
)
from controller.devices.channels.sunspec_models import GROUPS, MODELS, UNCHANGING, Model
from protocol.network import Network

POLL_SECONDS = 2
BASES = (40_000, 0, 50_000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
LONGEST_READ = 125
LONGEST_MODEL = 1000
MOST_MODELS = 100
RESCAN_POLLS = 300

Models = dict[int, Model]
"""What one unit has, by number. Of two models with one number, it is the first."""

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs every failed attempt


class SunSpecChannel(PolledChannel[dict[int, Models]]):
    """Its registers are named by unit, model and point, as in "1/124/OutWRte"."""

    def __init__(self, network: Network, host: str, port: int) -> None:
        self._client = ModbusTcpClient(host, port=port, timeout=TIMEOUT_SECONDS, retries=0)
        self._units: frozenset[int] = frozenset()
        self._layouts: dict[int, Models] = {}
        self._polls = 0
        super().__init__(network, f"{host}:{port}", POLL_SECONDS)

    def watch(self, unit: int) -> None:
        """Adds a unit to those that are polled."""
        self._units |= {unit}

    def models(self, unit: int, now: datetime) -> Models:
        """What a unit was lately read to hold."""
        return (self.snapshot(now) or {}).get(unit, {})

    def unit_fault(self, unit: int, now: datetime) -> str | None:
        """Why a unit cannot be read."""
        if self.models(unit, now):
            return None
        return self.fault(now) or Sentence(
            "{address} has no SunSpec device as unit {unit}. Check unit, and switch on SunSpec.",
            address=self.address,
            unit=str(unit),
        )

    def describe(self, unit: int, now: datetime) -> tuple[str, ...]:
        """A unit's maker, type and version, and the models in use."""
        if not (models := self.models(unit, now)):
            return ()
        numbers = f"SunSpec models {', '.join(map(str, models))}"
        if not (common := models.get(1)):
            return (numbers,)
        return (f"{common.text(2, 16)} {common.text(18, 16)} {common.text(42, 8)}".strip(), numbers)

    def held(self, register: str, now: datetime) -> float | None:
        """A point's value."""
        with suppress(ValueError, KeyError):
            unit, number, name = _split(register)
            return self.models(unit, now)[number].get(name)
        return None

    def fetch(self) -> dict[int, Models]:
        """Reads every unit. One that fails does not hide the others."""
        self._polls += 1
        if self._polls % RESCAN_POLLS == 0:  # a battery that wakes up late adds its models
            self._layouts.clear()
        found, failures = {}, []
        for unit in sorted(self._units):
            try:
                found[unit] = self._fetch_unit(unit)
            except Refused:
                self._layouts.pop(unit, None)
            except DeviceError as error:
                failures.append(error)
        if failures and not found:
            raise failures[0]
        return found

    def write(self, writes: Sequence[Write]) -> None:
        """Neighbours go in one request, so that a pair of limits never crosses on the way."""
        unit, _, _ = _split(writes[0].register)
        models = self._fetch_unit(unit)  # for scale factors that are not stale
        runs: list[tuple[int, list[int]]] = []
        for write in writes:
            try:
                _, number, name = _split(write.register)
                address, registers = models[number].encode(name, float(write.value))
            except (KeyError, ValueError) as error:
                raise Refused(f"{self.address} cannot take {write.register}: {error}") from None
            if runs and runs[-1][0] + len(runs[-1][1]) == address:
                runs[-1][1].extend(registers)
            else:
                runs.append((address, registers))
        for address, registers in runs:
            self._request(unit, address, registers)

    def disconnect(self) -> None:
        """Drops the connection."""
        self._client.close()  # type: ignore[no-untyped-call]

    def _fetch_unit(self, unit: int) -> Models:
        if layout := self._layouts.pop(unit, None):
            # The link may have been dropped, or new firmware may have moved the models.
            with suppress(DeviceError):
                self._layouts[unit] = {
                    number: model if number in UNCHANGING else self._reread(unit, model)
                    for number, model in layout.items()
                }
        if unit not in self._layouts:
            self._layouts[unit] = self._scan(unit)
        return self._layouts[unit]

    def _scan(self, unit: int) -> Models:
        address, models = self._find_marker(unit) + len(MARKER), Models()
        for _ in range(MOST_MODELS):
            try:
                number, length = self._request(unit, address, 2)
            except Refused:  # some devices leave out the end marker
                break
            if number in (END, 0) or address + length + 4 > 0x10000:
                break
            if number in MODELS and number not in models:
                models[number] = self._read_model(unit, address, number, length)
            address += 2 + length
        return models

    def _find_marker(self, unit: int) -> int:
        for base in BASES:
            with suppress(Refused):
                if self._request(unit, base, len(MARKER)) == MARKER:
                    return base
        raise Refused("no SunSpec marker")

    def _reread(self, unit: int, model: Model) -> Model:
        return self._read_model(unit, model.address, model.id, model.registers[1])

    def _read_model(self, unit: int, address: int, number: int, length: int) -> Model:
        """A value must be read with its scale factor, which may change from moment to moment."""
        size = min(2 + length, LONGEST_MODEL if number in GROUPS else LONGEST_READ)
        for _ in range(3):
            registers: list[int] = []
            for start in range(0, size, LONGEST_READ):
                registers += self._request(unit, address + start, min(size - start, LONGEST_READ))
            if registers[:2] != [number, length]:
                break
            if size <= LONGEST_READ or self._scales_hold(unit, address, registers):
                return Model(address, registers)
        raise Refused(f"model {number} changed as it was read")

    def _scales_hold(self, unit: int, address: int, registers: list[int]) -> bool:
        group = GROUPS[registers[0]]
        head = self._request(unit, address, group.start)
        places = [point.scale_at for point in group.points.values() if point.scale_at]
        return all(head[place] == registers[place] for place in places)

    def _request(self, unit: int, address: int, what: int | list[int]) -> list[int]:
        """Reads so many registers, or writes those that are given."""
        asked = {"read" if isinstance(what, int) else "write": what}
        trace.message("modbus", "out", unit=unit, address=address, **asked)
        try:
            if isinstance(what, int):
                reply = self._client.read_holding_registers(address, count=what, device_id=unit)
            else:
                reply = self._client.write_registers(address, what, device_id=unit)
        except (ModbusException, OSError) as error:
            trace.event("modbus", "failed", why=cause_of(error))
            self.disconnect()
            raise DeviceError(no_answer(self.address, cause_of(error))) from None
        told = {"refused": reply.exception_code} if reply.isError() else {}
        trace.message("modbus", "in", registers=list(reply.registers), **told)
        if reply.isError() or (isinstance(what, int) and len(reply.registers) != what):
            code = reply.exception_code
            raise Refused(f"{self.address} refuses register {address} (Modbus exception {code})")
        return list(reply.registers)


def _split(register: str) -> tuple[int, int, str]:
    unit, number, name = register.split("/")
    return int(unit), int(number), name
