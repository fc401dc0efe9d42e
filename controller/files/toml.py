"""TOML files, checked against a pydantic model."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator
from pydantic_core import ErrorDetails

from controller.errors import InputError
from controller.files.text import MIB, read_text


class Section(BaseModel):
    """A TOML table in which an unknown key is a mistake."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _keep_types_apart(cls, value: object, info: Any) -> object:
        kind = cls.model_fields[info.field_name].annotation
        if isinstance(value, bool) and kind in (int, float, int | None, float | None):
            raise ValueError("give a number")
        return value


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
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        parts = (source, place.lstrip("."), _explain(fault, model))
        raise InputError(": ".join(filter(None, parts))) from None


def _explain(fault: ErrorDetails, model: type[BaseModel]) -> str:
    if fault["type"] == "missing":
        return "missing. Add it."
    if fault["type"] != "extra_forbidden":
        return re.sub(r"^Value error, ", "", fault["msg"]) + "."
    key = str(fault["loc"][-1])
    nearest = difflib.get_close_matches(key.lower(), set(_keys(model)), n=1)
    if nearest == [key]:
        return "this setting belongs in another table. Move it."
    return f"unknown setting. Did you mean {nearest[0]}?" if nearest else "unknown setting."


def _keys(kind: Any) -> Iterator[str]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield name
            yield from _keys(field.annotation)
    for argument in getattr(kind, "__args__", ()):
        yield from _keys(argument)
