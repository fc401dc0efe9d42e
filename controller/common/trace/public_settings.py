"""Settings that anyone may see.

A text is shown only if it is one of fixed choices or its key is listed here, so the secret of a
new setting is hidden before anyone has thought of it.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, tzinfo
from pathlib import Path
from typing import Any, Literal, get_args, get_origin
from urllib.parse import urlsplit

from pydantic import BaseModel

from controller.common.clock import WEEKDAYS
from controller.common.errors import InputError
from controller.common.files.text import read_text
from controller.common.trace.redaction import (
    LONGEST_SECRET,
    NO_ONES_ADDRESS,
    REMOVED,
    Redactor,
    public_host,
)

# What names things in messages. The text of a secret is still taken out of these.
PUBLIC_KEYS = re.compile(
    r"name|household|(discovery_)?prefix|(\w+_)?topic|(\w+_)?payload|field|true_for|entity"
    r"|attribute|volatile|currency|unit|\w+_column"
    r"|normal|hold|hold_charge|charge|export|limit|on|off"  # what is written for each command
)
_LOCATION = re.compile(r"latitude|longitude|altitude|elevation")
_TAGS = ("ids", "id_tag")
# A plain word, such as the user name "mqtt", is not hidden elsewhere: messages are made of those.
_IDENTIFIER = re.compile(r"(?=.*[^A-Za-z]).{6,}")


def public_tables(settings: BaseModel, folder: Path | None, redactor: Redactor) -> dict[str, Any]:
    """What the owner has set, as JSON.

    `redactor` learns its secrets, and with a `folder` those in the files that it names.
    """
    for key, value, is_choice in _leaves(settings):
        if not is_choice:
            _learn(key, value, folder, redactor)
    tables: dict[str, Any] = _shown("", settings, False, redactor)
    return tables


def _given(table: BaseModel) -> Iterator[tuple[str, Any, bool]]:
    """Each key that is set, its value, and whether that is one of fixed choices."""
    for key, field in type(table).model_fields.items():
        value = vars(table).get(key)
        if key in table.model_fields_set and value is not None:
            yield field.alias or key, value, value in list(_choices(field.annotation))


def _choices(annotation: Any) -> Iterator[object]:
    for part in get_args(annotation):
        yield from [part] if get_origin(annotation) is Literal else _choices(part)


def _leaves(value: Any, key: str = "", is_choice: bool = False) -> Iterator[tuple[str, Any, bool]]:
    if isinstance(value, BaseModel):
        for name, item, is_fixed in _given(value):
            yield from _leaves(item, name, is_fixed)
    elif isinstance(value, dict | list | tuple | set | frozenset):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item, key)
    else:
        yield key, value, is_choice


def _learn(key: str, value: object, folder: Path | None, redactor: Redactor) -> None:
    if folder and isinstance(value, Path):
        with suppress(InputError, OSError, ValueError):
            file = folder / value
            if file.is_file() and file.stat().st_size <= LONGEST_SECRET:  # and no serial port
                redactor.hide_secret(read_text(file, LONGEST_SECRET).strip())
    elif not isinstance(value, str) or PUBLIC_KEYS.fullmatch(key):
        return
    elif key in _TAGS:
        redactor.hide(value)
    elif key.endswith("_env"):
        redactor.hide_secret(os.environ.get(value, "").strip())
    else:
        parts = re.split(r"[/:@?&=]+", value) if "://" in value else [value]
        for part in parts:
            if _IDENTIFIER.fullmatch(part) and part not in NO_ONES_ADDRESS:
                redactor.hide(part)


def _shown(key: str, value: Any, is_choice: bool, redactor: Redactor) -> Any:
    if isinstance(value, BaseModel):
        if key == "car_id":
            redactor.tag_topics[vars(value)["topic"]] = vars(value)["field"]
        return {name: _shown(name, item, fixed, redactor) for name, item, fixed in _given(value)}
    if isinstance(value, dict):
        return {
            _shown_key(key, name, redactor): _shown(key, item, False, redactor)
            for name, item in value.items()
        }
    if isinstance(value, list | tuple | set | frozenset):
        return [_shown(key, item, False, redactor) for item in value]
    if _LOCATION.search(key):
        return REMOVED
    if is_choice or value is None or isinstance(value, int | float):
        return value
    if isinstance(value, date | time | tzinfo):
        return str(value)
    return _shown_text(key, value, redactor) if isinstance(value, str) else REMOVED


def _shown_key(table: str, key: object, redactor: Redactor) -> str:
    if table == "departure" and isinstance(key, int):
        return WEEKDAYS[key]
    return redactor.text(str(key))


def _shown_text(key: str, text: str, redactor: Redactor) -> str:
    if PUBLIC_KEYS.fullmatch(key):
        return redactor.text(text)
    if key in _TAGS:
        return redactor.hide(text)
    with suppress(ValueError):
        url = urlsplit(text)
        if url.scheme in ("http", "https", "mqtt", "mqtts") and url.hostname:
            port = f":{url.port}" if url.port else ""
            return f"{url.scheme}://{public_host(url.hostname)}{port}"
    return public_host(text)
