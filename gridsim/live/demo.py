"""The whole loop on one machine: operator, controllers and broker."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC

import numpy as np

from controller.common.errors import InputError
from controller.settings import BrokerSettings
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.live.desk import Desk
from gridsim.live.households import SimulatedHome, allow_connections, departures, emc_process, host
from gridsim.live.operator import Operator, SettledHour, Timing
from gridsim.support.arrays import HOURS
from protocol.link import Packet
from protocol.network import Network

JOIN_SECONDS = 60
DEADLINE_SECONDS = 20


@dataclass(frozen=True, kw_only=True)
class Loop:
    outcome: Outcome
    hours: list[SettledHour]
    departures: int
    missed_departures: int


def run_loop(
    broker: BrokerSettings,
    grid: Model,
    days: Days,
    desk: Desk,
    homes: list[SimulatedHome],
    households_each: float,
    seed: int = 0,
    on_hour: Callable[[], None] = lambda: None,
) -> Loop:
    """The first home is a separate `emc run` process. The others share this one."""
    hours: list[SettledHour] = []
    allow_connections(len(homes))
    first, *others = (home.settings(broker, seed) for home in homes)
    with Network() as network:
        address = broker.resolve()
        operator = Operator(network, address, grid, desk, households_each)

        def keep(hour: SettledHour) -> None:
            hours.append(hour)
            on_hour()

        operator.on_hour = keep
        with emc_process(first):
            services = host(network, others)
            if not operator.await_controllers(len(homes), JOIN_SECONDS):
                joined = len(operator.participants.alive)
                raise InputError(
                    f"{address.url}: only {joined} of {len(homes)} controllers"
                    " could connect. Raise the broker's limits, or ask for fewer."
                )
            operator.run(days.each(), Timing(deadline_seconds=DEADLINE_SECONDS, zone=UTC))
        for service in services:
            service.close()
        # Leave nothing retained on a broker that others use.
        network.run_until(lambda: not operator.participants.alive, 2)
        for home in homes:
            operator.link.publish(Packet(address.topics.presence(home.name), b"", retain=True))
        network.run_until(lambda: operator.link.flushed, 2)
    del hours[: desk.warm_up_hours]
    flows = np.array([(hour.imported_mw, hour.exported_mw) for hour in hours])
    imported_mw, exported_mw = flows.reshape(-1, HOURS, 2).T
    visits, missed = departures(homes, hours)
    outcome = Outcome(grid, days, imported_mw - exported_mw, exported_mw)
    return Loop(outcome=outcome, hours=hours, departures=visits, missed_departures=missed)
