"""What a home's step needs from anything that it steers."""

from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from controller.core.model import Decision
from controller.core.rules.decide import Flexibility
from protocol import Signal


@dataclass(frozen=True, kw_only=True)
class AssetState:
    """An asset as the home's meter and fuse see it."""

    commanded_kw: float
    measured_kw: float | None
    changed_at: datetime | None
    """When its command last changed."""
    imported_kwh: float
    """Running totals, which never fall."""
    exported_kwh: float
    phases: int
    kw_per_amp: float
    """Its power for each amp on one of its phases."""

    @property
    def drawn_kw(self) -> float:
        """The least that it is likely to be drawing."""
        if self.measured_kw is None:
            return self.commanded_kw
        return min(self.commanded_kw, self.measured_kw)

    def amps(self, power_kw: float) -> float:
        """The current that it draws on each of its phases at this power."""
        return max(power_kw, 0) / self.kw_per_amp


class Asset(Protocol):
    """Something in the home whose demand can be shifted, such as a car."""

    def measure(self, now: datetime) -> AssetState:
        """Reads its devices and returns its state. It commands nothing."""

    def flexibility(self, now: datetime) -> Flexibility:
        """What it can do and must achieve, as last measured. It changes nothing."""

    def apply(self, now: datetime, decision: Decision, limit_kw: float | None) -> None:
        """Commands its devices. `limit_kw` is what the fuse left for it."""

    def record(self, now: datetime, signal: Signal | None) -> datetime | None:
        """Stores what has happened, and returns when it next needs a step, if it knows."""
