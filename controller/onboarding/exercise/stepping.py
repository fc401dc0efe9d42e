"""Measures what a command does to a device's power, at a meter that also sees the house.

The device is switched to and fro between two states, and the meter is read just before and after
each switch. A kettle spoils one of those edges and not the next, so only edges that agree count.
A drift, as of the sun, adds to one edge what it takes from the next. With no meter, the device's
own value is taken as it is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from controller.onboarding.exercise.bench import Bench
from controller.onboarding.exercise.result import Step
from controller.onboarding.exercise.series import STEADY_KW, Level, mean_amps

MOST_EDGES = 6
DWELL_SECONDS, LONGEST_DWELL_SECONDS = 5, 15
# Many devices tell their values only once a minute.
OWN_SILENCE_SECONDS, OWN_LAG_SECONDS = 70, 30
_WANTED_ERROR_KW = 0.04


@dataclass(frozen=True)
class State:
    """A command, and the power that it should bring."""

    label: str
    power_kw: float
    give: Callable[[], None] = field(compare=False)
    patience: float = field(default=30, compare=False)
    """The seconds in which the power should get there."""
    ramp: float = field(default=0, compare=False)
    """The seconds that it is given instead once it has begun to rise."""
    is_repeatable: bool = field(default=True, compare=False)
    """Whether an edge that the house spoils can simply be measured again."""


@dataclass(frozen=True, kw_only=True)
class Edge:
    """What one command changed."""

    state: State
    change_kw: float
    error_kw: float
    amps: tuple[float, ...] | None
    """The change on each phase."""
    level: Level
    delay: tuple[float, float]
    """The least and the most time that it can have taken, as a meter tells only now and then."""
    own_kw: float | None
    """What the device has told since the command."""
    own_before_kw: float | None

    @property
    def has_moved(self) -> bool:
        """Whether the change is more than noise."""
        return abs(self.change_kw) > STEADY_KW + 3 * self.error_kw

    @property
    def is_borne_out(self) -> bool:
        """Whether the device tells of the same change."""
        if self.own_kw is None or self.own_before_kw is None:
            return False
        return is_near(self.own_kw - self.own_before_kw, self.change_kw, self.error_kw)


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The power in one state, from edges that agree."""

    state: State
    power_kw: float
    change_kw: float
    """From the state that it was compared with."""
    doubt_kw: float
    amps: tuple[float, ...] | None
    there: Sequence[Edge]
    back: Sequence[Edge]

    @property
    def own_kw(self) -> float | None:
        """What the device told in this state."""
        return _first_told(self.there)

    @property
    def own_back_kw(self) -> float | None:
        """What it told in the other."""
        return _first_told(self.back)


