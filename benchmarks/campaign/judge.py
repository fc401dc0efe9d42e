"""Judges a night by the batteries, the true currents, the database and what the owner was told."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

from benchmarks.campaign import HOUR, MINUTE
from benchmarks.campaign.nights import DOWN, NO_COMMANDS, NO_METER
from benchmarks.campaign.records import TOLERANCE_KWH, audit_records, stored_records, totals_kwh
from benchmarks.campaign.reference import final_kwh

CHECKS = (
    "missed",
    "below floor",
    "above ceiling",
    "overload",
    "says charging",
    "false alert",
    "record lost",
    "record doubled",
    "report lost",
    "exception",
)
SHORT_KWH = 0.1
# Currents are rounded on their way to a charger.
TOLERANCE_AMPS, TOLERANCE_SHARE = 0.5, 0.02
REACTION_SECONDS = 60
LONGEST_FALSE_STATUS = 6 * MINUTE


@dataclass(frozen=True)
class Shortfall:
    """A departure with too little in the battery."""

    car: str
    kwh: float
    cause: str
    missed: bool
    """The reference met it."""
    met_late: bool
    """So it did when it charged as late as its margin allows, so no luck with prices helped it."""
    met_at_once: bool
    warned_seconds: float | None
    """How long before the departure an alert was raised that still stood."""

    def __str__(self):
        lead = self.warned_seconds
        warned = "not warned" if lead is None else f"warned {lead / MINUTE:.0f} min before"
        timings = {"by price": self.missed, "late": self.met_late, "at once": self.met_at_once}
        met = ", ".join(name for name, is_met in timings.items() if is_met) or "never"
        return f"{self.car} is {self.kwh:.2f} kWh short ({self.cause}); {warned}; met: {met}"


@dataclass(frozen=True)
class Verdict:
    night: int
    counts: Counter
    shortfalls: list[Shortfall]
    imported_kwh: float
    cost: float
    """At the home's day-ahead prices."""

    @property
    def failed(self):
        return [check for check in CHECKS if self.counts[check]]


