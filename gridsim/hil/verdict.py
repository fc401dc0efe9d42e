"""The verdict on a run, from its recording alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gridsim.hil.checks import CHECKS
from gridsim.hil.checks.hardware import bench_judgements
from gridsim.hil.checks.judgement import Judgement
from gridsim.hil.evidence import Evidence
from gridsim.hil.hardware_recording import BenchRecording
from gridsim.hil.recording import Recording


@dataclass(frozen=True)
class Check:
    """The outcome of one check on one device, with the figure seen and its limit."""

    scenario: str
    device: str
    name: str
    passed: bool
    detail: str
    value: float | None
    limit: float | None


@dataclass(frozen=True)
class Verdict:
    """Every check on every device in one scenario."""

    recording: Recording | BenchRecording
    checks: list[Check]
    not_judged: list[tuple[str, str, str]]
    """The device, the check and the reason."""

    @property
    def failures(self) -> list[Check]:
        """The checks that did not pass."""
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        """Whether every check that could be judged passed."""
        return not self.failures

    def __repr__(self) -> str:
        faults = "; ".join(f"{one.device} {one.name}: {one.detail}" for one in self.failures)
        return f"<{self.recording.name}: {faults or 'passed'}>"


def judge(recording: Recording | BenchRecording) -> Verdict:
    """Applies every check to every device in the recording."""
    checks, not_judged = [], []
    for device, name, (passed, detail, value, limit) in _judgements(recording):
        if passed is None:
            not_judged.append((device, name, detail))
        else:
            figures = _rounded(value), _rounded(limit)
            checks.append(Check(recording.name, device, name, bool(passed), detail, *figures))
    return Verdict(recording, checks, not_judged)


def _judgements(recording: Recording | BenchRecording) -> Iterator[tuple[str, str, Judgement]]:
    """Each with its device and its check."""
    if isinstance(recording, BenchRecording):
        yield from ((recording.device, *named) for named in bench_judgements(recording))
        return
    seconds = math.ceil(recording.meter_silent_seconds)
    silence = f"The meter was silent for {seconds} s." if seconds else ""
    for device in recording.devices:
        evidence = Evidence(recording, device)
        for name in CHECKS:
            if found := _judgement(evidence, name):
                yield device, name, Judgement(None, silence) if silence else found
        if lacks := " ".join([silence, *recording.not_restored]).strip():
            yield device, "complete", Judgement(False, lacks)


def _judgement(evidence: Evidence, name: str) -> Judgement | None:
    """What a check finds, given whose word it rests on and whether the scenario exists for it."""
    found = CHECKS[name](evidence)
    if not evidence.metered:  # a device's own word can fail it, but never pass it
        if found and found.passed:
            return Judgement(None, f"the rig has no meter; by its own reports, {found.detail}")
        return found
    if name in evidence.night.scenario.checks and (not found or found.passed is None):
        why = found.detail if found else "the scenario has nothing for it"
        return Judgement(False, f"the scenario exists for this check, but {why}")
    return found


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else round(float(figure), 4)
