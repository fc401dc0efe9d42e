"""TOML files, checked against a pydantic model."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text

_NUMBERS = (int, float, int | None, float | None)


class Section(BaseModel):
    """A TOML table in which an unknown key is a mistake."""

    # Deferred, so that a table which is only read as part of another takes no memory of its own.
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        hide_input_in_errors=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _keep_types_apart(cls, table: object) -> object:
        """Not a validator on every field, which would rule out tables told apart by `type`."""
        for key, value in table.items() if isinstance(table, dict) else ():
            field = cls.model_fields.get(key)
            if isinstance(value, bool) and field and field.annotation in _NUMBERS:
                kind = PydanticCustomError("number", "give a number")
                fault = InitErrorDetails(type=kind, loc=(key,), input=value)
                raise ValidationError.from_exception_data(cls.__name__, [fault])
        return table


S = TypeVar("S", bound=BaseModel)


def read_toml(path: Path, model: type[S]) -> S:
    text = read_text(path, MIB)
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    return validate(model, fields, str(path))


def validate(model: type[S], fields: object, source: str) -> S:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the better clue.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        tables, steps = _trace(model, fault["loc"])
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in steps)
        parts = (source, place.lstrip("."), _explain(fault, tables, model))
        raise InputError(": ".join(filter(None, parts))) from None


def _trace(
    model: type[BaseModel], location: tuple[int | str, ...]
) -> tuple[list[type[BaseModel]], list[int | str]]:
    """The tables that may hold the last key, and the way there as the file spells it."""
    holders = tables = [model]
    steps: list[int | str] = []
    for step in location:
        # Where a table has several types, pydantic puts the type into the location.
        if len(tables) > 1 and (typed := [table for table in tables if step in _types(table)]):
            tables = typed
            continue
        steps.append(step)
        if isinstance(step, str):
            fields = (table.model_fields.get(step) for table in tables)
            holders = tables
            tables = [table for field in fields if field for table in _tables(field.annotation)]
    return holders, steps


def _explain(fault: ErrorDetails, tables: list[type[BaseModel]], model: type[BaseModel]) -> str:
    context = fault.get("ctx", {})
    match fault["type"]:
        case "missing":
            return "missing. Add it."
        case "union_tag_not_found":
            return f"{context['discriminator']} is missing. Add it."
        case "union_tag_invalid":
            return _choose(context["tag"], context["expected_tags"], context["discriminator"])
        case "literal_error" if "'" in context["expected"]:
            return _choose(str(fault["input"]), context["expected"], "it")
        case "extra_forbidden":
            return _explain_key(str(fault["loc"][-1]), tables, model)
    return re.sub(r"^Value error, ", "", fault["msg"]) + "."


def _explain_key(key: str, tables: list[type[BaseModel]], model: type[BaseModel]) -> str:
    anywhere = set(_keys(model))
    if key in anywhere:
        return "this setting belongs in another table. Move it."
    if name := nearest(key, [name for table in tables for name in table.model_fields]):
        return f"unknown setting. Did you mean {name}?"
    if name := nearest(key, anywhere):
        return f"unknown setting. Did you mean {name}, in another table?"
    return "unknown setting."


def _choose(given: str, expected: str, subject: str) -> str:
    name = nearest(given, re.findall(r"'(.*?)'", expected))
    return f"{subject} should be one of {expected}." + (f" Did you mean {name}?" if name else "")


def nearest(word: str, names: Iterable[str]) -> str | None:
    import difflib  # only a mistake needs it

    return next(iter(difflib.get_close_matches(word.lower(), names, n=1)), None)


def _tables(kind: Any) -> Iterator[type[BaseModel]]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        yield kind
    for argument in get_args(kind):
        yield from _tables(argument)


def _types(table: type[BaseModel]) -> tuple[Any, ...]:
    field = table.model_fields.get("type")
    return get_args(field.annotation) if field else ()


def _keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for table in _tables(field.annotation):
            yield from _keys(table)
