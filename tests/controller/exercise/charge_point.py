"""The rig's charge point, which also keeps its keys, and can clear and tell its profiles."""

from datetime import timedelta

from gridsim.hil.charge_point import ChargePoint
from gridsim.hil.charge_point_model import ChargePointModel
from gridsim.support.local_brokers import free_port
from tests.controller.exercise.home import Home
from tests.support import PATIENCE

PASSWORD = "a password for tests"
KEYS = {
    "MeterValueSampleInterval": "60",
    "MeterValuesSampledData": "Energy.Active.Import.Register",
    "TxUpdatedInterval": "60",
    "TxUpdatedMeasurands": "Energy.Active.Import.Register",
}


class KeepingChargePoint(ChargePoint):
    """`lacks` names the actions that it does not implement."""

    def __init__(self, port, vehicle, lacks=(), **model):
        url = f"ws://127.0.0.1:{port}/ocpp"
        super().__init__(url, "garage-box", PASSWORD, vehicle, ChargePointModel(**model))
        self.keys, self.lacks, self.now = dict(KEYS), lacks, None

    @property
    def profiles(self):
        return self._profile._profiles

    def attend(self, now):
        self.now = now
        super().attend(now)

    def _answer(self, action, request):
        if action in self.lacks:
            return None
        own = getattr(self, f"_on_{action}", lambda _: None)
        return own(request) or super()._answer(action, request)

    def _on_GetConfiguration(self, request):
        held = [name for name in request["key"] if name in self.keys]
        entries = [{"key": name, "readonly": False, "value": self.keys[name]} for name in held]
        return entries and {"configurationKey": entries}

    def _on_ChangeConfiguration(self, request):
        if self._model.configurable:
            self.keys[request["key"]] = request["value"]

    def _on_GetVariables(self, request):
        [asked] = request["getVariableData"]
        value = self.keys.get(asked["variable"]["name"])
        found = {"attributeStatus": "Accepted", "attributeValue": value}
        return value and {"getVariableResult": [asked | found]}

    def _on_SetVariables(self, request):
        [asked] = request["setVariableData"]
        if self._model.configurable:
            self.keys[asked["variable"]["name"]] = asked["attributeValue"]

    def _on_ClearChargingProfile(self, request):
        [number], count = request.values(), len(self.profiles)
        kept = [
            one for one in self.profiles if one.get("chargingProfileId", one.get("id")) != number
        ]
        self.profiles[:] = kept
        return {"status": "Accepted" if len(kept) < count else "Unknown"}

    def _on_GetCompositeSchedule(self, request):
        periods = []
        for second in range(0, request["duration"], 1800):
            power_kw = self._profile.allowed_kw(self.now + timedelta(seconds=second), self.now)
            limit = round(power_kw / 0.23 / self._model.phases, 1)
            if not periods or periods[-1]["limit"] != limit:
                periods.append({"startPeriod": second, "limit": limit})
        schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}
        return {"status": "Accepted", "chargingSchedule" if self._is_v16 else "schedule": schedule}


class OcppHome(Home):
    """Its charge point is on a real socket, and has had its say before the clock moves on."""

    def __init__(self, folder, vehicle, model=(), charger=(), **options):
        port = free_port()
        (folder / "charger.password").write_text(PASSWORD)
        table = {"type": "ocpp", "id": "garage-box", "port": port}
        table |= {"password_file": "charger.password"} | dict(charger)
        box = KeepingChargePoint(port, vehicle, **dict(model))
        super().__init__(folder, box, vehicle, charger=table, **options)

    def exchange(self, network):
        if network and not self.box.is_cut_off:
            self.box.catch_up(self.time, PATIENCE)
