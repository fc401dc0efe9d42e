"""`emc doctor --exercise`."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import click

from controller.common.errors import InputError
from controller.common.files.atomic import write_whole
from controller.onboarding.exercise.consent import agrees, cancelled_by_signals
from controller.onboarding.exercise.report import as_report, summary
from controller.onboarding.exercise.run import WAIT_SECONDS, announce, check_free, exercise
from controller.settings import Settings, read_settings
from controller.settings.meters import AnyMeterSettings

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red", "not judged": "cyan"}
_INTERRUPTED = 130


def exercise_command(
    path: Path,
    wait_seconds: int | None,
    as_json: bool,
    *,
    device: str | None,
    meter: str | None,
    no_meter: bool,
    report: Path | None,
    yes: bool,
) -> int:
    """Asks, exercises and reports. Returns the exit code."""
    settings, show = read_settings(path), partial(_show, err=as_json)
    judge = _find_meter(settings, meter, no_meter)
    with _naming(path):
        plan = announce(settings, device, judge)
        check_free(settings)
    report = _report_file(settings, report)
    show("\n".join(plan))
    if not (yes or agrees(err=as_json)):
        show("Nothing was switched.")
        return 1
    with cancelled_by_signals() as cancelled:
        with _naming(path):
            result = exercise(
                settings,
                device,
                judge,
                wait_seconds=wait_seconds or WAIT_SECONDS,
                show=show,
                is_cancelled=cancelled.is_set,
            )
        show("")
        for check in result.checks:
            verdict = click.style(f"{check.verdict:11}", fg=_COLOURS[check.verdict])
            show(f"{verdict}{check.name}: {check.detail}")
        show("\n".join(["", *summary(result)]))
        text = json.dumps(as_report(result, settings))
        if as_json:
            _show(text, err=False)
        try:
            write_whole(report, text.encode(), 0o644)
        except OSError as error:
            raise InputError(f"{report}: cannot write it ({error.strerror}).") from None
        show(f"The report is {report}. It holds no secrets, and can go with a bug report.")
    return _INTERRUPTED if cancelled.is_set() else int(result.outcome != "passed")


def _show(text: str, *, err: bool) -> None:
    with suppress(OSError):  # the device must be put back even if the terminal has gone
        click.echo(text, err=err)


def _find_meter(settings: Settings, name: str | None, no_meter: bool) -> AnyMeterSettings | None:
    if name and no_meter:
        raise click.UsageError("Give --meter or --no-meter, not both.")
    real = [one for one in settings.meters if one.type != "simulated"]
    found = next((one for one in real if name in (None, one.name)), None)
    if name and not found:
        names = ", ".join(repr(one.name) for one in real) or "none"
        raise InputError(f"--meter: there is no real meter {name!r}. There are: {names}.")
    return None if no_meter else found


def _report_file(settings: Settings, given: Path | None) -> Path:
    """It is checked now, and not after ten minutes."""
    folder = (settings.folder / settings.database).parent
    now = datetime.now(UTC).astimezone(settings.timezone)
    file = given or folder / f"exercise-{now:%Y%m%d-%H%M%S}.json"
    if not (os.access(file.parent, os.W_OK) and file.parent.is_dir()):
        cure = "Run this as the controller's user, or give --report"
        raise InputError(f"{file}: cannot write the report there. {cure}.")
    if os.path.lexists(file) and not (file.suffix == ".json" and file.is_file()):
        raise InputError(f"{file}: it exists, and is no report. Give --report another name.")
    return file


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
