"""The forms for brokers, Home Assistant and alerts."""

from controller.common.sentences import Sentence
from controller.ui.editor.fields import Address, Field, Secret
from controller.ui.editor.tables import Table


def broker(key: str, label: str, hint: str, example: str) -> Table:
    """An MQTT broker and its login."""
    fields = (
        Field("url", Sentence("Address"), example),
        Field("username", Sentence("User name")),
        Secret("password", Sentence("Password")),
        Field("prefix", Sentence("Topic prefix"), rare=True),
    )
    return Table(key, label, hint, fields=fields, optional=True)


def _receiver(key: str, label: str, hint: str, suggested: str | None = None) -> Table:
    url = Address("url", Sentence("Web address"), suggested=suggested)
    token = Secret("token", Sentence("Token, if it needs one"))
    return Table(key, label, hint, fields=(url, token), short="url")


_ALERTS = (
    _receiver(
        "ntfy",
        Sentence("Send them by ntfy"),
        Sentence("Install the ntfy app, and subscribe to this address. Keep it secret."),
        "https://ntfy.sh/valleyfill-{random}",
    ),
    _receiver("webhook", Sentence("Send them to a webhook"), ""),
    Field("mqtt", Sentence("Publish them on the home's MQTT broker"), rare=True),
)

_IF_GIVEN = Sentence("Only if your grid operator has given you one.")
PLACE = (
    Field("zone", Sentence("Price zone"), _IF_GIVEN, rare=True),
    Field("aggregator", Sentence("Aggregator for meter reports"), _IF_GIVEN, rare=True),
    Table(
        "feeder",
        Sentence("Follow the operator of the street's transformer"),
        _IF_GIVEN,
        fields=(Field("name", Sentence("The feeder's name")),),
    ),
)

TABLES = (
    broker(
        "broker",
        Sentence("Take prices from a grid operator"),
        Sentence("Only if your grid operator has given you an address."),
        "mqtts://broker.example.org",
    ),
    broker(
        "device_broker",
        Sentence("Use the home's MQTT broker"),
        Sentence("For Shelly, Tasmota, evcc, meters and Home Assistant."),
        "mqtt://192.168.1.10:1883",
    ),
    Table(
        "home_assistant",
        Sentence("Show the home in Home Assistant"),
        fields=(Field("discovery_prefix", Sentence("Topic prefix"), rare=True),),
    ),
    Table(
        "home_assistant_api",
        Sentence("Read and switch Home Assistant's entities"),
        fields=(
            Field("url", Sentence("Web address"), "http://homeassistant.local:8123"),
            Secret("token", Sentence("Long-lived access token")),
            Field("poll_seconds", Sentence("Fetch every, seconds"), rare=True),
        ),
    ),
    Table("alerts", Sentence("Alerts"), fields=_ALERTS, optional=False),
)
