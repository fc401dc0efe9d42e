"""How long a command may hold, so that a controller that dies does no harm."""

from datetime import datetime, timedelta

from controller.core.model import Preferences, Vehicle
from controller.core.rules.decide import last_start, next_limit

LONGEST_LIMIT = timedelta(hours=1)
LONGEST_DISCHARGE = timedelta(minutes=10)
# For a charger that takes more than its fallback from a fuse that others share.
SHARED_FUSE_LEASE = timedelta(minutes=10)
_LEEWAY = timedelta(minutes=1)


def expiry(now: datetime, power_kw: float, vehicle: Vehicle, preferences: Preferences) -> datetime:
    """When a command should run out: by the minimum, the last start, or the car's sleep."""
    if power_kw < 0:
        longest, limit = LONGEST_DISCHARGE, next_limit(now, power_kw, vehicle, preferences)
    else:
        longest = LONGEST_LIMIT
        limit = _falls_behind_at(now, power_kw, vehicle, preferences)
    limits = [limit, now + longest]
    if not power_kw and preferences.sleeps_at:
        limits.append(preferences.sleeps_at + _LEEWAY)
    return min(time for time in limits if time and time > now)


def _falls_behind_at(
    now: datetime, power_kw: float, vehicle: Vehicle, preferences: Preferences
) -> datetime | None:
    """When a car that is held to this power has no time left to lose."""
    start = last_start(vehicle, preferences) if vehicle.plugged_in else None
    full_kw = vehicle.most_kw or vehicle.charge_kw
    if start is None or power_kw >= full_kw:
        return None
    return now + min(start - now, LONGEST_LIMIT) / max(1 - power_kw / full_kw, 0.01)


def lease(now: datetime, vehicle: Vehicle) -> datetime:
    """When a share of the fuse should run out: by the time that another charger's pause may."""
    turn_ends = [stretch.end + _LEEWAY for stretch in vehicle.stretches[:1]]
    return min([now + SHARED_FUSE_LEASE, *turn_ends])


def renewal_time(now: datetime, sent: datetime, wanted: datetime) -> datetime:
    """When to look again at a command that runs out at `sent`, and should last until `wanted`."""
    if wanted > sent:
        return sent - (wanted - sent) / 4
    return sent - (sent - now) / 5 if sent - now > 5 * _LEEWAY else sent


def needs_renewing(now: datetime, sent: datetime, wanted: datetime) -> bool:
    """Whether a command must be sent again to change its expiry.

    It seldom is, since a charger may write each command to its flash.
    """
    return wanted < sent - _LEEWAY or 4 * (sent - now) < wanted - now
