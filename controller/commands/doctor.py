import json
import logging
import sys
from pathlib import Path

import click

from controller.commands._settings import settings_argument
from controller.common.console import log_to_stderr
from controller.onboarding.doctor import Doctor
from controller.settings import read_settings

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}


@click.command("doctor")
@settings_argument
@click.option(
    "--wait-seconds",
    type=click.IntRange(1, 3600),
    default=10,
    help="For each broker and for the devices. Default: 10.",
)
@click.option("--test-alert", is_flag=True, help="Send a test alert by ntfy and to the webhook.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(path: Path, wait_seconds: int, test_alert: bool, as_json: bool) -> None:
    """Check SETTINGS, the clock, prices, brokers and chargers, and say what to mend.

    It commands nothing. Exits 1 if it finds a fault.
    """
    log_to_stderr(logging.ERROR)
    doctor = Doctor(read_settings(path), wait_seconds, sends_alert=test_alert)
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
