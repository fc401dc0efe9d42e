"""Past visits with their savings, by month and as CSV."""

import csv
import io
from collections.abc import Iterable

from controller.ui.views.status import Json

COLUMNS = (
    *("car", "plugged_in_at", "unplugged_at", "imported_kwh", "exported_kwh"),
    *("cost", "at_once_cost", "saving", "currency"),
)
_SUMMED = ("imported_kwh", "exported_kwh", "cost", "saving")


def with_saving(visit: Json) -> Json:
    known = visit["cost"] is not None and visit["at_once_cost"] is not None
    return visit | {"saving": round(visit["at_once_cost"] - visit["cost"], 6) if known else None}


def by_month(visits: Iterable[Json]) -> list[Json]:
    """A visit counts in the month when it ended. Currencies are kept apart."""
    months: dict[tuple[str, str | None], Json] = {}
    for visit in visits:
        month, currency = visit["unplugged_at"][:7], visit["currency"]
        empty = {"month": month, "currency": currency, "visits": 0, "unpriced_visits": 0}
        totals = months.setdefault((month, currency), empty | dict.fromkeys(_SUMMED))
        totals["visits"] += 1
        totals["unpriced_visits"] += visit["saving"] is None
        for key in _SUMMED:
            if visit[key] is not None:
                totals[key] = round((totals[key] or 0) + visit[key], 6)
    return list(months.values())


def as_csv(visits: Iterable[Json]) -> str:
    """Names and currencies begin with a letter or a digit, so no cell can be a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    writer.writerows([visit[column] for column in COLUMNS] for visit in visits)
    return text.getvalue()
