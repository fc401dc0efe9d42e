"""Logs a live run and keeps its means, in constant memory."""

import logging
from collections import Counter
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import numpy as np

from gridsim.live.operator import SettledHour
from gridsim.live.sums import added
from gridsim.live.totals import label
from protocol import MeterReport
from protocol.totals import Counted

NAMES_SHOWN = 10

log = logging.getLogger(__name__)


class LiveSummary:
    """The running totals of a live run."""

    def __init__(self, zone: tzinfo | None) -> None:
        self.days = 0
        self.market: dict[str, Any] = {}
        """The starts and congestion of the whole run, if its market has them."""
        self._zone = zone
        self._estimated_hours: Counter[str] = Counter()
        self._late_reports: Counter[str] = Counter()
        self._late_kwh = {"late_imported_kwh": 0.0, "late_exported_kwh": 0.0}
        self._sums: dict[str, Any] = {}

    def add_hour(self, hour: SettledHour) -> None:
        """Logs a settled hour, and counts the households that were estimated in it."""
        self._estimated_hours.update(hour.missing)
        estimated = list(hour.missing)
        for name, sums in hour.tally.behind.items():
            if missing := added(sums).missing:
                self._estimated_hours[label(name)] += missing
                estimated.append(f"{missing} {label(name)}")
        for name, late in hour.tally.late.items():
            self._count_late(label(name), late.reports, late)
            log.info("%d late %s", late.reports, label(name))
        start = hour.signal.slot.start.astimezone(self._zone)
        line = f"{start:%a %H:%M}  {hour.load_mw:9,.0f} MW  {hour.price_per_mwh:8,.2f} $/MWh"
        line += f"  {hour.tally.whole.reported} reported"
        if estimated:
            line += f"; estimated {', '.join(estimated[:NAMES_SHOWN])}"
        if len(estimated) > NAMES_SHOWN:
            line += f" and {len(estimated) - NAMES_SHOWN} more"
        log.info("%s", line)

    def add_late(self, report: MeterReport) -> None:
        """Logs and counts a report that came after its hour had settled."""
        self._count_late(report.household, 1, report)
        start = f"{report.slot.start.astimezone(self._zone):%a %H:%M}"
        net_kwh = report.imported_kwh - report.exported_kwh
        log.info("%s  late from %s: %.2f kWh", start, report.household, net_kwh)

    def add_day(self, day: Mapping[str, Any]) -> None:
        """Adds a whole day's figures to the means."""
        self.days += 1
        for name, value in day.items():
            if value is not None:
                self._sums[name] = self._sums.get(name, 0) + np.array(value)

    def figures(self) -> dict[str, Any]:
        """The counts, and the means per day."""
        means = {name: (total / self.days).tolist() for name, total in self._sums.items()}
        counts = {"estimated_hours": self._estimated_hours, "late_reports": self._late_reports}
        return {"days": self.days} | counts | self._late_kwh | self.market | means

    def _count_late(self, sender: str, reports: int, energies: MeterReport | Counted) -> None:
        self._late_reports[sender] += reports
        self._late_kwh["late_imported_kwh"] += energies.imported_kwh
        self._late_kwh["late_exported_kwh"] += energies.exported_kwh
