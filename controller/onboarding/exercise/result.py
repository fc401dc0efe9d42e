"""What an exercise finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Verdict = Literal["ok", "warning", "fault", "not judged"]
"""A warning is a quirk that the controller copes with, or a limit of this kind of device."""
Outcome = Literal["passed", "failed", "not proven"]


class Check(NamedTuple):
    """One verdict, and the figures behind it."""

    name: str
    verdict: Verdict
    detail: str
    settings: Mapping[str, object] = {}
    """Those that fit better, by their dotted keys in the device's own table."""


class Step(NamedTuple):
    """A command, and the power that came of it. Positive is drawn."""

    label: str
    asked_kw: float
    measured_kw: float | None
    doubt_kw: float | None
    own_kw: float | None
    """By the device's own word."""


class Sample(NamedTuple):
    """One reading of a meter, or of the device."""

    seconds: float
    """Since the exercise began."""
    power_kw: float
    amps: tuple[float, ...] | None = None


@dataclass(kw_only=True)
class Result:
    """All that one exercise found."""

    device: str
    kind: Literal["charger", "battery"]
    independent: bool
    """Whether a meter judged it. If not, the device's word was taken."""
    seconds: float
    checks: list[Check]
    steps: list[Step]
    not_restored: list[str]
    """Each way in which the device is not as it was found."""
    stopped: str | None = None
    """Why it ended early."""
    meter_readings: list[Sample] = field(default_factory=list)
    own_readings: list[Sample] = field(default_factory=list)
    trace: list[dict[str, Any]] = field(default_factory=list)

    @property
    def outcome(self) -> Outcome:
        """It has passed only if every check was judged."""
        verdicts = {check.verdict for check in self.checks}
        if "fault" in verdicts:
            return "failed"
        return "not proven" if self.stopped or "not judged" in verdicts else "passed"

    @property
    def suggestions(self) -> dict[str, Any]:
        """The settings that fit, as the tables of a settings file. Empty if all fit already."""
        table: dict[str, Any] = {}
        for check in self.checks:
            for dotted, value in check.settings.items():
                *path, key = dotted.split(".")
                inner = table
                for step in path:
                    inner = inner.setdefault(step, {})
                inner[key] = value
        tables = "cars" if self.kind == "charger" else "batteries"
        return {tables: [{"name": self.device} | table]} if table else {}
