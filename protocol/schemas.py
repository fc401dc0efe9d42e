"""Writes the messages' JSON Schemas: python -m protocol.schemas FOLDER."""

import json
import sys
from pathlib import Path
from typing import Any

from protocol.feeder import FeederReading, FeederSignal
from protocol.messages import Message, MeterReport, Presence, SettledPrice, Signal, Tick
from protocol.totals import Census, Total

KINDS: dict[str, type[Message]] = {
    "signal": Signal,
    "settled-price": SettledPrice,
    "meter-report": MeterReport,
    "presence": Presence,
    "tick": Tick,
    "total": Total,
    "census": Census,
    "feeder-signal": FeederSignal,
    "feeder-reading": FeederReading,
}


def schema(kind: type[Message]) -> dict[str, Any]:
    """The JSON Schema of one kind of message."""
    body = kind.model_json_schema()
    body["required"] = ["version", *body["required"]]  # Python fills it in; the wire must carry it
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **body}


def write_all(folder: Path) -> None:
    """Writes a file for each kind of message into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, kind in KINDS.items():
        text = json.dumps(schema(kind), indent=2)
        (folder / f"{name}.json").write_text(text + "\n")


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
