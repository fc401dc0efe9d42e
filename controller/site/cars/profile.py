"""What has been measured of a car: over all its sessions, and in this one."""

import math
from datetime import datetime, timedelta
from typing import Annotated

from pydantic import Field

from controller.common.record import Record, stored

# The battery is divided into this many bands, and the power is remembered for the top ones.
BANDS = 50
FIRST_TAPER_BAND = 35
# Until it is seen, the power is taken to fall from here, in a line, to a quarter at the top.
GUESSED_TAPER_FROM = 0.8
GUESSED_LAST_SHARE = 0.25
LEAST_SHARE = 0.1


class CarProfile(Record, defer_build=True):
    """What past sessions have shown of a car. None is not known yet."""

    power_kw: Annotated[float | None, stored("power_kw")] = None
    phases: Annotated[int | None, stored("phases")] = None
    efficiency: Annotated[float | None, stored("efficiency")] = None
    taper_kw: Annotated[dict[int, float], stored("taper_kw")] = Field(default_factory=dict)
    """The power that it takes in each of the battery's top bands."""
    slow_hours: Annotated[float, stored("slow_hours")] = 0
    """The most time that it has lately lost to its taper, for when its level is unknown."""
    sessions: Annotated[int, stored("sessions")] = 0
    own_limit_kwh: Annotated[float | None, stored("own_limit_kwh")] = None
    """Where it last stopped by itself."""
    awake_minutes: Annotated[float, stored("awake_minutes")] = 0
    """The longest pause after which it has started, by itself or once woken."""
    needs_waking: Annotated[bool, stored("needs_waking")] = False
    keep_awake_sessions: Annotated[int, stored("keep_awake_sessions")] = 0
    """For how many more sessions it is kept awake, since it could not be woken."""

    def taper_time(
        self, power_kw: float, from_share: float, to_share: float, size_kwh: float, slow_from: float
    ) -> timedelta:
        """How much longer than at `power_kw` it takes to fill this part of `size_kwh`.

        The bands that have not been seen are taken to be slow from the share `slow_from` up.
        """
        hours = 0.0
        first_band = max(FIRST_TAPER_BAND, int(from_share * BANDS))
        for band in range(first_band, min(math.ceil(to_share * BANDS), BANDS)):
            share = min((band + 1) / BANDS, to_share) - max(band / BANDS, from_share)
            band_kw = self.band_kw(band, power_kw, slow_from)
            if share > 0 and band_kw < power_kw:
                hours += share * size_kwh * (1 / band_kw - 1 / power_kw)
        return timedelta(hours=hours)

    def band_kw(self, band: int, power_kw: float, slow_from: float) -> float:
        """The power to count on in a band. It is no lower than in any band above."""
        full_kw = max(self.power_kw or 0, power_kw)
        for above in range(band, BANDS):
            if above in self.taper_kw:
                return max(self.taper_kw[above], LEAST_SHARE * full_kw)
        over = (band + 0.5) / BANDS - slow_from
        fallen = over / (1 - slow_from) if over > 0 else 0
        guessed_kw = full_kw * (1 - fallen * (1 - GUESSED_LAST_SHARE))
        below_kw = self.taper_kw[max(self.taper_kw)] if self.taper_kw else full_kw
        return max(min(guessed_kw, below_kw), LEAST_SHARE * full_kw)


class Findings(Record, defer_build=True):
    """What this session has shown. The car may be a guest's, so it counts before the profile."""

    plugged_in_at: Annotated[datetime | None, stored("plugged_in_at")] = None
    power_kw: Annotated[float | None, stored("power_kw")] = None
    """What the car can be counted on to take now."""
    phases: Annotated[int | None, stored("phases")] = None
    efficiency: Annotated[float | None, stored("efficiency")] = None
    is_held_back: Annotated[bool, stored("is_held_back")] = False
    """Whether it has never been offered more than that, and so may well take more."""
    top_kw: Annotated[float, stored("top_kw")] = 0
    slow_hours: Annotated[float, stored("slow_hours")] = 0
    """The time that it has lost by taking less than `top_kw`."""
    first_told: Annotated[tuple[float, float, float] | None, stored("first_told")] = None
    """The first state of charge that it told, and the meter's imports and exports by then."""
    stopped_after_kwh: Annotated[float | None, stored("stopped_after_kwh")] = None
    """The meter's imports when the car stopped by itself."""
    stopped_kwh: Annotated[float | None, stored("stopped_kwh")] = None
    """The least state of charge that it had then."""
    own_limit_kwh: Annotated[float | None, stored("own_limit_kwh")] = None
    """And the likeliest."""
    stop_is_usual: Annotated[bool, stored("stop_is_usual")] = False
