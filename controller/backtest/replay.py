"""Replays each session with the real core, and bills it beside three other ways to charge."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta

from controller.backtest.history import RECALLED, PriceHistory, market_quotes
from controller.backtest.sessions import PastSession
from controller.common.clock import last_time, next_time
from controller.core.forecast.memory import PriceMemory
from controller.core.forecast.quotes import complete
from controller.core.model import HOUR, Preferences, Vehicle
from controller.core.plan.bill import Bill, bill
from controller.core.plan.planner import Run, charge_from, plan
from controller.core.rules.decide import decide
from controller.core.tariff import Quote
from controller.site.car_setup import CarSetup
from protocol import Signal

POLICIES = {
    "planner": "Planner",
    "at_once": "At once",
    "timer": "Night timer",
    "hindsight": "Hindsight",
}
# A car that arrives this soon after the timer's start finds it still on.
TIMER_STAYS_ON = timedelta(hours=6)
_SHORTEST_STEP = timedelta(microseconds=1)


@dataclass
class Replay:
    """One session, lived through again.

    `quotes` are the prices as they turned out, which only the bill may see.
    """

    quotes: list[Quote]
    vehicle: Vehicle
    preferences: Preferences
    runs: list[Run] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.arrival = self.quotes[0].start
        self._now = self.arrival
        self._car = self.vehicle
        self._ahead = deque(self.quotes)

    @property
    def over(self) -> bool:
        """Whether the car has left."""
        return not self._ahead

    def advance(self, until: datetime, signal: Signal | None, memory: PriceMemory) -> None:
        """Lets the core charge the car up to `until`, knowing only `signal` and `memory`."""
        while self._now < until and not self.over:
            decision = decide(self._now, signal, self._car, self.preferences, memory)
            review_at = max(decision.review_at or until, self._now + _SHORTEST_STEP)
            self._hold(decision.power_kw, min(review_at, until))
            committed_kw = decision.power_kw if decision.committed else None
            self._car = replace(self._car, committed_kw=committed_kw)

    def bills(self, timer: time) -> dict[str, Bill]:
        """What the session costs under each of `POLICIES`."""
        quotes, vehicle, preferences = self.quotes, self.vehicle, self.preferences
        runs = {
            "planner": self.runs,
            "at_once": charge_from(self.arrival, quotes, vehicle, preferences.target_kwh),
            "timer": charge_from(self._timer_start(timer), quotes, vehicle, preferences.target_kwh),
            "hindsight": plan(quotes, vehicle, preferences),
        }
        return {policy: bill(runs[policy], quotes, vehicle, preferences) for policy in POLICIES}

    def _hold(self, power_kw: float, until: datetime) -> None:
        while self._now < until and not self.over:
            quote = self._ahead[0]
            end = min(until, quote.end)
            if power_kw:
                self.runs.append(Run(self._now, end, power_kw, quote))
                hours = (end - self._now) / HOUR
                stored_kwh = self._car.stored_kw(power_kw) * hours
                self._car = replace(self._car, soc_kwh=self._car.soc_kwh + stored_kwh)
            self._now = end
            if end == quote.end:
                self._ahead.popleft()

    def _timer_start(self, timer: time) -> datetime:
        """When a night timer starts. Like a car's own, it starts early to meet the target."""
        preferences, car = self.preferences, self.vehicle
        if self.arrival - last_time(timer, self.arrival, preferences.zone) < TIMER_STAYS_ON:
            return self.arrival
        usual = next_time(timer, self.arrival, preferences.zone)
        latest = preferences.deadline - car.time_to(preferences.target_kwh, car.charge_kw)
        return max(self.arrival, min(usual, latest))


def priced_replays(
    sessions: Sequence[PastSession], history: PriceHistory, setup: CarSetup
) -> Iterator[Replay]:
    """A replay, not yet run, of each session that has all its prices and so can be billed."""
    for session in sessions:
        vehicle, preferences = _at_arrival(session, setup)
        market = market_quotes(history.prices, session.arrival, session.departure)
        quotes = complete(session.arrival, market, PriceMemory(), preferences)
        all_firm = all(quote.basis == "firm" for quote in quotes)
        if all_firm and quotes[-1].end == session.departure:
            yield Replay(quotes, vehicle, preferences)


def run_replays(replays: Sequence[Replay], history: PriceHistory) -> None:
    """Takes the replays through the history's signals, in time order.

    `replays` are in order of arrival. They may overlap, each with a charger of its own.
    """
    end = max(replay.preferences.departure for replay in replays)
    waiting = deque(replays)
    present: list[Replay] = []
    memory = PriceMemory()
    known = None

    def advance(until: datetime) -> None:
        while waiting and waiting[0].arrival < until:
            present.append(waiting.popleft())
        for replay in present:
            replay.advance(until, known, memory)
        present[:] = [replay for replay in present if not replay.over]

    for signal in history.signals(replays[0].arrival - RECALLED, end):
        advance(signal.issued_at)
        memory = memory.learn(signal, known, history.zone)
        known = signal
    advance(end)


def _at_arrival(session: PastSession, setup: CarSetup) -> tuple[Vehicle, Preferences]:
    """The car as it arrives: with a battery size, the session's energy short of its target."""
    car = setup.car
    energy_kwh = car.energy_kwh if session.energy_kwh is None else session.energy_kwh
    power_kw = session.power_kw or car.power_kw
    soc_kwh = car.charger.arrival_kwh
    if energy_kwh is not None:
        soc_kwh = max(car.wanted_kwh - energy_kwh * car.charge_efficiency, 0)
    reported_kwh = soc_kwh if car.charger.reports_level else None
    car = car.model_copy(update={"energy_kwh": energy_kwh, "power_kw": power_kw})
    return replace(setup, car=car).observe(session.departure, reported_kwh)
