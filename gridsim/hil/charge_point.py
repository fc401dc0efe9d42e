"""A simulated OCPP charge point, in 1.6J, 2.0.1 or 2.1. It has no clock but the one it is given."""

import base64
import json
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any, Protocol

from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import ClientConnection, connect
from websockets.typing import Subprotocol

RETRY = timedelta(seconds=5)
SAMPLE_EVERY = timedelta(seconds=10)
_CALL, _RESULT, _ERROR = 2, 3, 4

Payload = dict[str, Any]


class Battery(Protocol):
    """The car behind the charge point, and the meter between them."""

    plugged_in: bool
    level_percent: float | None
    power_kw: float
    imported_kwh: float
    exported_kwh: float

    def run(self, now: datetime, power_kw: float) -> None:
        """Lives up to `now`, and from then on may take `power_kw`. Negative asks it to give."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """The make of a charge point, with the quirks that real ones have."""

    version: str = "1.6"
    max_kw: float = 11.04
    default_kw: float | None = None
    """What it allows with no profile in force, if that is less than `max_kw`."""
    phases: int = 3
    volts: float = 230
    units: tuple[str, ...] = ("A", "W")
    advertised_level: int = 8
    top_level: int = 8
    most_periods: int = 24
    obeyed_kinds: tuple[str, ...] = ("Absolute", "Relative")
    """It accepts the other kinds too, and then ignores them."""
    names_version: bool = True
    needs_remote_start: bool = False
    configurable: bool = True


class ChargePoint:
    def __init__(
        self, url: str, identity: str, password: str, battery: Battery, model: Model
    ) -> None:
        self.calls: deque[tuple[str, Payload]] = deque(maxlen=1000)
        """The latest from the central system."""
        self.fault: str | None = None
        self._url = f"{url.rstrip('/')}/{identity}"
        self._login = base64.b64encode(f"{identity}:{password}".encode()).decode()
        self._battery = battery
        self._model = model
        self._old = model.version == "1.6"
        self._socket: ClientConnection | None = None
        self._outbox: deque[tuple[str, Payload]] = deque(maxlen=1000)
        self._numbers = count(1)
        self._awaited = self._booted = self._authorised = False
        self._profile: Payload | None = None
        self._state: str | None = None
        self._started_at: datetime | None = None
        self._transaction = 0
        self._tried_at: datetime | None = None
        self._sampled: tuple[datetime, float] | None = None

    @property
    def connected(self) -> bool:
        return self._socket is not None

    @property
    def flushed(self) -> bool:
        return not (self._outbox or self._awaited)

    @property
    def has_profile(self) -> bool:
        return self._profile is not None

    def attend(self, now: datetime) -> None:
        """Call it often. It blocks only while connecting."""
        if not self._socket and not (
            self._tried_at and self._tried_at <= now < self._tried_at + RETRY
        ):
            self._connect(now)
        try:
            self._receive()
            self._operate(now)
            self._transmit()
        except ConnectionClosed:
            self.close()

    def catch_up(self, now: datetime, seconds: float) -> None:
        """For a clock that stands still: waits until the central system has had its say."""
        self._tried_at = None
        self.attend(now)
        self._outbox.append(("Heartbeat", {}))
        try:
            while self._socket and not self.flushed:
                self._transmit()
                self._take(self._socket, self._socket.recv(seconds))
                self._operate(now)
        except (ConnectionClosed, TimeoutError):
            self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._awaited = None, False

    def _connect(self, now: datetime) -> None:
        self._tried_at, model = now, self._model
        versions = [Subprotocol(f"ocpp{model.version}")] if model.names_version else None
        headers = {"Authorization": f"Basic {self._login}"}
        try:
            self._socket = connect(
                self._url,
                subprotocols=versions,
                additional_headers=headers,
                proxy=None,
                close_timeout=1,
            )
        except (OSError, WebSocketException) as error:
            self.fault = str(error)
            return
        self.fault = None
        self._outbox.clear()
        if not self._booted:
            old = {"chargePointVendor": "valleyfill", "chargePointModel": "simulated"}
            station = {"vendorName": "valleyfill", "model": "simulated"}
            new = {"reason": "PowerUp", "chargingStation": station}
            self._outbox.append(("BootNotification", old if self._old else new))
        self._booted, self._state = True, None

    def _receive(self) -> None:
        with suppress(TimeoutError):
            while self._socket:
                self._take(self._socket, self._socket.recv(0))

    def _take(self, socket: ClientConnection, message: str | bytes) -> None:
        kind, number, *rest = json.loads(message)
        if kind == _CALL:
            self.calls.append((rest[0], rest[1]))
            reply = self._answer(*rest)
            error: list[object] = [_ERROR, number, "NotImplemented", "", {}]
            socket.send(json.dumps([_RESULT, number, reply] if reply else error))
            return
        self._awaited = False
        if kind == _RESULT:
            self._transaction = rest[0].get("transactionId", self._transaction)

    def _transmit(self) -> None:
        if self._socket and self._outbox and not self._awaited:
            self._awaited = True
            self._socket.send(
                json.dumps([_CALL, str(next(self._numbers)), *self._outbox.popleft()])
            )

    def _answer(self, action: str, request: Payload) -> Payload | None:
        model = self._model
        configured = "Accepted" if model.configurable else "Rejected"
        match action:
            case "GetConfiguration":
                units = ",".join({"A": "Current", "W": "Power"}[unit] for unit in model.units)
                keys = {"ChargingScheduleAllowedChargingRateUnit": units}
                keys["ChargeProfileMaxStackLevel"] = str(model.advertised_level)
                rows = [{"key": key, "readonly": True, "value": keys[key]} for key in keys]
                return {"configurationKey": rows}
            case "GetVariables":
                [asked] = request["getVariableData"]
                unit = asked["variable"]["name"] == "RateUnit"
                value = ",".join(model.units) if unit else str(model.advertised_level)
                found = {"attributeStatus": "Accepted", "attributeValue": value}
                return {"getVariableResult": [asked | found]}
            case "ChangeConfiguration":
                return {"status": configured}
            case "SetVariables":
                [asked] = request["setVariableData"]
                place = {key: asked[key] for key in ("component", "variable")}
                return {"setVariableResult": [place | {"attributeStatus": configured}]}
            case "SetChargingProfile":
                profile = request["csChargingProfiles" if self._old else "chargingProfile"]
                return {"status": "Accepted" if self._install(profile) else "Rejected"}
            case "RemoteStartTransaction" | "RequestStartTransaction":
                self._authorised = True
            case "TriggerMessage":
                self._state = None
            case _:
                return None
        return {"status": "Accepted"}

    def _install(self, profile: Payload) -> bool:
        model = self._model
        schedule = profile["chargingSchedule"] if self._old else profile["chargingSchedule"][0]
        fits = schedule["chargingRateUnit"] in model.units
        fits &= len(schedule["chargingSchedulePeriod"]) <= model.most_periods
        fits &= profile["stackLevel"] <= model.top_level
        if fits and profile["chargingProfileKind"] in model.obeyed_kinds:
            self._profile = profile | schedule
        return bool(fits)

    def _allowed_kw(self, now: datetime) -> float:
        profile, model = self._profile or {}, self._model
        if "validTo" in profile and now >= datetime.fromisoformat(profile["validTo"]):
            return model.default_kw or model.max_kw
        start = self._started_at or now
        if "startSchedule" in profile:
            start = datetime.fromisoformat(profile["startSchedule"])
        periods = profile.get("chargingSchedulePeriod", ())
        begun = [one for one in periods if one["startPeriod"] <= (now - start).total_seconds()]
        if not begun:
            return model.default_kw or model.max_kw
        per_unit = model.volts * model.phases if profile["chargingRateUnit"] == "A" else 1
        power_kw: float = begun[-1].get("setpoint", begun[-1].get("limit")) * per_unit / 1000
        too_little = 0 < power_kw < 6 * model.volts * model.phases / 1000 - 1e-6
        return 0 if too_little else max(min(power_kw, model.max_kw), -model.max_kw)

    def _operate(self, now: datetime) -> None:
        battery = self._battery
        self._authorised &= battery.plugged_in
        running = battery.plugged_in and (self._authorised or not self._model.needs_remote_start)
        allowed_kw = self._allowed_kw(now) if running else 0
        battery.run(now, allowed_kw)
        state = "Charging" if battery.power_kw else "SuspendedEV" if allowed_kw else "SuspendedEVSE"
        if not running:
            state = "Preparing" if battery.plugged_in else "Available"
        if running != bool(self._started_at):
            self._started_at = now if running else None
            self._report_transaction(now, "Started" if running else "Ended", state)
        if state != self._state:
            self._state, self._sampled = state, None
            self._report_status(now, state)
        last = self._sampled
        turned = last and abs(last[1] - battery.power_kw) > 0.5
        if running and (not last or turned or not last[0] <= now < last[0] + SAMPLE_EVERY):
            self._sampled = (now, battery.power_kw)
            self._report_transaction(now, "Updated", state)

    def _report_status(self, now: datetime, state: str) -> None:
        old = {"connectorId": 1, "errorCode": "NoError", "status": state}
        status = state if state == "Available" else "Occupied"
        new = {"timestamp": _stamp(now), "connectorStatus": status, "evseId": 1, "connectorId": 1}
        self._outbox.append(("StatusNotification", old if self._old else new))

    def _report_transaction(self, now: datetime, event: str, state: str) -> None:
        stamp, watt_hours = {"timestamp": _stamp(now)}, round(1000 * self._battery.imported_kwh)
        samples = {"meterValue": [stamp | {"sampledValue": self._samples()}]}
        if not self._old:
            self._transaction += event == "Started"
            charging = "Idle" if event == "Ended" else state
            info = {"transactionId": str(self._transaction), "chargingState": charging}
            fields = {"eventType": event, "transactionInfo": info, "seqNo": next(self._numbers)}
            fields |= {"triggerReason": "ChargingStateChanged", "evse": {"id": 1}}
            self._outbox.append(("TransactionEvent", stamp | samples | fields))
        elif event == "Started":
            fields = {"connectorId": 1, "idTag": "owner", "meterStart": watt_hours}
            self._outbox.append(("StartTransaction", stamp | fields))
        else:
            self._outbox.append(("MeterValues", samples | {"connectorId": 1}))
            if event == "Ended":
                fields = {"transactionId": self._transaction, "meterStop": watt_hours}
                self._outbox.append(("StopTransaction", stamp | fields))

    def _samples(self) -> list[Payload]:
        battery = self._battery
        values = {
            "Energy.Active.Import.Register": 1000 * battery.imported_kwh,
            "Energy.Active.Export.Register": 1000 * battery.exported_kwh,
            "Power.Active.Import": 1000 * max(battery.power_kw, 0),
            "Power.Active.Export": 1000 * max(-battery.power_kw, 0),
            "SoC": battery.level_percent if battery.plugged_in else None,
        }
        return [
            {"measurand": name, "value": f"{value:.2f}" if self._old else round(value, 2)}
            for name, value in values.items()
            if value is not None
        ]


def _stamp(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
