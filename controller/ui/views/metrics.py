"""The status in Prometheus's text format. What is unknown has no sample."""

from collections.abc import Callable, Iterator
from datetime import datetime

from controller.ui.views.status import Json, power_kw

MEDIA_TYPE = "text/plain; version=0.0.4"

Metrics = dict[str, tuple[str, Callable[[Json], float | None]]]


def _seconds(moment: str | None) -> float | None:
    return datetime.fromisoformat(moment).timestamp() if moment else None


_OF_THE_HOUSE: Metrics = {
    "price_per_kwh": ("The import price now.", lambda house: house["prices"]["import_per_kwh"]),
    "prices_end_timestamp_seconds": (
        "When the known prices run out.",
        lambda house: _seconds(house["prices"]["known_until"]),
    ),
    "alerts": ("How many alerts stand.", lambda house: len(house["alerts"])),
    "broker_connected": (
        "Whether the operator's broker is connected.",
        lambda house: house["link"]["connected"] if house["link"] else None,
    ),
}
_OF_EACH_CAR: Metrics = {
    "plugged_in": ("Whether the car is plugged in.", lambda car: car["plugged_in"]),
    "power_kw": ("Power drawn from the grid.", power_kw),
    "level_kwh": ("Energy in the battery.", lambda car: car["level_kwh"]),
    "target_kwh": ("The level wanted at departure.", lambda car: car["target_kwh"]),
    "departure_timestamp_seconds": ("The next departure.", lambda car: _seconds(car["departure"])),
    "imported_kwh_total": ("Energy drawn from the grid.", lambda car: car["imported_kwh"]),
    "exported_kwh_total": ("Energy fed to the grid.", lambda car: car["exported_kwh"]),
    "faults": ("How many faults the charger has.", lambda car: len(car["faults"])),
}


def as_metrics(status: Json) -> str:
    """What /metrics answers."""
    cars = {_label(car["name"]): car for car in status["cars"]}
    lines = [*_lines(_OF_THE_HOUSE, {"": status}), *_lines(_OF_EACH_CAR, cars)]
    return "".join(f"{line}\n" for line in lines)


def _label(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace('"', '\\"')
    return f'{{car="{escaped}"}}'


def _lines(metrics: Metrics, subjects: dict[str, Json]) -> Iterator[str]:
    """Each metric, with a sample for each subject. `subjects` are keyed by their labels."""
    for name, (meaning, read) in metrics.items():
        kind = "counter" if name.endswith("_total") else "gauge"
        yield f"# HELP valleyfill_{name} {meaning}"
        yield f"# TYPE valleyfill_{name} {kind}"
        for labels, subject in subjects.items():
            value = read(subject)
            if value is not None:
                yield f"valleyfill_{name}{labels} {float(value)}"
