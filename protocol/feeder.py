"""The messages of a feeder: the homes behind one transformer, and their operator."""

from datetime import datetime, timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from protocol.codec import Refused
from protocol.inbox import CLOCK_TOLERANCE
from protocol.messages import LONGEST_LIMIT, Message, Name, Time
from protocol.topics import Topics

LONGEST_VALIDITY = timedelta(hours=1)
MOST_FORECAST_HOURS = 48
CLOSING_HOURS = 2

Power = Annotated[float, Field(ge=0, le=1e6)]


class FeederSignal(Message):
    """What each home of a feeder may draw for its chargers, batteries and heat pumps together."""

    feeder: Name
    issued_at: Time
    expires_at: Time
    """At most an hour later. The fallback then holds for 24 hours."""
    limit_kw: Power
    """For what could wait."""
    urgent_limit_kw: Power
    """For what cannot, such as a car that would be late. No less than the limit."""
    forecast_kw: tuple[Power, ...] = Field(min_length=1, max_length=MOST_FORECAST_HOURS)
    """What a home can count on, by UTC hour from that of issued_at. The last entry goes on."""
    closing_kw: Power
    """The most to count on in the UTC hour in which a car must be ready, and the one before."""
    fallback_kw: Power
    """For what could wait, once the signal has expired. Nothing urgent is limited then."""
    signed_at: Time | None = None
    """Null if it is not signed."""

    @property
    def lapses_at(self) -> datetime:
        """When its fallback ends too."""
        return self.expires_at + LONGEST_LIMIT

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.issued_at < self.expires_at <= self.issued_at + LONGEST_VALIDITY:
            raise ValueError("a feeder's signal expires within an hour of being issued")
        if self.urgent_limit_kw < self.limit_kw:
            raise ValueError("the urgent limit is no less than the limit")
        return self


class FeederReading(Message):
    """The mean power through a feeder's transformer, over a few seconds or minutes."""

    start: Time
    end: Time
    phases_kw: tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...] = Field(
        min_length=1, max_length=3
    )
    """That of each phase, or one entry for all together. Positive power goes to the homes."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end < self.start:
            raise ValueError("a reading cannot end before it starts")
        return self


def signal_topic(topics: Topics, feeder: str) -> str:
    """Where a feeder's operator publishes each `FeederSignal`."""
    return f"{topics.prefix}/feeder/{feeder}/signal"


def meter_topic(topics: Topics, feeder: str) -> str:
    """Where its transformer's meter publishes each `FeederReading`."""
    return f"{topics.prefix}/feeder/{feeder}/meter"


def check_signal(
    signal: FeederSignal, feeder: str, previous: FeederSignal | None, now: datetime
) -> None:
    """Refuses a signal that is for another feeder, out of its time, or not the newest."""
    if signal.feeder != feeder:
        raise Refused("wrong-sender", f"it is for feeder {signal.feeder}, unlike its topic")
    if signal.issued_at > now + CLOCK_TOLERANCE:
        raise Refused("early", f"it is dated ahead of this clock, which reads {now.isoformat()}")
    if now >= signal.lapses_at:
        raise Refused("expired", f"its fallback ran out at {signal.lapses_at.isoformat()}")
    # One that a wrong clock let in must not bar all that follow.
    if previous and signal.issued_at <= previous.issued_at <= now + CLOCK_TOLERANCE:
        is_same = signal.issued_at == previous.issued_at
        detail = f"already have one issued at {previous.issued_at.isoformat()}"
        raise Refused("repeated" if is_same else "out-of-order", detail)
