"""The verdict on a run, from its recording alone."""

from dataclasses import dataclass

from gridsim.hil.checks import CHECKS
from gridsim.hil.evidence import Evidence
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

    recording: Recording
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


def judge(recording: Recording) -> Verdict:
    """Applies every check to every device in the recording."""
    checks, not_judged = [], []
    for device in recording.devices:
        evidence = Evidence(recording, device)
        for name, check in CHECKS.items():
            passed, detail, value, limit = check(evidence)
            if passed is None:
                not_judged.append((device, name, detail))
            else:
                figures = _rounded(value), _rounded(limit)
                checks.append(Check(recording.name, device, name, bool(passed), detail, *figures))
    return Verdict(recording, checks, not_judged)


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else round(float(figure), 4)
