"""The checks between the wire and a program: bad messages are counted, logged and dropped."""

import logging
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta

from protocol.codec import M, Reason, Refused, decode
from protocol.messages import Signal, SlotMessage

CLOCK_TOLERANCE = timedelta(minutes=5)

log = logging.getLogger(__name__)


class Inbox:
    """Opens payloads, and counts those that it drops by their reason."""

    def __init__(self) -> None:
        self.dropped: Counter[Reason] = Counter()

    def open(
        self,
        kind: type[M],
        payload: bytes,
        check: Callable[[M], None],
        verify: Callable[[bytes], None] | None = None,
    ) -> M | None:
        """The message, or None if it does not decode or `check` refuses it.

        `verify` may refuse a signed payload before it is parsed.
        """
        if not payload:
            return None  # MQTT's way of withdrawing a retained message
        try:
            if verify:
                verify(payload)
            message = decode(kind, payload)
            check(message)
        except Refused as refusal:
            self.drop(kind.__name__, refusal)
            return None
        return message

    def drop(self, kind: str, refusal: Refused) -> None:
        """Counts and logs a message of this kind that was refused."""
        self.dropped[refusal.reason] += 1
        count = self.dropped[refusal.reason]
        power_of_two = count.bit_count() == 1
        if count <= 10 or power_of_two:  # a flood must not fill the log
            log.warning("Dropped a %s (%d of its kind): %s", kind, count, refusal)


def check_order(message: SlotMessage, previous: SlotMessage | None) -> None:
    """Refuses a message that is not newer than the one before."""
    if previous is None:
        return
    place = (message.slot.start, message.issued_at)
    previous_place = (previous.slot.start, previous.issued_at)
    if place == previous_place:
        raise Refused("repeated", f"already have the one for {message.slot.start.isoformat()}")
    if place < previous_place:
        raise Refused("out-of-order", f"already have one for {previous.slot.start.isoformat()}")


def check_zone(signal: Signal, zone: str | None) -> None:
    """Refuses a signal that is not for the zone of its topic."""
    if signal.zone != zone:
        raise Refused("wrong-sender", f"it is for {signal.zone or 'all zones'}, unlike its topic")


def check_replay(signal: Signal, previous: Signal | None, real_now: datetime) -> None:
    """Refuses a verified signal that was signed before the previous one.

    The time of signing is real, so this order also holds across simulations.
    """
    if not signal.signed_at:
        raise Refused("malformed", "a signed signal needs signed_at")
    latest = real_now + CLOCK_TOLERANCE
    if signal.signed_at > latest:
        raise Refused("early", f"it is signed ahead of this clock, at {real_now.isoformat()}")
    # A stored time in the future, from a wrong clock or before keys were set, must not bar all.
    if previous and previous.signed_at and signal.signed_at < previous.signed_at <= latest:
        raise Refused("replayed", f"already have one signed at {previous.signed_at.isoformat()}")


def check_times(signal: Signal, now: datetime) -> None:
    """Refuses a signal that has expired, or that is dated ahead of the clock."""
    if now >= signal.expires_at:
        raise Refused("expired", f"it ran out at {signal.expires_at.isoformat()}")
    # Accepting one from the far future would put every true signal out of order.
    a_slot_ahead = signal.slot.start - signal.slot.length
    if max(signal.issued_at, a_slot_ahead) > now + CLOCK_TOLERANCE:
        raise Refused("early", f"it is dated ahead of this clock, which reads {now.isoformat()}")
