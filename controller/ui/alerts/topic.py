"""The alerts that stand, as one retained MQTT message."""

from controller.runtime.loop import Loop
from controller.site.alerts import Alert
from controller.ui.home_link import HomeLink
from controller.ui.views.status import as_json
from protocol.network import Network


class AlertTopic:
    """Keeps `ROOT/alerts` up to date."""

    def __init__(self, loop: Loop, link: HomeLink, network: Network) -> None:
        self._loop = loop
        self._link = link
        self._network = network
        self._topic = f"{link.root}/alerts"
        self._told: tuple[Alert, ...] = ()
        network.join(self)

    def upkeep(self) -> None:
        """Publishes the alerts if they have changed, or if the broker may have lost them."""
        alerts = self._loop.watch.alerts.standing
        if alerts != self._told or self._topic not in self._link.retained:
            self._told = alerts
            listed = [as_json(alert, self._loop.settings.timezone) for alert in alerts]
            self._link.retain(self._topic, {"version": 1, "alerts": listed})

    def close(self) -> None:
        """Stops publishing."""
        self._network.leave(self)
