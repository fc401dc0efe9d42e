"""Holds the stored charging sessions against a charger's own meter."""

import json
import sqlite3
from contextlib import closing

TOLERANCE_KWH = 0.01


def stored_records(path):
    if not path.exists():
        return []
    with closing(sqlite3.connect(path)) as db:
        return [json.loads(text) for (text,) in db.execute("SELECT json FROM visits")]


def totals_kwh(charger):
    return charger.imported_kwh, charger.exported_kwh


def audit_records(old, records, charger, at_arrival, first_seen):
    """One stay's records against the meter. Earlier ones must be as they were."""
    new = [record for record in records if record not in old]
    stored = (sum(r["imported_kwh"] for r in new), sum(r["exported_kwh"] for r in new))
    totals = totals_kwh(charger)
    meters = list(zip(stored, totals, at_arrival, first_seen or totals, strict=True))
    return {
        "records": len(new),
        "record lost": any(record not in records for record in old)
        or bool(first_seen and not new)
        or any(kwh < end - seen - TOLERANCE_KWH for kwh, end, _, seen in meters),
        "record doubled": any(new.count(record) > 1 for record in new)
        or any(kwh > end - began + TOLERANCE_KWH for kwh, end, began, _ in meters),
        "stay in several records": len(new) > 1,
    }
