"""The `[broker]` and `[device_broker]` tables."""

from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.toml import Section
from controller.common.keys import read_trusted_keys
from controller.settings.passwords import read_password
from protocol.broker import Broker
from protocol.topics import DEFAULT_PREFIX


class BrokerSettings(Section):
    """Where an MQTT broker is, and how to log in to it."""

    url: str = "mqtt://127.0.0.1:1883"
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    ca_file: Path | None = None
    trusted_keys: Path | None = None

    def resolve(self, folder: Path = Path()) -> Broker:
        """The broker, with the secrets and certificates that the settings point to."""
        keys_file = folder / self.trusted_keys if self.trusted_keys else None
        try:
            return Broker.at(
                self.url,
                prefix=self.prefix,
                username=self.username,
                password=read_password(self.password_file, self.password_env, folder),
                ca_file=str(folder / self.ca_file) if self.ca_file else None,
                trusted_keys=read_trusted_keys(keys_file),
            )
        except ValueError as error:
            raise InputError(f"broker: {error}.") from None
