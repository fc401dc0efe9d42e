"""An OCPP charge point with no socket or thread, and an event loop on the world's time."""

import asyncio
import json
import math
from collections import deque
from datetime import datetime
from types import SimpleNamespace

from websockets.exceptions import ConnectionClosedError

from benchmarks.campaign import moment
from gridsim.hil.behaviours import VOLTS
from gridsim.hil.charge_point_model import ChargePointModel
from gridsim.hil.charging_profile import ProfileInForce

_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}
HEARTBEAT_SECONDS = 60
_ENERGY = "Energy.Active.Import.Register"


class SteppedLoop(asyncio.BaseEventLoop):
    """Runs only when it is told to, and never waits."""

    def __init__(self, clock):
        super().__init__()
        self.time = clock
        self._selector = SimpleNamespace(select=lambda _: ())

    def settle(self):
        """Runs all that is ready or due."""
        asyncio._set_running_loop(self)
        try:
            while self._ready or self.next_timer() <= self.time():
                self._run_once()
        finally:
            asyncio._set_running_loop(None)

    def next_timer(self):
        return min((one.when() for one in self._scheduled if not one.cancelled()), default=math.inf)

    def abandon(self):
        for task in asyncio.all_tasks(self):
            task.cancel()
        self.settle()
        self.close()

    def _process_events(self, _):
        pass

    def _write_to_self(self):
        pass


class Socket:
    """The controller's end of a WebSocket."""

    remote_address = ("127.0.0.1", 1)

    def __init__(self, version, hear):
        self.subprotocol, self.open = f"ocpp{version}", True
        self._hear, self._inbox = hear, asyncio.Queue()

    def put(self, message):
        self._inbox.put_nowait(json.dumps(message))

    def drop(self):
        self.open = False
        self._inbox.put_nowait(None)

    async def recv(self):
        if (text := await self._inbox.get()) is None or not self.open:
            raise ConnectionClosedError(None, None)
        return text

    async def send(self, text):
        if not self.open:
            raise ConnectionClosedError(None, None)
        self._hear(json.loads(text))

    async def close(self, *_):
        self.drop()


