import secrets
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options
from gridsim.commands._policy import custom_policy, policy_for, policy_options
from gridsim.grid.model import Conditions
from gridsim.live.households import allow_connections
from gridsim.policies.calendar.spread import CalendarSpread
from gridsim.policies.interface import DayPolicy, GridFacts
from gridsim.policies.loading import PolicyReference
from gridsim.report.demo import comparison, demo_page
from gridsim.studies.calendar import OnCalendar
from gridsim.studies.demo import DemoStudy
from gridsim.support.output import json_text, print_table, progress_bar, write_file


@click.command("demo", context_settings={"show_default": True})
@click.option(
    "--broker",
    default="embedded",
    is_flag=False,
    flag_value="mosquitto",
    help="With no value, start Mosquitto. With an address, use the broker there.",
)
@login_options
@click.option("--controllers", type=click.IntRange(1, 10_000), default=200)
@click.option("--days", type=click.IntRange(1, 60), default=3)
@shared.report_option("out/demo.html")
@policy_options("spread", custom=True)
@shared.seed_option
@shared.json_option
def command(case: Case, controllers: int, days: int, report: Path, **options: Any) -> None:
    """Run an operator and real controllers over MQTT, with no set-up."""
    shared.note_one_bus(case)
    allow_connections(controllers)  # before the broker starts, so that it inherits the limit
    with progress_bar() as bar, broker_for(options, f"demo-{secrets.token_hex(4)}") as broker:
        task = bar.add_task("Training", total=None)
        policy, conditions = _policy(case, options)
        demo = DemoStudy(
            case=case,
            conditions=conditions,
            policy=policy,
            v2g_share=options["v2g_share"] or 0,
            controllers=controllers,
            days=days,
            seed=options["seed"],
        )
        description = f"{controllers} controllers, {days} days over MQTT"
        bar.update(task, description=description, total=demo.hours)
        run = demo.run(broker, on_hour=lambda: bar.advance(task))

    rivals = demo.rivals()
    scores = demo.scores(run, rivals)
    write_file(report, demo_page(demo, scores))
    if options["as_json"]:
        click.echo(json_text(demo.figures(run, rivals) | {"report": str(report.resolve())}))
    else:
        print_table(f"{case.system.name}, mean of {days} days", *comparison(scores))
        click.echo(f"Report: {report.resolve()}")


def _policy(case: Case, options: dict[str, Any]) -> tuple[DayPolicy | OnCalendar, Conditions]:
    """The spread runs in calendar time, unless the day repeats exactly or cars discharge."""
    repeating = options["deterministic"] or options["v2g_share"]
    if isinstance(options["policy"], PolicyReference):
        if repeating:
            raise InputError(
                "--deterministic and --v2g-share are for the built-in policies. Leave them out."
            )
        return custom_policy(options["policy"], None, options)
    if repeating or options["policy"] not in (None, "spread"):
        return policy_for(case, options, "spread")
    conditions = shared.given(Conditions(), options)
    return CalendarSpread(GridFacts.of(case, conditions.penetration, slot_hours=1)), conditions
