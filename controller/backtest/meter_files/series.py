"""A home's history in the one form that a backtest uses."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from controller.common.clock import gaps_between

Flow = Literal["load", "solar", "import", "export"]
FLOWS: tuple[Flow, ...] = ("load", "solar", "import", "export")
HOUR = timedelta(hours=1)


class HomeSlot(NamedTuple):
    """The mean power of each flow over a span in UTC. None is unknown, and never means 0."""

    start: datetime
    end: datetime
    load_kw: float | None = None
    solar_kw: float | None = None
    import_kw: float | None = None
    export_kw: float | None = None

    @property
    def hours(self) -> float:
        """The slot's length."""
        return (self.end - self.start) / HOUR

    def kw(self, flow: Flow) -> float | None:
        """The mean power of one flow."""
        power: float | None = getattr(self, f"{flow}_kw")
        return power


@dataclass(frozen=True)
class HomeSeries:
    """Sorted slots of any length that never overlap. A span with no reading has no slot."""

    slots: tuple[HomeSlot, ...]
    flows: frozenset[Flow]
    """What the file tells. Any other flow is None in every slot."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what was assumed or left out."""

    @property
    def meter_only(self) -> bool:
        """Whether the sun that the house used itself is hidden, so that its load is unknown."""
        return "load" not in self.flows and not {"solar", "import", "export"} <= self.flows

    def total_kwh(self, flow: Flow) -> float:
        """A flow's energy over the slots in which it is known."""
        return sum((slot.kw(flow) or 0.0) * slot.hours for slot in self.slots)

    def gaps(self) -> list[tuple[datetime, datetime]]:
        """The start and end of each span between slots."""
        return gaps_between((slot.start, slot.end) for slot in self.slots)

    def as_load_and_solar(self) -> "HomeSeries":
        """The home to simulate: slots in which load and sun are both known, and no others.

        If the file is `meter_only`, its import stands for the load and its export for the sun.
        The meter sees the same, so costs are right, but the share of sun used at home is not.
        """
        slots = []
        for slot in self.slots:
            load_kw, solar_kw = self._load_and_solar(slot)
            if load_kw is not None and solar_kw is not None:
                slots.append(HomeSlot(slot.start, slot.end, load_kw, solar_kw))
        return replace(self, slots=tuple(slots), flows=frozenset({"load", "solar"}))

    def _load_and_solar(self, slot: HomeSlot) -> tuple[float | None, float | None]:
        if self.meter_only:
            return slot.import_kw, slot.export_kw if "export" in self.flows else 0.0
        if "load" in self.flows and "solar" in self.flows:
            return slot.load_kw, slot.solar_kw
        if not {"import", "export"} <= self.flows:
            return slot.load_kw, 0.0
        if slot.import_kw is None or slot.export_kw is None:
            return None, None
        net_kw = slot.import_kw - slot.export_kw
        if slot.solar_kw is not None:
            return max(slot.solar_kw + net_kw, 0.0), slot.solar_kw
        if slot.load_kw is not None:
            return slot.load_kw, max(slot.load_kw - net_kw, 0.0)
        return None, None
