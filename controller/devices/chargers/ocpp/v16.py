"""OCPP 1.6J."""

from typing import Any

from ocpp.v16 import call, call_result

from controller.devices.chargers.ocpp.connection import SAMPLE_SECONDS, TAG, Connection, answers

_ACCEPTED = {"status": "Accepted"}
_RUNNING = ("Charging", "SuspendedEV", "SuspendedEVSE")
_LIMITS = ("ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel")


class Connection16(Connection):
    _call, _call_result, _ocpp_version = call, call_result, "1.6"
    notices = (
        "DiagnosticsStatusNotification",
        "FirmwareStatusNotification",
        "SecurityEventNotification",
    )

    async def limits(self) -> tuple[str, str]:
        reply = await self.ask(call.GetConfiguration(key=list(_LIMITS)))
        entries = getattr(reply, "configuration_key", None) or ()
        found = {entry.get("key"): str(entry.get("value")) for entry in entries}
        return found.get(_LIMITS[0], ""), found.get(_LIMITS[1], "")

    async def configure_meter(self, measurands: str) -> bool:
        await self.ask(call.ChangeConfiguration("MeterValueSampleInterval", str(SAMPLE_SECONDS)))
        return await self.accepts(call.ChangeConfiguration("MeterValuesSampledData", measurands))

    async def set_profile(self, fields: dict[str, Any]) -> bool:
        return await self.accepts(call.SetChargingProfile(self.connector, fields))

    async def start_transaction(self) -> None:
        await self.ask(call.RemoteStartTransaction(id_tag=TAG, connector_id=self.connector))

    async def ask_status(self) -> None:
        await self.ask(call.TriggerMessage("StatusNotification", self.connector))

    @answers("StatusNotification")
    def on_status(self, connector_id: Any = None, status: Any = None, **fields: Any) -> Any:
        if self._is_ours(connector_id):
            self.note_trouble(status, fields.get("error_code"))
            if status in ("Available", "Preparing", "Finishing", *_RUNNING):
                self.in_transaction = status in _RUNNING
                self.note_plug(status != "Available", waiting=status == "Preparing")
                self.note_state(status)
        return call_result.StatusNotification()

    @answers("Authorize")
    def on_authorize(self, **_: Any) -> Any:
        return call_result.Authorize(id_tag_info=_ACCEPTED)

    @answers("StartTransaction")
    def on_start(self, connector_id: Any = None, meter_start: Any = None, **_: Any) -> Any:
        if self._is_ours(connector_id):
            self.in_transaction = True
            self.note_samples([{"sampled_value": [{"value": meter_start}]}])
        # From the time, so that it differs after a restart. It must fit 31 bits.
        number = int(self.charger.now.timestamp()) % (2**31 - 1) + 1
        return call_result.StartTransaction(transaction_id=number, id_tag_info=_ACCEPTED)

    @answers("StopTransaction")
    def on_stop(self, **_: Any) -> Any:
        """It names no connector. The status that follows tells whether the car has gone."""
        return call_result.StopTransaction(id_tag_info=_ACCEPTED)

    @answers("MeterValues")
    def on_meter_values(self, connector_id: Any = None, meter_value: Any = None, **_: Any) -> Any:
        if self._is_ours(connector_id):
            self.note_samples(meter_value)
        return call_result.MeterValues()
