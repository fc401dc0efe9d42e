"""Puts an OCPP charger's configuration keys and charging profiles back.

In 1.6 a profile cannot be read, but most chargers tell the limits that result: the composite
schedule. Ours has the id that `emc run` uses, so that the next run replaces one that is left.
"""

import asyncio
from collections.abc import Callable, Coroutine
from datetime import datetime, timedelta
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, cast

from websockets.exceptions import ConnectionClosed

from controller.devices.chargers.ocpp.charger import Ocpp
from controller.devices.chargers.ocpp.connection import (
    MEASURANDS,
    REPLY_SECONDS,
    SAMPLE_SECONDS,
    Connection,
)
from controller.devices.chargers.ocpp.profiles import HEAD_START, timestamp
from controller.onboarding.exercise.charger.controls import Controls
from controller.onboarding.exercise.charger.loans import Loan
from controller.settings import CarSettings

DAY = timedelta(days=1)
_KEYS_16 = ("MeterValueSampleInterval", "MeterValuesSampledData")
_KEYS_2 = ("TxUpdatedInterval", "TxUpdatedMeasurands")
_PROFILE, _UNDERLAY = 1, 2

T = TypeVar("T")


class Schedule(NamedTuple):
    """The limits in force for a day from `start`."""

    start: datetime
    unit: str
    periods: list[dict[str, Any]]

    def limit_at(self, moment: datetime) -> float:
        """The limit at a time within that day."""
        seconds = (moment - self.start).total_seconds()
        begun = [one for one in self.periods if one["start_period"] <= seconds] or self.periods[:1]
        return float(begun[-1]["limit"])

    def is_kept_by(self, later: "Schedule") -> bool:
        """Whether a later schedule has the same limits, where both tell them."""
        moments = [later.start + HEAD_START * minute for minute in range(0, 23 * 60, 7)]
        return self.unit == later.unit and all(
            abs(self.limit_at(moment) - later.limit_at(moment)) < 0.1 for moment in moments
        )


