"""What a comparison is run on."""

from dataclasses import dataclass
from typing import Any, Literal

from gridsim.case.model import Case
from gridsim.grid.model import Conditions, Model

Row = dict[str, Any]
Tables = dict[str, list[Row]]
Weather = Literal["mean", "random", "wild"]

WILD_WIND_ERROR = 0.3  # Table 2.8's
LB_PER_GRAM = 1 / 453.59237
TAILPIPE_GRAMS_PER_MILE = {"high": 380.6, "low": 225.0}  # EPA's rates for 2008 and for 2017-2025


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The case, penetrations and days on which the policies are compared."""

    case: Case
    conditions: Conditions
    penetrations: tuple[float, ...]
    days: int
    seed: int
    miles_per_kwh: float
    electric_share: float
    """Of a plug-in car's miles."""

    def model(self, weather: Weather, penetration: float) -> Model:
        """The day's model for one weather and penetration."""
        changes: dict[str, Any] = {"penetration": penetration, "deterministic": weather == "mean"}
        if weather == "wild":
            changes["wind_error"] = WILD_WIND_ERROR
        return Model.of(self.case, self.conditions.model_copy(update=changes))

    def tailpipe_lb(self, penetration: float, grams_per_mile: float) -> float:
        """A day's emissions from all the miles that are not driven on electricity."""
        cars = self.case.system.vehicles
        most_electric_miles = cars.per_day * cars.power_kw * cars.charge_hours * self.miles_per_kwh
        petrol_miles = most_electric_miles * (1 / self.electric_share - penetration)
        return petrol_miles * grams_per_mile * LB_PER_GRAM
