"""The OCPP charging profile that a simulated charge point obeys."""

from datetime import datetime

from gridsim.hil.behaviours import LEAST_AMPS
from gridsim.hil.charge_point_model import ChargePointModel, Payload


class ProfileInForce:
    """Holds the profiles that were accepted, and works out the power that they allow."""

    def __init__(self, model: ChargePointModel) -> None:
        self._model = model
        self._profiles: list[Payload] = []

    def __bool__(self) -> bool:
        return bool(self._profiles)

    def install(self, request: Payload) -> bool:
        """Takes a SetChargingProfile request, and says whether it is accepted."""
        model = self._model
        if model.version == "1.6":
            profile = request["csChargingProfiles"]
            schedule = profile["chargingSchedule"]
        else:
            profile = request["chargingProfile"]
            schedule = profile["chargingSchedule"][0]
        fits: bool = (
            schedule["chargingRateUnit"] in model.units
            and len(schedule["chargingSchedulePeriod"]) <= model.most_periods
            and profile["stackLevel"] <= model.top_level
        )
        if fits and profile["chargingProfileKind"] in model.obeyed_kinds:
            kept = [old for old in self._profiles if not _replaces(profile, old)]
            self._profiles = sorted([*kept, schedule | profile], key=lambda one: -one["stackLevel"])
        return fits

    def allowed_kw(self, now: datetime, transaction_start: datetime) -> float:
        """The power that may flow now. Negative asks the car to discharge."""
        model = self._model
        for profile in self._profiles:
            if period := self._period(profile, now, transaction_start):
                break
        else:
            return model.default_kw or model.max_kw
        watts_per_amp = model.volts * model.phases
        watts_per_unit = watts_per_amp if profile["chargingRateUnit"] == "A" else 1
        rate = period["setpoint"] if "setpoint" in period else period["limit"]
        power_kw: float = rate * watts_per_unit / 1000
        if 0 < power_kw < LEAST_AMPS * watts_per_amp / 1000 - 1e-6:
            return 0
        return max(min(power_kw, model.max_kw), -model.max_kw)

    def _period(self, profile: Payload, now: datetime, start: datetime) -> Payload | None:
        if "validTo" in profile and now >= datetime.fromisoformat(profile["validTo"]):
            return None
        if "startSchedule" in profile:
            start = datetime.fromisoformat(profile["startSchedule"])
        elapsed_seconds = (now - start).total_seconds()
        periods = profile.get("chargingSchedulePeriod", ())
        begun = [period for period in periods if period["startPeriod"] <= elapsed_seconds]
        return begun[-1] if begun else None


def _replaces(new: Payload, old: Payload) -> bool:
    """Whether two profiles have the same id, or the same stack level."""
    return any(
        key in new and new[key] == old[key] for key in ("chargingProfileId", "id", "stackLevel")
    )
