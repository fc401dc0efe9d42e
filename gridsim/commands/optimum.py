from typing import Any

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._results import show
from gridsim.daily.rule import Kind
from gridsim.grid.model import Conditions
from gridsim.studies.daily import solve_mean_day


@click.command("optimum")
@shared.case_option
@shared.policy_option
@shared.penetration_option
@shared.battery_options
@shared.json_option
def command(case: Case, policy: Kind | None, as_json: bool, **options: Any) -> None:
    """Solve the mean day exactly, with HiGHS."""
    shared.note_one_bus(case)
    kind, conditions = policy or "iso", shared.given(Conditions(deterministic=True), options)
    result = solve_mean_day(case, conditions, kind)
    title = f"{case.system.name}: the {kind} optimum at {conditions.penetration:.0%} penetration"
    show(title, result, as_json)
