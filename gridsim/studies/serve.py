"""The operator on a broker, for controllers that run elsewhere."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.seeds import trial_rng
from gridsim.live.operator import Operator, Timing, households_each
from gridsim.live.summary import LiveSummary
from gridsim.policies.file import save_policy
from gridsim.policies.training import TrainedPolicy
from protocol.broker import Broker
from protocol.network import Network
from protocol.signing import Signer

# Above what a house connection of three times 63 A can carry.
HOUSEHOLD_KW = 50

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Serving:
    """A trained policy, and how to serve it."""

    case: Case
    conditions: Conditions
    policy: TrainedPolicy
    timing: Timing
    controllers: int
    wait_seconds: float
    """For the controllers to connect."""
    households_each: float | None
    max_kw: float | None
    """A household's report is cut to this."""
    days: int | None
    seed: int
    save: Path | None
    """Where to save the policy after each day."""
    signer: Signer | None

    def run(self, broker: Broker) -> dict[str, Any]:
        """Serves its days, or until interrupted, and returns the figures of the run."""
        grid, summary = Model.of(self.case, self.conditions), LiveSummary(self.timing.zone)
        each = self.households_each
        if each is None:
            each = households_each(self.case, self.conditions, self.controllers)
        self._save()  # a path that cannot be written should show at once
        with Network() as network:
            operator = Operator(network, broker, grid, self.policy, each)
            self._configure(operator, summary)
            log.info(
                "Expecting %d controllers, each for %s households", self.controllers, f"{each:,.0f}"
            )
            with suppress(KeyboardInterrupt):
                if not operator.await_controllers(self.controllers, self.wait_seconds):
                    log.warning("Beginning with only %d", len(operator.participants.alive))
                operator.run(islice(_endless_days(grid, self.seed), self.days), self.timing)
        figures = {
            "policy": self.policy.kind,
            "controllers": len(operator.participants.members),
            "households_each": each,
            "dropped_messages": operator.participants.inbox.dropped,
            "bounded_reports": operator.participants.bounded,
        }
        return figures | summary.figures()

    def _configure(self, operator: Operator, summary: LiveSummary) -> None:
        def close_day(day: Outcome) -> None:
            summary.add_day(day)
            try:
                self._save()
            except InputError as error:  # the households still need their signals
                log.error("%s", error)

        usual_kw = max(HOUSEHOLD_KW, 3 * self.case.system.vehicles.power_kw)
        operator.signer = self.signer
        operator.participants.max_kw = self.max_kw or usual_kw
        operator.participants.on_late = summary.add_late
        operator.on_hour = summary.add_hour
        operator.on_day = close_day

    def _save(self) -> None:
        if self.save:
            save_policy(self.save, self.policy, self.case, self.conditions)


def _endless_days(grid: Model, seed: int) -> Iterator[Days]:
    rng = trial_rng(seed)
    return (grid.sample(rng) for _ in count())
