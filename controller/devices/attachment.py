"""What a driver is built with: its connections, which it may share, and its place in the store.

Each kind of connection is imported only where it is used, to spare the memory of homes without it.
"""

from collections.abc import Callable, Hashable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, TypeVar, cast

from controller.common.errors import InputError
from controller.devices.channels.channel import Channel, Write
from controller.devices.steward import Steward
from controller.devices.subscriber import Bus
from controller.settings import Settings
from controller.settings.addresses import SunSpecAddress, VictronAddress
from controller.settings.inverters import CommandedSettings
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol.network import Network

if TYPE_CHECKING:
    from controller.devices.channels.home_assistant import HomeAssistantChannel
    from controller.devices.channels.sunspec import SunSpecChannel
    from controller.devices.channels.victron import VictronChannel

C = TypeVar("C", bound=Channel)


class Attachment:
    """One device's hold on the outside world."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        store: Store,
        network: Network,
        shared: dict[Hashable, Channel],
        *,
        passive: bool,
    ) -> None:
        """`name` is unique in the home, as "battery/garage". A `passive` device is only read."""
        self.name = name
        self.settings = settings
        self.store = store
        self.network = network
        self.passive = passive
        self.bus = Bus(settings, network)
        self._shared = shared
        self._channels: list[Channel] = []
        self._stewards: list[Steward] = []

    def own(self, channel: C) -> C:
        """Adds a connection to those that the device listens to and lets go of."""
        self._channels.append(channel.use())
        return channel

    def sunspec(self, address: SunSpecAddress) -> "SunSpecChannel":
        """The connection to a Modbus address."""
        from controller.devices.channels.sunspec import SunSpecChannel

        host, port = address.host.lower(), address.port
        channel = self._share((host, port), lambda: SunSpecChannel(self.network, host, port))
        channel.watch(address.unit)
        return channel

    def victron(self, address: VictronAddress) -> "VictronChannel":
        """The connection to a GX device."""
        from controller.devices.channels.victron import VictronChannel

        bus = Bus(self.settings, self.network, address.broker)
        key = (address.portal_id, address.broker)
        return self._share(key, lambda: VictronChannel(bus, address.portal_id))

    def home_assistant(self) -> "HomeAssistantChannel":
        """The connection to Home Assistant."""
        from controller.devices.channels.home_assistant import HomeAssistantChannel

        api, folder = self.settings.home_assistant_api, self.settings.folder
        if not api:
            raise InputError("it names an entity. Add a [home_assistant_api] table.")
        return self._share(api, lambda: HomeAssistantChannel(self.network, api, folder))

    def steward(
        self,
        channel: Channel,
        device: CommandedSettings,
        normal: Sequence[Write] = (),
        part: str = "",
    ) -> Steward:
        """The steward of the device's registers, or of one `part` of them."""
        key = Key.DEVICE.of(self.name + part)
        budget = device.writes_per_day
        steward = Steward(channel, self.store, key, budget, normal=normal, passive=self.passive)
        self._stewards.append(steward)
        return steward

    def listen(self, now: datetime) -> None:
        """Takes in the news of every connection."""
        for channel in self._channels:
            channel.listen(now)

    def close(self) -> None:
        """Gives the owner's settings back, and lets go of the connections."""
        try:
            while self._stewards:
                self._stewards.pop(0).close()
        finally:
            while self._channels:
                self._channels.pop().release()

    def _share(self, key: Hashable, connect: Callable[[], C]) -> C:
        if key not in self._shared or self._shared[key].is_closed:
            self._shared[key] = connect()
            self._shared[key].waits = self.settings.clock == "simulator"
        return self.own(cast(C, self._shared[key]))
