"""Where a recording came from, and the messages behind it. No check reads these."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field

from controller.common.trace.public_settings import public_tables
from controller.common.trace.recorder import Entry
from controller.common.trace.redaction import Redactor
from controller.onboarding.provenance import versions
from controller.settings import BrokerSettings
from gridsim.hil.wiring import Wiring
from protocol.topics import Topics, household_of


class Origin(BaseModel, frozen=True, allow_inf_nan=False):
    """What every kind of recording has. It holds no secret, and is empty in one of version 1."""

    versions: dict[str, str] = Field(default_factory=dict)
    """Of the rig."""
    date: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    """Those of the `rig`, and of a `controller` that it started and a `meter` that it read."""
    trace: list[Entry] = Field(default_factory=list, repr=False)


def origin(
    broker: BrokerSettings, wiring: Wiring, trace: Sequence[Entry], **settings: object
) -> dict[str, Any]:
    """The fields of `Origin` for a run that has just ended. `settings` must be public already."""
    rig = {
        "broker": public_tables(broker, None, Redactor()),
        "signed": wiring.signer is not None,
        "wait_seconds": wiring.wait_seconds,
        "speed": wiring.speed,
    }
    controller = {"controller": heading["settings"]} if (heading := heading_of(trace)) else {}
    return {
        "versions": versions(),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {"rig": rig, **controller, **settings},
        "trace": [one for one in trace if not is_tick(broker.prefix, one.get("topic"))],
    }


def is_tick(prefix: str, topic: str | None) -> bool:
    """Whether a topic carries ticks or their answers, which would be half of a trace."""
    topics = Topics(prefix)
    return topic is not None and topic in (topics.tick, topics.tock(household_of(topic)))


def heading_of(trace: Sequence[Entry]) -> Entry | None:
    """What the controller said of itself, if the trace is from `emc run`."""
    return trace[0] if trace and "settings" in trace[0] else None
