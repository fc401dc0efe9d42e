from datetime import timedelta

from controller.common.errors import InputError


class NoPrices(InputError):
    """Well formed, but empty: what a provider answers before it has published."""


class Unavailable(InputError):
    """A server gave no usable reply. `pause` is how long it asked to be left alone."""

    def __init__(self, message: str, pause: timedelta = timedelta(0)) -> None:
        super().__init__(message)
        self.pause = pause
