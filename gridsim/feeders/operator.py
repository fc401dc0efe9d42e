"""A feeder's operator. It knows what the feeder can carry, how many homes it has, and its meter.

Few cars charge at once, so each can mostly have far more than an even share. The operator finds
out how much from the meter. Prices make many cars start together, though, and the meter shows that
too late. So each of the grid's slots begins at the even share, and the limit rises from there.
"""

from typing import NamedTuple, Protocol

import numpy as np

from gridsim.support.arrays import HOURS, Array

# Kept free for what starts between two readings, times the root of the number of homes.
RESERVE_KW = 3.0
# In even shares: the usual forecast, that for a car's last hours, and the usual urgent limit.
PROMISED_SHARES, CLOSING_SHARES, URGENT_SHARES = 3.8, 1.9, 4.0
# A usual car needs the whole night on a tight even share, so none may wait on a promise of more.
# With an ample one the forecast can grow to the usual, and with a roomy one it begins there.
TIGHT_KW, AMPLE_KW, ROOMY_KW = 2.1, 3.0, 3.5
LINGERING_HOURS = 6  # for which a crowded hour lowers the forecast
CUTTING_SHARE = 0.25  # of the homes are taken to be drawing all that they may, when it must cut
TREND = 0.5  # of the last rise in load is expected to follow it
RECOVERY = 0.15  # of an hour's forecast, on each day that goes better
LEAST_KW = 0.1  # so that a limit can grow again by a factor


class Allowance(NamedTuple):
    """What each home may draw for its car. There is an entry or a row for each feeder."""

    limit_kw: Array
    """If it could wait."""
    urgent_kw: Array
    forecast_kw: Array
    """What it can count on, in this hour and the next 23."""
    closing_kw: Array
    """The most that it counts on in the hour in which its car must be ready, and the one before."""


class Steering(Protocol):
    """What holds the homes of some like feeders to their capacity."""

    def begin_slot(self, utc_hour: int) -> None:
        """Gets ready for the grid's next prices."""

    def allowance(self) -> Allowance:
        """What holds until the next reading."""

    def observe(self, metered_kw: Array) -> None:
        """Takes a reading of each feeder's meter."""


class FixedShare:
    """Every home has the same limit at all times, which needs no meter and no signal."""

    def __init__(self, share_kw: float, feeders: int) -> None:
        shares_kw = np.full(feeders, share_kw)
        forecast_kw = np.full((feeders, HOURS), share_kw)
        self._allowance = Allowance(shares_kw, shares_kw, forecast_kw, shares_kw)

    def begin_slot(self, utc_hour: int) -> None:
        """Prices change nothing."""

    def allowance(self) -> Allowance:
        """The same in every step."""
        return self._allowance

    def observe(self, metered_kw: Array) -> None:
        """It has no use for a meter."""


class FeederOperator:
    """The operators of some like feeders. None learns anything from another."""

    def __init__(self, capacity_kw: float, homes: float, feeders: int = 1) -> None:
        self.target_kw = max(capacity_kw - RESERVE_KW * homes**0.5, capacity_kw / 2)
        self.even_kw = self.target_kw / homes
        self._capacity_kw, self._homes = capacity_kw, homes
        self._starting_together = 1 + homes**0.5 / 4
        most_shares = np.interp(self.even_kw, (TIGHT_KW, AMPLE_KW), (1, PROMISED_SHARES))
        self._promised_kw = float(most_shares) * self.even_kw
        self._closing_kw = np.full(feeders, CLOSING_SHARES * self.even_kw)
        self._limit_kw: Array = np.full(feeders, self.even_kw)
        self._urgent_kw: Array = np.full(feeders, URGENT_SHARES * self.even_kw)
        first_shares = np.interp(self.even_kw, (TIGHT_KW, ROOMY_KW), (1, PROMISED_SHARES))
        self._usual_kw = np.full((feeders, HOURS), first_shares * self.even_kw)
        """What a car could have, by UTC hour."""
        self._last_hour_kw: Array = np.full(feeders, np.inf)
        self._hour = 0
        self._granted_kw: list[Array] = []
        self._last_kw: Array = np.full(feeders, np.inf)

    def begin_slot(self, utc_hour: int) -> None:
        """Goes back to the even share, since every car may be about to start."""
        self._limit_kw = np.minimum(self._limit_kw, self.even_kw)
        if utc_hour != self._hour:
            self._learn_hour()
        self._hour = utc_hour

    def allowance(self) -> Allowance:
        """What holds until the next reading."""
        urgent_kw = np.maximum(self._urgent_kw, 2 * self._limit_kw)
        forecast_kw = np.roll(self._usual_kw, -self._hour, axis=1)
        soon_kw = forecast_kw[:, :LINGERING_HOURS]
        np.minimum(soon_kw, self._last_hour_kw[:, np.newaxis], out=soon_kw)
        return Allowance(self._limit_kw, urgent_kw, forecast_kw, self._closing_kw)

    def observe(self, metered_kw: Array) -> None:
        """Moves both limits. Cars that could wait give way first, and gain last."""
        metered_kw = np.maximum(metered_kw, LEAST_KW)
        coming_kw = metered_kw + TREND * (metered_kw - self._last_kw).clip(0)
        self._limit_kw, self._urgent_kw = self._limit(coming_kw), self._urgent(metered_kw)
        self._last_kw = metered_kw
        least_kw = np.minimum(self._urgent_kw, self.even_kw)
        self._granted_kw.append(self._limit_kw.clip(least_kw, self._promised_kw))

    def _limit(self, load_kw: Array) -> Array:
        limit_kw, spare_kw = self._limit_kw, self.target_kw - load_kw
        # Load grows by no more than the limit does: neither in each home, nor in proportion.
        added_kw, scaled_kw = spare_kw / self._homes, limit_kw * self.target_kw / load_kw
        raised_kw = np.maximum(limit_kw + added_kw, scaled_kw)
        raised_kw = np.minimum(raised_kw, self.even_kw + spare_kw / self._starting_together)
        raised_kw *= self._urgent_kw >= self._closing_kw
        cut_kw = np.minimum(limit_kw, self.even_kw) + added_kw / CUTTING_SHARE
        return np.where(spare_kw > 0, raised_kw, cut_kw.clip(0))

    def _urgent(self, metered_kw: Array) -> Array:
        """It may use half of the reserve, for as long as there are other cars to cut."""
        halfway_kw = (self.target_kw + self._capacity_kw) / 2
        most_kw = np.where(self._limit_kw > 0, halfway_kw, self.target_kw)
        cut_kw = (
            np.minimum(self._urgent_kw, PROMISED_SHARES * self.even_kw)
            * (most_kw / metered_kw) ** 1.5
        )
        raised_kw = self._urgent_kw * np.maximum(self.target_kw / metered_kw, 1)
        urgent_kw = np.where(metered_kw > most_kw, cut_kw, raised_kw)
        return np.asarray(urgent_kw.clip(LEAST_KW, URGENT_SHARES * self.even_kw))

    def _learn_hour(self) -> None:
        """A worse hour counts at once, and a better one slowly."""
        if self._granted_kw:
            mean_kw, usual_kw = np.mean(self._granted_kw, axis=0), self._usual_kw[:, self._hour]
            usual_kw[:] = np.minimum(mean_kw, usual_kw + RECOVERY * (mean_kw - usual_kw))
            self._last_hour_kw = mean_kw
        self._granted_kw = []
