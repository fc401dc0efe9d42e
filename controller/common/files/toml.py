"""TOML files, checked against a pydantic model."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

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
        """Refuses true and false as numbers.

        A validator on every field would rule out tables that are told apart by `type`.
        """
        if not isinstance(table, dict):
            return table
        for key, value in table.items():
            field = cls.model_fields.get(key)
            if isinstance(value, bool) and field and field.annotation in _NUMBERS:
                kind = PydanticCustomError("number", "give a number")
                fault = InitErrorDetails(type=kind, loc=(key,), input=value)
                raise ValidationError.from_exception_data(cls.__name__, [fault])
        return table


S = TypeVar("S", bound=BaseModel)


def read_toml(path: Path, model: type[S]) -> S:
    """A TOML file's content as `model`. Any fault is an InputError that names its key."""
    text = read_text(path, MIB)
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.") from None
    return validate(model, fields, str(path))


def validate(model: type[S], fields: object, source: str) -> S:
    """Fields from any `source` as `model`, with the errors of `read_toml`."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        from controller.common.files.mistakes import explain  # sound settings never need it

        explanation = explain(error, model)
        raise InputError(f"{source}: {explanation}" if source else explanation) from None
