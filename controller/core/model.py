"""What a decision is made from, and what it says. Positive power is drawn from the grid."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

NEGLIGIBLE_KWH = 1e-6


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    plugged_in: bool
    level_kwh: float
    charge_kw: float
    discharge_kw: float = 0.0
    committed_kw: float | None = None
    """The power of the last decision, if that began a run which should not be interrupted."""


@dataclass(frozen=True, kw_only=True)
class Preferences:
    departure: datetime
    target_kwh: float
    floor_kwh: float = 0.0
    margin: timedelta = timedelta(0)
    seed: str = ""
    """The household's secret, from which its private random draws follow."""
    zone: tzinfo | None = None

    @property
    def deadline(self) -> datetime:
        return self.departure - self.margin

    def clock_time(self, moment: datetime) -> str:
        return moment.astimezone(self.zone).strftime("%H:%M")


@dataclass(frozen=True, kw_only=True)
class Decision:
    power_kw: float
    reason: str
    committed: bool = False
    review_at: datetime | None = None
    """When it must be made again, even if nothing new is heard."""


def time_for(energy_kwh: float, power_kw: float) -> timedelta:
    return timedelta(hours=energy_kwh / power_kw)
