"""What the doctor makes of a home's zone and aggregator, from the last packets on their topics."""

from collections.abc import Sequence
from contextlib import suppress

from controller.common.sentences import Sentence, joined
from controller.onboarding.finding import Finding
from protocol import Presence, Refused, Signal, decode
from protocol.link import Packet

ZONES_SHOWN = 12


def zones_in(common_signals: Sequence[Packet]) -> Sequence[str]:
    """The zones that the operator says it has signals for."""
    with suppress(Refused, IndexError):
        return decode(Signal, common_signals[-1].payload).zones or ()
    return ()


def zone_finding(zone: str, zones: Sequence[str], *, is_heard: bool) -> Finding:
    """Whether the zone's own signal arrives, and why not."""
    if zone in zones and is_heard:
        return Finding("zone", "ok", Sentence("{zone} has its own signal.", zone=zone))
    lack = Sentence("{zone} has no signal, so the common one is followed.", zone=zone)
    if zone in zones:
        cause = Sentence("Ask the operator to check the broker's access rules.")
    elif zones:
        shown = [*zones[:ZONES_SHOWN], *["…"] * (len(zones) > ZONES_SHOWN)]
        cause = Sentence("The operator's zones are {zones}.", zones=", ".join(shown))
    else:
        cause = Sentence("The operator has no zones.")
    return Finding("zone", "warning", joined(lack, cause))


def aggregator_finding(name: str, presences: Sequence[Packet]) -> Finding:
    """Whether the aggregator is there to take reports."""
    with suppress(Refused, IndexError):
        if decode(Presence, presences[-1].payload).online:
            return Finding("aggregator", "ok", Sentence("{name} is online.", name=name))
    detail = Sentence(
        "{name} is not online, so meter reports are kept back. Check the name.", name=name
    )
    return Finding("aggregator", "warning", detail)
