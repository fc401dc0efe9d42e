"""Runs one exercise: builds the drivers, gives the commands, restores the device, and judges."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, Protocol, cast

from controller.common import trace
from controller.common.errors import InputError
from controller.devices.build import Devices
from controller.devices.equipment import parts_of
from controller.devices.inverters.interface import Battery
from controller.devices.meters.interface import HouseMeter
from controller.onboarding.exercise.battery.session import BatterySession, announce_battery
from controller.onboarding.exercise.bench import AIM_SECONDS, Bench, Stop
from controller.onboarding.exercise.charger.session import ChargerSession, announce_charger
from controller.onboarding.exercise.clock import Clock, WallClock
from controller.onboarding.exercise.judging import surroundings
from controller.onboarding.exercise.report import teach_secrets
from controller.onboarding.exercise.result import Check, Result, Step
from controller.settings import CarSettings, Settings
from controller.settings.equipment import BatterySettings
from controller.settings.meters import AnyMeterSettings, MeterSettings
from controller.storage.store import Store
from controller.ui.status_socket import ask_status, reserve
from protocol.network import Network

WAIT_SECONDS = 120

log = logging.getLogger(__name__)


class Session(Protocol):
    """The exercise of one kind of device."""

    def run(self, wait_seconds: float) -> None:
        """Gives the commands. Raises InputError before the first, and Stop after it."""

    def restore(self) -> list[str]:
        """Puts the device back, and says what is not."""

    def close(self) -> None:
        """Lets go of the device."""

    def steps(self) -> list[Step]:
        """Each command, and the power that came of it."""

    def checks(self, trace: Sequence[dict[str, Any]]) -> Iterator[Check]:
        """The verdicts."""


def find_device(settings: Settings, name: str | None) -> CarSettings | BatterySettings:
    """The car or battery of this name, or the only one. Raises InputError unless it is real."""
    devices: list[CarSettings | BatterySettings] = [*settings.cars, *settings.batteries]
    named = [one for one in devices if name in (None, one.name)]
    if not devices:
        raise InputError("the settings name no car and no battery. Add one.")
    if len(named) != 1:
        names = ", ".join(repr(one.name) for one in devices)
        raise InputError(f"name one device with --device. There are: {names}.")
    [found] = named
    table = found.charger if isinstance(found, CarSettings) else found.device
    if not table or table.type == "simulated":
        raise InputError(f"{found.name} has no real device, so there is nothing to prove.")
    if getattr(table, "observe_only", False):
        raise InputError(f"{found.name} is only observed. Remove observe_only to exercise it.")
    return found


def check_free(settings: Settings) -> None:
    """Raises InputError while a controller, or another test, has the devices."""
    if ask_status(settings.folder / settings.database):
        cure = "Stop it first (sudo systemctl stop valleyfill), and start it again afterwards"
        raise InputError(f"emc run has the devices. {cure}.")


def announce(settings: Settings, name: str | None, meter: MeterSettings | None) -> list[str]:
    """What `exercise` will do, for the owner to agree to."""
    device = find_device(settings, name)
    if isinstance(device, CarSettings):
        lines = list(announce_charger(settings, device))
    else:
        lines = list(announce_battery(device))
    lines += [f"- It stays within the {one.fuse_amps:g} A of {one.name}." for one in settings.fuses]
    if meter:
        lines.append(f"The meter {meter.name} judges it, so keep other loads steady.")
    else:
        lines.append("There is no independent meter, so it takes the device's word.")
    minutes = AIM_SECONDS // 60
    lines.append(
        f"It takes up to {minutes} minutes, or longer with a faulty device or a slow meter."
    )
    lines.append("Afterwards, or on Ctrl-C, it puts the device back as it was.")
    return lines


def exercise(
    settings: Settings,
    name: str | None,
    meter: AnyMeterSettings | HouseMeter | None,
    *,
    network: Network | None = None,
    clock: Clock | None = None,
    wait_seconds: float = WAIT_SECONDS,
    show: Callable[[str], None] = lambda _: None,
    is_cancelled: Callable[[], bool] = lambda: False,
) -> Result:
    """Exercises the car's charger or the battery of this name, and puts it back as it was.

    `meter` judges it: the settings of any meter, or a driver that is built on `network`. It may
    see the whole house. With None, the device's word is taken. Raises InputError, having switched
    nothing, if the device is not ready within `wait_seconds`.
    """
    device = find_device(settings, name)
    check_free(settings)
    with ExitStack() as stack:
        recorder = trace.active or stack.enter_context(trace.tracing())
        teach_secrets(recorder.redactor, settings)
        network = network or stack.enter_context(Network())
        database = settings.folder / settings.database
        store = stack.enter_context(closing(Store(database)))
        if store.faults:
            raise InputError(" ".join(store.faults))
        stack.callback(store.commit, staged=True)
        stack.enter_context(closing(reserve(network, database, "emc doctor --exercise")))
        devices = stack.enter_context(closing(Devices()))
        bench = Bench(
            settings=settings,
            store=store,
            network=network,
            clock=clock or WallClock(),
            judge=_build_meters(devices, settings, meter, store, network),
            meters={one.name: devices.meters[one.name] for one in _guards(settings)},
            other_batteries=_build_batteries(devices, settings, device, store, network),
            show=show,
            is_cancelled=is_cancelled,
        )
        session: Session
        if isinstance(device, CarSettings):
            session = ChargerSession(bench, device)
        else:
            session = BatterySession(bench, device, devices.workshop(settings, store, network))
        with closing(session):
            stopped, not_restored = _run_and_restore(bench, session, wait_seconds)
        entries = recorder.entries()
    checks = [*session.checks(entries), *surroundings(bench)]
    return Result(
        device=device.name,
        kind="charger" if isinstance(device, CarSettings) else "battery",
        independent=bench.judge is not None,
        seconds=round(bench.seconds, 1),
        checks=checks,
        steps=session.steps(),
        not_restored=not_restored,
        stopped=stopped,
        meter_readings=bench.metered.samples,
        own_readings=bench.own.samples,
        trace=entries,
    )


def _run_and_restore(
    bench: Bench, session: Session, wait_seconds: float
) -> tuple[str | None, list[str]]:
    """Why it ended early, and what is not as it was."""
    stopped = None
    try:
        _await_meter(bench, wait_seconds)
        session.run(wait_seconds)
    except Stop as stop:
        stopped = str(stop)
    except KeyboardInterrupt:
        stopped = "It was interrupted."
    except InputError:
        raise
    except Exception as error:
        log.exception("The exercise failed")
        stopped = f"It met an error of its own ({type(error).__name__}). Please report that."
    finally:
        not_restored = _restore(bench, session)
    return stopped, not_restored


def _restore(bench: Bench, session: Session) -> list[str]:
    bench.is_restoring = True
    bench.tell("Putting the device back as it was.")
    try:
        return session.restore()
    except Exception:
        log.exception("The device could not be put back")
        return ["An error cut the restoring short. Its commands expire where they can. Check it."]


def _await_meter(bench: Bench, seconds: float) -> None:
    meter = bench.judge
    if meter and not bench.wait(seconds, lambda: bench.metered.samples):
        cure = "Mend that, or take the device's word with --no-meter"
        raise InputError(f"{meter.fault(bench.now) or 'The meter is silent.'} {cure}.")


def _guards(settings: Settings) -> list[AnyMeterSettings]:
    """The meters at which a limit is held. The first of all is at the grid."""
    return [one for one in settings.meters if one.guards_fuse or one is settings.meters[0]]


def _build_meters(
    devices: Devices,
    settings: Settings,
    judge: AnyMeterSettings | HouseMeter | None,
    store: Store,
    network: Network,
) -> HouseMeter | None:
    """Builds those that hold a limit, and returns the one that judges."""
    for one in _guards(settings):
        devices.meters[one.name] = devices.build_meter(settings, one, store, network)
    if not isinstance(judge, MeterSettings):
        return judge
    if judge.type == "simulated":
        raise InputError(f"the meter {judge.name} is simulated. Use another, or --no-meter.")
    if judge in _guards(settings):
        return devices.meters[judge.name]
    built = devices.meters[f" {judge.name}"] = devices.build_meter(settings, judge, store, network)
    return built


def _build_batteries(
    devices: Devices, settings: Settings, exercised: object, store: Store, network: Network
) -> list[Battery]:
    """The other batteries, which are only read."""
    others = [
        one.model_copy(update={"device": one.device.model_copy(update={"observe_only": True})})
        for one in settings.batteries
        if one is not exercised and one.device and one.device.type != "simulated"
    ]
    for part in parts_of(settings.model_copy(update={"batteries": others})):
        if part.kind == "batteries":
            built = part.build(devices.workshop(settings, store, network))
            devices.batteries[part.name] = cast(Battery, built)
    return list(devices.batteries.values())
