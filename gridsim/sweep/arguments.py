"""A study's options, read from a command line and written back as one."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.policies.loading import PolicyReference
from gridsim.sweep.inputs import Inputs

NOT_STUDIES = ("serve", "demo", "hil", "sweep")
# A path is an output if its option has one of these names or a default. Any other is an input.
OUTPUTS = ("out", "output", "report")

Setting = tuple[click.Option, list[str]]
"""An option with its values, of which most take one. A flag's is "true" or "false"."""


def find_study(root: click.Context, name: str) -> click.Command:
    """The command of this name, if it is one that a sweep can run."""
    group = root.command
    assert isinstance(group, click.Group)
    study = None if name in NOT_STUDIES else group.get_command(root, name)
    if study is None or not any("--json" in option.opts for option in study.params):
        raise InputError(
            f"{name!r} is not a study. Right after sweep, name a command that takes --json, such"
            f" as run, and is not one of {', '.join(NOT_STUDIES)}."
        )
    return study


def find_option(study: click.Command, flag: str) -> click.Option:
    """The study's option that is spelt like this."""
    options = [p for p in study.params if isinstance(p, click.Option) and "--json" not in p.opts]
    for option in options:
        if flag in (*option.opts, *option.secondary_opts):
            return option
    known = ", ".join(option.opts[0] for option in options)
    raise InputError(f"gridsim {study.name} has no option {flag}. Choose from {known}.")


def parse_settings(study: click.Command, arguments: Sequence[str]) -> Iterator[Setting]:
    """Each option on a command line, with its value as text."""
    words = iter(arguments)
    for word in words:
        flag, equals, text = word.partition("=")
        option = find_option(study, flag)
        if option.is_flag:
            yield option, [switch_state(option, flag, text if equals else "true")]
            continue
        values = [text] if equals else []
        values += islice(words, option.nargs - len(values))
        if not values:
            raise InputError(f"{flag} has no value. Give one.")
        yield option, values


def switch_state(option: click.Option, flag: str, value: str) -> str:
    """A switch's value under its main name: --random=true is --deterministic=false."""
    if value.lower() not in ("true", "false"):
        raise InputError(f"{flag} is a switch, so it cannot be {value!r}. Give true or false.")
    is_on = (value.lower() == "true") == (flag in option.opts)
    return "true" if is_on else "false"


def as_arguments(settings: Sequence[Setting]) -> list[str]:
    """The settings as the words of a command line."""
    words: list[str] = []
    for option, values in settings:
        if option.is_flag:
            spellings = option.opts if values == ["true"] else option.secondary_opts
            words += spellings[:1]  # a switch may have none for "off"
        else:
            words += [option.opts[0], *values]
    return words


def relocated(option: click.Option, values: Sequence[str], inputs: Inputs) -> list[str]:
    """The values for a worker: an output in the point's own folder, an input in our copy."""
    kinds = option.type.types if isinstance(option.type, click.Tuple) else [option.type]
    pairs = zip(kinds, values, strict=True)
    return [_relocated(option, kind, value, inputs) for kind, value in pairs]


def _relocated(option: click.Option, kind: Any, value: str, inputs: Inputs) -> str:
    if not isinstance(kind, click.Path | click.Choice):
        return value
    path = kind.convert(value, option, None)
    if isinstance(path, PolicyReference):
        return inputs.add_policy(path)
    if not isinstance(path, Path):
        return value
    if option.name in OUTPUTS or isinstance(option.default, str | Path):
        return path.resolve().name
    return inputs.add_case(path) if option.name == "case" else inputs.add_file(path)
