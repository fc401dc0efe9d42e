"""Values that are stored, under names that stay the same when the code's names change."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


def stored(name: str) -> Any:
    """Gives a field of a `Record` the name that it has in users' databases. Never change one."""
    return Field(alias=name)


class Record(BaseModel):
    """A value in the controller's database. Each of its fields must be given a `stored` name."""

    model_config = ConfigDict(populate_by_name=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        unnamed = [name for name, field in cls.model_fields.items() if not field.alias]
        if unnamed:
            raise TypeError(f"{cls.__name__} gives no stored name to {', '.join(unnamed)}")
