"""Lists what programs may rely on, one name to a line, by asking the code in this process.

It imports only names that every release has, so that `make.py` can run it on any checkout.
"""

import inspect
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
from pydantic import BaseModel

import protocol
from controller.settings import Settings
from tests.release.fields import fields_of
from tests.release.files import PROGRAMS, SWEEP, as_json, invoke

_CAR = "--prices prices.csv --power-kw 7 --energy-kwh 20 --departure 07:00 --timezone UTC"
_PLAN = "gridsim plan --case case --years 2 --mandate 0"
QUICK_COMMANDS = (
    "emc prices prices.csv",
    f"emc plan {_CAR} --now 2026-06-03T18:00",
    f"emc backtest {_CAR}",
    "emc feed settings/every-table.toml",
    "emc doctor doctor.toml",
    "gridsim case --case case --plants case/plants.csv --out copy",
    "gridsim optimum --case case",
    "gridsim train --case case --policy flat",
    "gridsim run --case case --policy flat --days 2",
    "gridsim run --case case --policy flat --demand days.csv --wind days.csv --wind-capacity 900"
    " --timezone UTC",
    "gridsim fleet --case case --households 50 --days 2 --learning-days 1",
    f"{_PLAN} --policy flat --iterations 1 --trials 2",
    f"{_PLAN} --policy flat --deterministic --exact",
    "gridsim hil --replay recording.json",
    SWEEP,
)
SLOW_COMMANDS = (
    "gridsim compare --case case --penetration 0.5 --days 2",
    "gridsim demo --case case --controllers 5 --days 1",
    f"{_PLAN} --iterations 1 --trials 2 --report plan.html",
)
DOCTORS_SETTINGS = """
household = "home"
timezone = "UTC"
source = { currency = "EUR", time_of_use = [{ price_per_kwh = 0.3 }] }
cars = [{ energy_kwh = 9, power_kw = 3, departure = "07:00", charger.type = "simulated" }]
"""


def flags():
    return {
        f"{line} {fact}".strip()
        for line, command in _commands()
        for fact in ("", *_parameter_facts(command))
    }


def required():
    """What a caller must give. Unlike the rest, this may shrink but not grow."""
    needs = {
        line: [one.opts[0] for one in command.params if one.required and one.opts[0][0] == "-"]
        for line, command in _commands()
    }
    for name in protocol.__all__:
        if callable(value := getattr(protocol, name)):
            parameters = inspect.signature(value).parameters.values()
            named = (one for one in parameters if one.kind < one.VAR_KEYWORD)
            needs[name] = [one.name for one in named if one.default is one.empty]
    return needs


def settings():
    return set(_keys(Settings, ""))


def python_names():
    names = set()
    for name in protocol.__all__:
        value = getattr(protocol, name)
        names |= {name, *_signature(name, value)}
        if inspect.isclass(value):
            names |= {f"{name} is a {base.__name__}" for base in _outside_bases(value)[:-1]}
            for member in _own_members(value):
                place = f"{name}.{member}"
                names |= {place, *_signature(place, getattr(value, member))}
            names |= set(_keys(value, name))
    try:
        protocol.decode(protocol.Signal, b"{")
    except protocol.Refused as refusal:
        names |= {f"Refused.{attribute}" for attribute in vars(refusal)}
    return names


def rig_settings():
    """They name the topics and fields of the rig's charger."""
    printed = tomllib.loads(invoke("gridsim hil --emc-settings --device pi"))
    return fields_of("charger", printed["cars"][0]["charger"], with_values=("topic", "field"))


def json_fields(lines=QUICK_COMMANDS):
    """The working folder must be a copy of a release's files."""
    _write_inputs()
    return {field for line in lines for field in fields_of(_name(line), as_json(line))}


def slow_json_fields():
    return json_fields(SLOW_COMMANDS)


LISTS = (flags, settings, python_names, rig_settings, json_fields, slow_json_fields)


def list_all():
    return {names.__name__: sorted(names()) for names in LISTS} | {"required": required()}


def _name(line):
    return " ".join(line.split()[:2])


def _commands():
    waiting = list(PROGRAMS.items())
    while waiting:
        line, command = waiting.pop()
        yield line, command
        if isinstance(command, click.Group):
            context = click.Context(command)
            for name in command.list_commands(context):
                waiting.append((f"{line} {name}", command.get_command(context, name)))


def _parameter_facts(command):
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        else:
            names = [*parameter.opts, *parameter.secondary_opts]
        for name in names:
            yield f"{name} (switch)" if getattr(parameter, "is_flag", False) else name
            if parameter.multiple or parameter.nargs < 0:
                yield f"{name} may repeat"
            if parameter in arguments and not parameter.required:
                yield f"{name} may be left out"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"{name} {choice}"


def _keys(kind, place):
    """Every key under a pydantic type, and every word that it accepts from a list."""
    if get_origin(kind) is Literal:
        yield from (f"{place} = {choice}" for choice in get_args(kind))
    elif inspect.isclass(kind) and issubclass(kind, BaseModel):
        types = (
            get_args(kind.model_fields["type"].annotation) if "type" in kind.model_fields else ()
        )
        for table in [f"{place}({one})" for one in types] or [place]:
            for name, field in kind.model_fields.items():
                key = f"{table}.{field.alias or name}".lstrip(".")
                yield key
                if name != "type":
                    yield from _keys(field.annotation, key)
    else:
        for inner in get_args(kind):
            yield from _keys(inner, place)


def _signature(name, value):
    if callable(value):
        for place, parameter in enumerate(inspect.signature(value).parameters.values(), 1):
            by_place = parameter.kind < parameter.KEYWORD_ONLY
            yield f"{name}({parameter.name})" + (f" in place {place}" if by_place else "")


def _outside_bases(kind):
    return [base for base in kind.__mro__ if not base.__module__.startswith("protocol")]


def _own_members(kind):
    inherited = {name for base in _outside_bases(kind) for name in dir(base)}
    return [name for name in dir(kind) if name not in inherited and not name.startswith("_")]


def _write_inputs():
    """Four days by the hour, with gaps so that the lists of gaps are not empty."""
    start = datetime(2026, 6, 1, tzinfo=UTC)
    hours = [start + timedelta(hours=hour) for hour in range(96) if hour not in range(68, 74)]
    prices = (f"{hour.isoformat()},{0.1 + hour.hour / 100}" for hour in hours)
    Path("prices.csv").write_text("\n".join(["start,price_per_kwh", *prices]))
    days = (f"{hour.isoformat()},{25_000 + 200 * hour.hour},300" for hour in hours)
    Path("days.csv").write_text("\n".join(["time,demand_mw,wind_mw", *days]))
    Path("doctor.toml").write_text(DOCTORS_SETTINGS)
