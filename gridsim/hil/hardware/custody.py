"""Has a real device for the length of a run, and hands it back whatever happens."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

import click

from controller.common.errors import InputError
from controller.common.files.toml import parse_toml
from controller.common.files.toml_writer import toml_text
from controller.common.keys import VERSION as KEYS_VERSION
from controller.devices.build import Devices, build_charger
from controller.devices.equipment import parts_of
from controller.devices.inverters.driver import BatteryDriver
from controller.onboarding.exercise.bench import LONGEST_ABSENCE_SECONDS
from controller.onboarding.exercise.consent import cancelled_by_signals
from controller.onboarding.exercise.run import check_free
from controller.settings import BrokerSettings, Settings
from controller.settings.root import settings_from
from controller.storage.store import Store
from controller.ui.status_socket import reserve
from gridsim.hil.hardware.setup import Hardware, with_absolute_paths
from gridsim.hil.home.world import Table
from gridsim.hil.local import KEYS_FILE, LocalEmc, local_emc
from gridsim.hil.wiring import Wiring
from protocol.network import Network

# A command is given this long to reach a charger that was charging already.
DELIVERY_SECONDS = 3
START_SECONDS = 45


def show(text: str) -> None:
    """Shows progress. The device must be handed back even if the terminal has gone."""
    with suppress(OSError):
        click.echo(text, err=True)


@contextmanager
def reserved(hardware: Hardware, network: Network) -> Iterator[None]:
    """Keeps the owner's controller from starting. Raises InputError if it runs."""
    settings = hardware.settings
    check_free(settings)
    hardware.folder.mkdir(parents=True, exist_ok=True)
    if hardware.database == (settings.folder / settings.database).resolve():
        raise InputError(f"{hardware.database} is the owner's database. Give another --out.")
    with closing(reserve(network, settings.folder / settings.database, "gridsim hil")):
        yield


@dataclass
class Custody:
    """The controller that has the device. The rest is known once it has been handed back."""

    emc: LocalEmc
    not_restored: tuple[str, ...] = ()
    was_interrupted: bool = False
    """Whether a signal came while it was handed back."""


@contextmanager
def driven(
    hardware: Hardware, broker: BrokerSettings, wiring: Wiring, car: Table
) -> Iterator[Custody]:
    """Runs `emc run` on the device, and then hands the device back."""
    is_left_over = hardware.database.exists()
    operator = with_absolute_paths(broker.model_dump(mode="json"), Path())
    keys = ""
    if wiring.signer:
        operator["trusted_keys"] = KEYS_FILE
        keys = toml_text({"version": KEYS_VERSION, "public_keys": [wiring.signer.public_key]})
    text = toml_text(hardware.controller_tables(operator, car))
    settings = settings_from(parse_toml(text, ""), hardware.path)
    with ExitStack() as stack:
        before = signal.signal(signal.SIGHUP, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGHUP, before)
        emc = stack.enter_context(local_emc(text, "", wiring.emc_command, keys))
        custody = Custody(emc)
        try:
            yield custody
        finally:
            with cancelled_by_signals() as cancelled:
                emc.stop()
                calls = {entry.get("call") for entry in emc.trace()}
                if is_left_over or calls & {"set_power", "command"}:
                    custody.not_restored = _hand_back(settings, wiring.wait_seconds)
                forget(hardware, custody.not_restored)
            custody.was_interrupted = cancelled.is_set()


def forget(hardware: Hardware, notes: Sequence[str]) -> None:
    """Removes the rig's database, unless the next run needs it to put the device back."""
    if not notes:
        for file in hardware.folder.glob(f"{hardware.database.name}*"):
            file.unlink()


def _hand_back(settings: Settings, wait_seconds: float) -> tuple[str, ...]:
    """The rig's own process does it, so that it works whatever became of the controller."""
    seconds = max(wait_seconds, LONGEST_ABSENCE_SECONDS)
    show("Handing the device back.")
    hand_back = _let_charge if settings.cars else _make_normal
    try:
        with Network() as network, closing(Store(settings.database)) as store:
            note = hand_back(settings, store, network, seconds)
    except InputError as error:
        show(str(error))  # it may name an address, so it stays out of the recording
        note = "It could not be handed back. See that it is not left under a command."
    if note:
        show(note)
    return (note,) if note else ()


def _let_charge(settings: Settings, store: Store, network: Network, seconds: float) -> str | None:
    [car] = settings.cars
    with closing(build_charger(settings, car, store, network)) as charger:

        def answers() -> bool:
            charger.follow_up(now := datetime.now(UTC))
            return not charger.read(now).absent

        def charges() -> bool:
            is_there = answers()
            reading = charger.read(datetime.now(UTC))
            return is_there and (reading.flows or not (reading.metered and reading.plugged_in_at))

        charger.set_power(datetime.now(UTC), settings.fallback_kw(car), None)
        if not network.run_until(answers, seconds):
            return "The charger could not be reached, and may be paused. See that the car charges."
        network.run_until(lambda: not answers(), DELIVERY_SECONDS)
        if not network.run_until(charges, START_SECONDS):
            show("The charger was told to charge, and tells of no power. Is the car full?")
    return None


def _make_normal(settings: Settings, store: Store, network: Network, seconds: float) -> str | None:
    part = next(parts_of(settings))
    built = part.build(Devices().workshop(settings, store, network))
    with closing(cast(BatteryDriver, built)) as battery:

        def is_back() -> bool:
            battery.listen(now := datetime.now(UTC))
            battery.follow_up(now)
            return not battery.has_loans

        if network.run_until(is_back, seconds):
            return None
    return "The inverter's own settings may not be back. A run with the same --out puts them back."