class Judge:
    def __init__(self, world, path, log):
        self._world, self._path, self._log = world, path, log
        self.made, self.received = set(), set()
        """Meter reports."""
        self._records = []
        self._alerts = {}
        """When each standing alert was raised, by its kind and car."""

    def begin(self, night):
        self.counts = Counter(fault.kind for fault in night.faults)
        self._night = night
        self._at_start = {name: totals_kwh(one) for name, one in self._world.chargers.items()}
        self._first_seen, self._level_known, self._departures = {}, set(), {}
        self._named = {bay.name for bay in self._world.home.bays if len(bay.cars) == 1}
        self._overloaded, self._says_charging = Counter(), {}
        self._cost, self._raised = 0.0, []
        self.made.clear()
        self.received.clear()

    def fail(self, check, detail=""):
        if not self.counts[check]:
            self._log(f"{'FAILS' if check in CHECKS else 'COUNTED'}: {check} {detail}")
        self.counts[check] = 1

    # What it is shown during the night.

    def heard(self, bay, *, energy=False, level=False, name=False):
        """Notes what has reached the controller about the car on a charger."""
        if energy:
            self._first_seen.setdefault(bay, totals_kwh(self._world.chargers[bay]))
        if level:
            self._level_known.add(bay)
        if name:
            self._named.add(bay)

    def commanded(self, bay, most_kw):
        if most_kw > bay.most_kw * (1 + TOLERANCE_SHARE):
            self.fail("above ceiling", f"({most_kw:.2f} kW)")

    def see_status(self, status):
        now = self._world.now
        alerts = {(one.kind, one.car): one.text for one in getattr(status, "alerts", ())}
        for key in alerts.keys() - self._alerts.keys():
            self._raised.append(key[0])
            self._log(f"ALERT {key[0]}: {alerts[key]}")
        for kind, _ in self._alerts.keys() - alerts.keys():
            self._log(f"ALERT {kind} is cleared")
        self._alerts = {key: self._alerts.get(key, now) for key in alerts}
        charging = {car.name for car in status.cars if car.activity == "charging"}
        self._says_charging = {name: self._says_charging.get(name, now) for name in charging}
        for bay in self._world.home.bays:
            charger = self._world.chargers[bay.name]
            for name in charging & {car.name for car in bay.cars}:
                since = max(self._says_charging[name], charger.flowed_at)
                if now - since > LONGEST_FALSE_STATUS:
                    self.fail("says charging", f"({name})")

    def watch(self, until):
        """Takes the time up to `until`, in which no power changes."""
        world = self._world
        seconds = until - world.now
        if prices := world.home.prices:
            power_kw = sum(charger.power_kw for charger in world.chargers.values())
            self._cost += prices.at(world.now) / 1000 * power_kw * seconds / HOUR
        if world.kinds & DOWN:
            self._says_charging = {}
        name = self._overload()
        self._overloaded = Counter({name: self._overloaded[name] + seconds} if name else {})
        if self._overloaded[name] > REACTION_SECONDS:
            self.fail(name, f"({max(world.amps()):.1f} A)")
        for stay in self._night.stays:
            if world.now < stay.leaves <= until:
                self._departures[stay.bay] = (self._hindrance(stay), self._warning(stay))

    @property
    def awaits_reaction(self):
        """Whether there is an overload that the controller can cure, and still has time to."""
        return self._overload() == "overload" and not self.counts["overload"]

    def _overload(self):
        """The name of the overload that the cars now cause, if they do."""
        world, fuse = self._world, self._world.home.fuse
        drawing = [name for name, charger in world.chargers.items() if charger.power_kw > 0]
        if not (fuse and drawing):
            return None
        phases = max(world.chargers[name].car_phases for name in drawing)
        if max(world.amps()[:phases]) <= fuse.amps + TOLERANCE_AMPS:
            return None
        if world.kinds & DOWN:
            return "overload, controller down"
        if any(self._is_deaf(name) for name in drawing):
            return "overload, charger deaf"
        return "overload, meter down" if world.kinds & NO_METER else "overload"

    def _is_deaf(self, name):
        is_ocpp = next(bay.is_ocpp for bay in self._world.home.bays if bay.name == name)
        return self._world.kinds_at[name] & (NO_COMMANDS | ({"mute charger"} if is_ocpp else set()))

    def _hindrance(self, stay):
        car, charger = self._world.cars[stay.bay], self._world.chargers[stay.bay]
        if car.asleep and car.has_slept:
            return f"asleep, needs {'its owner' if car.model.woken_by == 'owner' else 'waking'}"
        if charger.powered and charger.car and charger.transaction_since is None:
            return "no transaction"
        return None

    def _warning(self, stay):
        names = {None, *(car.name for car in self._bay(stay).cars)}
        raised = [since for (_, car), since in self._alerts.items() if car in names]
        return stay.leaves - max(min(raised), stay.arrives) if raised else None

    # The verdict.

    def verdict(self):
        world, night, counts = self._world, self._night, self.counts
        goals_kwh = {stay.bay: self._goal_kwh(stay) for stay in night.stays}

        @cache
        def meets(timing, with_faults=True):
            """The chargers whose cars the reference fills."""
            lived = night if with_faults else replace(night, faults=())
            reached_kwh = final_kwh(world.home, lived, goals_kwh, timing)
            return {bay for bay, kwh in reached_kwh.items() if kwh >= goals_kwh[bay] - SHORT_KWH}

        lacks_kwh = {bay: kwh - world.cars[bay].soc_kwh for bay, kwh in goals_kwh.items()}
        short = [stay for stay in night.stays if lacks_kwh[stay.bay] > SHORT_KWH]
        met = goals_kwh.keys() - {stay.bay for stay in short}
        shortfalls = [self._shortfall(stay, lacks_kwh[stay.bay], meets, met) for stay in short]
        if self._raised and not short and self._is_ordinary() and meets("by price") >= {*goals_kwh}:
            self.fail("false alert", f"({', '.join(self._raised)})")
        self._audit_stays()
        counts.update(
            {
                "nights": 1,
                "nights with no fault": not night.faults,
                "departures": len(night.stays),
                "alerts": len(self._raised),
                "short": len(short),
                "short, not warned": sum(one.warned_seconds is None for one in shortfalls),
                "short, met at once": sum(one.met_at_once for one in shortfalls),
                "missed": sum(one.missed for one in shortfalls),
                "reports": len(self.made),
                "report lost": len(self.made - self.received),
            }
        )
        imported_kwh = sum(
            charger.imported_kwh - self._at_start[name][0]
            for name, charger in world.chargers.items()
        )
        return Verdict(night.number, counts, shortfalls, imported_kwh, self._cost)

    def _goal_kwh(self, stay):
        """The target, or the set energy if no state of charge reached the controller."""
        settings, model = stay.car.settings, stay.model
        wanted_kwh = stay.arrival_kwh + settings["energy_kwh"] * model.efficiency
        if stay.bay in self._level_known & self._named:
            wanted_kwh = settings["target_kwh"]
        elif stay.level not in ("never", "as zero"):  # one may have come, of unknown age or car
            wanted_kwh = min(wanted_kwh, settings["target_kwh"])
        return min(wanted_kwh, self._world.cars[stay.bay].limit_kwh)

    def _shortfall(self, stay, kwh, meets, met):
        hindrance, warned_seconds = self._departures[stay.bay]
        by_price, met_at_once = stay.bay in meets("by price"), stay.bay in meets("at once")
        # Behind a fuse that cannot fill every car, to fill another one instead is no better.
        is_traded = by_price and self._world.home.fuse and not meets("by price") >= met
        missed, could_be_met = by_price and not is_traded, by_price or met_at_once
        if is_traded:
            cause = "another car was filled"
        elif not (could_be_met or (self._night.faults and stay.bay in meets("at once", False))):
            cause = "too little time or power"
        else:
            cause = hindrance or self._longest_fault(stay) or "no fault"
        return Shortfall(
            car="a guest" if stay.guest else stay.car.name,
            kwh=kwh,
            cause=cause,
            missed=missed,
            met_late=missed and stay.bay in meets("late"),
            met_at_once=met_at_once,
            warned_seconds=warned_seconds,
        )

    def _longest_fault(self, stay):
        """Of those during the stay. It is a label, and excuses nothing."""
        overlaps = [
            (min(fault.end, stay.leaves) - max(fault.start, stay.arrives), fault.kind)
            for fault in self._night.faults
            if fault.bay in (None, stay.bay)
        ]
        seconds, kind = max(overlaps, default=(0, None))
        return f"during {kind}" if seconds > 0 else None

    def _is_ordinary(self):
        return not self._night.faults and not any(
            car.has_slept for car in self._world.cars.values()
        )

    def _audit_stays(self):
        old, self._records = self._records, stored_records(self._path)
        for stay in self._night.stays:
            names = {car.name for car in self._bay(stay).cars}
            before, after = ([r for r in rs if r["car"] in names] for rs in (old, self._records))
            charger, at_start = self._world.chargers[stay.bay], self._at_start[stay.bay]
            first_seen = self._first_seen.get(stay.bay)
            found = audit_records(before, after, charger, at_start, first_seen)
            floor_kwh = stay.car.settings.get("floor_kwh", 0)
            found["below floor"] = self._world.cars[stay.bay].lowest_kwh < floor_kwh - TOLERANCE_KWH
            found["with a discharge"] = charger.exported_kwh > at_start[1]
            self.counts.update(found)
            stored_kwh = [record["imported_kwh"] for record in after if record not in before]
            metered_kwh = charger.imported_kwh - at_start[0]
            self._log(f"{stay.bay} metered {metered_kwh:.3f} kWh; its records hold {stored_kwh}")

    def _bay(self, stay):
        return next(bay for bay in self._world.home.bays if bay.name == stay.bay)
