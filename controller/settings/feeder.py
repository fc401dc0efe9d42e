"""The `[feeder]` table. Only a home that has one imports this."""

from pathlib import Path

from controller.common.files.toml import Section
from controller.common.names import HouseholdName
from controller.settings.connection import BrokerSettings


class FeederSettings(Section):
    """The transformer that the home is behind, whose operator may be another company."""

    name: HouseholdName
    trusted_keys: Path | None = None
    broker: BrokerSettings | None = None

    def broker_beside(self, grid: BrokerSettings) -> BrokerSettings:
        """Where its signal is, and whose keys sign it. Whatever it leaves out is the grid's."""
        broker = self.broker or grid
        keys = self.trusted_keys or broker.trusted_keys or grid.trusted_keys
        return broker.model_copy(update={"trusted_keys": keys})
