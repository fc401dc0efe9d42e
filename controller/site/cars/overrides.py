"""What the owner has asked of one car, over its settings."""

from datetime import datetime
from typing import Annotated, Self

from controller.common.record import Record, stored
from controller.core.model import Mode


class Override(Record, frozen=True, defer_build=True):
    """The owner's changes to one car's mode, departure and target."""

    mode: Annotated[Mode, stored("mode")] = "auto"
    """Charging now and pausing end when the car is unplugged."""
    mode_since: Annotated[datetime | None, stored("mode_since")] = None
    departure: Annotated[datetime | None, stored("departure")] = None
    """In place of the timetable, until it has passed."""
    target_kwh: Annotated[float | None, stored("target_kwh")] = None
    """In place of the settings', until it is withdrawn."""

    def without_mode(self) -> Self:
        """The override once charging now, or a pause, has ended."""
        return self.model_copy(update={"mode": "auto", "mode_since": None})

    def without_departure(self) -> Self:
        """The override once its departure has passed."""
        return self.model_copy(update={"departure": None})
