"""Options that several commands share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click
from pydantic import BaseModel

from gridsim.case.model import MAX_PRICE, Case
from gridsim.case.read import read_case
from gridsim.commands._values import FILE as FILE
from gridsim.commands._values import Number as Number
from gridsim.commands._values import bundle as bundle
from gridsim.daily.dissertation import DECLINING
from gridsim.daily.rule import KINDS
from gridsim.grid.model import LEAST_ROUND_TRIP_EFFICIENCY
from gridsim.policies.loading import PolicyReference
from gridsim.support.output import stderr

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound=BaseModel)


class StepSize(Number):
    """A step size for the dissertation's trainer: a number, or "declining"."""

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        """Reads the word or the number."""
        return DECLINING if value == "declining" else super().convert(value, param, ctx)


class PolicyChoice(click.Choice[str]):
    """A built-in policy's name, or a class of the user's own."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The name, or a `PolicyReference`."""
        return PolicyReference.parse(value) if ":" in value else super().convert(value, param, ctx)

    def get_metavar(self, param: Any, ctx: Any) -> str:
        """The choices, for the help."""
        return f"[{'|'.join(self.choices)}|MODULE:CLASS]"

    def get_invalid_choice_message(self, value: Any, ctx: Any) -> str:
        """Says how to name one's own, too."""
        return f"{super().get_invalid_choice_message(value, ctx)} Name your own as module:Class."


case_option = click.option(
    "--case",
    type=FILE,
    callback=lambda _context, _option, path: read_case(path),
    help="A case.toml or its folder.  [default: built-in California]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
policy_option = click.option("--policy", type=click.Choice(KINDS), help="[default: iso]")
trained_option = click.option(
    "--trained", type=FILE, help="Use this saved policy instead of training one."
)
clearing_option = click.option(
    "--clearing",
    type=click.Choice(["merit-order", "network", "commitment"]),
    help="On one bus; with the case's lines and storage; or with its start-ups too.  [default:"
    " network, if the case has one]",
)
penetration_option = click.option(
    "--penetration",
    type=Number(0, 1),
    help="The fraction of the case's cars that are electric.  [default: 1]",
)
deterministic_option = click.option(
    "--deterministic/--random",
    default=None,
    help="Mean or random wind and arrivals.  [default: random]",
)
wind_error_option = click.option(
    "--wind-error",
    type=Number(0, 1, min_open=True),
    help="The hourly wind error, relative to the wind.  [default: 0.2]",
)
departure_error_option = click.option(
    "--departure-error-hours",
    type=Number(0, 12),
    default=0,
    help="The mean error, either way, in the departure that a driver declares.",
)


battery_options = bundle(
    click.option(
        "--round-trip-efficiency",
        type=Number(LEAST_ROUND_TRIP_EFFICIENCY, 1),
        help="The share of a charge that V2G gives back.  [default: 1]",
    ),
    click.option(
        "--wear-per-mwh",
        type=Number(0, MAX_PRICE),
        help="Battery wear for each MWh given back.  [default: 0]",
    ),
)
v2g_options = bundle(
    click.option(
        "--v2g-share", type=Number(0, 1), help="Of distinct cars can discharge.  [default: 0]"
    ),
    battery_options,
)
condition_options = bundle(
    penetration_option, deterministic_option, wind_error_option, battery_options
)
training_options = bundle(
    click.option("--trainer", type=click.Choice(["default", "dissertation"])),
    click.option("--iterations", type=click.IntRange(1, 100_000), help="Of the trainer."),
    click.option(
        "--slope-step",
        type=StepSize(0, 1, min_open=True),
        help='The dissertation trainer\'s step size, or "declining".  [default: 0.5]',
    ),
    click.option(
        "--price-step", type=StepSize(0, 1, min_open=True), help="Likewise.  [default: 0.1]"
    ),
    seed_option,
)


def report_option(default: str | None, help: str = "") -> Callable[[F], F]:
    """The `--report` option, which names an HTML file."""

    def check(_context: Any, _option: Any, path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in (".html", ".htm"):
            raise click.BadParameter("name a file that ends in .html.")
        return path

    return click.option(
        "--report", type=FILE, default=default, show_default=True, callback=check, help=help
    )


def note_one_bus(case: Case) -> None:
    """Says what a study that clears by the merit order leaves out of the case."""
    if case.network or case.storage or case.plants.units:
        stderr.print(
            "This study clears on one bus, with no lines, storage or start-ups."
            " `gridsim simulate` can count them."
        )


def given(defaults: S, options: Mapping[str, Any]) -> S:
    """`defaults`, with the fields for which an option was given."""
    names = type(defaults).model_fields.keys() & options.keys()
    return defaults.model_copy(update={n: options[n] for n in names if options[n] is not None})
