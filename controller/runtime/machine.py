"""What the machine that the controller runs on can tell about its clock."""

import ipaddress
import os
import platform
import socket
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

# Where fake-hwclock and systemd-timesyncd keep the time that they restore at boot.
_SAVED_TIMES = ("etc/fake-hwclock.data", "var/lib/systemd/timesync/clock")
_TOUCHED_BY_TIMESYNCD = "run/systemd/timesync/synchronized"
_FRESH_SECONDS = 60
_PC_PROCESSORS = ("x86_64", "i686")
_HOME_DOMAINS = (
    *(".local", ".localhost", ".localdomain", ".lan", ".home", ".home.arpa", ".internal"),
    ".fritz.box",
)

# adjtimex(2) with no mode set only reads. The fourth long is the greatest error in microseconds,
# which every time daemon lowers. Setting the clock puts it back at its ceiling of 16 s, and so do
# nine hours with no server. STA_UNSYNC is no guide: a daemon may leave it on to spare the RTC.
# The unit's ProtectClock forbids even reading, and there timedated is asked to make the same test.
_ASK_KERNEL = """
import ctypes
timex = (ctypes.c_long * 64)()
if ctypes.CDLL(None).adjtimex(timex) >= 0:
    raise SystemExit(timex[3] >= 16_000_000)
import subprocess
question = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
raise SystemExit(subprocess.check_output(question, timeout=3).strip() != b"yes")
"""


class ThisMachine:
    """The `Machine` that Linux describes under `root`. Other systems are taken to keep time."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root
        self._touched_at: float | None = None
        self.boot_id = self._text("proc/sys/kernel/random/boot_id")
        is_pc = platform.machine() in _PC_PROCESSORS
        is_given_time = is_pc or sys.platform != "linux" or bool(self._text("sys/hypervisor/type"))
        restores = any(self._modified_at(name) is not None for name in _SAVED_TIMES)
        self.boots_on_time = is_given_time and not restores

    def uptime(self) -> timedelta:
        """The time since boot, suspends included."""
        clock = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
        return timedelta(seconds=time.clock_gettime(clock))

    def hardware_time(self) -> datetime | None:
        """What its hardware clock reads. That of a Pi 5 with no battery starts from 1970."""
        seconds = self._text("sys/class/rtc/rtc0/since_epoch")
        return datetime.fromtimestamp(int(seconds), UTC) if seconds and seconds.isdigit() else None

    def is_synchronised(self, *, jumped: bool) -> bool:
        """Whether systemd-timesyncd or the kernel says that a time server has set the clock."""
        return self._timesyncd_says_so(jumped) or _kernel_says_so()

    def is_outside(self, host: str) -> bool:
        """Whether a host is on the internet, going by its name or address alone."""
        with suppress(ValueError):
            return ipaddress.ip_address(host).is_global
        name = host.lower().rstrip(".")
        is_own = name == socket.gethostname().lower()
        return "." in name and not name.endswith(_HOME_DOMAINS) and not is_own

    def _timesyncd_says_so(self, jumped: bool) -> bool:
        """It touches a file at each synchronisation. After a jump, only a new touch counts."""
        before, self._touched_at = self._touched_at, self._modified_at(_TOUCHED_BY_TIMESYNCD)
        if self._touched_at is None or self._touched_at == before:
            return False
        age_seconds = time.time() - self._touched_at
        return age_seconds > -_FRESH_SECONDS and (age_seconds < _FRESH_SECONDS or not jumped)

    def _text(self, name: str) -> str | None:
        with suppress(OSError):
            return (self._root / name).read_text("ascii").strip()
        return None

    def _modified_at(self, name: str) -> float | None:
        with suppress(OSError):
            return (self._root / name).stat().st_mtime
        return None


def _kernel_says_so() -> bool:
    """A short-lived process asks, since ctypes would stay in the controller's memory for good."""
    command = [sys.executable, "-I", "-S", "-c", _ASK_KERNEL]
    silence = [(os.POSIX_SPAWN_OPEN, 2, os.devnull, os.O_WRONLY, 0)]
    try:
        child = os.posix_spawn(sys.executable, command, os.environ, file_actions=silence)
        _, status = os.waitpid(child, 0)
    except OSError:
        return False
    return status == 0
