"""A machine whose clock a test controls."""

from dataclasses import dataclass
from datetime import datetime, timedelta


@dataclass
class FakeMachine:
    """As it comes, a Pi with no network. Its clock is `error` ahead of the `real` time."""

    real: datetime
    error: timedelta = timedelta(0)
    boot_id: str = "first"
    boots_on_time: bool = False
    hardware_error: timedelta | None = None
    synchronised: bool = False

    def __post_init__(self):
        self.booted_at = self.real - timedelta(seconds=20)

    def wall_clock(self):
        return self.real + self.error

    def set_clock(self, error, *, by_server=False):
        self.error, self.synchronised = error, by_server

    def uptime(self):
        return self.real - self.booted_at

    def hardware_time(self):
        return None if self.hardware_error is None else self.real + self.hardware_error

    def is_synchronised(self, *, jumped):
        return self.synchronised

    def is_outside(self, host):
        return True
