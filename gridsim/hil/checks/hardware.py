"""The checks on a real device. docs/guides/hil.md states each.

The meter may see the whole house, so a device's power is the meter's less what it shows at rest.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from controller.onboarding.exercise.judging import compare
from gridsim.hil.checks.judgement import Judgement
from gridsim.hil.hardware_recording import BenchRecording, Cue, Step, level_of

LEAST_KW = 0.4
"""A smaller power is taken for none."""
_NO_LEVEL = "the meter was silent, stale or unsteady"
_PASSED = {"ok": True, "warning": True, "fault": False, "not judged": None}


class Seen(NamedTuple):
    """A step, and the power that the device came to in it."""

    step: Step
    power_kw: float
    seconds: float
    """From the cue until that power held."""
    before_kw: float | None

    @property
    def is_in_time(self) -> bool:
        """Whether the power held from when it was due."""
        return self.seconds <= self.allowed_seconds

    @property
    def allowed_seconds(self) -> float:
        """From the cue."""
        return (self.step.due - self.step.start).total_seconds()


def bench_judgements(recording: BenchRecording) -> Iterator[tuple[str, Judgement]]:
    """Each check by name. The last fails unless all the others were judged."""
    if recording.name == "bench":
        found = list(_Checks(recording).all())
    else:
        found = []
        for one in recording.findings:
            detail = f"Warning: {one.detail}" if one.verdict == "warning" else one.detail
            found.append((one.name, Judgement(_PASSED[one.verdict], detail)))
    yield from found
    lacks = [f"{name} was not judged." for name, one in found if one.passed is None]
    lacks = [*filter(None, [recording.stopped]), *recording.not_restored, *lacks]
    detail = " ".join(lacks) or "it ran to its end, and every check was judged"
    yield "complete", Judgement(not lacks, detail)


def is_near(found_kw: float, expected_kw: float) -> bool:
    """Whether two powers agree, as far as the mains' voltage lets them."""
    return compare(found_kw, expected_kw, 0) == "same"


