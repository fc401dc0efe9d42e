"""What can happen in a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.common.files.clocks import ClockTime
from controller.common.files.toml import Section


class _Event(Section):
    start: ClockTime
    end: ClockTime
    car: Literal[1, 2] = 1
    finds: Literal["charging", "waiting"] | None = None
    """What that car must be doing as it begins, for it to test what it is meant to."""


class PriceEvent(_Event):
    """A surcharge on the price, or a discount."""

    type: Literal["price"]
    add_per_mwh: float = Field(ge=-1e5, le=1e5)
    announced: ClockTime | None = None


class WindEvent(_Event):
    """A spell in which only a share of the usual wind blows."""

    type: Literal["wind"]
    share: float = Field(ge=0, le=1)
    announced: ClockTime | None = None


class LateSignals(_Event):
    """A spell in which each signal is delayed."""

    type: Literal["late-signals"]
    minutes: float = Field(gt=0, le=1440)


class LimitEvent(_Event):
    """A grid operator's limit, which the signals carry."""

    type: Literal["limit"]
    power_kw: float = Field(ge=0, le=1000)

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.start.minute or self.start.second:
            raise ValueError("a limit comes with a signal. Start it on the hour")
        return self


class LoadEvent(_Event):
    """More load in the house, such as a cooker."""

    type: Literal["load"]
    add_kw: float = Field(gt=0, le=20)


class FaultEvent(_Event):
    """A spell in which something fails, or the cable is out."""

    type: Literal[
        "lost-signals",
        "repeated-signals",
        "malformed-signals",
        "operator-down",
        "broker-down",
        "controller-down",
        "charger-down",
        "unplugged",
    ]


Event = Annotated[
    PriceEvent | WindEvent | LateSignals | LimitEvent | LoadEvent | FaultEvent,
    Field(discriminator="type"),
]

BY_SLOT = ("price", "wind", "lost-signals", "late-signals", "repeated-signals", "malformed-signals")
"""The events that act on the hourly slots which begin in them."""
AT_CHARGER = ("charger-down", "unplugged")
"""The events in which one car can take no power."""
