"""The home and its cars as Home Assistant devices: entities, their state, and their commands."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import get_args

from controller.common.errors import InputError
from controller.common.names import slug
from controller.runtime.car_status import Activity
from controller.settings import CarSettings
from controller.ui.views.history import with_saving
from controller.ui.views.status import Json, alert_line, home_faults, on_charger, percent, power_kw

LONGEST_STATE = 255
MOST_KWH = 200
NEED_CURRENCY = ("price", "visit_cost", "visit_saving")
"""These are missing while the currency is unknown, which is no reason to remove them."""
_MODES = {"charge_now": "now", "pause": "pause"}
_ENERGY = {"device_class": "energy", "state_class": "total_increasing"}
_MEASURED = {"state_class": "measurement"}


@dataclass(frozen=True)
class Device(ABC):
    """Some entities, and the topics that they use."""

    household: str
    root: str
    """The household's topic."""

    @property
    def id(self) -> str:
        """What Home Assistant knows the device by."""
        # The length keeps home "a_b" with car "c" apart from home "a" with car "b_c".
        return f"valleyfill_{len(self.household)}_{self.household}"

    @property
    def name(self) -> str:
        """What Home Assistant calls it."""
        return self.household

    @property
    @abstractmethod
    def state_topic(self) -> str:
        """Where the values of all the entities are published, as one JSON object."""

    def discovery(self, currency: str | None) -> Json:
        """The message that announces the device. Its costs appear once the currency is known."""
        entities = self._entities(currency)
        return {
            "device": {"identifiers": [self.id], "name": self.name, "manufacturer": "valleyfill"},
            "origin": {"name": "valleyfill"},
            "availability_topic": f"{self.root}/availability",
            "components": {key: self._wire(key, entity) for key, entity in entities.items()},
        }

    @abstractmethod
    def _entities(self, currency: str | None) -> dict[str, Json]: ...

    def _wire(self, key: str, entity: Json) -> Json:
        """An entity with its id and its state."""
        wires = {"unique_id": f"{self.id}_{key}"}
        if entity["platform"] != "button":
            template = f"{{{{ value_json.{key} }}}}"
            wires |= {"state_topic": self.state_topic, "value_template": template}
        return entity | wires


@dataclass(frozen=True)
class HomeDevice(Device):
    """The home as a whole, with all its alerts."""

    @property
    def state_topic(self) -> str:
        """Where the values of all the entities are published, as one JSON object."""
        return f"{self.root}/summary"

    def state(self, status: Json) -> Json:
        """The value of each entity."""
        alerts = status["alerts"]
        return {
            "alerts": len(alerts),
            "latest": _text(map(alert_line, alerts[-1:]), "No alert"),
            "trouble": _text(home_faults(status), "No fault"),
        }

    def _entities(self, currency: str | None) -> dict[str, Json]:
        return {
            "alerts": _sensor("Alerts", json_attributes_topic=f"{self.root}/alerts"),
            "latest": _sensor("Latest alert"),
            "trouble": _sensor("Faults"),
        }


