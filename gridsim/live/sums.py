"""Adds up meter reports and aggregators' totals, zone by zone."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from math import fsum

from protocol import MeterReport
from protocol.totals import Counted, ZoneSum

Zone = str | None


@dataclass(frozen=True, kw_only=True)
class Tally:
    """What came in on one slot."""

    direct: list[ZoneSum] = field(default_factory=list)
    """The sums of the homes that report for themselves."""
    behind: Mapping[str, Collection[ZoneSum]] = field(default_factory=dict)
    """The sums of the homes behind each aggregator."""
    late: Mapping[str, Counted] = field(default_factory=dict)
    """The reports on earlier slots that each aggregator has passed on meanwhile."""

    @property
    def sums(self) -> list[ZoneSum]:
        """All of them. A zone may have several."""
        return [*self.direct, *(one for sums in self.behind.values() for one in sums)]

    @property
    def whole(self) -> ZoneSum:
        """The sum of all homes."""
        return added(self.sums)


def added(sums: Collection[ZoneSum], zone: Zone = None) -> ZoneSum:
    """Several sums as one."""
    return ZoneSum.model_construct(
        zone=zone,
        reported=sum(one.reported for one in sums),
        missing=sum(one.missing for one in sums),
        imported_kwh=fsum(one.imported_kwh for one in sums),
        exported_kwh=fsum(one.exported_kwh for one in sums),
    )


def by_zone(sums: Iterable[ZoneSum], is_known: Callable[[Zone], bool]) -> list[ZoneSum]:
    """One sum for each zone that has homes. Those of unknown zones go under None."""
    groups: defaultdict[Zone, list[ZoneSum]] = defaultdict(list)
    for one in sums:
        if one.reported or one.missing:
            groups[one.zone if is_known(one.zone) else None].append(one)
    return [added(group, zone) for zone, group in groups.items()]


def sums_of(reports: Iterable[MeterReport]) -> list[ZoneSum]:
    """The sum of these reports in each zone that they name."""
    groups: defaultdict[Zone, list[MeterReport]] = defaultdict(list)
    for report in reports:
        groups[report.zone].append(report)
    return [
        ZoneSum(
            zone=zone,
            reported=len(group),
            imported_kwh=fsum(report.imported_kwh for report in group),
            exported_kwh=fsum(report.exported_kwh for report in group),
        )
        for zone, group in groups.items()
    ]


def as_missing(zones: Iterable[Zone]) -> list[ZoneSum]:
    """The sums of homes that have not reported, given the zone of each."""
    return [ZoneSum(zone=zone, missing=homes) for zone, homes in Counter(zones).items()]


def counted_in(sums: Collection[ZoneSum]) -> Counted:
    """The reports in these sums, as a part of a running count."""
    whole = added(sums)
    return Counted(
        reports=whole.reported, imported_kwh=whole.imported_kwh, exported_kwh=whole.exported_kwh
    )
