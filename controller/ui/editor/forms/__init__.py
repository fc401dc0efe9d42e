"""The screens of the settings, and the keys that each can change.

To put a new table on the page, describe its fields as the modules here do, add it to `TABLES`,
and name it on a screen. Backups then hold it too.

Types, limits, choices and defaults come from the settings' model, so a `Field` is a key and a
label. `Rows` is a list of tables, `Kinds` a table that has a `type`, `Pairs` one whose keys the
owner names, and `Secret` a pair of `_file` and `_env` keys. A device also needs a rule in
devices/rewiring.py for when its driver is built anew.
"""

from typing import NamedTuple

from controller.common.sentences import Sentence
from controller.ui.editor.fields import Field
from controller.ui.editor.forms import cars, connections, equipment, meters, prices, tariff
from controller.ui.editor.tables import Table


class Screen(NamedTuple):
    """One form, which is saved as a whole."""

    name: str
    title: str
    about: str
    keys: tuple[str, ...]
    """The top-level keys that it shows."""
    checks: tuple[str, ...] = ()
    """Those of `emc doctor` that try it."""
    has_devices: bool = False
    """The controller holds them, so they are tried once saved, by asking it."""
    only: tuple[str, ...] = ()
    """The keys of each row to show, if not all."""
    in_setup: bool = False


def _of_devices(name: str, title: str, about: str, *keys: str) -> Screen:
    """A screen for devices, which may be reached through the broker or Home Assistant."""
    ways = ("device_broker", "home_assistant_api")
    return Screen(name, title, about, (name, *keys, *ways), ("device broker",), has_devices=True)


TABLES = Table(
    "",
    "",
    fields=(
        Field("timezone", Sentence("Time zone"), Sentence("All times are on this clock.")),
        Field(
            "household",
            Sentence("The home's name"),
            Sentence("Letters, digits, _ and -. It stands in alerts and MQTT topics."),
        ),
        *prices.SOURCES,
        tariff.TARIFF,
        cars.CARS,
        meters.METERS,
        *equipment.TABLES,
        *connections.TABLES,
        *connections.PLACE,
    ),
)

SCREENS = (
    Screen(
        "schedule",
        Sentence("Weekly schedule and holidays"),
        Sentence("When each car must be ready, and the days when it need not be."),
        ("cars",),
        only=("departure", "departure_changes", "plug_in_by"),
    ),
    Screen(
        "home",
        Sentence("Your home"),
        Sentence("Its time zone and its name."),
        ("timezone", "household"),
        in_setup=True,
    ),
    Screen(
        "prices",
        Sentence("Prices"),
        Sentence("Where the changing prices come from."),
        (*(table.key for table in prices.SOURCES), "broker", "zone", "aggregator"),
        ("prices", "broker", "export prices"),
        in_setup=True,
    ),
    Screen(
        "tariff",
        Sentence("Tariff"),
        Sentence("Fees, taxes and fixed prices, as on your bill."),
        ("tariff",),
        ("prices", "broker"),
        in_setup=True,
    ),
    Screen(
        "cars",
        Sentence("Cars and chargers"),
        Sentence("What each car needs, and how its charger is reached."),
        ("cars", "device_broker"),
        ("device broker", "cars", "authorisation"),
        has_devices=True,
        in_setup=True,
    ),
    _of_devices(
        "meters",
        Sentence("House meter and fuse"),
        Sentence("Keeps the cars within what the main fuse can carry."),
    ),
    _of_devices(
        "grid",
        Sentence("Grid connection"),
        Sentence("Limits on import and export, and the grid operator's contact."),
        "feeder",
    ),
    _of_devices(
        "batteries",
        Sentence("Home batteries"),
        Sentence("Their size, and how their inverter is reached. They need a house meter."),
    ),
    _of_devices(
        "solar",
        Sentence("Solar panels"),
        Sentence("Each roof, its inverter, and a forecast of the sun."),
        "solar_forecast",
    ),
    _of_devices(
        "heaters",
        Sentence("Hot water and heat pumps"),
        Sentence("How warm they must stay, and how they are switched."),
    ),
    _of_devices(
        "appliances",
        Sentence("Appliances"),
        Sentence("A dishwasher or a pool pump, and the hours in which it may run."),
    ),
    Screen(
        "alerts",
        Sentence("Alerts"),
        Sentence("A message on your phone when a car will not be ready."),
        ("alerts",),
        ("alerts",),
        in_setup=True,
    ),
    Screen(
        "connections",
        Sentence("MQTT and Home Assistant"),
        Sentence("How the controller reaches the rest of your home."),
        ("device_broker", "home_assistant", "home_assistant_api"),
        ("device broker",),
    ),
)
