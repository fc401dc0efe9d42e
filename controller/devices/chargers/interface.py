from dataclasses import dataclass
from datetime import datetime
from typing import Protocol


@dataclass(frozen=True, kw_only=True)
class Reading:
    plugged_in_at: datetime | None
    """When this visit began, or None with no car."""
    level_kwh: float | None
    estimated_kwh: float | None = None
    """Once the level has expired: this visit's last one, and what has flowed since."""
    imported_kwh: float
    """The meter's running totals, which never fall."""
    exported_kwh: float
    overshoots_kwh: tuple[float, float] = (0, 0)
    """How far each total is ahead of the device's counter, after a guess that was too high."""
    power_kw: float | None = None
    """As measured."""
    discharges: bool = True
    fault: str | None = None
    """What is wrong, and what to mend."""
    changes_at: datetime | None = None
    """The next plug-in or unplugging, which only a simulated car can know."""


class Charger(Protocol):
    """No method blocks or reads a clock."""

    def attend(self, now: datetime) -> bool:
        """Called a few times a second. True if there is news to decide on at once."""

    def read(self, now: datetime) -> Reading: ...

    def set_power(self, now: datetime, power_kw: float, until: datetime | None = None) -> None:
        """From `until`, a device that can do so charges at its fallback power."""

    def close(self) -> None: ...