@dataclass(frozen=True)
class CarDevice(Device):
    """One car, with its controls."""

    car: CarSettings
    shares_charger: bool = False

    @property
    def id(self) -> str:
        """What Home Assistant knows the device by."""
        return f"{super().id}_{slug(self.car.name)}"

    @property
    def name(self) -> str:
        """What Home Assistant calls it."""
        return f"{self.household} {self.car.name}"

    @property
    def state_topic(self) -> str:
        """Where the values of all the entities are published, as one JSON object."""
        return f"{self.root}/{slug(self.car.name)}/state"

    def command_topic(self, control: str) -> str:
        """Where Home Assistant sends the commands of one control."""
        return f"{self.root}/{slug(self.car.name)}/set/{control}"

    def state(self, car: Json, status: Json) -> Json:
        """The value of each entity, from the status of the car and of its home."""
        prices = status["prices"]
        alerts = [alert for alert in status["alerts"] if alert["car"] in (None, car["name"])]
        session = with_saving(car["visit"]) if car["visit"] else {}
        mode = car["wish"]["mode"]
        in_percent = self.car.battery_kwh is not None
        return {
            "activity": car["activity"],
            "reason": car["reason"][:LONGEST_STATE],
            "plugged_in": _switch(car["plugged_in"]),
            "problem": _switch(car["faults"] or prices["fault"]),
            "faults": _text([*car["faults"], prices["fault"]], "No fault"),
            "alert": _switch(alerts),
            "alert_text": _text((alert["text"] for alert in reversed(alerts)), "No alert"),
            "notices": _text(car["notices"], "No notice"),
            "on_charger": on_charger(car["sharing"]) if car["sharing"] else None,
            "real_power": _rounded(car["real_power_kw"]),
            "shortfall": _rounded(car["shortfall_kwh"]),
            "power": round(power_kw(car), 2),
            "imported": round(car["imported_kwh"], 3),
            "exported": round(car["exported_kwh"], 3),
            "level": percent(car, "level_kwh"),
            "set_level": percent(car, "level_kwh"),
            "next_departure": car["departure"],
            "price": prices["import_per_kwh"],
            "visit_cost": session.get("cost"),
            "visit_saving": session.get("saving"),
            **{control: _switch(mode == its_mode) for control, its_mode in _MODES.items()},
            "departure": f"{datetime.fromisoformat(car['departure']):%H:%M}",
            "target": percent(car, "target_kwh") if in_percent else round(car["target_kwh"], 1),
        }

    def override(self, control: str, text: str, mode: str) -> Json:
        """The override that a command asks for, of a car that is in `mode`."""
        if control in _MODES and text == "ON":
            return {"mode": _MODES[control]}
        if control in _MODES and text == "OFF":
            return {"mode": "auto"} if mode == _MODES[control] else {}
        if control == "departure":
            return {"departure": text}
        if control == "target":
            return {"target_kwh": self._kwh(control, text)}
        if control == "set_level":
            return {"level_kwh": self._kwh(control, text)}
        if control == "reset" and text == "PRESS":
            return {"departure": None, "target_kwh": None}
        raise InputError("there is no such command.")

    def _kwh(self, control: str, text: str) -> float:
        """A level is in percent, or in kWh for a battery of unknown size."""
        try:
            level = float(text)
        except ValueError:
            raise InputError(f"{control}: give a number.") from None
        if self.car.battery_kwh:
            level = level * self.car.battery_kwh / 100
        return round(level, 6)

    def _entities(self, currency: str | None) -> dict[str, Json]:
        controls = {
            key: control | {"command_topic": self.command_topic(key)}
            for key, control in self._controls().items()
        }
        return self._sensors() | (_money(currency) if currency else {}) | controls

    def _sensors(self) -> dict[str, Json]:
        sensors = {
            "activity": _sensor("Activity", device_class="enum", options=get_args(Activity)),
            "reason": _sensor("Reason"),
            "plugged_in": _entity("binary_sensor", "Plugged in", device_class="plug"),
            "problem": _entity("binary_sensor", "Problem", device_class="problem"),
            "faults": _sensor("Faults"),
            "alert": _entity("binary_sensor", "Alert", device_class="problem"),
            "alert_text": _sensor("Alert text"),
            "notices": _sensor("Notices"),
            "real_power": _sensor("Top power", "kW", device_class="power", **_MEASURED),
            "shortfall": _sensor("Expected shortfall", "kWh"),
            "power": _sensor("Power", "kW", device_class="power", **_MEASURED),
            "imported": _sensor("Energy charged", "kWh", **_ENERGY),
            "next_departure": _sensor("Next departure", device_class="timestamp"),
        }
        if self.car.discharge_kw:
            sensors["exported"] = _sensor("Energy discharged", "kWh", **_ENERGY)
        if self.car.battery_kwh:
            sensors["level"] = _sensor("Battery", "%", device_class="battery", **_MEASURED)
        if self.shares_charger:
            sensors["on_charger"] = _sensor("On the charger")
        return sensors

    def _controls(self) -> dict[str, Json]:
        most_kwh = max(MOST_KWH, math.ceil(self.car.capacity_kwh))
        most, unit = (100, "%") if self.car.battery_kwh else (most_kwh, "kWh")
        controls = {
            "charge_now": _entity("switch", "Charge now"),
            "pause": _entity("switch", "Pause"),
            # Not a time entity, which only releases from 2026.5 on have.
            "departure": _entity("text", "Departure", pattern=r"^([01]?\d|2[0-3]):[0-5]\d$"),
            "target": _entity("number", "Target", min=0, max=most, unit_of_measurement=unit),
            "reset": _entity("button", "Usual departure and target"),
        }
        if self.car.battery_kwh:
            in_percent = {"min": 0, "max": 100, "unit_of_measurement": "%", "mode": "box"}
            controls["set_level"] = _entity("number", "Battery level now", **in_percent)
        if self.shares_charger:
            controls["choose"] = _entity("button", "This car is on the charger")
        return controls


def _money(currency: str) -> dict[str, Json]:
    return {
        "price": _sensor("Price", f"{currency}/kWh", **_MEASURED),
        "visit_cost": _sensor("Cost of this visit", currency, device_class="monetary"),
        "visit_saving": _sensor("Saving on this visit", currency, device_class="monetary"),
    }


def _entity(platform: str, name: str, **options: object) -> Json:
    return {"platform": platform, "name": name, **options}


def _sensor(name: str, unit: str | None = None, **options: object) -> Json:
    sensor = _entity("sensor", name, **options)
    if unit:
        sensor["unit_of_measurement"] = unit
    return sensor


def _text(sentences: Iterable[str | None], otherwise: str) -> str:
    """Home Assistant refuses a longer state."""
    text = " ".join(filter(None, sentences)) or otherwise
    return text if len(text) <= LONGEST_STATE else f"{text[: LONGEST_STATE - 1]}…"


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 1)


def _switch(on: object) -> str:
    return "ON" if on else "OFF"
