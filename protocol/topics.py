"""Where each message is published."""

import re
from dataclasses import dataclass
from functools import lru_cache

DEFAULT_PREFIX = "valleyfill"
EVERYONE = "+"


@dataclass(frozen=True)
class Topics:
    """The topics under one prefix. `EVERYONE` in place of a household subscribes to all."""

    prefix: str = DEFAULT_PREFIX

    @property
    def signal(self) -> str:
        """Where the operator broadcasts its `Signal`."""
        return f"{self.prefix}/signal"

    @property
    def price(self) -> str:
        """Where the operator publishes each `SettledPrice`."""
        return f"{self.prefix}/price"

    @property
    def operator(self) -> str:
        """Where the operator's `Presence` stands."""
        return f"{self.prefix}/operator"

    @property
    def tick(self) -> str:
        """Where a simulation publishes each `Tick`."""
        return f"{self.prefix}/tick"

    def tock(self, household: str) -> str:
        """Where a household sends a `Tick` back."""
        return f"{self.prefix}/tock/{household}"

    def meter(self, household: str) -> str:
        """Where a household publishes each `MeterReport`."""
        return f"{self.prefix}/meter/{household}"

    def presence(self, household: str) -> str:
        """Where a household's `Presence` stands."""
        return f"{self.prefix}/presence/{household}"

    def total(self, aggregator: str) -> str:
        """Where an aggregator publishes each `Total`."""
        return f"{self.prefix}/total/{aggregator}"

    def census(self, aggregator: str) -> str:
        """Where an aggregator's `Census` stands."""
        return f"{self.prefix}/census/{aggregator}"

    def of_zone(self, zone: str | None) -> "Topics":
        """Where a zone's own signal and price are. With no zone, the common ones."""
        return Topics(f"{self.prefix}/zone/{zone}") if zone else self

    def via(self, aggregator: str | None) -> "Topics":
        """Where an aggregator takes reports, in the operator's place. With none, the operator's."""
        return Topics(f"{self.prefix}/via/{aggregator}") if aggregator else self


def matches(topic_filter: str, topic: str) -> bool:
    """Whether a subscription covers a topic. paho's own test takes as long as reading a report."""
    if "+" not in topic_filter and "#" not in topic_filter:
        return topic_filter == topic
    return bool(_pattern(topic_filter).fullmatch(topic))


@lru_cache(maxsize=64)
def _pattern(topic_filter: str) -> re.Pattern[str]:
    levels = topic_filter.split("/")
    rest = ""
    if levels[-1] == "#":
        levels.pop()
        rest = "(/.*)?" if levels else ".*"
    named = "/".join("[^/]*" if level == "+" else re.escape(level) for level in levels)
    not_the_brokers = r"(?!\$)" if topic_filter[0] in "+#" else ""
    return re.compile(not_the_brokers + named + rest, re.DOTALL)


def household_of(topic: str) -> str:
    """The household that a tock, meter or presence topic belongs to."""
    return topic.rpartition("/")[2]
