"""Lives through each visit with the real core, and bills it beside three other ways to charge."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta

from controller.backtest.history import RECALLED, History, market_quotes
from controller.backtest.visits import Visit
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
class Stay:
    """One visit. `quotes` are the prices as they turned out, which only the bill may see."""

    quotes: list[Quote]
    vehicle: Vehicle
    preferences: Preferences
    runs: list[Run] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.arrival = self._now = self.quotes[0].start
        self._car = self.vehicle
        self._ahead = deque(self.quotes)

    @property
    def over(self) -> bool:
        return not self._ahead

    def live(self, until: datetime, signal: Signal | None, memory: PriceMemory) -> None:
        while self._now < until and self._ahead:
            decision = decide(self._now, signal, self._car, self.preferences, memory)
            review_at = max(decision.review_at or until, self._now + _SHORTEST_STEP)
            self._hold(decision.power_kw, min(review_at, until))
            committed_kw = decision.power_kw if decision.committed else None
            self._car = replace(self._car, committed_kw=committed_kw)

    def bills(self, timer: time) -> dict[str, Bill]:
        situation = self.quotes, self.vehicle, self.preferences
        target_kwh = self.preferences.target_kwh
        runs = {
            "planner": self.runs,
            "at_once": charge_from(self.arrival, self.quotes, self.vehicle, target_kwh),
            "timer": charge_from(self._timer_start(timer), self.quotes, self.vehicle, target_kwh),
            "hindsight": plan(*situation),
        }
        return {policy: bill(runs[policy], *situation) for policy in POLICIES}

    def _hold(self, power_kw: float, until: datetime) -> None:
        while self._now < until and self._ahead:
            quote = self._ahead[0]
            end = min(until, quote.end)
            if power_kw:
                self.runs.append(Run(self._now, end, power_kw, quote))
                stored_kwh = self._car.stored_kw(power_kw) * ((end - self._now) / HOUR)
                self._car = replace(self._car, soc_kwh=self._car.soc_kwh + stored_kwh)
            self._now = end
            if end == quote.end:
                self._ahead.popleft()

    def _timer_start(self, timer: time) -> datetime:
        """Like a car's own timer, it starts early if the target would otherwise be missed."""
        wishes, car = self.preferences, self.vehicle
        if self.arrival - last_time(timer, self.arrival, wishes.zone) < TIMER_STAYS_ON:
            return self.arrival
        latest = wishes.deadline - car.time_to(wishes.target_kwh, car.charge_kw)
        return max(self.arrival, min(next_time(timer, self.arrival, wishes.zone), latest))


def priced_stays(visits: Sequence[Visit], history: History, setup: CarSetup) -> Iterator[Stay]:
    """Leaves out each visit that has a price missing, since it could not be billed."""
    for visit in visits:
        vehicle, preferences = _situation(visit, setup)
        market = market_quotes(history.prices, visit.arrival, visit.departure)
        quotes = complete(visit.arrival, market, PriceMemory(), preferences)
        if quotes[-1].end == visit.departure and all(quote.basis == "firm" for quote in quotes):
            yield Stay(quotes, vehicle, preferences)


def replay(stays: Sequence[Stay], history: History) -> None:
    """`stays` are in order of arrival. They may overlap, each with a charger of its own."""
    end = max(stay.preferences.departure for stay in stays)
    waiting, present = deque(stays), list[Stay]()
    memory, known = PriceMemory(), None

    def live(until: datetime) -> None:
        while waiting and waiting[0].arrival < until:
            present.append(waiting.popleft())
        for stay in present:
            stay.live(until, known, memory)
        present[:] = [stay for stay in present if not stay.over]

    for signal in history.signals(stays[0].arrival - RECALLED, end):
        live(signal.issued_at)
        memory, known = memory.learn(signal, known, history.zone), signal
    live(end)


def _situation(visit: Visit, setup: CarSetup) -> tuple[Vehicle, Preferences]:
    """A car with a battery size arrives short of its target by the visit's energy."""
    car = setup.car
    energy_kwh = car.energy_kwh if visit.energy_kwh is None else visit.energy_kwh
    level_kwh = car.charger.arrival_kwh
    if energy_kwh is not None:
        level_kwh = max(car.wanted_kwh - energy_kwh * car.charge_efficiency, 0)
    car = car.model_copy(
        update={"energy_kwh": energy_kwh, "power_kw": visit.power_kw or car.power_kw}
    )
    told_kwh = level_kwh if car.charger.reports_level else None
    return replace(setup, car=car).observe(visit.departure, told_kwh)
