from dataclasses import dataclass
from datetime import datetime
from typing import Protocol


@dataclass(frozen=True, kw_only=True)
class Reading:
    plugged_in_at: datetime | None
    """When this visit began, or None with no car."""
    level_kwh: float | None
    imported_kwh: float
    """The meter's running totals."""
    exported_kwh: float
    power_kw: float | None = None
    """As measured."""
    fault: str | None = None
    """What is wrong, and what to mend."""
    changes_at: datetime | None = None
    """The next plug-in or unplugging, which only a simulated car can know."""


class Charger(Protocol):
    def read(self, now: datetime) -> Reading: ...

    def set_power(self, now: datetime, power_kw: float) -> None: ...
