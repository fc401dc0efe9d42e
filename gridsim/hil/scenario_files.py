"""Finds and reads scenarios: the built-in ones, and the user's."""

from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.mistakes import nearest
from controller.common.files.toml import read_toml
from gridsim.hil.events import Event
from gridsim.hil.night import Night
from gridsim.hil.scenario import Scenario

BUILT_IN = Path(__file__).parent / "scenarios"


def built_in_names() -> list[str]:
    """The scenarios that ship, with the ordinary night first."""
    names = (path.stem for path in BUILT_IN.glob("*.toml"))
    return sorted(names, key=lambda name: (name != "ordinary", name))


def read_scenario(name: str | Path) -> Scenario:
    """Reads a scenario from a file, or the built-in one of that name."""
    names = built_in_names()
    path = Path(name)
    if name in names:
        path = BUILT_IN / f"{name}.toml"
    elif not path.suffix and not path.is_file():
        guess = nearest(str(name), names)
        cure = f"Did you mean {guess}?" if guess else f"Choose from {', '.join(names)}."
        raise InputError(f"{name}: no such file or built-in scenario. {cure}")
    if not (scenario := read_toml(path, Scenario)).model_fields_set:
        raise InputError(f"{path}: it is empty. Write at least version = 1.")
    if fault := misfit(scenario):
        raise InputError(f"{path}: {fault}.")
    return scenario


def misfit(scenario: Scenario) -> str | None:
    """Which part of a scenario does not fit the rest, and the cure."""
    night = Night(scenario)
    if night.stays[-1].arrives >= night.leaves:
        return "second_car: it must arrive in the first car's stay. Swap or move it"
    for number, event in enumerate(scenario.events, 1):
        if fault := _event_misfit(event, night):
            return f"events[{number}]: {fault}"
    return None


def _event_misfit(event: Event, night: Night) -> str | None:
    span = night.span(event)
    if event.car > len(night.stays):
        return "there is no second car. Add [second_car]"
    if event.type == "load" and not night.scenario.home:
        return "there is no house. Add [home]"
    if span.start >= max(stay.leaves for stay in night.stays):
        return "the car is away at its start. Move it"
    if night.announced(event) >= span.end:
        cure = "Leave announced out for one that is known from the start"
        return f"it is announced after it has ended. {cure}"
    if span.start == night.first_slot and event.type not in ("price", "wind", "limit", "load"):
        return "the first signal must arrive. Start it later"
    return None
