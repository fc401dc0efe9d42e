"""A broker, and the secrets that settings point to."""

import os
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from controller.common.files.toml import Section
from controller.common.keys import read_trusted_keys
from protocol.broker import Broker
from protocol.topics import DEFAULT_PREFIX


class BrokerSettings(Section):
    url: str = "mqtt://127.0.0.1:1883"
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    ca_file: Path | None = None
    trusted_keys: Path | None = None

    def resolve(self, folder: Path = Path()) -> Broker:
        """Loads the secrets and certificates that the settings point to."""
        try:
            return Broker.at(
                self.url,
                prefix=self.prefix,
                username=self.username,
                password=read_password(self.password_file, self.password_env, folder),
                ca_file=str(folder / self.ca_file) if self.ca_file else None,
                trusted_keys=read_trusted_keys(self.trusted_keys and folder / self.trusted_keys),
            )
        except ValueError as error:
            raise InputError(f"broker: {error}.") from None


def read_password(file: Path | None, variable: str | None, folder: Path) -> str | None:
    """Raises ValueError, saying what to mend."""
    if file and variable:
        raise ValueError("give password_file or password_env, not both")
    # The messages leave out the settings' values, in case a password was pasted there by mistake.
    if file:
        try:
            return read_text(folder / file, MIB).strip()
        except InputError:
            raise ValueError("password_file must name a text file that can be read") from None
    if variable and variable not in os.environ:
        raise ValueError("password_env must name an environment variable that is set")
    return os.environ[variable] if variable else None
