"""The make of a simulated charge point, and what it answers about its configuration."""

from dataclasses import dataclass
from typing import Any, Literal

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
    also_offers: tuple[str, ...] = ()
    """Versions that it offers to speak, and cannot."""
    boots: bool = True
    """Whether it sends a BootNotification."""
    tag: str = "owner"
    """What it names in a transaction that it starts by itself."""
    known_tag: str | None = None
    """The only one that it takes in a remote start."""
    rejected_starts: int = 0
    """How many remote starts it rejects before it takes one."""
    sticks_in_finishing: bool = False
    """Whether, after a transaction, it starts no other until it is reset or unplugged."""
    replay: Literal["nothing", "ends", "everything"] = "nothing"
    """What it keeps of its transactions in an outage. The `ends` are their starts and stops."""
    status_before_replay: bool = True
    repeats_begin: bool = False
    """Whether each sampling ends with the counter as it was when the transaction began."""
    clock_error_hours: float = 0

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
