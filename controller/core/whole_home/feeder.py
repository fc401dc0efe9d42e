"""What a feeder's operator lets a home's controllable devices draw from the grid."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from controller.common.clock import hour_of
from controller.core.model import HOUR
from protocol.feeder import CLOSING_HOURS


class FeederLimit(NamedTuple):
    """The limits of this moment, and those to plan by."""

    limit_kw: float
    """For what could wait."""
    urgent_kw: float
    first_hour: datetime
    forecast_kw: tuple[float, ...]
    closing_kw: float
    """The most to count on in a car's last hours, when many others are in theirs."""
    turn: float = 0.0
    """Between 0 and 1. Each home's goes round once an hour, from a private start."""

    def expected_kw(self, moment: datetime, ready_times: Iterable[datetime]) -> float:
        """What the home can count on at this moment, with cars to be ready at those times."""
        ahead = max((moment - self.first_hour) // HOUR, 0)
        usual_kw = self.forecast_kw[min(ahead, len(self.forecast_kw) - 1)]
        hours_left = ((time - hour_of(moment)) / HOUR for time in ready_times)
        is_closing = any(0 < hours <= CLOSING_HOURS for hours in hours_left)
        return min(usual_kw, self.closing_kw) if is_closing else usual_kw

    def room_kw(self, taken_kw: float, least_kw: float, *, can_wait: bool) -> float:
        """What is left for one more load.

        One that cannot be turned down so far runs at its least for that share of each hour. Homes
        take turns, so the feeder's mean home keeps the limit.
        """
        left_kw = (self.limit_kw if can_wait else self.urgent_kw) - taken_kw
        return least_kw if self.turn * least_kw < left_kw < least_kw else left_kw
