"""Finds the steady levels in a meter's readings, and how far they can be trusted."""

import math
from itertools import pairwise
from statistics import fmean, median, median_low
from typing import NamedTuple

from controller.onboarding.exercise.result import Sample

STEADY_KW = 0.1
"""What even a steady load wobbles by."""
# For normal noise, the median step between two readings is this share of its deviation.
_MEDIAN_STEP = 0.954
# A kettle switches twice. More jumps than that are a hob, a washing machine or passing clouds.
_MOST_STRAYS = 2
_RECENT = 60


class Level(NamedTuple):
    """A power that has held for a while."""

    power_kw: float
    error_kw: float
    """The standard error of that mean."""
    amps: tuple[float, ...] | None
    since: float
    """When it was first read."""
    after: float
    """When something else was last read."""


class Series:
    """The readings of one meter. Times are seconds since the exercise began."""

    def __init__(self) -> None:
        self.samples: list[Sample] = []
        self._wobbles_kw: list[float] = []
        self._strays_kw: list[float] = []
        self._direction = 0.0
        self._follows_command = self._awaits_jump = False

    def add(self, sample: Sample, *, is_excused: bool = False) -> None:
        """Takes a reading, if it is new. `is_excused` says that a jump may be the device's."""
        last = self.samples[-1] if self.samples else None
        if last and sample.seconds <= last.seconds:
            return
        if last and not is_excused:
            self._note_step(sample.power_kw - last.power_kw)
        self.samples.append(sample)

    def expect(self, direction: float) -> None:
        """Notes a command that should move the power up or down, or with 0 that none is due."""
        self._direction = direction
        self._follows_command = self._awaits_jump = bool(direction)

    @property
    def interval(self) -> float:
        """The usual time between two readings, or 0 until there are two."""
        gaps = [later.seconds - one.seconds for one, later in pairwise(self.samples[-_RECENT:])]
        return median(gaps) if gaps else 0

    @property
    def noise_kw(self) -> float:
        """The standard deviation of one reading."""
        return median_low(self._wobbles_kw[-_RECENT:] or [0]) / _MEDIAN_STEP

    @property
    def restless_kw(self) -> float:
        """The size of the jumps that the house keeps making by itself, or 0 if it does not."""
        return median(self._strays_kw) if len(self._strays_kw) > _MOST_STRAYS else 0

    def level(self, since: float, seconds: float) -> Level | None:
        """The level that has held lately, as a mean of `seconds`. None with no reading `since`."""
        band_kw = self._band_kw
        run: list[Sample] = []
        total_kw, after = 0.0, since
        for sample in reversed(self.samples[-10 * _RECENT :]):
            if sample.seconds <= since:
                break
            if run and abs(sample.power_kw - total_kw / len(run)) > band_kw:
                after = sample.seconds
                break
            run.append(sample)
            total_kw += sample.power_kw
        if not run:
            return None
        latest = [one for one in run if one.seconds >= run[0].seconds - seconds]
        power_kw = fmean(one.power_kw for one in latest)
        error_kw = self.noise_kw / math.sqrt(len(latest))
        amps = mean_amps([one.amps for one in latest])
        return Level(power_kw, error_kw, amps, run[-1].seconds, after)

    @property
    def _band_kw(self) -> float:
        return STEADY_KW + 4 * self.noise_kw

    def _note_step(self, step_kw: float) -> None:
        is_jump = abs(step_kw) > 3 * STEADY_KW + 6 * self.noise_kw and len(self._wobbles_kw) > 2
        # The first jump is the device's, even the wrong way. More the right way are its ramp.
        if is_jump and not self._awaits_jump and step_kw * self._direction <= 0:
            self._strays_kw.append(abs(step_kw))
        self._awaits_jump &= not is_jump
        if not self._follows_command:
            self._wobbles_kw.append(abs(step_kw))
        self._follows_command = False


def mean_amps(readings: list[tuple[float, ...] | None]) -> tuple[float, ...] | None:
    """The mean current on each phase, of those readings that tell it."""
    known = [amps for amps in readings if amps]
    return tuple(map(fmean, zip(*known, strict=False))) or None
