"""One car as a Home Assistant device: its entities, their state, and what their commands mean."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import get_args

from controller.common.errors import InputError
from controller.common.names import slug
from controller.runtime.car_status import Activity
from controller.settings import CarSettings
from controller.ui.views.history import with_saving
from controller.ui.views.status import Json, percent, power_kw

LONGEST_STATE = 255
MOST_KWH = 200
_MODES = {"charge_now": "now", "pause": "pause"}
_CONTROLS = ("switch", "number", "text", "button")
_ENERGY = {"device_class": "energy", "state_class": "total_increasing"}
_MEASURED = {"state_class": "measurement"}


@dataclass(frozen=True)
class CarDevice:
    """The entities of one car, and the topics that they use."""

    household: str
    car: CarSettings
    root: str
    """The household's topic."""

    @property
    def id(self) -> str:
        """What Home Assistant knows the device by."""
        # The length keeps home "a_b" with car "c" apart from home "a" with car "b_c".
        return f"valleyfill_{len(self.household)}_{self.household}_{slug(self.car.name)}"

    @property
    def state_topic(self) -> str:
        """Where the values of all the entities are published, as one JSON object."""
        return f"{self.root}/{slug(self.car.name)}/state"

    def command_topic(self, control: str) -> str:
        """Where Home Assistant sends the commands of one control."""
        return f"{self.root}/{slug(self.car.name)}/set/{control}"

    def discovery(self, currency: str | None) -> Json:
        """The message that announces the device. Its costs appear once the currency is known."""
        money = _money(currency) if currency else {}
        entities = self._sensors() | money | self._controls()
        name = f"{self.household} {self.car.name}"
        return {
            "device": {"identifiers": [self.id], "name": name, "manufacturer": "valleyfill"},
            "origin": {"name": "valleyfill"},
            "availability_topic": f"{self.root}/availability",
            "components": {key: self._wire(key, entity) for key, entity in entities.items()},
        }

    def state(self, car: Json, prices: Json) -> Json:
        """The value of each entity, from the status of the car and of the prices."""
        session = with_saving(car["visit"]) if car["visit"] else {}
        mode = car["wish"]["mode"]
        in_percent = self.car.battery_kwh is not None
        return {
            "activity": car["activity"],
            "reason": car["reason"][:LONGEST_STATE],
            "plugged_in": _switch(car["plugged_in"]),
            "problem": _switch(car["faults"] or prices["fault"]),
            "power": round(power_kw(car), 2),
            "imported": round(car["imported_kwh"], 3),
            "exported": round(car["exported_kwh"], 3),
            "level": percent(car, "level_kwh"),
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
            return {"target_kwh": self._target_kwh(text)}
        if control == "reset" and text == "PRESS":
            return {"departure": None, "target_kwh": None}
        raise InputError("there is no such command.")

    def _target_kwh(self, text: str) -> float:
        """The target is in percent, or in kWh for a battery of unknown size."""
        try:
            target = float(text)
        except ValueError:
            raise InputError("target: give a number.") from None
        if self.car.battery_kwh:
            target = target * self.car.battery_kwh / 100
        return round(target, 6)

    def _sensors(self) -> dict[str, Json]:
        sensors = {
            "activity": _sensor("Activity", device_class="enum", options=get_args(Activity)),
            "reason": _sensor("Reason"),
            "plugged_in": _entity("binary_sensor", "Plugged in", device_class="plug"),
            "problem": _entity("binary_sensor", "Problem", device_class="problem"),
            "power": _sensor("Power", "kW", device_class="power", **_MEASURED),
            "imported": _sensor("Energy charged", "kWh", **_ENERGY),
            "next_departure": _sensor("Next departure", device_class="timestamp"),
        }
        if self.car.discharge_kw:
            sensors["exported"] = _sensor("Energy discharged", "kWh", **_ENERGY)
        if self.car.battery_kwh:
            sensors["level"] = _sensor("Battery", "%", device_class="battery", **_MEASURED)
        return sensors

    def _controls(self) -> dict[str, Json]:
        most_kwh = max(MOST_KWH, math.ceil(self.car.capacity_kwh))
        most, unit = (100, "%") if self.car.battery_kwh else (most_kwh, "kWh")
        return {
            "charge_now": _entity("switch", "Charge now"),
            "pause": _entity("switch", "Pause"),
            # Not a time entity, which only releases from 2026.5 on have.
            "departure": _entity("text", "Departure", pattern=r"^([01]?\d|2[0-3]):[0-5]\d$"),
            "target": _entity("number", "Target", min=0, max=most, unit_of_measurement=unit),
            "reset": _entity("button", "Usual departure and target"),
        }

    def _wire(self, key: str, entity: Json) -> Json:
        """An entity with its id and its topics."""
        wires = {"unique_id": f"{self.id}_{key}"}
        if entity["platform"] != "button":
            template = f"{{{{ value_json.{key} }}}}"
            wires |= {"state_topic": self.state_topic, "value_template": template}
        if entity["platform"] in _CONTROLS:
            wires["command_topic"] = self.command_topic(key)
        return entity | wires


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


def _switch(on: object) -> str:
    return "ON" if on else "OFF"
