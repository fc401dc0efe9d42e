"""A real battery takes its last part slowly, so a charge that reaches it must begin sooner."""

from datetime import datetime

from controller.core.model import Preferences, Vehicle, time_for

# Above this share of the battery, charging is reckoned to take twice as long.
SLOW_FROM = 0.9


def finish_by(vehicle: Vehicle, preferences: Preferences) -> datetime:
    """When a charge at full power should end.

    The allowance does not shrink as the level rises, or a car with no taper would stop and start.
    """
    if not (preferences.allow_for_taper and vehicle.capacity_kwh):
        return preferences.deadline
    slow_kwh = max(preferences.target_kwh - SLOW_FROM * vehicle.capacity_kwh, 0)
    return preferences.deadline - time_for(slow_kwh, vehicle.stored_kw(vehicle.charge_kw))
