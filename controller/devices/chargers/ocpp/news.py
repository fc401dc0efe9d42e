"""What a charger tells, in the same terms for every version of OCPP."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal

from controller.common.clock import as_utc

# A charger that stamps an earlier time has not set its clock.
EARLIEST_YEAR = 2020
# Stamps and our clock differ by this much in any case.
JITTER = timedelta(seconds=10)
# Messages that lag by the same time for so long are live, and the charger's clock is behind.
STEADY = timedelta(seconds=30)


@dataclass(frozen=True)
class Connected:
    """The charger has connected."""


@dataclass(frozen=True)
class Disconnected:
    """The charger has gone."""


@dataclass(frozen=True)
class ConnectorStatus:
    """The connector as it is now."""

    plugged_in: bool
    finishing: bool = False
    """Whether the cable has stayed in since the last transaction."""


@dataclass(frozen=True)
class Tag:
    """A tag or id that a car or its driver has shown."""

    car_id: str


@dataclass(frozen=True, kw_only=True)
class Metering:
    """Readings, and the step of a transaction that they come with."""

    step: Literal["started", "updated", "ended"] = "updated"
    values: dict[str, float] = field(default_factory=dict)
    """Named as in `ChargerTopics`."""
    transaction: str | None = None
    stamp: datetime | None = None
    """By the charger's clock."""
    age: timedelta | None = None
    """How old it is, if it is replayed from before this connection."""
    car_id: str | None = None
    car_stays: bool = False
    """Whether it ended for a reason that has nothing to do with the car leaving."""

    @property
    def replayed(self) -> bool:
        """Whether the charger has kept it through an outage."""
        return self.age is not None


News = Connected | Disconnected | ConnectorStatus | Tag | Metering


class ChargerClock:
    """Tells a replayed message from a live one whose stamp is only wrong, as by a time zone."""

    def __init__(self) -> None:
        self._behind = timedelta(0)
        self._connected_at: datetime | None = None
        self._first: tuple[datetime, datetime] | None = None
        """The arrival and the stamp of the sample that later ones are compared with."""

    def connect(self, now: datetime) -> None:
        """Notes a new connection. What is stamped before it is replayed."""
        self._connected_at, self._first = now, None

    def watch(self, now: datetime, stamp: datetime) -> None:
        """Learns from a periodic sample. A replay races ahead; a wrong clock keeps pace."""
        lag = max(now - stamp, timedelta(0))
        self._behind = min(self._behind, lag)
        first_at, first_stamp = self._first = self._first or (now, stamp)
        keeps_pace = abs((now - first_at) - (stamp - first_stamp)) <= JITTER
        if not keeps_pace and stamp != first_stamp:
            self._first = (now, stamp)
        elif now - first_at >= STEADY:
            self._behind, self._first = lag, (now, stamp)

    def age(self, now: datetime, stamp: datetime | None, *, offline: bool) -> timedelta | None:
        """How old a replayed message is. None for a live one."""
        age = max(now - stamp - self._behind, timedelta(0)) if stamp else timedelta(0)
        connected_for = max(now - (self._connected_at or now), timedelta(0))
        return age if offline or age > connected_for + STEADY else None


def read_stamp(text: object) -> datetime | None:
    """A message's time, if it has one that can be believed."""
    with suppress(OverflowError, ValueError):
        stamp = as_utc(datetime.fromisoformat(str(text)), UTC)
        return stamp if stamp.year >= EARLIEST_YEAR else None
    return None
