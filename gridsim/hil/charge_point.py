"""A simulated OCPP charge point, in 1.6J, 2.0.1 or 2.1. It has no clock but the one it is given."""

import base64
import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Protocol

from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import ClientConnection, connect
from websockets.typing import Subprotocol

from controller.common.clock import within
from gridsim.hil.behaviours import BLIND_SECONDS
from gridsim.hil.charge_point_model import ChargePointModel, Payload
from gridsim.hil.charging_profile import ProfileInForce

RETRY = timedelta(seconds=5)
SAMPLE_EVERY = timedelta(seconds=10)
BLIND = timedelta(seconds=BLIND_SECONDS)
SAMPLE_CHANGE_KW = 0.5
_CALL, _RESULT, _ERROR = 2, 3, 4


class MeteredBattery(Protocol):
    """The car behind the charge point, and the meter between them."""

    plugged_in: bool
    level_percent: float | None
    power_kw: float
    imported_kwh: float
    exported_kwh: float

    def run(self, now: datetime, power_kw: float) -> None:
        """Lives up to `now`, and from then on may take `power_kw`. Negative asks it to give."""


class ChargePoint:
    """Connects to a central system, obeys its charging profiles, and reports on the car."""

    def __init__(
        self,
        url: str,
        identity: str,
        password: str | None,
        battery: MeteredBattery,
        model: ChargePointModel,
    ) -> None:
        self.calls: deque[tuple[str, Payload]] = deque(maxlen=1000)
        """The latest from the central system."""
        self.fault: str | None = None
        self._url = f"{url.rstrip('/')}/{identity}"
        self.is_cut_off = False
        """Whether its network is down."""
        self.on_start: Callable[[], None] = lambda: None
        """Called as a transaction starts."""
        self.on_reboot: Callable[[], None] = lambda: None
        self.on_frame: Callable[[bool, str], None] = lambda _is_own, _frame: None
        """Called with each frame that it sends or gets."""
        login = base64.b64encode(f"{identity}:{password}".encode()).decode()
        self._headers = {} if password is None else {"Authorization": f"Basic {login}"}
        self._battery = battery
        self._model = model
        self._is_v16 = model.version == "1.6"
        self._socket: ClientConnection | None = None
        self._outbox: deque[tuple[str, Payload]] = deque(maxlen=1000)
        self._numbers = count(1)
        self._awaited = self._finishing = False
        self._booted = not model.boots
        self._remote_tag: str | None = None
        self._starts_to_reject = model.rejected_starts
        self._stop_reason: str | None = None
        self._begin_wh = 0
        self._reboots = False
        self._blind_until: datetime | None = None
        self._profile = ProfileInForce(model)
        self._state: str | None = None
        self._started_at: datetime | None = None
        self._transaction = 0
        self._tried_at: datetime | None = None
        self._sampled: tuple[datetime, float] | None = None

    @property
    def connected(self) -> bool:
        """Whether the WebSocket is open."""
        return self._socket is not None

    @property
    def flushed(self) -> bool:
        """Whether every call of its own has been sent and answered."""
        return not (self._outbox or self._awaited)

    @property
    def has_profile(self) -> bool:
        """Whether it has been given a charging profile that it obeys."""
        return bool(self._profile)

    def attend(self, now: datetime) -> None:
        """Runs the car up to `now` and exchanges messages. It blocks only while connecting."""
        if self._reboots:
            self.reboot(now)
        if self.is_cut_off:
            self.close()
        elif not self._socket and not within(self._tried_at, RETRY, now):
            self._connect(now)
        try:
            self._receive()
            self._operate(now)
            self._transmit()
        except ConnectionClosed:
            self.close()

    def catch_up(self, now: datetime, seconds: float) -> None:
        """Attends, and waits until the central system has had its say. For a clock that stands."""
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

    def stop(self, reason: str = "Local") -> None:
        """Ends the transaction, and leaves the cable in."""
        self._stop_reason, self._finishing, self._remote_tag = reason, True, None

    def reboot(self, now: datetime) -> None:
        """Restarts, and so loses its profile and its transaction."""
        self.close()
        self.stop("Reboot")
        self._operate(now)
        self._booted = self._reboots = False
        self._profile = ProfileInForce(self._model)
        self._blind_until, self._tried_at = now + BLIND, None
        self.on_reboot()

    def close(self) -> None:
        """Drops the connection, until it is next attended to."""
        if self._socket:
            self._socket.close()
        self._socket = None
        self._awaited = False

    def _connect(self, now: datetime) -> None:
        self._tried_at = now
        model = self._model
        offered = [Subprotocol(f"ocpp{one}") for one in (model.version, *model.also_offers)]
        try:
            self._socket = connect(
                self._url,
                subprotocols=offered if model.names_version else None,
                additional_headers=self._headers,
                proxy=None,
                close_timeout=1,
            )
        except (OSError, WebSocketException) as error:
            self.fault = str(error)
            return
        self.fault = None
        if self._socket.subprotocol not in (None, offered[0]):
            self.fault = f"it cannot speak {self._socket.subprotocol}"
            self.close()
            return
        self._greet(now)

    def _greet(self, now: datetime) -> None:
        """Queues what it says on connecting."""
        kept = [call for call in self._outbox if self._is_replayed(*call)]
        self._outbox.clear()
        if not self._booted:
            self._report_boot()
        self._booted = True
        if kept and self._state and self._model.status_before_replay:
            self._report_status(now, self._state)
        self._outbox += [
            (action, payload if self._is_v16 else payload | {"offline": True})
            for action, payload in kept
        ]
        self._state = None

    def _is_replayed(self, action: str, payload: Payload) -> bool:
        if action == "MeterValues" or payload.get("eventType") == "Updated":
            return self._model.replay == "everything"
        return "Transaction" in action and self._model.replay != "nothing"

    def _receive(self) -> None:
        with suppress(TimeoutError):
            while self._socket:
                self._take(self._socket, self._socket.recv(0))

    def _take(self, socket: ClientConnection, message: str | bytes) -> None:
        self.on_frame(False, message if isinstance(message, str) else message.decode())
        kind, number, *rest = json.loads(message)
        if kind == _CALL:
            self.calls.append((rest[0], rest[1]))
            reply = self._answer(*rest)
            error: list[object] = [_ERROR, number, "NotImplemented", "", {}]
            self._send(socket, [_RESULT, number, reply] if reply else error)
            return
        self._awaited = False
        if kind == _RESULT:
            self._transaction = rest[0].get("transactionId", self._transaction)

    def _transmit(self) -> None:
        if self._socket and self._outbox and not self._awaited:
            self._awaited = True
            action, payload = self._outbox.popleft()
            if action in ("MeterValues", "StopTransaction"):  # the id comes in a reply
                payload |= {"transactionId": self._transaction}
            self._send(self._socket, [_CALL, str(next(self._numbers)), action, payload])

    def _send(self, socket: ClientConnection, frame: list[object]) -> None:
        text = json.dumps(frame)
        socket.send(text)
        self.on_frame(True, text)

    def _answer(self, action: str, request: Payload) -> Payload | None:
        match action:
            case "SetChargingProfile":
                return {"status": "Accepted" if self._profile.install(request) else "Rejected"}
            case "RemoteStartTransaction" | "RequestStartTransaction":
                tag = request["idTag"] if self._is_v16 else request["idToken"]["idToken"]
                return {"status": "Accepted" if self._start_remotely(tag) else "Rejected"}
            case "RemoteStopTransaction" | "RequestStopTransaction":
                if str(request["transactionId"]) != str(self._transaction):
                    return {"status": "Rejected"}
                self.stop("Remote")
            case "Reset":
                self._reboots = True
            case "TriggerMessage":
                self._state = None
            case _:
                return self._model.configuration_reply(action, request)
        return {"status": "Accepted"}

    def _start_remotely(self, tag: str) -> bool:
        self._starts_to_reject -= 1
        is_stuck = self._finishing and self._model.sticks_in_finishing
        if is_stuck or self._starts_to_reject >= 0 or self._model.known_tag not in (None, tag):
            return False
        self._remote_tag, self._finishing = tag, False
        return True

    def _operate(self, now: datetime) -> None:
        battery = self._battery
        is_blind = (
            self._blind_until is not None and self._blind_until - BLIND <= now < self._blind_until
        )
        sees_car = battery.plugged_in and not is_blind
        if not sees_car:
            self._remote_tag, self._finishing = None, False
        authorised = bool(self._remote_tag) or not self._model.needs_remote_start
        running = sees_car and authorised and not self._finishing
        if running and not self._started_at:
            self.on_start()
        allowed_kw = self._profile.allowed_kw(now, self._started_at or now) if running else 0
        battery.run(now, allowed_kw)
        state = self._connector_state(running, allowed_kw) if sees_car else "Available"
        if running != bool(self._started_at):
            self._started_at = now if running else None
            self._report_transaction(now, "Started" if running else "Ended", state)
        if state != self._state:
            self._state = state
            self._sampled = None
            self._report_status(now, state)
        if running and self._sample_is_due(now):
            self._sampled = (now, battery.power_kw)
            self._report_transaction(now, "Updated", state)

    def _connector_state(self, running: bool, allowed_kw: float) -> str:
        if not running:
            return "Finishing" if self._finishing else "Preparing"
        if self._battery.power_kw:
            return "Charging"
        return "SuspendedEV" if allowed_kw else "SuspendedEVSE"

    def _sample_is_due(self, now: datetime) -> bool:
        if not self._sampled:
            return True
        sampled_at, sampled_kw = self._sampled
        has_changed = abs(sampled_kw - self._battery.power_kw) > SAMPLE_CHANGE_KW
        return has_changed or not within(sampled_at, SAMPLE_EVERY, now)

    def _report_boot(self) -> None:
        v16 = {"chargePointVendor": "valleyfill", "chargePointModel": "simulated"}
        station = {"vendorName": "valleyfill", "model": "simulated"}
        v2 = {"reason": "PowerUp", "chargingStation": station}
        self._outbox.append(("BootNotification", v16 if self._is_v16 else v2))

    def _report_status(self, now: datetime, state: str) -> None:
        v16 = {"connectorId": 1, "errorCode": "NoError", "status": state}
        status = state if state == "Available" else "Occupied"
        v2 = {
            "timestamp": self._stamp(now),
            "connectorStatus": status,
            "evseId": 1,
            "connectorId": 1,
        }
        self._outbox.append(("StatusNotification", v16 if self._is_v16 else v2))

    def _report_transaction(self, now: datetime, event: str, state: str) -> None:
        watt_hours = round(1000 * self._battery.imported_kwh)
        if event == "Started":
            self._begin_wh, self._stop_reason = watt_hours, None
        stamp = {"timestamp": self._stamp(now)}
        samples = {"meterValue": [stamp | {"sampledValue": self._samples()}]}
        if not self._is_v16:
            self._outbox.append(("TransactionEvent", stamp | samples | self._event(event, state)))
        elif event == "Started":
            fields = {"connectorId": 1, "idTag": self._tag, "meterStart": watt_hours}
            self._outbox.append(("StartTransaction", stamp | fields))
        else:
            self._outbox.append(("MeterValues", samples | {"connectorId": 1}))
            if event == "Ended":
                fields = {"meterStop": watt_hours, "reason": self._reason}
                self._outbox.append(("StopTransaction", stamp | fields))

    def _event(self, event: str, state: str) -> Payload:
        """The fields of a TransactionEvent, but for its time and samples."""
        self._transaction += event == "Started"
        info = {"transactionId": str(self._transaction), "chargingState": state}
        fields = {"eventType": event, "transactionInfo": info, "seqNo": next(self._numbers)}
        if event == "Started":
            fields["idToken"] = {"idToken": self._tag, "type": "Local"}
        if event == "Ended":
            info |= {"chargingState": "Idle", "stoppedReason": self._reason}
        return fields | {"triggerReason": "ChargingStateChanged", "evse": {"id": 1}}

    @property
    def _tag(self) -> str:
        return self._remote_tag or self._model.tag

    @property
    def _reason(self) -> str:
        return self._stop_reason or "EVDisconnected"

    def _samples(self) -> list[Payload]:
        battery = self._battery
        values = {
            "Energy.Active.Import.Register": 1000 * battery.imported_kwh,
            "Energy.Active.Export.Register": 1000 * battery.exported_kwh,
            "Power.Active.Import": 1000 * max(battery.power_kw, 0),
            "Power.Active.Export": 1000 * max(-battery.power_kw, 0),
            "SoC": battery.level_percent if battery.plugged_in else None,
        }
        samples: list[Payload] = [
            {"measurand": name, "value": f"{value:.2f}" if self._is_v16 else round(value, 2)}
            for name, value in values.items()
            if value is not None
        ]
        if self._model.repeats_begin:
            begin_wh = str(self._begin_wh) if self._is_v16 else self._begin_wh
            samples.append(samples[0] | {"value": begin_wh, "context": "Transaction.Begin"})
        return samples

    def _stamp(self, moment: datetime) -> str:
        shown = moment + timedelta(hours=self._model.clock_error_hours)
        return f"{shown.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
