import json
import logging
import sys
from pathlib import Path
from typing import Any

import click

from controller.commands._settings import settings_argument
from controller.common.console import flag, log_to_stderr
from controller.onboarding.doctor import Doctor
from controller.settings import read_settings

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}


@click.command("doctor")
@settings_argument
@click.option(
    "--wait-seconds",
    type=click.IntRange(1, 3600),
    help="For each broker and for the devices. Default: 10, or 120 with --exercise.",
)
@click.option("--test-alert", is_flag=True, help="Send a test alert by ntfy and to the webhook.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--exercise", is_flag=True, help="Instead, switch a charger or battery to prove it.")
@click.option("--device", metavar="NAME", help="The car or battery to exercise.")
@click.option("--meter", metavar="NAME", help="The meter that judges it. Default: the first.")
@click.option("--no-meter", is_flag=True, help="Take the device's word.")
@click.option(
    "--report",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="Where the exercise's report goes. Default: beside the database.",
)
@click.option("--yes", is_flag=True, help="Exercise without asking first.")
def command(
    path: Path,
    wait_seconds: int | None,
    test_alert: bool,
    as_json: bool,
    exercise: bool,
    **options: Any,
) -> None:
    """Check SETTINGS, the clock, prices, brokers and chargers, and say what to mend.

    Without --exercise it commands nothing. Exits 1 if it finds a fault.
    """
    log_to_stderr(logging.ERROR)
    if exercise:
        from controller.commands._exercise import exercise_command

        if test_alert:
            raise click.UsageError("Give --test-alert or --exercise, not both.")
        sys.exit(exercise_command(path, wait_seconds, as_json, **options))
    if given := [flag(name) for name, value in options.items() if value]:
        raise click.UsageError(f"{given[0]} needs --exercise.")
    doctor = Doctor(read_settings(path), wait_seconds or 10, sends_alert=test_alert)
    findings = []
    for finding in doctor.findings():
        findings.append(finding)
        verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict])
        click.echo(f"{verdict}{finding.name}: {finding.detail}", err=as_json)
    passed = all(finding.verdict != "fault" for finding in findings)
    if as_json:
        checks = [finding._asdict() for finding in findings]
        click.echo(json.dumps({"passed": passed, "checks": checks}))
    if not passed:
        sys.exit(1)
