"""The quirks that an OCPP charger shows in its messages, all of which the driver copes with."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from controller.devices.chargers.ocpp.charger import Ocpp
from controller.devices.chargers.ocpp.news import read_stamp
from controller.onboarding.exercise.result import Check
from controller.settings.chargers import OcppSettings

CLOCK_SLACK = timedelta(minutes=2)
_CALL, _RESULT = 2, 3

Entry = dict[str, Any]


class _Call(NamedTuple):
    action: str
    request: Any
    at: datetime
    reply: Any
    """None for an error, or no answer."""


def check_version(driver: Ocpp, settings: OcppSettings) -> Check | None:
    """For a charger that connects and says nothing: a version that it offers but cannot speak."""
    known = [one for one in ("1.6", "2.0.1", "2.1") if f"ocpp{one}" in (driver.offered or ())]
    if settings.version or len(known) < 2:
        return None
    detail = f"It offers OCPP {' and '.join(known)}, but does not work on {known[-1]}."
    return Check("version", "fault", detail, {"charger.version": known[0]})


def check_quirks(
    driver: Ocpp, settings: OcppSettings, trace: Sequence[Entry], *, is_obeyed: bool
) -> Iterator[Check]:
    """A warning for each quirk. `is_obeyed` says that the last form of profile was seen to work."""
    ours, theirs = _calls(trace, "out"), _calls(trace, "in")
    if is_obeyed:
        yield from _profiles(driver, settings, ours)
    if driver.offered == ():
        yield Check("version", "warning", "It names no version of OCPP, so 1.6 is assumed.")
    changes = [one for one in ours if one.action in ("ChangeConfiguration", "SetVariables")]
    if changes and not any("Accepted" in str(one.reply) for one in changes):
        detail = "It refuses to be told what to meter, and how often."
        yield Check("configuration", "warning", detail, {"charger.configure_meter": False})
    yield from _starts(settings, ours)
    yield from _samples(theirs)


def _profiles(driver: Ocpp, settings: OcppSettings, ours: Sequence[_Call]) -> Iterator[Check]:
    if not (form := driver.form):
        return
    found, fitting = [], {}
    if form.unit == "W":
        found.append("It takes limits only in watts.")
    refused = [one for one in ours if one.action == "SetChargingProfile" and _is_refused(one)]
    levels = [level for one in refused for level in _values(one.request, "stackLevel")]
    if max(levels, default=0) > form.stack_level:
        found.append(f"It rejects stack level {max(levels)}, which it says that it takes.")
    if form.kind != "periods" and settings.profile != form.kind:
        found.append(f"It obeys only profiles of the {form.kind} form.")
        fitting["charger.profile"] = form.kind
    if found:
        yield Check("profile", "warning", " ".join(found), fitting)


def _starts(settings: OcppSettings, ours: Sequence[_Call]) -> Iterator[Check]:
    starts = [one for one in ours if one.action.endswith("StartTransaction")]
    refusals = sum(map(_is_refused, starts))
    found, fitting = [], {}
    if len(starts) > refusals:
        found.append("It waits to be started, so with no controller a car may get nothing.")
        fitting = {"charger.starts_by_itself": False} if settings.starts_by_itself else {}
    if refusals:
        found.append(f"It rejected {refusals} of {len(starts)} remote starts.")
    if any(one.action == "Reset" for one in ours):
        found.append("It had to be reset.")
    if found:
        yield Check("transaction", "warning", " ".join(found), fitting)


def _samples(theirs: Sequence[_Call]) -> Iterator[Check]:
    samplings = [
        one
        for one in theirs
        if one.action == "MeterValues" or "Updated" in _values(one.request, "eventType")
    ]
    if sum("Transaction.Begin" in _values(one.request, "context") for one in samplings) > 2:
        detail = "It repeats a transaction's first values, which are ignored."
        yield Check("meter values", "warning", detail)
    stamps = [(one.at, next(_values(one.request, "timestamp"), None)) for one in samplings[-1:]]
    for at, text in stamps:
        if not (stamp := read_stamp(text)):
            yield Check("clock", "warning", "Its clock is not set, so profiles may not expire.")
        elif abs(stamp - at) > CLOCK_SLACK:
            minutes, way = abs(stamp - at) / timedelta(minutes=1), stamp > at
            detail = f"Its clock is {minutes:.0f} minutes {'ahead' if way else 'behind'}."
            yield Check("clock", "warning", f"{detail} Set it to UTC.")


def _is_refused(call: _Call) -> bool:
    return "Accepted" not in _values(call.reply, "status")


def _calls(trace: Sequence[Entry], direction: str) -> list[_Call]:
    """The calls that went one way, each with its answer."""
    framed = [one for one in trace if isinstance(one.get("frame"), list) and len(one["frame"]) > 2]
    replies = {
        (one["peer"], str(one["frame"][1])): one["frame"][2]
        for one in framed
        if one["frame"][0] == _RESULT and one["direction"] != direction
    }
    return [
        _Call(
            str(one["frame"][2]),
            one["frame"][-1],
            datetime.fromisoformat(one["at"]),
            replies.get((one["peer"], str(one["frame"][1]))),
        )
        for one in framed
        if one["frame"][0] == _CALL and one["direction"] == direction
    ]


def _values(payload: object, key: str) -> Iterator[Any]:
    """The values under a key, at any depth. The versions nest them differently."""
    if isinstance(payload, dict):
        for name, value in payload.items():
            yield from [value] if name == key else _values(value, key)
    elif isinstance(payload, list):
        for value in payload:
            yield from _values(value, key)
