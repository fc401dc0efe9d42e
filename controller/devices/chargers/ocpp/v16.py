"""OCPP 1.6J."""

from typing import Any

from ocpp.v16 import call, call_result

from controller.devices.chargers.ocpp.connection import SAMPLE_SECONDS, Connection, answers
from controller.devices.chargers.ocpp.news import ConnectorStatus, Metering, Tag

_ACCEPTED = {"status": "Accepted"}
_RUNNING = ("Charging", "SuspendedEV", "SuspendedEVSE")
_CAR_STAYS = ("DeAuthorized", "HardReset", "PowerLoss", "Reboot", "Remote", "SoftReset")
_LIMITS = ("ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel")


class Connection16(Connection):
    """A connection in OCPP 1.6J."""

    _call, _call_result, _ocpp_version = call, call_result, "1.6"
    notices = (
        "DiagnosticsStatusNotification",
        "FirmwareStatusNotification",
        "SecurityEventNotification",
    )
    _last_number = 0
    _started = ""
    """The last transaction that began on our connector, which the home may not yet know of."""

    async def limits(self) -> tuple[str, str]:
        """Asks for the units that it takes and its top stack level."""
        reply = await self.ask(call.GetConfiguration(key=list(_LIMITS)))
        entries = getattr(reply, "configuration_key", None) or ()
        found = {entry.get("key"): str(entry.get("value")) for entry in entries}
        return found.get(_LIMITS[0], ""), found.get(_LIMITS[1], "")

    async def configure_meter(self, measurands: str) -> bool:
        """Asks for these measurands. True if the charger agrees."""
        await self.ask(call.ChangeConfiguration("MeterValueSampleInterval", str(SAMPLE_SECONDS)))
        return await self.accepts(call.ChangeConfiguration("MeterValuesSampledData", measurands))

    async def set_profile(self, fields: dict[str, Any]) -> bool:
        """Sends a charging profile. True if the charger accepts it."""
        return await self.accepts(call.SetChargingProfile(self.connector, fields))

    async def start_transaction(self) -> None:
        """Asks the charger to start a transaction."""
        tag = self.charger.settings.id_tag
        await self.ask(call.RemoteStartTransaction(id_tag=tag, connector_id=self.connector))

    async def stop_transaction(self, transaction: str) -> None:
        """Asks the charger to stop a transaction."""
        if transaction.removeprefix("-").isdecimal():
            await self.ask(call.RemoteStopTransaction(int(transaction)))

    async def reset(self) -> None:
        """Asks the charger to restart."""
        await self.ask(call.Reset("Soft"))

    async def ask_status(self) -> None:
        """Asks the charger to tell its status."""
        await self.ask(call.TriggerMessage("StatusNotification", self.connector))

    @answers("StatusNotification")
    def on_status(self, connector_id: Any = None, status: Any = None, **fields: Any) -> Any:
        """Takes a connector's status."""
        if self._is_ours(connector_id):
            self.note_trouble(status, fields.get("error_code"))
            if status in ("Available", "Preparing", "Finishing", *_RUNNING):
                self.in_transaction = status in _RUNNING
                news = ConnectorStatus(status != "Available", finishing=status == "Finishing")
                self.note_plug(news, waiting=status == "Preparing")
                self.note_state(status)
        else:
            self.note_other(connector_id, status)
        return call_result.StatusNotification()

    @answers("Authorize")
    def on_authorize(self, id_tag: Any = None, **_: Any) -> Any:
        """It names no connector, so it tells the car only where there is just one."""
        if (car_id := self.car_id(id_tag)) and not self.others_in_use:
            self.charger.post(Tag(car_id))
        return call_result.Authorize(id_tag_info=_ACCEPTED)

    @answers("StartTransaction")
    def on_start(self, connector_id: Any = None, meter_start: Any = None, **fields: Any) -> Any:
        """Accepts a transaction, and takes its tag and first reading."""
        # From the time, so that it differs after a restart. It must fit 31 bits.
        by_time = int(self.charger.now.timestamp()) % (2**31 - 2**20) + 1
        number = self._last_number = max(by_time, self._last_number + 1)
        if self._is_ours(connector_id):
            self._started, car_id = str(number), self.car_id(fields.get("id_tag"))
            news = Metering(step="started", transaction=self._started, car_id=car_id)
            news = self.note_metering(news, _counter(meter_start), fields.get("timestamp"))
            self.in_transaction |= not news.replayed
        else:
            self.note_other(connector_id, "Charging")
        return call_result.StartTransaction(transaction_id=number, id_tag_info=_ACCEPTED)

    @answers("StopTransaction")
    def on_stop(self, transaction_id: Any = None, meter_stop: Any = None, **fields: Any) -> Any:
        """It names no connector, so on a charger with several it must name our transaction."""
        transaction = _text(transaction_id)
        if not self.others_in_use or transaction in (self.charger.transaction, self._started):
            stays = fields.get("reason") in _CAR_STAYS
            news = Metering(step="ended", transaction=transaction, car_stays=stays)
            self.note_metering(news, _counter(meter_stop), fields.get("timestamp"))
        return call_result.StopTransaction(id_tag_info=_ACCEPTED)

    @answers("MeterValues")
    def on_meter_values(
        self, connector_id: Any = None, meter_value: Any = None, **fields: Any
    ) -> Any:
        """Takes the meter's samples."""
        if self._is_ours(connector_id):
            self.note_metering(
                Metering(transaction=_text(fields.get("transaction_id"))), meter_value
            )
        return call_result.MeterValues()


def _counter(watt_hours: object) -> list[dict[str, Any]]:
    """`meterStart` or `meterStop` as a list of meter values."""
    return [{"sampled_value": [{"value": watt_hours}]}]


def _text(transaction_id: object) -> str | None:
    return str(transaction_id)[:36] if transaction_id else None
