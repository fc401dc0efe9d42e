import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click

from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.common.keys import read_signer
from controller.settings import BrokerSettings
from controller.settings.connection import read_password
from gridsim.commands import _options as shared
from gridsim.commands._broker import login_options
from gridsim.hil.chargers import Kind
from gridsim.hil.checks import Verdict, judge
from gridsim.hil.junit import junit_xml
from gridsim.hil.local import emc_settings
from gridsim.hil.recording import read_recording
from gridsim.hil.rig import LOCAL_DEVICE, PREFIX, Rig, Wiring
from gridsim.hil.scenario import Scenario, built_in_names, read_scenario
from gridsim.report.hil import check_rows, hil_page, summary
from gridsim.support.output import json_text, stderr, write_file

SUITE = "all"
MQTT_PORT, OCPP_PORT = 1883, 9000


@click.command(
    "hil",
    context_settings={"show_default": True},
    epilog=f"Built in: {', '.join(built_in_names())}.",
)
@click.argument("scenarios", nargs=-1)
@click.option("--device", "devices", multiple=True, help="[default: start a local emc run]")
@click.option(
    "--charger",
    type=click.Choice(get_args(Kind)),
    default="mqtt",
    help='What the rig plays. With "own", the device brings its car and charger.',
)
@click.option("--ocpp-url", "ocpp_urls", multiple=True, help="Where each device listens.")
@click.option("--ocpp-password-file", type=shared.FILE, help="The charge points' password.")
@click.option(
    "--broker", default="embedded", help='An address; or "embedded" or "mosquitto" on loopback.'
)
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    help="For a broker it starts.  [default: 1883 with --device, or any]",
)
@click.option("--prefix", default=PREFIX, help="Of all topics.")
@login_options
@click.option("--signing-key", type=shared.FILE, help="From `emc keys new`.")
@click.option("--real-time", is_flag=True, help="Real times, for controllers on the wall clock.")
@click.option(
    "--speed",
    type=shared.Number(1),
    help="At most this many simulated seconds per real one.  [default: as fast as answers come]",
)
@click.option("--wait", type=shared.Number(1, 86_400), default=60, help="Seconds for an answer.")
@click.option("--out", type=shared.FILE, default="out/hil", help="The folder for the results.")
@click.option("--replay", is_flag=True, help="SCENARIOS are recordings: judge them again.")
@click.option("--emc-settings", is_flag=True, help="Print an emc.toml that fits, and stop.")
@shared.case_option
@shared.json_option
def command(scenarios: tuple[str, ...], out: Path, **options: Any) -> None:
    """Test a controller against the simulator. Exits 1 if a check fails.

    SCENARIOS are TOML files, built-in names, or "all" (default: ordinary).
    """
    log_to_stderr(logging.WARNING)
    skipped: dict[str, str] = {}
    if options["replay"]:
        if not scenarios:
            raise InputError("--replay needs a recording, such as out/hil/ordinary.json.")
        verdicts = [judge(read_recording(Path(name))) for name in scenarios]
    elif options["emc_settings"]:
        click.echo(_settings(list(_read(scenarios).values()), options), nl=False)
        return
    else:
        verdicts, skipped = _run(_read(scenarios), SUITE in scenarios, out, options)
    write_file(out / "junit.xml", junit_xml(verdicts, skipped))
    write_file(out / "report.html", hil_page(verdicts, skipped))
    _show(verdicts, skipped, out.resolve(), options["as_json"])
    if not all(verdict.passed for verdict in verdicts):
        sys.exit(1)


def _read(arguments: Sequence[str]) -> dict[str, Scenario]:
    scenarios: dict[str, Scenario] = {}
    for argument in arguments or ["ordinary"]:
        for one in built_in_names() if argument == SUITE else [argument]:
            if (name := Path(one).stem) in scenarios:
                raise InputError(f"{one}: two scenarios are called {name}. Drop or rename one.")
            scenarios[name] = read_scenario(one)
    return scenarios


def _rig(options: Mapping[str, Any], port: int) -> Rig:
    keys = ("prefix", "username", "password_file", "password_env", "ca_file")
    settings = BrokerSettings(url=options["broker"], **{key: options[key] for key in keys})
    return Rig(settings, port, options["case"])


def _settings(scenarios: Sequence[Scenario], options: Mapping[str, Any]) -> str:
    """A car that can discharge also fits a scenario that wants no exports."""
    scenario = max(scenarios, key=lambda one: one.car.discharge_kw)
    device = next(iter(options["devices"]), LOCAL_DEVICE)
    broker = _rig(options, options["port"] or MQTT_PORT).settings
    charger, real_time = options["charger"], options["real_time"]
    return emc_settings(scenario, device, broker, charger, real_time, OCPP_PORT)


def _run(
    scenarios: Mapping[str, Scenario], may_skip: bool, out: Path, options: Mapping[str, Any]
) -> tuple[list[Verdict], dict[str, str]]:
    wiring = Wiring(
        **{key: options[key] for key in ("devices", "charger", "ocpp_urls", "real_time", "speed")},
        ocpp_password=read_password(options["ocpp_password_file"], None, Path()) or "",
        wait_seconds=options["wait"],
        signer=read_signer(options["signing_key"]),
    )
    rig = _rig(options, options["port"] or (MQTT_PORT if wiring.devices else 0))
    skipped = {name: why for name, one in scenarios.items() if (why := rig.obstacle(one, wiring))}
    if skipped and not may_skip:
        raise InputError("{}: {}.".format(*next(iter(skipped.items()))))
    write_file(out / "junit.xml", junit_xml([], {}))  # an old verdict must not pass for this one
    verdicts = []
    with rig:
        stderr.print(f"The broker is {rig.broker.url}, and the prefix is {rig.prefix}")
        for name in (name for name in scenarios if name not in skipped):
            stderr.print(f"Running {name} with {', '.join(wiring.devices) or 'a local emc run'}")
            recording = rig.record(name, scenarios[name], wiring)
            write_file(out / f"{name}.json", recording.model_dump_json())
            verdicts.append(judge(recording))
    return verdicts, skipped


def _show(verdicts: list[Verdict], skipped: Mapping[str, str], out: Path, as_json: bool) -> None:
    if as_json:
        result = {
            "passed": all(verdict.passed for verdict in verdicts),
            "checks": [asdict(check) for verdict in verdicts for check in verdict.checks],
            "skipped": skipped,
            "report": str(out / "report.html"),
            "junit": str(out / "junit.xml"),
        }
        click.echo(json_text(result))
        return
    for verdict, (name, outcome) in zip(verdicts, summary(verdicts, {}), strict=True):
        click.echo(f"{name}: {outcome}")
        rows = check_rows(verdict) if len(verdicts) == 1 or not verdict.passed else []
        for check, mark, detail in rows:
            click.echo(f"  {check:{max(len(row[0]) for row in rows)}}  {mark:10}  {detail}")
    for name, reason in skipped.items():
        click.echo(f"{name}: not run, as {reason}.")
    click.echo(f"Report: {out / 'report.html'}")
