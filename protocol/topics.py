"""Where each message is published."""

from dataclasses import dataclass

DEFAULT_PREFIX = "valleyfill"
EVERYONE = "+"


@dataclass(frozen=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    @property
    def signal(self) -> str:
        return f"{self.prefix}/signal"

    @property
    def price(self) -> str:
        return f"{self.prefix}/price"

    @property
    def operator(self) -> str:
        return f"{self.prefix}/operator"

    @property
    def tick(self) -> str:
        return f"{self.prefix}/tick"

    def tock(self, household: str) -> str:
        return f"{self.prefix}/tock/{household}"

    def meter(self, household: str) -> str:
        return f"{self.prefix}/meter/{household}"

    def presence(self, household: str) -> str:
        return f"{self.prefix}/presence/{household}"


def household_of(topic: str) -> str:
    return topic.rpartition("/")[2]
