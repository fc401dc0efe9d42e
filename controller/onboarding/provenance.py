"""What a report says of where it came from: versions, the date, and the settings."""

import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from controller.common.trace.public_settings import public_tables
from controller.common.trace.redaction import Redactor
from controller.settings import Settings
from protocol.messages import VERSION

_LIBRARIES = ("paho-mqtt", "ocpp", "websockets", "pymodbus", "pyserial", "gpiozero", "pydantic")


def provenance(settings: Settings) -> dict[str, Any]:
    """`versions`, `date` and `settings` as JSON, with no secret or location in it."""
    return {
        "versions": versions(),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": public_tables(settings, settings.folder, Redactor()),
    }


def versions() -> dict[str, str]:
    """Of valleyfill, what it runs on, and the device libraries that are installed."""
    found = {
        "valleyfill": "unknown",
        "protocol": str(VERSION),
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
    }
    for name in ("valleyfill", *_LIBRARIES):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