class ChargePoint:
    """Speaks OCPP 1.6 or 2.0.1 for a charger. Its clock is set by the controller's replies.

    Offline, it keeps the starts and ends of transactions for later, but not their samples.
    """

    def __init__(self, bay, charger, on_schedule, log):
        self.bay, self.charger, self._on_schedule, self._log = bay, charger, on_schedule, log
        self.socket = None
        self.tag = "driver"
        self.percent = lambda: None
        """The state of charge that it would tell."""
        self.clock_offset = 0
        self.doubts_clock = False
        """While no clock is wrong, a heartbeat beside other messages would change nothing."""
        self._spoke_at = 0
        self._is_v16 = bay.protocol == "1.6"
        self._make = ChargePointModel(
            version=bay.protocol,
            max_kw=bay.model.most_kw,
            phases=bay.model.phases,
            obeyed_kinds=("Relative",) if bay.only_relative else ("Absolute", "Relative"),
        )
        self._queue, self._calls, self._count = deque(), {}, 0
        self._booted_at = self._transaction = self._transaction_id = self._told = None
        self._begin_wh, self._heartbeat_due, self._operative = 0, 0, True
        self._forget_profile()

    @property
    def online(self):
        return self.socket is not None and self.socket.open

    def connect(self):
        self.socket, self._told = Socket(self.bay.protocol, self._hear), None
        if self._booted_at != self.charger.booted_at:
            self._booted_at = self.charger.booted_at
            v16 = {"chargePointVendor": "campaign", "chargePointModel": "emulated"}
            v2 = {"reason": "PowerUp", "chargingStation": {"vendorName": "campaign", "model": "e"}}
            self._call("BootNotification", v16 if self._is_v16 else v2)
        return self.socket

    def disconnect(self):
        if self.online:
            self.socket.drop()

    def follow(self):
        """Notes what has happened to its power and its transaction, online or not."""
        charger = self.charger
        if not charger.powered:
            self._forget_profile()
        if charger.transaction_since == self._transaction:
            return
        if self._transaction is not None:
            self._queue.append(self._ending())
        self._transaction = charger.transaction_since
        if self._transaction is not None:
            self._begin_wh = self._wh
            self._queue.append(self._beginning())
            self._apply_profile()

    def speak(self):
        """Sends what is queued, its status if that is news, and a sampling or a heartbeat."""
        self.follow()
        while self._queue:
            action, payload = self._queue.popleft()
            if action == "StopTransaction":
                payload["transactionId"] = self._transaction_id or 0
            self._call(action, payload)
        self._tell_status()
        if self._transaction is not None:
            self._tell_samples()
        now = self.charger.now
        is_quiet = now >= self._spoke_at + HEARTBEAT_SECONDS
        may_set_clock = self.clock_offset or self.doubts_clock
        if is_quiet or (may_set_clock and now >= self._heartbeat_due):
            self._heartbeat_due = now + HEARTBEAT_SECONDS
            self._call("Heartbeat", {})

    # What it says.

    @property
    def _wh(self):
        return round(1000 * self.charger.imported_kwh)

    @property
    def _stamp(self):
        return f"{moment(self.charger.now + self.clock_offset):%Y-%m-%dT%H:%M:%SZ}"

    @property
    def _state(self):
        charger = self.charger
        if not self._operative:
            return "Unavailable"
        if not charger.sees_car:
            return "Available"
        if self._transaction is None:
            return "Finishing" if charger.finishing else "Preparing"
        if charger.power_kw:
            return "Charging"
        return "SuspendedEV" if charger.offered_kw else "SuspendedEVSE"

    def _call(self, action, payload):
        self._count, self._spoke_at = self._count + 1, self.charger.now
        self._calls[str(self._count)] = action
        if action not in ("MeterValues", "Heartbeat") and payload.get("eventType") != "Updated":
            detail = payload.get("status") or payload.get("connectorStatus")
            self._log(f"{self.bay.name} says {action} {detail or payload.get('eventType', '')}")
        self.socket.put([2, str(self._count), action, payload])

    def _tell_status(self):
        state = self._state
        if not self._is_v16 and state not in ("Available", "Unavailable"):
            state = "Occupied"
        if state == self._told:
            return
        self._told = state
        v16 = {"status": state, "errorCode": "NoError"}
        v2 = {"connectorStatus": state, "evseId": 1}
        common = {"connectorId": 1, "timestamp": self._stamp}
        self._call("StatusNotification", common | (v16 if self._is_v16 else v2))

    def _tell_samples(self):
        values = {_ENERGY: self._wh, "Power.Active.Import": round(1000 * self.charger.power_kw)}
        if (percent := self.percent()) is not None:
            values["SoC"] = percent
        samples = [self._sample(name, value, "Sample.Periodic") for name, value in values.items()]
        if self.bay.repeats_begin:
            samples.append(self._sample(_ENERGY, self._begin_wh, "Transaction.Begin"))
        if self._is_v16:
            sampling = [{"timestamp": self._stamp, "sampledValue": samples}]
            ids = {"connectorId": 1, "transactionId": self._transaction_id or 0}
            self._call("MeterValues", ids | {"meterValue": sampling})
        else:
            state = self._state if self._state.startswith(("Charging", "Susp")) else "EVConnected"
            self._call(*self._event("Updated", "MeterValuePeriodic", state, samples))

    def _sample(self, measurand, value, context):
        value = str(value) if self._is_v16 else value
        return {"measurand": measurand, "value": value, "context": context}

    def _beginning(self):
        if self._is_v16:
            fields = {"connectorId": 1, "idTag": self.tag, "meterStart": self._wh}
            return "StartTransaction", fields | {"timestamp": self._stamp}
        samples = [self._sample(_ENERGY, self._wh, "Transaction.Begin")]
        action, event = self._event("Started", "Authorized", "SuspendedEVSE", samples)
        return action, event | {"idToken": {"idToken": self.tag, "type": "ISO14443"}}

    def _ending(self):
        charger = self.charger
        reason = "Local" if charger.car else "EVDisconnected"
        reason = reason if charger.powered else "PowerLoss"
        if self._is_v16:
            fields = {"meterStop": self._wh, "timestamp": self._stamp, "reason": reason}
            return "StopTransaction", fields
        samples = [self._sample(_ENERGY, self._wh, "Transaction.End")]
        state = "EVConnected" if charger.car else "Idle"
        action, event = self._event("Ended", "ChargingStateChanged", state, samples)
        event["transactionInfo"]["stoppedReason"] = reason
        return action, event

    def _event(self, kind, trigger, state, samples):
        return "TransactionEvent", {
            "eventType": kind,
            "timestamp": self._stamp,
            "triggerReason": trigger,
            "seqNo": self._count,
            "offline": not self.online,
            "evse": {"id": 1, "connectorId": 1},
            "transactionInfo": {"transactionId": str(self._transaction), "chargingState": state},
            "meterValue": [{"timestamp": self._stamp, "sampledValue": samples}],
        }

    # What it hears.

    def _hear(self, message):
        if message[0] != 2:
            self._take_reply(self._calls.pop(message[1]), message[2] if message[0] == 3 else {})
            return
        _, number, action, request = message
        before = self._state
        reply = self._make.configuration_reply(action, request) or self._answer(action, request)
        if reply is None:
            self.socket.put([4, number, "NotImplemented", "", {}])
        else:
            self.socket.put([3, number, reply])
        if not action.startswith(("Get", "Set", "ChangeConf", "Trigger")):
            self._log(f"{self.bay.name} is sent {action}: {reply}")
        self.follow()
        has_news = self._queue or self._told is None or self._state != before
        if has_news and self.charger.powered:
            self.speak()

    def _take_reply(self, action, reply):
        if action == "StartTransaction":
            self._transaction_id = reply.get("transactionId")
        if "currentTime" in reply:
            offset = datetime.fromisoformat(reply["currentTime"]).timestamp() - self.charger.now
            if abs(offset - self.clock_offset) > 2:
                self.clock_offset = offset
                self._apply_profile()

    def _answer(self, action, request):
        charger = self.charger
        match action:
            case "SetChargingProfile":
                return _ACCEPTED if self._install(request) else _REJECTED
            case "ClearChargingProfile":
                self._forget_profile()
                charger.allow(())
            case "RemoteStartTransaction" | "RequestStartTransaction":
                if not (self._operative and charger.start()):
                    return _REJECTED
                self.tag = request.get("idTag") or request["idToken"]["idToken"]
            case "RemoteStopTransaction" | "RequestStopTransaction":
                charger.finish()
            case "ChangeAvailability":
                status = request.get("type") or request.get("operationalStatus")
                if self._transaction is not None and status == "Inoperative":
                    return {"status": "Scheduled"}
                if status == "Operative" and not self._operative:
                    charger.wake_car()
                self._operative = status == "Operative"
            case "Reset":
                charger.reboot()
            case "TriggerMessage":
                self._told = None
            case _:
                return None
        return _ACCEPTED

    def _forget_profile(self):
        self._profile, self._stack = ProfileInForce(self._make), {}

    def _install(self, request):
        if not self._profile.install(request):
            return False
        fields = request.get("csChargingProfiles") or request["chargingProfile"]
        if fields["chargingProfileKind"] not in self._make.obeyed_kinds:
            self._log(f"{self.bay.name} accepts a profile, and ignores it")
            return True
        schedule = fields["chargingSchedule"]
        fields = self._stack[fields["stackLevel"]] = fields | (
            schedule if self._is_v16 else schedule[0]
        )
        per_unit = VOLTS * self.bay.model.phases if fields["chargingRateUnit"] == "A" else 1
        limits = [period["limit"] for period in fields["chargingSchedulePeriod"]]
        self._on_schedule(self.bay, self._apply_profile(), max(limits) * per_unit / 1000)
        return True

    def _apply_profile(self):
        """Turns the profile, which is on its own clock, into a schedule on the world's."""
        if not self._stack:
            return []
        now, offset = self.charger.now, self.clock_offset
        began = (now if self._transaction is None else self._transaction) + offset
        edges = {edge for fields in self._stack.values() for edge in _edges(fields, began)}
        times = [now + offset, *sorted(edge for edge in edges if edge > now + offset)]
        schedule = [
            (max(time - offset, now), self._profile.allowed_kw(moment(time + 0.01), moment(began)))
            for time in times
        ]
        schedule[0] = (now, schedule[0][1])
        self.charger.allow(schedule)
        return schedule


def _edges(profile, transaction_start):
    """The times at which a profile may change the power."""
    start = _seconds(profile["startSchedule"]) if "startSchedule" in profile else transaction_start
    yield from (start + period["startPeriod"] for period in profile["chargingSchedulePeriod"])
    if "validTo" in profile:
        yield _seconds(profile["validTo"])


def _seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()
