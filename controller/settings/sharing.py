"""Cars whose charger tables name one device, and so share it."""

from collections.abc import Iterable, Mapping, Sequence

from controller.settings.cars import CarSettings
from controller.settings.chargers import (
    ChargerTopics,
    DeviceSettings,
    EvccSettings,
    GpioSettings,
    MqttSettings,
    OcppSettings,
    RelaySettings,
)
from controller.settings.topics import ValueSettings

# What a charger's table may say of the car, and so differently for each.
_CARS_KEYS = ("phases", "min_kw")
_CARS_TOPICS = ("plugged_in", "level_percent")

Cars = Sequence[CarSettings]


def device_of(car: CarSettings) -> str:
    """What tells a car's charger from every other."""
    match charger := car.charger:
        case OcppSettings():
            return f"ocpp {charger.id} {charger.connector}"
        case MqttSettings():  # one topic may serve two sockets, which the payloads tell apart
            return f"mqtt {charger.command_topic} {charger.payload or ''}"
        case RelaySettings():
            return f"relay {charger.topic} {charger.relay}"
        case EvccSettings():
            return f"evcc {charger.topic} {charger.loadpoint}"
        case GpioSettings():
            return f"gpio {charger.pin}"
    return f"simulated {car.name}"


def by_charger(cars: Cars) -> list[list[CarSettings]]:
    """The cars of each charger."""
    groups: dict[str, list[CarSettings]] = {}
    for car in cars:
        groups.setdefault(device_of(car), []).append(car)
    return list(groups.values())


def completed(cars: Cars) -> tuple[CarSettings, ...]:
    """The cars, each with what the others say of its charger. Raises ValueError on a conflict."""
    _check_connectors(cars)
    whole = {car.name: car for car in cars}
    for group in by_charger(cars):
        if len(group) > 1:
            _check_ids(group)
            whole |= {car.name: _complete(car, group) for car in group}
    return tuple(whole.values())


def cars_own_topics(car: CarSettings, group: Cars) -> dict[str, ValueSettings]:
    """The topics that tell of this car alone. One that several cars name is the charger's."""
    others = [_topics(other) for other in group if other is not car]
    return {
        key: topic
        for key, topic in _topics(car).items()
        if key in _CARS_TOPICS and all(theirs.get(key) != topic for theirs in others)
    }


def chargers_topics(group: Cars) -> ChargerTopics:
    """The topics that tell of the charger, whichever car is on it."""
    topics: dict[str, ValueSettings] = {}
    for car in group:
        own = cars_own_topics(car, group)
        topics |= {key: topic for key, topic in _topics(car).items() if key not in own}
    return ChargerTopics(**topics)


def _topics(car: CarSettings) -> dict[str, ValueSettings]:
    topics = car.charger.topics if isinstance(car.charger, DeviceSettings) else None
    return {key: topic for key, topic in topics or () if topic}


def _complete(car: CarSettings, group: Cars) -> CarSettings:
    keys = _agreed(group, [_given_keys(one) for one in group], _CARS_KEYS, "charger")
    topics = _agreed(group, [_topics(one) for one in group], _CARS_TOPICS, "charger.topics")
    if topics:
        keys["topics"] = ChargerTopics.model_validate(_topics(car) | topics)
    return car.model_copy(update={"charger": car.charger.model_copy(update=keys)})


def _given_keys(car: CarSettings) -> dict[str, object]:
    given = car.charger.model_fields_set - {"topics"}
    return {key: value for key, value in car.charger if key in given}


def _agreed(
    group: Cars, tables: Iterable[Mapping[str, object]], may_differ: Sequence[str], place: str
) -> dict[str, object]:
    """All that the cars' tables say of the charger."""
    values: dict[str, object] = {}
    givers: dict[str, str] = {}
    for car, table in zip(group, tables, strict=True):
        for key in sorted(table.keys() - set(may_differ)):
            giver = givers.setdefault(key, car.name)
            if values.setdefault(key, table[key]) != table[key]:
                raise ValueError(
                    f"{giver} and {car.name} share a charger, but differ in {place}.{key}. "
                    "Give it once, or the same for both"
                )
    return values


def _check_ids(group: Cars) -> None:
    owners: dict[str, str] = {}
    for car in group:
        for one in car.ids:
            if (owner := owners.setdefault(one.casefold(), car.name)) != car.name:
                raise ValueError(f"{owner} and {car.name} both have {one} in ids. Remove one")


def _check_connectors(cars: Cars) -> None:
    first: dict[str, CarSettings] = {}
    for car in cars:
        if isinstance(car.charger, OcppSettings):
            other = first.setdefault(car.charger.id, car)
            if device_of(other) != device_of(car):
                raise ValueError(
                    f"{other.name} and {car.name} use two connectors of the OCPP charger "
                    f"{car.charger.id}, but only one can be controlled. Give both the same "
                    "connector to share it, or give each OCPP charger its own id"
                )
