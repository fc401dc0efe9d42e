"""The signal of a home's feeder, and the limits that follow from it as time passes.

Nothing is stored: the broker retains the signal, which comes too often for a flash card.
"""

import math
import random
from datetime import datetime, timedelta

from controller.common.clock import hour_of
from controller.core.model import HOUR
from controller.core.whole_home.feeder import FeederLimit
from protocol.feeder import FeederSignal

TURN = timedelta(minutes=5)


class FeederKeeper:
    """Says what the home's feeder allows."""

    def __init__(self, name: str, seed: str) -> None:
        self.name = name
        self.signal: FeederSignal | None = None
        self.limit: FeederLimit | None = None
        self.fault: str | None = None
        """Of the link to its broker."""
        self.first_turn = random.Random(f"{seed}/feeder").random()

    def take_over(self, old: "FeederKeeper | None") -> None:
        """Carries on under new settings, if they name the same feeder."""
        if old and old.name == self.name:
            self.signal = old.signal

    def measure(self, now: datetime, *, clock_is_set: bool) -> None:
        """Works out the `limit`. With no clock, a signal cannot be told to be current."""
        signal = self.signal
        if not (signal and clock_is_set and now < signal.lapses_at):
            self.limit = None
            return
        turn = (self.first_turn + (now - hour_of(now)) // TURN * (TURN / HOUR)) % 1
        hour, fallback_kw = hour_of(signal.issued_at), signal.fallback_kw
        if now < signal.expires_at:
            limits_kw = signal.limit_kw, signal.urgent_limit_kw
            self.limit = FeederLimit(*limits_kw, hour, signal.forecast_kw, signal.closing_kw, turn)
        else:
            self.limit = FeederLimit(fallback_kw, math.inf, hour, (fallback_kw,), fallback_kw, turn)

    def next_change(self, now: datetime) -> datetime | None:
        """When the limit changes, if no signal comes."""
        if not (self.limit and self.signal):
            return None
        next_turn = now + TURN - (now - hour_of(now)) % TURN
        ends = (self.signal.expires_at, self.signal.lapses_at)
        return min([next_turn, *(end for end in ends if end > now)])
