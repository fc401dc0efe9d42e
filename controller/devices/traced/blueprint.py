"""What a driver is built from."""

from typing import Literal, NamedTuple, TypeVar

from pydantic import BaseModel

from controller.settings import CarSettings, Settings
from controller.storage.store import Store
from protocol.network import Network

Built = TypeVar("Built")
Kind = Literal["charger", "meter", "battery", "solar", "switch", "contact"]


class Blueprint(NamedTuple):
    """All that a replay needs to build a driver again."""

    kind: Kind
    name: str
    settings: Settings
    store: Store
    network: Network | None
    cars: tuple[CarSettings, ...] = ()
    """Those of a charger."""
    table: BaseModel | None = None
    """The settings of any other device."""
    rated_kw: float = 0
    passive: bool = False
    workshop: object = None
    """Drivers from the same one share their connections."""
