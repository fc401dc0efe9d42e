"""A charger's enable contact. The pin is driven to pause, so a pin let go lets the car charge."""

import os
import warnings
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from gpiozero import Device, DigitalInputDevice, DigitalOutputDevice, GPIOZeroError

from controller.common.errors import InputError
from controller.devices.chargers.driver import Command, Driver, Installation
from controller.settings.chargers import GpioSettings


class Gpio(Driver):
    """A charger that a pin of the Pi switches."""

    def __init__(self, settings: GpioSettings, installation: Installation) -> None:
        self._pause = self._plug = None
        try:
            _load_pin_library()
            if not installation.passive:
                self._claim(settings)
        except Exception as error:  # each pin library has errors of its own
            self._let_go()
            why = error if isinstance(error, GPIOZeroError) else repr(error)
            cure = "It needs a Raspberry Pi, the lgpio library, a free pin and the gpio group"
            raise InputError(f"cannot use GPIO {settings.pin} ({why}). {cure}.") from None
        super().__init__(settings, installation, senses_plug=settings.plug_pin is not None)

    def send(self, now: datetime, command: Command) -> None:
        """Drives the pin to pause, or lets it go."""
        if self._pause:
            self._pause.value = command.power_kw <= 0

    def sense(self, now: datetime) -> None:
        """Reads the plug's pin."""
        if self._plug:
            self.hear("plugged_in", self._plug.is_active)

    def absence(self, now: datetime) -> str | None:
        """A pin is always there."""
        return None

    def close(self) -> None:
        """Lets go of the pins, so that the car can charge."""
        self._let_go()
        super().close()

    def _claim(self, settings: GpioSettings) -> None:
        self._pause = DigitalOutputDevice(settings.pin, active_high=settings.pause_level == "high")
        if settings.plug_pin is not None:
            self._plug = DigitalInputDevice(settings.plug_pin, pull_up=True)

    def _let_go(self) -> None:
        if self._pause and not self._pause.closed:
            self._pause.off()
            self._pause.close()
        if self._plug:
            self._plug.close()


def _load_pin_library() -> None:
    """lgpio opens a FIFO in the working folder as it loads, so that must be one it can write."""
    with ExitStack() as stack:
        if not os.access(".", os.W_OK):
            folder = stack.enter_context(TemporaryDirectory())
            stack.callback(_go_back, Path.cwd())
            os.chdir(folder)
        with warnings.catch_warnings(action="ignore"):  # one for each library that it tries
            Device.ensure_pin_factory()


def _go_back(folder: Path) -> None:
    try:
        os.chdir(folder)
    except PermissionError:  # after `sudo -u`, it may be another user's home
        os.chdir("/")
