"""Seeded nights of ordinary life and bad luck, which judge the controller from outside.

docs/measurements.md gives the method. `homes` and `nights` draw what happens, `world` lives it,
`run` puts the controller in it, and `judge` checks the outcome with the help of `reference`.
"""

from datetime import UTC, datetime

# The world's times are seconds since 1970.
MINUTE, HOUR, DAY = 60, 3600, 86_400


def moment(seconds):
    """One of the world's times, as the controller takes it."""
    return datetime.fromtimestamp(seconds, UTC)
