"""The points of a sweep, as command lines that their study is known to accept."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import click

from controller.common.errors import InputError
from gridsim.sweep.arguments import (
    Setting,
    as_arguments,
    find_option,
    parse_settings,
    relocated,
    switch_state,
)
from gridsim.sweep.inputs import Inputs

MAX_POINTS = 10_000


@dataclass(frozen=True)
class Point:
    """One run of the study, with one value of each varied option."""

    number: int
    settings: dict[str, str]
    arguments: list[str]
    """For `gridsim`, in a folder of the point's own."""


def read_grid(vary: Sequence[tuple[str, str]], seeds: str | None) -> dict[str, list[str]]:
    """The values to try for each option, from the lists given to --vary and --seeds."""
    lists = list(vary) if seeds is None else [*vary, ("seed", seeds)]
    grid: dict[str, list[str]] = {}
    for option, text in lists:
        name = option.lstrip("-").replace("_", "-")
        if name in grid:
            raise InputError(f"{name} is varied twice. List all its values at once.")
        parts = [part.strip() for part in text.split(",")]
        values = _seeds(parts) if name == "seed" else parts
        if "" in parts or len(set(values)) < len(values):
            raise InputError(f"{name}={text} has an empty or repeated value. List each once.")
        grid[name] = values
    return grid


def points_of(
    study: click.Command, fixed: Sequence[str], grid: Mapping[str, Sequence[str]], inputs: Inputs
) -> list[Point]:
    """Every combination of the grid's values, with the last option varying fastest.

    The files that the points read are added to `inputs`.
    """
    count = math.prod(map(len, grid.values()))
    if count > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points. Split it into {MAX_POINTS:,} or fewer.")
    common = list(parse_settings(study, fixed))
    varied = {name: find_option(study, f"--{name}") for name in grid}
    _refuse_repeats(list(varied.values()), common)
    points = []
    for number, values in enumerate(product(*grid.values()), start=1):
        labels = dict(zip(grid, values, strict=True))
        settings = common + [_setting(varied[name], name, labels[name]) for name in grid]
        if "seed" not in grid or labels["seed"] == grid["seed"][0]:
            _check(study, settings, labels)
        moved = [(option, relocated(option, words, inputs)) for option, words in settings]
        points.append(Point(number, labels, [str(study.name), *as_arguments(moved), "--json"]))
    return points


def describe(settings: Mapping[str, str]) -> str:
    """A point's settings, for a message."""
    return ", ".join(f"{name}={value}" for name, value in settings.items()) or "the study"


def _seeds(parts: Sequence[str]) -> list[str]:
    seeds: list[str] = []
    for part in parts:
        match = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or len(seeds) + len(span) > MAX_POINTS:
            raise InputError(f"seeds {part!r}: give up to {MAX_POINTS:,}, as in 0-4 or 1,7.")
        seeds += map(str, span)
    return seeds


def _refuse_repeats(varied: Sequence[click.Option], fixed: Sequence[Setting]) -> None:
    for option in varied:
        if varied.count(option) > 1 or option in dict(fixed):
            raise InputError(f"{option.opts[0]} is set twice. Either fix it or vary it, once.")


def _setting(option: click.Option, name: str, value: str) -> Setting:
    if option.is_flag:
        return option, [switch_state(option, f"--{name}", value)]
    return option, value.rsplit(maxsplit=option.nargs - 1)


def _check(study: click.Command, settings: Sequence[Setting], labels: Mapping[str, str]) -> None:
    try:
        study.make_context(study.name, as_arguments(settings)).close()
    except (click.ClickException, InputError) as error:
        cause = error.format_message() if isinstance(error, click.ClickException) else error
        raise InputError(f"{describe(labels)}: {cause}") from None