class OcppLoan(Loan):
    """The keys that say what it meters, and the place of its default profile."""

    def __init__(self, controls: Controls, car: CarSettings) -> None:
        """`car` has the owner's settings. The driver's leave the configuration to us."""
        super().__init__(controls)
        self._driver, self._car = cast(Ocpp, controls.driver), car
        self._schedule: Schedule | None = None
        self._notes: list[str] = []

    def take(self) -> None:
        """A key is changed only once its value has been read and stored."""
        self._schedule = self._run(self._composite)
        self.holds_whole_state = self._schedule is not None
        if not getattr(self._car.charger, "configure_meter", False):
            return
        measurands = [*MEASURANDS, *["SoC"] * bool(self._car.battery_kwh)]
        measurands += ["Power.Active.Export"] * bool(self._car.discharge_kw)
        held = self._run(_read_keys) or {}
        wanted = dict(zip(self._keys, (str(SAMPLE_SECONDS), ",".join(measurands)), strict=True))
        changes = {key: wanted[key] for key in held if held[key] != wanted[key]}
        self.owed = {key: held[key] for key in changes} | self.owed
        self.save()
        self._run(lambda connection: _write_keys(connection, changes))

    def remove_command(self) -> bool:
        """Clears our profiles. If one took the place of the owner's, its limits go back in."""
        self.controls.let_go()
        self._run(lambda connection: connection.limits())  # after any profile that is on its way
        if not self._run(self._clear):
            return False
        before, after = self._schedule, self._run(self._composite)
        if not (before and after) or before.is_kept_by(after):
            return True
        self._run(lambda connection: connection.set_profile(self._as_profile(connection, before)))
        after = self._run(self._composite)
        replaced = "Our charging profile took the place of one that was there."
        if after and before.is_kept_by(after):
            self._notes.append(f"{replaced} Its limits are back, as far as a day ahead.")
            return True
        self._notes.append(f"{replaced} Its limits could not be put back.")
        return False

    def give_back(self) -> list[str]:
        """Writes each key that differs, and reads it again."""
        if self.owed:
            held = self._run(_read_keys) or {}
            changes = {key: value for key, value in self.owed.items() if held.get(key) != value}
            self._run(lambda connection: _write_keys(connection, changes))
            held = self._run(_read_keys) or {}
            self.owed = {key: value for key, value in self.owed.items() if held.get(key) != value}
            self.save()
        if self._driver.command and self._driver.connection:
            allows = f"allows {self.controls.fallback_kw:.1f} kW in the end"
            self._notes.append(f"A charging profile of ours stays in it, and {allows}.")
        cure = "The next exercise tries again"
        lost = (f"{key} is not back at {value!r}. {cure}." for key, value in self.owed.items())
        return [*self._notes, *lost]

    @property
    def _keys(self) -> tuple[str, str]:
        connection = self._driver.connection
        return _KEYS_16 if not connection or connection.version == "1.6" else _KEYS_2

    def _run(self, request: Callable[[Connection], Coroutine[Any, Any, T]]) -> T | None:
        """Makes some requests on the server's thread. None if the charger does not answer."""
        if not (connection := self._driver.connection):
            return None
        future = asyncio.run_coroutine_threadsafe(request(connection), self._driver.loop)
        try:
            self.bench.wait(
                5 * REPLY_SECONDS,
                lambda: future.done() or self._driver.connection is not connection,
            )
            return future.result() if future.done() else None
        except (ConnectionClosed, AttributeError, LookupError, TypeError, ValueError):
            return None  # chargers bend the schemas
        finally:
            future.cancel()

    async def _clear(self, connection: Connection) -> bool:
        field = "id" if connection.version == "1.6" else "charging_profile_id"
        form, reply = self._driver.form, None
        has_underlay = self._driver.installation.shares_fuse and form and form.kind != "periods"
        for number in (_UNDERLAY, _PROFILE) if has_underlay else (_PROFILE,):
            reply = await connection.ask(_calls(connection).ClearChargingProfile(**{field: number}))
        return getattr(reply, "status", None) in ("Accepted", "Unknown")

    async def _composite(self, connection: Connection) -> Schedule | None:
        place = "connector_id" if connection.version == "1.6" else "evse_id"
        fields = {place: connection.connector, "duration": int(DAY.total_seconds())}
        asked_at = self._driver.now
        reply = await connection.ask(_calls(connection).GetCompositeSchedule(**fields))
        told = getattr(reply, "charging_schedule", None) or getattr(reply, "schedule", None)
        if not (told and reply.status == "Accepted" and told["charging_schedule_period"]):
            return None
        periods = [
            {"start_period": int(one["start_period"]), "limit": float(one["limit"])}
            for one in told["charging_schedule_period"]
        ]
        return Schedule(asked_at, str(told["charging_rate_unit"]), periods)

    def _as_profile(self, connection: Connection, schedule: Schedule) -> dict[str, Any]:
        """A day that ends in a pause must not go on like that for ever."""
        form = self._driver.form
        fields: dict[str, Any] = {
            "stack_level": form.stack_level if form else 0,
            "charging_profile_purpose": "TxDefaultProfile",
            "charging_profile_kind": "Absolute",
        }
        if not schedule.periods[-1]["limit"]:
            fields["valid_to"] = timestamp(schedule.start + DAY)
        limits = {
            "start_schedule": timestamp(schedule.start),
            "charging_rate_unit": schedule.unit,
            "charging_schedule_period": schedule.periods,
        }
        if connection.version == "1.6":
            return fields | {"charging_profile_id": _PROFILE, "charging_schedule": limits}
        return fields | {"id": _PROFILE, "charging_schedule": [limits | {"id": 1}]}


def _calls(connection: Connection) -> Any:
    return import_module(f"ocpp.v{connection.version.replace('.', '')}.call")


def _variable(key: str) -> dict[str, Any]:
    return {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": key}}


async def _read_keys(connection: Connection) -> dict[str, str]:
    calls = _calls(connection)
    if connection.version == "1.6":
        reply = await connection.ask(calls.GetConfiguration(key=list(_KEYS_16)))
        entries = getattr(reply, "configuration_key", None) or ()
        told = (one for one in entries if one["key"] in _KEYS_16 and "value" in one)
        return {one["key"]: str(one["value"]) for one in told}
    found = {}
    for key in _KEYS_2:
        reply = await connection.ask(calls.GetVariables(get_variable_data=[_variable(key)]))
        [result] = getattr(reply, "get_variable_result", None) or [{}]
        if result.get("attribute_status") == "Accepted" and "attribute_value" in result:
            found[key] = str(result["attribute_value"])
    return found


async def _write_keys(connection: Connection, values: dict[str, str]) -> None:
    calls = _calls(connection)
    for key, value in values.items():
        if connection.version == "1.6":
            await connection.ask(calls.ChangeConfiguration(key, value))
        else:
            data = [_variable(key) | {"attribute_value": value}]
            await connection.ask(calls.SetVariables(set_variable_data=data))
