"""Runs the spread policy for households that plan for themselves."""

from typing import Any

import numpy as np

from gridsim.daily.forecast import PriceForecast
from gridsim.fleet.engine import Metered
from gridsim.fleet.spread import SpreadPolicy
from gridsim.grid.model import Model
from gridsim.grid.outcome import Outcome
from gridsim.live.desk import from_hour


class SpreadDesk:
    # Simulated cars that find themselves plugged in near their departure would all charge at once.
    warm_up_hours = 12

    def __init__(self, policy: SpreadPolicy, model: Model) -> None:
        self.policy = policy
        self._model = model

    def terms(self, hour: int, wind_surprises: tuple[float, ...]) -> dict[str, Any]:
        """The forecast holds all day: a change in the wind lasts, so it moves all hours alike."""
        broadcast = self.policy.broadcast
        forecast = broadcast.forecast_per_mwh
        slopes = PriceForecast.from_prices(self._model, forecast).charge_slopes
        return {
            "forecast_per_mwh": from_hour(forecast, hour, decimals=6) * 2,
            "export_forecast_per_mwh": from_hour(broadcast.export_per_mwh, hour, decimals=6) * 2,
            "charge_slopes_per_mwh": from_hour(slopes, hour),
            "spread": broadcast.spread,
        }

    def expected_mw(self, hour: int) -> tuple[float, float]:
        expected = self.policy.expected
        return float(expected.imported_mw[hour]), float(expected.exported_mw[hour])

    def observe(self, hour: int, imported_mw: float, exported_mw: float) -> None:
        pass

    def close_day(self, day: Outcome | None) -> None:
        if day:
            imported_mw = np.maximum(day.cars_mw + day.exported_mw, 0)
            self.policy = self.policy.learn(Metered(imported_mw, day.exported_mw))
