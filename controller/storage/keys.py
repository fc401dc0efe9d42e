"""The keys of the database's `state` table. Users' databases hold them, so none may change."""

from enum import StrEnum


class Key(StrEnum):
    """What a stored value is."""

    SIGNAL = "signal"
    PRICE_MEMORY = "prices"
    CLOCK = "clock"
    METER_MARK = "meter"
    OVERRIDE = "wish"
    CAR_STATE = "stay"
    OPEN_SESSION = "tally"
    ESTIMATE = "ledger"
    SHARED_CHARGER = "shared"
    CAR_PROFILE = "car-profile"
    FINDINGS = "findings"
    HOUSE_MEMORY = "house"
    HOUSE_POWER = "house-power"
    USAGE = "usage"
    USAGE_MARK = "usage-mark"
    SIMULATED_CHARGER = "simulated"
    EVCC_CURRENT = "evcc"
    OCPP_PROFILE = "ocpp-profile"
    OCPP_TRANSACTION = "ocpp-transaction"
    DEVICE = "device"
    SG_READY = "sg-ready"
    WITHHELD = "withheld"
    ALERTS = "alerts"
    ALERTS_TOLD = "alerts-told"
    HOME_ASSISTANT = "home-assistant"
    SOLAR_FORECAST = "solar-forecast"
    SOLAR_HOLD = "solar-hold"
    HOME_MEMORY = "home-memory"
    ENERGY_TOTALS = "energy-totals"
    SAVINGS = "savings"
    PHASES = "phases"
    BOOST = "boost"
    APPLIANCE = "appliance"
    OPERATOR_LIMIT = "operator-limit"
    OPERATOR_LIMITS = "operator-limits"
    EXERCISE = "exercise"
    ROUTE = "route"

    def of(self, name: str) -> str:
        """The key of the value that belongs to the car or meter with this name."""
        return f"{self}/{name}"


CARS_KEYS = (
    *(Key.OVERRIDE, Key.CAR_STATE, Key.OPEN_SESSION, Key.CAR_PROFILE, Key.FINDINGS, Key.ESTIMATE),
    *(Key.SHARED_CHARGER, Key.SIMULATED_CHARGER, Key.EVCC_CURRENT),
    *(Key.OCPP_PROFILE, Key.OCPP_TRANSACTION, Key.PHASES),
)
"""Those that are kept under the name of a car or its charger, and go where that name goes."""
