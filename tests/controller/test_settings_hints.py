from typing import Annotated, Literal

import pytest
from pydantic import Field

from controller.common.errors import InputError
from controller.common.files.toml import Section, validate


class Relay(Section):
    type: Literal["relay"]
    pin: int = 0


class Wallbox(Section):
    type: Literal["wallbox", "other"]
    port: int = 0


class Car(Section):
    power_kw: float = 1
    rule: Literal["planner", "slope"] = "planner"
    charger: Annotated[Relay | Wallbox, Field(discriminator="type")] | None = None


class Home(Section):
    power: float = 1
    cars: tuple[Car, ...] = ()


@pytest.mark.parametrize(
    ("car", "message"),
    [
        ({"powerk": 1}, "cars[1].powerk: unknown setting. Did you mean power_kw?"),
        ({"Rule": 1}, "cars[1].Rule: unknown setting. Did you mean rule?"),
        ({"pin": 1}, "cars[1].pin: this setting belongs in another table. Move it."),
        ({"pinn": 1}, "cars[1].pinn: unknown setting. Did you mean pin, in another table?"),
        ({"zzz": 1}, "cars[1].zzz: unknown setting."),
        ({"power_kw": True}, "cars[1].power_kw: give a number."),
        ({"rule": "planer"}, "Did you mean planner?"),
        ({"charger": {"type": "walbox"}}, "Did you mean wallbox?"),
        ({"charger": {}}, "cars[1].charger: 'type' is missing. Add it."),
        (
            {"charger": {"type": "wallbox", "prot": 1}},
            "cars[1].charger.prot: unknown setting. Did you mean port?",
        ),
    ],
)
def test_a_mistake_is_refused_with_the_nearest_right_name(car, message):
    with pytest.raises(InputError) as error:
        validate(Home, {"cars": [car]}, "emc.toml")
    assert str(error.value).endswith(message)
