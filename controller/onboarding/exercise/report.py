"""The result of an exercise, as lines to read and as a report that can be sent to others."""

from collections.abc import Iterator
from typing import Any

from controller.common.files.toml_writer import toml_text
from controller.common.trace.public_settings import public_tables
from controller.common.trace.redaction import Redactor
from controller.onboarding.exercise.result import Result, Sample
from controller.onboarding.provenance import provenance
from controller.settings import Settings

FORMAT, VERSION = "valleyfill-exercise", 1

_OUTCOMES = {
    "passed": "Passed",
    "failed": "Failed",
    "not proven": "Not proven, as some checks could not be judged",
}


def summary(result: Result) -> Iterator[str]:
    """What follows the checks on the screen."""
    if result.stopped:
        yield f"It ended early. {result.stopped}"
    minutes, seconds = divmod(round(result.seconds), 60)
    word = "" if result.independent else ", on the device's own word"
    yield f"{_OUTCOMES[result.outcome]}{word}. It took {minutes}:{seconds:02}."
    if result.not_restored:
        yield "Not as it was found:"
        yield from (f"- {note}" for note in result.not_restored)
    else:
        yield "The device is as it was found."
    if result.suggestions:
        yield "These settings fit. Change them in your file, and leave the rest:\n"
        yield toml_text(result.suggestions)


def teach_secrets(redactor: Redactor, settings: Settings) -> None:
    """Those of the settings, and the address with a charger's id that its faults name."""
    public_tables(settings, settings.folder, redactor)
    for car in settings.cars:
        if car.charger.type == "ocpp":
            redactor.hide(f"{car.charger.port}/{car.charger.id}")


def as_report(result: Result, settings: Settings) -> dict[str, Any]:
    """The report as JSON. It holds no password, token, tag or location."""
    redactor = Redactor()
    teach_secrets(redactor, settings)
    public = redactor.text  # a driver's fault may name an address or an id
    return {
        "format": FORMAT,
        "version": VERSION,
        "device": public(result.device),
        "kind": result.kind,
        "passed": result.outcome == "passed",
        "outcome": result.outcome,
        "independent_meter": result.independent,
        "seconds": result.seconds,
        "stopped": result.stopped and public(result.stopped),
        "checks": [
            {"name": check.name, "verdict": check.verdict, "detail": public(check.detail)}
            for check in result.checks
        ],
        "steps": [step._asdict() for step in result.steps],
        "suggested_settings": public(toml_text(result.suggestions)),
        "not_restored": list(map(public, result.not_restored)),
        **provenance(settings),
        "readings": {
            "meter": list(map(_as_row, result.meter_readings)),
            "device": list(map(_as_row, result.own_readings)),
        },
        "trace": result.trace,
    }


def _as_row(sample: Sample) -> list[float]:
    return [round(value, 3) for value in (sample.seconds, sample.power_kw, *(sample.amps or ()))]
