"""What the owner has asked of one car, over its settings."""

from datetime import datetime
from typing import Self

from pydantic import BaseModel

from controller.core.model import Mode


class Wish(BaseModel, frozen=True, defer_build=True):
    mode: Mode = "auto"
    """Charging now and pausing end when the car is unplugged."""
    mode_since: datetime | None = None
    departure: datetime | None = None
    """In place of the timetable, until it has passed."""
    target_kwh: float | None = None
    """In place of the settings', until it is withdrawn."""

    def without_mode(self) -> Self:
        return self.model_copy(update={"mode": "auto", "mode_since": None})

    def without_departure(self) -> Self:
        return self.model_copy(update={"departure": None})