class _Checks:
    def __init__(self, recording: BenchRecording) -> None:
        self._recording = recording
        self._is_battery = recording.kind == "battery"
        steps, readings = recording.steps, list(recording.readings)
        levels = [level_of(readings, one.start, one.end, recording.pace) for one in steps]
        pairs = list(zip(steps, levels, strict=True))
        rest = "stop" if self._is_battery else "spike"
        rests_kw = [level.power_kw for step, level in pairs if level and step.cue == rest]
        self._rest_kw = rests_kw[0] if rests_kw else 0
        self._obstacle = None
        if len(rests_kw) < 2:
            self._obstacle = "the run ended early" if recording.stopped else _NO_LEVEL
        elif abs(change_kw := rests_kw[1] - rests_kw[0]) > LEAST_KW:
            cause = "another load changed, or it obeyed only once"
            self._obstacle = f"the meter at rest moved by {change_kw:+.1f} kW: {cause}"
        self._seen: list[tuple[Step, Seen | None]] = []
        before_kw = None
        for step, level in pairs:
            seen = None
            if level:
                since = self._drawing_since(step) if step.cue == "dip" else level.since
                seconds = (since - step.start).total_seconds()
                seen = Seen(step, level.power_kw - self._rest_kw, seconds, before_kw)
            self._seen.append((step, seen))
            before_kw = seen.power_kw if seen else None

    def all(self) -> Iterator[tuple[str, Judgement]]:
        checks = {
            "dip": self._dip,
            "spike": self._spike,
            "limit": self._limit,
            "power": self._power,
            "own meter": self._own_meter,
            "failsafe" if self._is_battery else "expiry": self._death,
        }
        if not self._recording.tells_power:
            del checks["own meter"]
        for name, check in checks.items():
            try:
                yield name, Judgement(None, self._obstacle) if self._obstacle else check()
            except _Unseen as unseen:
                yield name, Judgement(None, str(unseen))

    def _drawing_since(self, step: Step) -> datetime:
        """A start counts from the first power, which a car or load management may then raise."""
        since = step.end
        for reading in reversed(self._recording.readings):
            if step.start <= reading.time <= step.end:
                if reading.power_kw - self._rest_kw <= LEAST_KW:
                    break
                since = reading.time
        return since

    def _of(self, *cues: Cue) -> list[Seen]:
        """What came of the steps of these kinds. The first step of all has nothing before it."""
        found = [seen for step, seen in self._seen[1:] if step.cue in cues]
        if not (found and all(found)):
            raise _Unseen(_NO_LEVEL if found else "the run ended early")
        return [seen for seen in found if seen]

    def _dip(self) -> Judgement:
        seen = min(self._of("dip"), key=lambda one: (one.power_kw > LEAST_KW, -one.seconds))
        if seen.power_kw <= LEAST_KW:
            return Judgement(
                False, f"it drew {seen.power_kw:z.1f} kW, {_told(seen)}", seen.power_kw
            )
        return _timely(seen, f"it drew {seen.power_kw:.1f} kW")

    def _spike(self) -> Judgement:
        seen = self._of("spike")[0]
        if seen.before_kw is None:
            raise _Unseen(_NO_LEVEL)
        fall_kw = seen.before_kw - seen.power_kw
        if fall_kw <= LEAST_KW or seen.power_kw > self._idle_kw:
            return Judgement(
                False, f"the meter moved by {-fall_kw:+z.1f} kW, {_told(seen)}", fall_kw
            )
        return _timely(seen, f"the power fell by {fall_kw:.1f} kW")

    def _limit(self) -> Judgement:
        seen = self._of("limit")[0]
        limit_kw = seen.step.limit_kw or 0
        if seen.before_kw is None or not _exceeds(seen.before_kw, limit_kw):
            raise _Unseen("it was not seen to draw more before the limit")
        what = f"it drew {seen.power_kw:z.1f} kW with a limit of {limit_kw:g}"
        if _exceeds(seen.power_kw, limit_kw):
            return Judgement(False, what, seen.power_kw, limit_kw)
        return _timely(seen, what)

    def _power(self) -> Judgement:
        recording = self._recording
        asked = [
            (one.power_kw, one.step.asked_kw or 0) for one in self._of("dip", "limit", "spike")
        ]
        if not (asked := [(found, wanted) for found, wanted in asked if wanted]):
            raise _Unseen("the controller asked for no power")
        for found_kw, _ in asked:
            most_kw = recording.most_kw if found_kw > 0 else recording.most_discharge_kw
            if _exceeds(abs(found_kw), most_kw):
                detail = f"{found_kw:.1f} kW flowed, where the settings allow {most_kw:g}"
                return Judgement(False, detail, abs(found_kw), most_kw)
        return _agreement(asked, "the controller asked for")

    def _own_meter(self) -> Judgement:
        seen = self._of("dip", "limit", "spike", "stop")
        told = [(one.power_kw, one.step.own_kw) for one in seen if one.step.own_kw is not None]
        if not told:
            raise _Unseen("it told no power")
        if all(abs(power_kw) <= LEAST_KW for pair in told for power_kw in pair):
            raise _Unseen("no power flowed")
        return _agreement(told, "it told of")

    def _death(self) -> Judgement:
        seen = self._of("kill")[0]
        if seen.before_kw is None:
            raise _Unseen(_NO_LEVEL)
        if self._is_battery:
            was_held, is_free = seen.before_kw > self._idle_kw, seen.power_kw <= self._idle_kw
        else:
            was_held = any(one.power_kw > LEAST_KW for one in self._of("dip"))
            is_free = seen.power_kw > LEAST_KW
        if not was_held:
            raise _Unseen("it was not seen to follow a command as the controller died")
        if is_free:
            freed = "left its command" if self._is_battery else "charged again"
            return _timely(seen, f"with the controller dead, it {freed}")
        seconds = (seen.step.end - seen.step.start).total_seconds()
        held = "still charged from the grid" if self._is_battery else "was still paused"
        detail = f"it {held} {seconds:.0f} s after the controller died"
        return Judgement(False, detail, seconds, seen.allowed_seconds)

    @property
    def _idle_kw(self) -> float:
        """The most that is no charging from the grid. A battery may take what the house exports."""
        return LEAST_KW + (max(-self._rest_kw, 0) if self._is_battery else 0)


class _Unseen(Exception):
    """The argument says why a check cannot be judged."""


def _timely(seen: Seen, what: str) -> Judgement:
    detail = f"{what} after {seen.seconds:.0f} s, of {seen.allowed_seconds:.0f} allowed"
    return Judgement(seen.is_in_time, detail, seen.seconds, seen.allowed_seconds)


def _agreement(pairs: list[tuple[float, float]], whose: str) -> Judgement:
    """Each pair is the meter's power and another. The detail is of the one that is furthest off."""
    found_kw, other_kw = max(pairs, key=lambda pair: _discord(*pair))
    detail = f"the meter showed {found_kw:z.1f} kW where {whose} {other_kw:z.1f}"
    return Judgement(is_near(found_kw, other_kw), detail, found_kw, other_kw)


def _discord(found_kw: float, other_kw: float) -> tuple[bool, float, float]:
    return not is_near(found_kw, other_kw), round(abs(found_kw - other_kw), 1), abs(found_kw)


def _exceeds(found_kw: float, most_kw: float) -> bool:
    return compare(found_kw, most_kw, 0) == "more"


def _told(seen: Seen) -> str:
    asked_kw = seen.step.asked_kw
    return "under no command" if asked_kw is None else f"under a command of {asked_kw:.1f} kW"
