"""The choice of how a run clears. Only one beyond the merit order loads scipy."""

from typing import TYPE_CHECKING, Literal

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.grid.calendar import Calendar
from gridsim.grid.clearing import Clearing, MeritOrderClearing
from gridsim.grid.forecast import Forecaster
from gridsim.policies.interface import GridFacts

if TYPE_CHECKING:
    from gridsim.grid.iso.system import PowerSystem

ClearingKind = Literal["merit-order", "network", "commitment"]


def clearing_kind(case: Case, chosen: ClearingKind | None) -> ClearingKind:
    """The chosen kind, if the case can clear so. By default, all but commitment that it has."""
    usual: ClearingKind = "network" if case.network or case.storage else "merit-order"
    if chosen == "network" and usual != chosen:
        raise InputError("The case has no network and no storage. Add them, or leave out clearing.")
    if chosen == "commitment" and not case.plants.curves:
        raise InputError(
            "The case's plants have no least outputs, start-up costs or minimum times, so there is"
            " nothing to commit. Add those columns, or leave out clearing."
        )
    return chosen or usual


class Market:
    """Opens a clearing of one kind for each run on the same days."""

    def __init__(self, calendar: Calendar, kind: ClearingKind) -> None:
        self._calendar = calendar
        self._system: PowerSystem | None = None
        if kind != "merit-order":
            from gridsim.grid.iso import system

            self._system = system.PowerSystem(calendar, commits=kind == "commitment")

    @property
    def has_supply_curves(self) -> bool:
        """Whether more than net load sets the price."""
        return self._system is not None

    @property
    def home_share(self) -> list[float]:
        """The share of all homes in each zone."""
        return list(map(float, self._system.home_share)) if self._system else [1.0]

    def open(self, grid: GridFacts, forecaster: Forecaster, uncontrolled: bool = False) -> Clearing:
        """The clearing for a new run, whose operator knows whether cars charge on arrival."""
        if not self._system:
            return MeritOrderClearing(self._calendar)
        from gridsim.grid.iso.clearing import NodalClearing

        return NodalClearing(self._system, forecaster, grid.believed_mw(uncontrolled), grid.size_mw)
