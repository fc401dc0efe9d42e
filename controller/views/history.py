"""Past visits with their savings, by month and as CSV."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence

from controller.views.status import Json

COLUMNS = (
    *("car", "plugged_in_at", "unplugged_at", "imported_kwh", "exported_kwh"),
    *("cost", "at_once_cost", "saving", "currency"),
)


def with_saving(visit: Json) -> Json:
    known = visit["cost"] is not None and visit["at_once_cost"] is not None
    return visit | {"saving": round(visit["at_once_cost"] - visit["cost"], 6) if known else None}


def by_month(visits: Sequence[Json]) -> list[Json]:
    """A visit counts in the month when it ended. Currencies are kept apart."""
    months = defaultdict(list)
    for visit in visits:
        months[visit["unplugged_at"][:7], visit["currency"]].append(visit)
    return [
        {"month": month, "currency": currency, "visits": len(group)}
        | {"unpriced_visits": sum(visit["saving"] is None for visit in group)}
        | {key: _total(group, key) for key in ("imported_kwh", "exported_kwh", "cost", "saving")}
        for (month, currency), group in months.items()
    ]


def as_csv(visits: Sequence[Json]) -> str:
    """Names and currencies begin with a letter or a digit, so no cell can be a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    writer.writerows([visit[column] for column in COLUMNS] for visit in visits)
    return text.getvalue()


def _total(visits: Sequence[Json], key: str) -> float | None:
    known = [visit[key] for visit in visits if visit[key] is not None]
    return round(sum(known), 6) if known else None
