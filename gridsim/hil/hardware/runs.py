"""The two short runs on a real device: the bench's steps through `emc run`, and the exercise."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from controller.common.errors import InputError
from controller.onboarding.exercise.consent import cancelled_by_signals
from controller.onboarding.exercise.report import as_report
from controller.onboarding.exercise.run import announce, exercise
from controller.settings import BrokerSettings, CarSettings
from gridsim.hil.bench import Bench
from gridsim.hil.hardware.custody import driven, forget, reserved, show
from gridsim.hil.hardware.meter import carried_on, public_meter, real_meter
from gridsim.hil.hardware.setup import BENCH_CAR, HOUSEHOLD, Hardware
from gridsim.hil.hardware.steps import Steps, announce_steps
from gridsim.hil.hardware_recording import BenchRecording, Pace
from gridsim.hil.meter import RigReading
from gridsim.hil.origin import origin
from gridsim.hil.wiring import Wiring
from protocol import Signal
from protocol.link import Packet
from protocol.network import Network
from protocol.signing import signal_payload

BENCH, EXERCISE = "bench", "exercise"
INTERRUPTED = "It was interrupted."
# So far off that the car has time to sit out any spike.
DEPARTS_IN = timedelta(hours=23)


def announce_run(hardware: Hardware, name: str) -> Iterator[str]:
    """What a run of this name will switch, for the engineer to agree to."""
    device, meter = hardware.device, hardware.meter
    if name == EXERCISE:
        yield from announce(hardware.settings, device.name, meter)
        return
    if name == BENCH:
        yield from announce_steps(device)
    else:
        yield f"{name} switches the charger of {device.name}, until the scenario's car leaves."
    for fuse in hardware.settings.fuses:
        yield f"- It stays within the {fuse.fuse_amps:g} A of {fuse.name}."
    loads = "keep other loads steady" if name == BENCH else "it must see this charger alone"
    yield f"The meter {meter.name} judges it, so {loads}."
    is_car = isinstance(device, CarSettings)
    left = "the charger is left on" if is_car else "the battery is put back to normal"
    yield f"Afterwards, or on Ctrl-C, {left}."


def run_bench(
    hardware: Hardware, broker: BrokerSettings, wiring: Wiring, pace: Pace
) -> BenchRecording:
    """Takes the device through the bench's steps, with the rig as its controller's operator."""
    departure = (datetime.now(UTC) + DEPARTS_IN).astimezone(hardware.settings.timezone)
    car = BENCH_CAR | {"departure": f"{departure:%H:%M}"}
    with (
        Network() as network,
        reserved(hardware, network),
        real_meter(hardware, network, wiring.wait_seconds) as meter,
        driven(hardware, broker, wiring, car) as custody,
    ):
        emc = custody.emc
        operator = broker.resolve()
        bench = Bench(network, operator, [HOUSEHOLD], wiring.wait_seconds)
        bench.await_devices(emc.has_ended)
        topic = operator.topics.signal

        def send(signal: Signal) -> None:
            payload = signal_payload(signal, topic, wiring.signer)
            bench.link.publish(Packet(topic, payload, retain=True))

        steps = Steps(hardware.device, emc, meter, network, send, pace)
        try:
            stopped = steps.run(wiring.wait_seconds, show)
        except KeyboardInterrupt:
            stopped = INTERRUPTED
        finally:
            bench.link.publish(Packet(topic, b"", retain=True))
    return BenchRecording(
        **_heading(hardware, BENCH),
        **origin(broker, wiring, emc.trace(), meter=public_meter(hardware)),
        tells_power=steps.told.tells_power,
        pace=pace,
        steps=tuple(steps.done),
        readings=tuple(meter.readings),
        stopped=INTERRUPTED if custody.was_interrupted else stopped,
        not_restored=custody.not_restored,
    )


def run_exercise(hardware: Hardware, broker: BrokerSettings, wiring: Wiring) -> BenchRecording:
    """Runs `emc doctor --exercise` in the rig's process, on the rig's database."""
    settings = hardware.settings.model_copy(update={"database": hardware.database})
    with Network() as network, reserved(hardware, network), cancelled_by_signals() as cancelled:
        try:
            result = exercise(
                settings,
                hardware.device.name,
                hardware.meter,
                network=network,
                wait_seconds=wiring.wait_seconds,
                show=show,
                is_cancelled=cancelled.is_set,
            )
        except InputError as error:
            why = error.message.replace(", or take the device's word with --no-meter", "")
            raise InputError(f"{hardware.path}: {why}") from None
    forget(hardware, result.not_restored)
    report = as_report(result, hardware.settings)
    began = datetime.now(UTC) - timedelta(seconds=result.seconds)
    readings: list[RigReading] = []
    for seconds, power_kw, _ in result.meter_readings:
        last = readings[-1] if readings else None
        readings.append(carried_on(last, began + timedelta(seconds=seconds), power_kw))
    if result.suggestions:
        show(f"These settings fit:\n{report['suggested_settings']}")
    findings = report["checks"]
    if notes := " ".join(report["not_restored"]):  # which do not fail an exercise
        findings.append({"name": "as found", "verdict": "warning", "detail": notes})
    public = {"controller": report["settings"], "meter": public_meter(hardware)}
    return BenchRecording(
        **_heading(hardware, EXERCISE),
        **origin(broker, wiring, result.trace, **public),
        findings=findings,
        readings=tuple(readings),
        stopped=report["stopped"],
    )


def _heading(hardware: Hardware, name: str) -> dict[str, Any]:
    device = hardware.device
    fields = {"version": 2, "name": name, "device": device.name}
    if isinstance(device, CarSettings):
        return fields | {"kind": "charger", "most_kw": device.full_kw}
    most = {"most_kw": device.power_kw, "most_discharge_kw": device.discharge_kw or device.power_kw}
    return fields | {"kind": "battery"} | most
