"""Where a recording came from, and the messages behind it. No check reads these."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field

from controller.common.files.text import MIB
from controller.common.trace.public_settings import public_tables
from controller.common.trace.recorder import Entry
from controller.common.trace.redaction import Redactor
from controller.onboarding.provenance import versions
from controller.settings import BrokerSettings
from gridsim.hil.wiring import Wiring
from protocol.topics import Topics, household_of

LARGEST_TRACE = 16 * MIB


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
        "trace": list(_kept(trace, broker.prefix)),
    }


def _kept(trace: Sequence[Entry], prefix: str) -> Iterator[Entry]:
    """A night in real time would outgrow a recording, so its trace is cut."""
    used_bytes = 0
    for entry in trace:
        if is_tick(prefix, entry.get("topic")):
            continue
        used_bytes += len(json.dumps(entry))
        if used_bytes > LARGEST_TRACE and "at" in entry:
            why = f"it has reached {LARGEST_TRACE / MIB:g} MiB"
            times = {key: entry[key] for key in ("at", "elapsed")}
            yield times | {"protocol": "trace", "peer": "", "event": "cut", "why": why}
            return
        yield entry


def is_tick(prefix: str, topic: str | None) -> bool:
    """Whether a topic carries ticks or their answers, which would be half of a trace."""
    topics = Topics(prefix)
    return topic is not None and topic in (topics.tick, topics.tock(household_of(topic)))


def heading_of(trace: Sequence[Entry]) -> Entry | None:
    """What the controller said of itself, if the trace is from `emc run`."""
    return trace[0] if trace and "settings" in trace[0] else None
