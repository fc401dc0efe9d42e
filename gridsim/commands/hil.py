import logging
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click

from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.common.keys import read_signer
from controller.onboarding.exercise.consent import agrees
from controller.onboarding.exercise.run import check_free
from controller.settings import BrokerSettings
from controller.settings.passwords import read_password
from gridsim.commands import _options as shared
from gridsim.commands._broker import login_options
from gridsim.hil.emc_settings import emc_settings
from gridsim.hil.hardware.runs import BENCH, EXERCISE, announce_run
from gridsim.hil.hardware.setup import Hardware
from gridsim.hil.hardware_recording import Pace
from gridsim.hil.rig import LOCAL_DEVICE, PREFIX, Rig
from gridsim.hil.scenario_files import built_in_names
from gridsim.hil.suite import EVERY_BUILT_IN, Suite, SuiteResult, replay, run_on_bench
from gridsim.hil.wiring import INVERTER_PORT, ChargerKind, Wiring
from gridsim.report.hil import hil_json, hil_lines, write_hil_report
from gridsim.support.local_brokers import LOOPBACK
from gridsim.support.output import json_text

MQTT_PORT, OCPP_PORT = 1883, 9000
INTERRUPTED = 130


@click.command(
    "hil",
    context_settings={"show_default": True},
    epilog=f"Built in: {', '.join(built_in_names())}.",
)
@click.argument("scenarios", nargs=-1)
@click.option("--device", "devices", multiple=True, help="[default: start a local emc run]")
@click.option("--emc-command", help="What starts the local emc, such as another Python's.")
@click.option(
    "--charger",
    type=click.Choice(get_args(ChargerKind)),
    default="mqtt",
    help='What the rig plays. With "own", the device brings its car and charger.',
)
@click.option("--ocpp-url", "ocpp_urls", multiple=True, help="Where each device listens.")
@click.option("--ocpp-password-file", type=shared.FILE, help="The charge points' password.")
@click.option("--inverter-host", default=LOOPBACK, help="Where the rig's inverter listens.")
@click.option(
    "--inverter-port",
    type=click.IntRange(1, 65535),
    default=INVERTER_PORT,
    help="For the first --device. Each further one has the next.",
)
@click.option("--hardware", type=shared.FILE, help="An emc.toml with a real device and a meter.")
@click.option("--under-test", metavar="NAME", help="Its car or battery, if it has several.")
@click.option("--meter", metavar="NAME", help="Its meter that judges, if it has several.")
@click.option("--yes", is_flag=True, help="Switch the real device without asking.")
@click.option(
    "--response-seconds",
    type=shared.Number(1, 3600),
    default=Pace().response_seconds,
    help="On the bench, how long a device may take to follow.",
)
@click.option(
    "--steady-seconds",
    type=shared.Number(0.5, 600),
    default=Pace().steady_seconds,
    help="On the bench, how long a power must hold.",
)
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
    With --hardware they may also be "bench" (the default) and "exercise".
    """
    log_to_stderr(logging.WARNING)
    if options["replay"]:
        if not scenarios:
            raise InputError("--replay needs a recording, such as out/hil/ordinary.json.")
        result = replay([Path(name) for name in scenarios])
    elif options["emc_settings"]:
        click.echo(_emc_settings(Suite.read(scenarios), options), nl=False)
        return
    else:
        result = _run(scenarios, out, options)
    write_hil_report(out, result)
    if options["as_json"]:
        click.echo(json_text(hil_json(out, result)))
    else:
        click.echo("\n".join(hil_lines(out, result)))
    if not result.passed:
        sys.exit(INTERRUPTED if result.was_interrupted else 1)


def _run(names: Sequence[str], out: Path, options: Mapping[str, Any]) -> SuiteResult:
    wiring = _wiring(options)
    rig = _rig(options, options["port"] or (MQTT_PORT if wiring.devices else 0))
    if options["hardware"]:
        return _run_hardware(names or [BENCH], rig, wiring, out, options)
    if options["meter"] or options["under_test"] or {BENCH, EXERCISE}.intersection(names):
        raise InputError("a real device or meter needs its settings. Give --hardware emc.toml.")
    return Suite.read(names).run(rig, wiring, out)


def _run_hardware(
    names: Sequence[str], rig: Rig, wiring: Wiring, out: Path, options: Mapping[str, Any]
) -> SuiteResult:
    """Nothing is switched until all is checked and agreed to."""
    if wiring.speed:
        raise InputError("real power is never driven in accelerated time. Leave out --speed.")
    if wiring.uses_ocpp or (wiring.devices and wiring.charger != "own"):
        raise InputError("with --hardware the rig plays no charger. Give --charger own.")
    wiring = replace(wiring, charger="own")
    hardware = Hardware.read(options["hardware"], options["under_test"], options["meter"], out)
    hardware.check_meter(is_driven=not wiring.devices)
    is_short = {BENCH, EXERCISE}.issuperset(names)
    if not is_short and (len(names) > 1 or EVERY_BUILT_IN in names):
        raise InputError("with --hardware, name bench and exercise, or else one scenario.")
    if is_short and wiring.devices:
        raise InputError("the bench starts its own controller. Name a scenario, or drop --device.")
    suite = None if is_short else Suite.read(names)
    if suite:
        suite.obstacles(rig, wiring, hardware)
    if wiring.devices:
        plan = [f"This steers {wiring.devices[0]}, and the real power that it switches."]
    else:
        check_free(hardware.settings)
        plan = [line for name in names for line in announce_run(hardware, name)]
    click.echo("\n".join(plan), err=True)
    if not (options["yes"] or agrees(err=True)):
        raise InputError("nothing was switched.")
    if suite:
        return suite.run(rig, wiring, out, hardware)
    pace = Pace(**{key: options[key] for key in Pace.model_fields})
    return run_on_bench(list(dict.fromkeys(names)), rig, wiring, hardware, pace)


def _rig(options: Mapping[str, Any], port: int) -> Rig:
    keys = ("prefix", "username", "password_file", "password_env", "ca_file")
    settings = BrokerSettings(url=options["broker"], **{key: options[key] for key in keys})
    return Rig(settings, port, options["case"])


def _wiring(options: Mapping[str, Any]) -> Wiring:
    return Wiring(
        devices=options["devices"],
        charger=options["charger"],
        ocpp_urls=options["ocpp_urls"],
        ocpp_password=_ocpp_password(options["ocpp_password_file"]),
        real_time=options["real_time"],
        speed=options["speed"],
        wait_seconds=options["wait"],
        signer=read_signer(options["signing_key"]),
        emc_command=_words(options["emc_command"] or ""),
        inverter_host=options["inverter_host"],
        inverter_port=options["inverter_port"],
    )


def _words(command: str) -> list[str]:
    try:
        return shlex.split(command)
    except ValueError as error:
        raise InputError(f"--emc-command: {error}. Quote it as for a shell.") from None


def _ocpp_password(path: Path | None) -> str:
    try:
        return read_password(path, None, Path()) or ""
    except ValueError:
        raise InputError("--ocpp-password-file: name a text file that can be read.") from None


def _emc_settings(suite: Suite, options: Mapping[str, Any]) -> str:
    keys = ("charger", "real_time", "inverter_host", "inverter_port")
    return emc_settings(
        suite.for_settings(),
        device=next(iter(options["devices"]), LOCAL_DEVICE),
        broker=_rig(options, options["port"] or MQTT_PORT).settings,
        wiring=Wiring(**{key: options[key] for key in keys}),
        ocpp_port=OCPP_PORT,
    )
