"""The points of a sweep, as command lines that their study is known to accept."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import click

from controller.common.errors import InputError
from gridsim.sweep.inputs import Inputs

MAX_POINTS = 10_000
NOT_STUDIES = ("serve", "demo", "hil", "sweep")
# A path is an output if its option has one of these names or a default. Any other is an input.
OUTPUTS = ("out", "output", "report")

Setting = tuple[click.Option, str]
"""An option with its value. A flag's is "true" or "false"."""


@dataclass(frozen=True)
class Point:
    number: int
    settings: dict[str, str]
    arguments: list[str]
    """For `gridsim`, in a folder of the point's own."""


def find_study(root: click.Context, name: str) -> click.Command:
    group = root.command
    assert isinstance(group, click.Group)
    study = None if name in NOT_STUDIES else group.get_command(root, name)
    if study is None or not any("--json" in option.opts for option in study.params):
        raise InputError(
            f"{name!r} is not a study. Right after sweep, name a command that takes --json, such"
            f" as run, and is not one of {', '.join(NOT_STUDIES)}."
        )
    return study


def points(
    study: click.Command, fixed: Sequence[str], grid: Mapping[str, Sequence[str]], inputs: Inputs
) -> list[Point]:
    """The last of `grid` varies fastest. The files that the points read are added to `inputs`."""
    if (count := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points. Split it into {MAX_POINTS:,} or fewer.")
    common = list(_parse(study, fixed))
    varied = [_option(study, f"--{name}") for name in grid]
    for option in varied:
        if varied.count(option) + (option in dict(common)) > 1:
            raise InputError(f"{option.opts[0]} is set twice. Either fix it or vary it, once.")
    result = []
    for number, values in enumerate(product(*grid.values()), start=1):
        labels = dict(zip(grid, values, strict=True))
        settings = common + [
            (option, _state(option, f"--{name}", value) if option.is_flag else value)
            for option, (name, value) in zip(varied, labels.items(), strict=True)
        ]
        if "seed" not in grid or labels["seed"] == grid["seed"][0]:
            _check(study, settings, labels)
        moved = [(option, _relocated(option, value, inputs)) for option, value in settings]
        result.append(Point(number, labels, [str(study.name), *_arguments(moved), "--json"]))
    return result


def describe(settings: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items()) or "the study"


def _option(study: click.Command, flag: str) -> click.Option:
    options = [p for p in study.params if isinstance(p, click.Option) and "--json" not in p.opts]
    for option in options:
        if flag in (*option.opts, *option.secondary_opts):
            return option
    known = ", ".join(option.opts[0] for option in options)
    raise InputError(f"gridsim {study.name} has no option {flag}. Choose from {known}.")


def _parse(study: click.Command, arguments: Sequence[str]) -> Iterator[Setting]:
    words = iter(arguments)
    for word in words:
        flag, equals, text = word.partition("=")
        option = _option(study, flag)
        if option.is_flag:
            yield option, _state(option, flag, text if equals else "true")
        elif (value := text if equals else next(words, None)) is None:
            raise InputError(f"{flag} has no value. Give one.")
        else:
            yield option, value


def _state(option: click.Option, flag: str, value: str) -> str:
    """--random=true is --deterministic=false."""
    if value.lower() not in ("true", "false"):
        raise InputError(f"{flag} is a switch, so it cannot be {value!r}. Give true or false.")
    return str((value.lower() == "true") == (flag in option.opts)).lower()


def _arguments(settings: Sequence[Setting]) -> list[str]:
    words = []
    for option, value in settings:
        if option.is_flag:
            words += (option.opts if value == "true" else option.secondary_opts)[:1]
        else:
            words += [option.opts[0], value]
    return words


def _check(study: click.Command, settings: Sequence[Setting], labels: Mapping[str, str]) -> None:
    try:
        study.make_context(study.name, _arguments(settings)).close()
    except (click.ClickException, InputError) as error:
        cause = error.format_message() if isinstance(error, click.ClickException) else error
        raise InputError(f"{describe(labels)}: {cause}") from None


def _relocated(option: click.Option, value: str, inputs: Inputs) -> str:
    """Outputs go to the point's own folder, and inputs come from the sweep's copy."""
    if not isinstance(option.type, click.Path):
        return value
    if not isinstance(path := option.type.convert(value, option, None), Path):
        return value
    if option.name in OUTPUTS or isinstance(option.default, str | Path):
        return path.resolve().name
    return inputs.add_case(path) if option.name == "case" else inputs.add_file(path)
