"""What any option may be made of. It needs no numeric package, and nor does `gridsim aggregate`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])
FILE = click.Path(path_type=Path)


class Number(click.FloatRange):
    """A number in a range, and never NaN."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        """Reads the number, or fails with the cause."""
        number = float(super().convert(value, param, ctx))
        if math.isnan(number):
            self.fail("it is not a number.", param, ctx)
        return number


def bundle(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several options as one decorator."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate
