"""Past charging sessions with their savings, by month and as CSV."""

import csv
import io
import re
from collections.abc import Iterable

from controller.ui.views.status import Json

COLUMNS = (
    *("car", "plugged_in_at", "unplugged_at", "imported_kwh", "exported_kwh"),
    *("cost", "at_once_cost", "saving", "currency"),
)
# A spreadsheet that takes semicolons for separators begins a cell after one, too.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[=+@\uff1d\uff0b\uff0d\uff20-])')
_SUMMED = ("imported_kwh", "exported_kwh", "cost", "saving")


def with_saving(session: Json) -> Json:
    """A session with what it saved against charging at once, if both costs are known."""
    cost, at_once_cost = session["cost"], session["at_once_cost"]
    if cost is None or at_once_cost is None:
        return session | {"saving": None}
    return session | {"saving": round(at_once_cost - cost, 6)}


def by_month(sessions: Iterable[Json]) -> list[Json]:
    """The totals for each month and currency. A session counts in the month when it ended."""
    months: dict[tuple[str, str | None], Json] = {}
    for session in sessions:
        month = session["unplugged_at"][: len("YYYY-MM")]
        currency = session["currency"]
        empty = {"month": month, "currency": currency, "visits": 0, "unpriced_visits": 0}
        totals = months.setdefault((month, currency), empty | dict.fromkeys(_SUMMED))
        _add(session, totals)
    return list(months.values())


def _add(session: Json, totals: Json) -> None:
    totals["visits"] += 1
    if session["saving"] is None:
        totals["unpriced_visits"] += 1
    for key in _SUMMED:
        if session[key] is not None:
            so_far = totals[key] or 0
            totals[key] = round(so_far + session[key], 6)


def as_csv(sessions: Iterable[Json]) -> str:
    """The sessions for a spreadsheet, a row each. An apostrophe disarms a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for session in sessions:
        cells = session | {"car": _FORMULA.sub(r"\1'", session["car"])}
        writer.writerow([cells[column] for column in COLUMNS])
    table = text.getvalue()
    return table if table.isascii() else f"\ufeff{table}"  # or Excel would garble "Zoë"
