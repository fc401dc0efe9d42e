"""Tells from the settings whether a meter's word is really that of the device it is to judge."""

from collections.abc import Iterator

from pydantic import BaseModel

from controller.settings import CarSettings
from controller.settings.addresses import SunSpecAddress, VictronAddress
from controller.settings.equipment import BatterySettings
from controller.settings.meters import AnyMeterSettings
from controller.settings.sensors import EntitySettings
from gridsim.support.local_brokers import LOOPBACK


def shared_source(meter: AnyMeterSettings, device: CarSettings | BatterySettings) -> str | None:
    """The topic, entity or address that both are read from, if there is one."""
    table = device.charger if isinstance(device, CarSettings) else device.device
    meters_sources = list(_sources(meter))
    if shared := set(meters_sources).intersection(_sources(table)):
        return min(shared)
    # A relay or evcc is named by one part of its topics, such as "plug" in tele/plug/SENSOR.
    base = getattr(table, "topic", None)
    return next((one for one in meters_sources if base and f"/{base}/" in f"/{one}/"), None)


def _sources(value: object) -> Iterator[str]:
    if isinstance(value, SunSpecAddress):
        yield f"{value.host.lower().replace('localhost', LOOPBACK)}:{value.port}"
    elif isinstance(value, VictronAddress):
        yield f"the GX device {value.portal_id}"
    elif isinstance(value, EntitySettings):
        yield value.entity
    elif isinstance(value, tuple):
        for item in value:
            yield from _sources(item)
    elif isinstance(value, BaseModel):
        for key, item in value:
            yield from [item] if key == "topic" else _sources(item)
