"""OCPP 2.0.1, and 2.1, which differs here only in the profiles that it takes."""

from importlib import import_module
from typing import Any, Literal

from controller.devices.chargers.ocpp.connection import SAMPLE_SECONDS, Connection, answers
from controller.devices.chargers.ocpp.news import ConnectorStatus, Metering

_ACCEPTED = {"status": "Accepted"}
_CAR_STAYS = ("DeAuthorized", "ImmediateReset", "PowerLoss", "Reboot", "Remote")
_STEPS: dict[str, Literal["started", "ended"]] = {"Started": "started", "Ended": "ended"}


class Connection2(Connection):
    """A connection in OCPP 2.0.1 or 2.1."""

    notices = (
        "ClearedChargingLimit",
        "FirmwareStatusNotification",
        "LogStatusNotification",
        "NotifyChargingLimit",
        "NotifyReport",
        "ReportChargingProfiles",
        "SecurityEventNotification",
    )
    _transaction: object = None

    def speak(self, version: str) -> None:
        """Each version's messages cost megabytes, so only the one in use is loaded."""
        messages = import_module(f"ocpp.v{version.replace('.', '')}")
        self._call, self._call_result = messages.call, messages.call_result
        self._ocpp_version = version

    async def limits(self) -> tuple[str, str]:
        """Asks for the units that it takes and its top stack level."""
        return await self._get("RateUnit"), await self._get("ProfileStackLevel")

    async def configure_meter(self, measurands: str) -> bool:
        """Asks for these measurands. True if the charger agrees."""
        await self._set("TxUpdatedInterval", str(SAMPLE_SECONDS))
        return await self._set("TxUpdatedMeasurands", measurands)

    async def set_profile(self, fields: dict[str, Any]) -> bool:
        """Sends a charging profile. True if the charger accepts it."""
        request = self._call.SetChargingProfile(evse_id=self.connector, charging_profile=fields)
        return await self.accepts(request)

    async def start_transaction(self) -> None:
        """Asks the charger to start a transaction."""
        token = {"id_token": self.charger.settings.id_tag, "type": "Central"}
        request = self._call.RequestStartTransaction
        await self.ask(request(id_token=token, remote_start_id=1, evse_id=self.connector))

    async def stop_transaction(self, transaction: str) -> None:
        """Asks the charger to stop a transaction."""
        await self.ask(self._call.RequestStopTransaction(transaction_id=transaction))

    async def reset(self) -> None:
        """`OnIdle` would wait for ever for a transaction that is open but stuck."""
        await self.ask(self._call.Reset(type="Immediate"))

    async def ask_status(self) -> None:
        """Asks the charger to tell its status."""
        evse = {"id": self.connector, "connector_id": 1}
        # A connector's status does not tell whether a transaction runs, so that is asked first.
        for message in ("TransactionEvent", "StatusNotification"):
            await self.ask(self._call.TriggerMessage(requested_message=message, evse=evse))

    @answers("StatusNotification")
    def on_status(self, evse_id: Any = None, connector_status: Any = None, **_: Any) -> Any:
        """Takes a connector's status."""
        self._note_status(evse_id, connector_status)
        return self._call_result.StatusNotification()

    @answers("NotifyEvent")
    def on_event(self, event_data: Any = (), **_: Any) -> Any:
        """How 2.1 prefers to tell a connector's status."""
        for event in event_data:
            component = event.get("component", {})
            subject = (component.get("name"), event.get("variable", {}).get("name"))
            if subject == ("Connector", "AvailabilityState"):
                self._note_status(component.get("evse", {}).get("id"), event.get("actual_value"))
        return self._call_result.NotifyEvent()

    @answers("Authorize")
    def on_authorize(self, **_: Any) -> Any:
        """Accepts every token."""
        return self._call_result.Authorize(id_token_info=_ACCEPTED)

    @answers("TransactionEvent")
    def on_transaction(self, event_type: Any = None, **fields: Any) -> Any:
        """Takes the start, an update or the end of a transaction."""
        info, evse = fields.get("transaction_info") or {}, fields.get("evse")
        # Only a transaction's first event need name its EVSE.
        known = self._transaction in (None, info.get("transaction_id"))
        if self._is_ours(evse.get("id")) if evse else known:
            self._transaction = None if event_type == "Ended" else info.get("transaction_id")
            self._note_transaction(str(event_type), info, fields)
        authorised = _ACCEPTED if "id_token" in fields else None
        return self._call_result.TransactionEvent(id_token_info=authorised)

    @answers("MeterValues")
    def on_meter_values(self, evse_id: Any = None, meter_value: Any = None, **_: Any) -> Any:
        """Takes the meter's samples."""
        if self._is_ours(evse_id):
            self.note_metering(Metering(), meter_value)
        return self._call_result.MeterValues()

    @answers("NotifyEVChargingNeeds")
    def on_needs(self, **_: Any) -> Any:
        """Answers a car's needs with the present profile."""
        self.command_changed()
        return self._call_result.NotifyEVChargingNeeds(status="Accepted")

    def _note_transaction(self, event: str, info: dict[str, Any], fields: dict[str, Any]) -> None:
        token = fields.get("id_token")
        news = Metering(
            step=_STEPS.get(event, "updated"),
            transaction=str(info.get("transaction_id") or "")[:36] or None,
            car_id=self.car_id(token.get("id_token")) if isinstance(token, dict) else None,
            car_stays=info.get("stopped_reason") in _CAR_STAYS,
        )
        meter_values, stamp = fields.get("meter_value"), fields.get("timestamp")
        news = self.note_metering(news, meter_values, stamp, offline=fields.get("offline") is True)
        if not news.replayed and (state := info.get("charging_state")):
            # Many open a transaction as the cable goes in, and still wait to be authorised.
            self.in_transaction = event != "Ended" and state not in ("EVConnected", "Idle")
            self.note_state(state)

    def _note_status(self, evse: object, status: object) -> None:
        if not self._is_ours(evse):
            self.note_other(evse, status)
            return
        self.note_trouble(status, None)
        if status in ("Available", "Occupied"):
            has_arrived = status == "Occupied" and not self.plugged_in
            self.note_plug(ConnectorStatus(status == "Occupied"), waiting=has_arrived)

    async def _get(self, name: str) -> str:
        wanted = {"component": {"name": "SmartChargingCtrlr"}, "variable": {"name": name}}
        reply = await self.ask(self._call.GetVariables(get_variable_data=[wanted]))
        results = getattr(reply, "get_variable_result", None) or [{}]
        return str(results[0].get("attribute_value", ""))

    async def _set(self, name: str, value: str) -> bool:
        wanted = {"component": {"name": "SampledDataCtrlr"}, "variable": {"name": name}}
        data = [wanted | {"attribute_value": value}]
        reply = await self.ask(self._call.SetVariables(set_variable_data=data))
        results = getattr(reply, "set_variable_result", None) or [{}]
        return bool(results[0].get("attribute_status") == "Accepted")
