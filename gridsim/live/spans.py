"""The times that a household has reported on. Most have the same, and so share one value."""

from datetime import datetime, timedelta
from functools import lru_cache

# As far back as a controller's queue of hourly reports reaches.
LATEST_REPORT = timedelta(hours=1000)

Spans = tuple[tuple[datetime, datetime], ...]


@lru_cache(maxsize=4096)
def with_span(spans: Spans, start: datetime, end: datetime) -> Spans | None:
    """These spans and one more, or None if it overlaps them.

    Spans that touch are joined, and those too old for any report to fall on are forgotten.
    """
    first, last, apart = start, end, []
    for begins, ends in spans:
        if begins < end and start < ends:
            return None
        if ends == start or begins == end:
            first, last = min(first, begins), max(last, ends)
        elif ends > start - 2 * LATEST_REPORT:
            apart.append((begins, ends))
    return (*apart, (first, last))
