"""A smart meter's P1 port, on a serial cable or behind a bridge to TCP. It only ever talks."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from controller.common import trace
from controller.common.sentences import Sentence
from controller.devices.channels.polled import TIMEOUT_SECONDS, cause_of, no_answer
from controller.devices.meters.driver import MeterDriver
from controller.devices.meters.interface import MeterReading
from controller.devices.meters.telegram import Telegram, TelegramReader
from controller.settings.meters import P1MeterSettings

WAIT_SECONDS = 0.25
LONGEST_QUIET_SECONDS = 30
"""Older meters send every 10 s. After this, the connection is made anew."""
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 0.25, 15
PHASES = (20, 40, 60)
"""What each phase adds to the first number of an OBIS code."""

Receive = Callable[[], bytes]
"""Waits a moment for bytes. Raises OSError when the connection is lost."""


class P1Meter(MeterDriver):
    """A DSMR meter. A thread of its own waits for the telegrams."""

    def __init__(self, settings: P1MeterSettings, folder: Path) -> None:
        super().__init__(settings)
        if settings.serial_port:
            import serial  # here, so that a missing extra is told at once

            self._address = str(folder / settings.serial_port)
            self._open = partial(_cable, partial(serial.Serial, self._address, settings.baud))
        else:
            self._address = f"{settings.host}:{settings.port}"
            self._open = partial(_bridge, (settings.host, settings.port or 0))
        self._peer = trace.new_peer() or "meter"
        self._failure: str | None = None
        self._newest: Telegram | None = None
        self._taken: tuple[Telegram, MeterReading | None] | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name=self._address, daemon=True)
        self._thread.start()

    def latest(self, now: datetime) -> MeterReading | None:
        """The last telegram, dated when it is first seen here. A meter's own clock may be wrong."""
        telegram = self._newest
        if telegram is not None and not (self._taken and self._taken[0] is telegram):
            trace.message("p1", "in", self._peer, values=telegram)
            self._taken = (telegram, self._reading_of(now, telegram))
        return self._taken[1] if self._taken else None

    def silence(self, now: datetime) -> str | None:
        """Why no telegram comes."""
        return self._failure or Sentence(
            "No sound telegram comes from {address}. Check the cable and baud, "
            "and that the meter's P1 port is switched on.",
            address=self._address,
        )

    def close(self) -> None:
        """Waits for the thread to let go, as a port has only one reader."""
        self._stop.set()
        self._thread.join(4 * WAIT_SECONDS)

    def _reading_of(self, now: datetime, telegram: Telegram) -> MeterReading | None:
        if (watts := _net_watts(telegram, 0)) is None:
            return None
        amps = [telegram.get(f"{phase + 11}.7.0") for phase in PHASES]
        phase_watts = [_net_watts(telegram, phase) for phase in PHASES]
        return MeterReading(
            time=now,
            power_kw=watts / 1000,
            amps=self._signed_amps(amps, phase_watts, watts),
            imported_kwh=_counter(telegram, "1.8."),
            exported_kwh=_counter(telegram, "2.8."),
        )

    def _work(self) -> None:
        pause = 0.0
        while not self._stop.wait(pause):
            before = self._newest
            try:
                with self._open() as receive:
                    self._failure = None
                    self._follow(receive)
            except Exception as error:  # pyserial lets errors of termios through
                self._failure = no_answer(self._address, cause_of(error))
            has_worked = self._newest is not before or not pause
            pause = FIRST_RETRY_SECONDS if has_worked else min(2 * pause, LAST_RETRY_SECONDS)

    def _follow(self, receive: Receive) -> None:
        reader, quiet_seconds = TelegramReader(), 0.0
        while not self._stop.is_set() and quiet_seconds < LONGEST_QUIET_SECONDS:
            data = receive()
            quiet_seconds = 0 if data else quiet_seconds + WAIT_SECONDS
            for telegram in reader.feed(data):
                self._newest = telegram


@contextmanager
def _cable(open_port: Callable[..., Any]) -> Iterator[Receive]:
    with open_port(timeout=WAIT_SECONDS) as port:
        yield partial(port.read, 4096)


@contextmanager
def _bridge(address: tuple[str | None, int]) -> Iterator[Receive]:
    def receive() -> bytes:
        try:
            data = connection.recv(4096)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionResetError
        return data

    with socket.create_connection(address, TIMEOUT_SECONDS) as connection:
        connection.settimeout(WAIT_SECONDS)
        yield receive


def _net_watts(telegram: Telegram, phase: int) -> float | None:
    drawn_kw = telegram.get(f"{phase + 1}.7.0")
    return None if drawn_kw is None else 1000 * (drawn_kw - telegram.get(f"{phase + 2}.7.0", 0))


def _counter(telegram: Telegram, prefix: str) -> float | None:
    """The total if the meter tells one, or else the sum over its tariffs."""
    tariffs = [kwh for code, kwh in telegram.items() if code.startswith(prefix)]
    return telegram.get(f"{prefix}0", sum(tariffs)) if tariffs else None
