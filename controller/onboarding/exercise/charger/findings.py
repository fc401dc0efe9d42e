"""What the programme of a charger has measured, for the checks to judge."""

from dataclasses import dataclass, field

from controller.devices.chargers.interface import FLOWING_KW
from controller.onboarding.exercise.stepping import Edge, Measurement


@dataclass(kw_only=True)
class Expiry:
    """What came of a command that was left to run out."""

    into: Edge | None
    """The change that the command brought."""
    ended_early: bool = False
    edge: Edge | None = None
    """The change once it had run out."""
    restart: Edge | None = None
    """The change that a command then brought, if there had been none."""

    @property
    def held(self) -> bool:
        """Whether it was seen to be in force."""
        return self.into is not None and self.into.has_moved


@dataclass(kw_only=True)
class Findings:
    """What the programme has measured so far."""

    first_pause: Edge | None = None
    start: Measurement | None = None
    start_kw: float | None = None
    """What was asked for in it."""
    failed_starts: int = 0
    needed_waking: bool = False
    started_by_timer: bool = False
    ignores_pause: bool = False
    steps: dict[float, Measurement | None] = field(default_factory=dict)
    """By the power that was asked for."""
    top_kw: float | None = None
    """The most that was asked for."""
    lacked_room: bool = False
    lacked_time: bool = False
    discharge: Measurement | None = None
    discharge_kw: float | None = None
    expiry: Expiry | None = None
    started_at: float = 0
    ended_at: float = 0
    refusal: str | None = None
    """What the driver said while the pause was ignored."""

    @property
    def has_started(self) -> bool:
        """Whether the car has been seen to start and stop."""
        return self.start is not None and self.start.change_kw >= FLOWING_KW
