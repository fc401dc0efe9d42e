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

    offered_kw: float
    """The most that it may be drawing, by its command."""
    expected_kw: float
    measured_kw: float | None
    changed_at: datetime | None
    """When its command last changed."""
    imported_kwh: float
    """Running totals, which never fall."""
    exported_kwh: float
    kw_per_amp: float
    """Its power for each amp on one of its phases."""

    @property
    def drawn_kw(self) -> float:
        """The least that it is likely to be drawing."""
        if self.measured_kw is None:
            return self.expected_kw
        return min(self.offered_kw, self.measured_kw)

    @property
    def offered_amps(self) -> float:
        """The current on each of its phases that its command allows, in either direction."""
        return abs(self.offered_kw) / self.kw_per_amp

    @property
    def drawn_amps(self) -> float:
        """The current that it draws on each of its phases."""
        return max(self.drawn_kw, 0) / self.kw_per_amp


class Asset(Protocol):
    """Something in the home whose demand can be shifted, such as a car."""

    def measure(self, now: datetime) -> AssetState:
        """Reads its devices and returns its state. It commands nothing."""

    def flexibility(self, now: datetime) -> Flexibility:
        """What it can do and must achieve, as last measured. It changes nothing."""

    def apply(self, now: datetime, decision: Decision, planned: Flexibility) -> None:
        """Commands its devices to carry out a decision, which was made from `planned`."""

    def record(self, now: datetime, signal: Signal | None) -> datetime | None:
        """Stores what has happened, and returns when it next needs a step, if it knows."""