class Stepper:
    """Takes a device from state to state."""

    def __init__(self, bench: Bench, *, tells_power: Callable[[], bool]) -> None:
        self.state: State | None = None
        self.settled_at = 0.0
        """When the present state was reached. Infinite on the way there."""
        self.history: list[tuple[float, float, State]] = []
        """Each state, after when it was commanded and when it was reached."""
        self.seconds_taken: dict[str, float] = {}
        """By each state's label, the last time."""
        self._bench = bench
        self._tells_power = tells_power
        self._shortest_delay = math.inf

    def look(self) -> None:
        """Watches the meter for long enough to know its pace and its noise."""
        bench = self._bench
        bench.wait(10)
        bench.wait(25, lambda: len(bench.witness.samples) >= 4 or not bench.judge)
        bench.wait(35, lambda: len(bench.witness.samples) >= (2 if bench.judge else 1))

    def rename(self, old: State, new: State) -> None:
        """Takes the present state for another with the same command, whose power is now known."""
        if self.state == old:
            self.state = new

    def abandon(self) -> None:
        """Notes that the device has been stopped on the way to a state."""
        self.state, self.settled_at = State("stopped", 0, lambda: None), math.inf
        self.history.append((self._bench.seconds, self._bench.seconds, self.state))

    def go(
        self, state: State, expected_kw: Sequence[float] = (), *, hears_own: bool = False
    ) -> Edge | None:
        """Gives a command, and waits for one of the `expected_kw` changes or for the time to be up.

        Returns None if the meter shows no steady level, or the device was out of touch meanwhile.
        """
        bench, series = self._bench, self._bench.witness
        bench.wait(math.inf, lambda: not bench.is_absent or bench.is_restoring)
        expected_kw = (*expected_kw, state.power_kw - self._present_kw)
        state.give()
        self.state, self.settled_at = state, math.inf
        began, absences = bench.seconds, bench.absences
        before = series.level(-math.inf, self._dwell)
        own_before_kw = self._own_kw(-math.inf)
        series.expect(expected_kw[-1])
        after = self._settle(state, before, expected_kw)
        series.expect(0)
        self.settled_at = after.since if after else bench.seconds
        self.history.append((began, max(self.settled_at, began), state))
        if before and after and hears_own and bench.judge and self._tells_power():
            self._await_own(began, own_before_kw, after.power_kw - before.power_kw)
        self.seconds_taken[state.label] = bench.seconds - began
        if not (before and after) or bench.absences > absences:
            return None
        edge = Edge(
            state=state,
            change_kw=after.power_kw - before.power_kw,
            error_kw=math.hypot(before.error_kw, after.error_kw),
            amps=_difference(after.amps, before.amps),
            level=after,
            delay=(max(after.after - began, 0), max(after.since - began, 0)),
            own_kw=self._own_kw(began) if bench.judge else after.power_kw,
            own_before_kw=own_before_kw,
        )
        if edge.has_moved:
            self._shortest_delay = min(self._shortest_delay, edge.delay[1])
        return edge

    def measure(
        self, reference: State, state: State, *, is_key: bool = False, doubt_kw: float = 0
    ) -> Measurement | None:
        """The power in `state`, given that of `reference` within `doubt_kw`. None if unclear.

        A key state is measured both ways in any case, and the device's own value is awaited.
        """
        if not self._bench.judge:
            return self._take_its_word(reference, state, is_key)
        if self.state != reference:
            self.go(reference)
        edges: list[Edge] = []
        for number in range(MOST_EDGES):
            target, sign = (reference, -1) if number % 2 else (state, 1)
            seen_kw = [sign * _towards(state, edge) for edge in edges]
            if edge := self.go(target, seen_kw, hears_own=is_key and number < 2):
                edges.append(edge)
            if found := agreed(reference, state, edges, doubt_kw):
                return found
        return None

    def _take_its_word(self, reference: State, state: State, is_key: bool) -> Measurement | None:
        there = self.go(state) or self.go(state)
        back = self.go(reference) if there and is_key else None
        if not there:
            return None
        return Measurement(
            state=state,
            power_kw=there.level.power_kw,
            change_kw=there.level.power_kw - (back.level.power_kw if back else reference.power_kw),
            doubt_kw=0,
            amps=None,
            there=[there],
            back=[back] if back else [],
        )

    @property
    def _present_kw(self) -> float:
        own_kw = self._own_kw(-math.inf)
        if self.state and (self._bench.judge or own_kw is None):
            return self.state.power_kw
        return own_kw or 0

    @property
    def _dwell(self) -> float:
        """How long a level must hold. Noise takes more readings, if they come often enough."""
        series = self._bench.metered
        if not self._bench.judge or series.interval >= LONGEST_DWELL_SECONDS:
            return DWELL_SECONDS
        readings = max((series.noise_kw / _WANTED_ERROR_KW) ** 2, 1.1)
        return min(max(readings * series.interval, DWELL_SECONDS), LONGEST_DWELL_SECONDS)

    def _settle(
        self, state: State, before: Level | None, expected_kw: Sequence[float]
    ) -> Level | None:
        bench, series, dwell = self._bench, self._bench.witness, self._dwell
        began, interval = bench.seconds, series.interval
        # A small change can hide in the noise, so readings from before it is due are no use.
        earliest = dwell + (self._shortest_delay if math.isfinite(self._shortest_delay) else 0)
        while True:
            bench.tick()
            if bench.is_absent and not bench.is_restoring:
                began = bench.seconds
            waited = bench.seconds - began
            level = series.level(began, dwell)
            if not level:
                if not (bench.judge or any(map(_is_change, expected_kw))) and waited >= 2 * dwell:
                    return before
                if waited >= max(state.patience + 2 * interval, OWN_SILENCE_SECONDS):
                    return None if bench.judge else before  # a device may tell only changes
                continue
            change_kw = level.power_kw - (before.power_kw if before else 0)
            error_kw = math.hypot(level.error_kw, before.error_kw if before else 0)
            has_moved = abs(change_kw) > STEADY_KW + 2 * error_kw
            is_steady = bench.seconds - level.since >= dwell
            met_kw = [kw for kw in expected_kw if is_near(change_kw, kw, error_kw)]
            is_quiet = any(not _is_change(kw) for kw in met_kw) and waited >= earliest + dwell
            is_clear = abs(change_kw) > STEADY_KW + 8 * series.noise_kw or waited >= earliest
            if is_steady and ((met_kw and has_moved and is_clear) or is_quiet):
                return level
            patience = interval + self._patience(state, change_kw * has_moved, expected_kw[-1])
            if is_steady and waited >= patience:
                return level
            if waited >= interval + max(state.patience, state.ramp) + 2 * dwell:
                return None

    def _patience(self, state: State, change_kw: float, expected_kw: float) -> float:
        """A part of a rise may be a ramp. Any other surprise is not worth waiting out."""
        if not change_kw:
            return state.patience
        if 0 < change_kw < expected_kw:
            return state.ramp or state.patience
        is_retried = self._bench.judge and state.is_repeatable
        return min(state.patience, 2 * self._shortest_delay + 20) if is_retried else state.patience

    def _own_kw(self, since: float) -> float | None:
        samples = self._bench.own.samples
        return samples[-1].power_kw if samples and samples[-1].seconds > since else None

    def _await_own(self, began: float, before_kw: float | None, change_kw: float) -> None:
        """Gives the device time to tell of the change that the meter has seen."""
        bench = self._bench

        def has_told() -> bool:
            if (own_kw := self._own_kw(began)) is None:
                return not _is_change(change_kw)
            is_late = self._own_kw(self.settled_at + OWN_LAG_SECONDS) is not None
            return is_late or is_near(own_kw - (before_kw or 0), change_kw, 0)

        bench.wait(OWN_SILENCE_SECONDS - (bench.seconds - began), has_told)


