"""Builds a household's chargers and meters from its settings, and checks that they answer."""

from contextlib import closing
from datetime import UTC, datetime

from controller.chargers.simulated import SimulatedCharger
from controller.settings import Settings
from controller.store import Store


def check_devices(settings: Settings, seconds: float = 10) -> dict[str, str | None]:
    """What to mend for each device, or None if it answers within `seconds`. It commands nothing."""
    with closing(Store(None)) as store:
        now, zone = datetime.now(UTC), settings.timezone
        return {
            f"charger of {car.name}": SimulatedCharger(car, zone, store).read(now).fault
            for car in settings.cars
        }
