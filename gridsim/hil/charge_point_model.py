"""The make of a simulated charge point, and what it answers about its configuration."""

from dataclasses import dataclass
from typing import Any

Payload = dict[str, Any]

_QUANTITIES = {"A": "Current", "W": "Power"}


@dataclass(frozen=True, kw_only=True)
class ChargePointModel:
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

    def configuration_reply(self, action: str, request: Payload) -> Payload | None:
        """The reply to a call that reads or changes its configuration. None for any other call."""
        status = "Accepted" if self.configurable else "Rejected"
        match action:
            case "GetConfiguration":
                return {"configurationKey": self._configuration_keys()}
            case "GetVariables":
                [asked] = request["getVariableData"]
                is_unit = asked["variable"]["name"] == "RateUnit"
                value = ",".join(self.units) if is_unit else str(self.advertised_level)
                found = {"attributeStatus": "Accepted", "attributeValue": value}
                return {"getVariableResult": [asked | found]}
            case "ChangeConfiguration":
                return {"status": status}
            case "SetVariables":
                [asked] = request["setVariableData"]
                place = {key: asked[key] for key in ("component", "variable")}
                return {"setVariableResult": [place | {"attributeStatus": status}]}
        return None

    def _configuration_keys(self) -> list[Payload]:
        quantities = ",".join(_QUANTITIES[unit] for unit in self.units)
        values = {
            "ChargingScheduleAllowedChargingRateUnit": quantities,
            "ChargeProfileMaxStackLevel": str(self.advertised_level),
        }
        return [{"key": key, "readonly": True, "value": value} for key, value in values.items()]