def agreed(
    reference: State,
    state: State,
    edges: Sequence[Edge],
    doubt_kw: float = 0,
    *,
    is_final: bool = False,
) -> Measurement | None:
    """What the edges between two states show, if two agree. A surprise takes three, if it can."""
    groups = [[other for other in edges if _agree(state, one, other)] for one in edges]
    group = max(groups, key=len, default=[])
    there = [edge for edge in group if edge.state == state]
    back = [edge for edge in group if edge.state != state]
    if not (there and back):
        return None
    means_kw = [fmean(_towards(state, edge) for edge in way) for way in (there, back)]
    change_kw = fmean(means_kw)
    # Two edges in a row share the level between them, so their errors are not independent.
    error_kw = 0.87 * fmean(edge.error_kw for edge in group)
    is_plain = is_near(change_kw, state.power_kw - reference.power_kw, error_kw)
    is_plain |= is_final or any(edge.is_borne_out for edge in group)
    if len(group) < 3 and not (is_plain and len(edges) <= 3):
        return None
    return Measurement(
        state=state,
        power_kw=reference.power_kw + change_kw,
        change_kw=change_kw,
        doubt_kw=math.hypot(2 * error_kw, doubt_kw, (means_kw[0] - means_kw[1]) / 4),
        amps=mean_amps([_amps_towards(state, edge) for edge in group]),
        there=there,
        back=back,
    )


def is_near(found_kw: float, expected_kw: float, error_kw: float) -> bool:
    """Whether a power is the one that was expected, roughly."""
    return abs(found_kw - expected_kw) <= 0.15 * abs(expected_kw) + STEADY_KW + 2 * error_kw


def as_step(label: str, asked_kw: float, found: Measurement | None) -> Step:
    """A measurement as a line of the result."""
    if not found:
        return Step(label, round(asked_kw, 3), None, None, None)
    own_kw = None if found.own_kw is None else round(found.own_kw, 3)
    measured_kw, doubt_kw = round(found.power_kw, 3), round(found.doubt_kw, 3)
    return Step(label, round(asked_kw, 3), measured_kw, doubt_kw, own_kw)


def _is_change(change_kw: float) -> bool:
    return abs(change_kw) > STEADY_KW


def _towards(state: State, edge: Edge) -> float:
    return edge.change_kw if edge.state == state else -edge.change_kw


def _amps_towards(state: State, edge: Edge) -> tuple[float, ...] | None:
    sign = 1 if edge.state == state else -1
    return edge.amps and tuple(sign * amps for amps in edge.amps)


def _agree(state: State, one: Edge, other: Edge) -> bool:
    slack_kw = 2 * STEADY_KW + 0.04 * abs(one.change_kw) + 3 * max(one.error_kw, other.error_kw)
    return abs(_towards(state, one) - _towards(state, other)) <= slack_kw


def _difference(
    after: tuple[float, ...] | None, before: tuple[float, ...] | None
) -> tuple[float, ...] | None:
    if not (after and before):
        return None
    return tuple(now - then for now, then in zip(after, before, strict=False))


def _first_told(edges: Sequence[Edge]) -> float | None:
    """The first edge waits longest for the device, so its word is the surest."""
    return next((edge.own_kw for edge in edges if edge.own_kw is not None), None)
