"""The chargers, cars and fuse of a home as they live through a night, whoever controls them."""

from benchmarks.campaign.nights import UNPOWERED
from gridsim.hil.behaviours import PREHEAT_SECONDS, Car, Charger


class World:
    def __init__(self, home, now):
        self.home, self.now = home, now
        self.chargers = {bay.name: Charger(bay.model, now) for bay in home.bays}
        self.night = None
        self.faults = []
        self.kinds = set()
        """Of the faults that now hold for the whole home."""
        self.kinds_at = {name: set() for name in self.chargers}
        """And for each charger, with those of the home."""

    def begin(self, night):
        self.night = night
        self.stays = {stay.bay: stay for stay in night.stays}
        self.cars = {
            stay.bay: Car(stay.model, stay.arrival_kwh, stay.leaves - PREHEAT_SECONDS)
            for stay in night.stays
        }
        times = {time for stay in night.stays for time in (stay.arrives, stay.leaves)}
        times |= {time for fault in night.faults for time in (fault.start, fault.end)}
        self._events = sorted(times, reverse=True)
        self.run_to(night.start)

    def run_to(self, end):
        while self._events and self._events[-1] <= end:
            self._flow_to(self._events.pop())
            self._befall()
        self._flow_to(end)

    def next_event(self):
        """The next arrival or departure, or start or end of a fault."""
        return self._events[-1] if self._events else float("inf")

    def house_amps(self):
        """On each phase, without the cars."""
        fuse = self.home.fuse
        return fuse.house_amps(0 if "power cut" in self.kinds else fuse.load.at(self.now))

    def amps(self):
        """Through the fuse, on each phase. A charger's phases begin with the first."""
        amps = self.house_amps()
        for charger in self.chargers.values():
            for phase in range(charger.car_phases):
                amps[phase] += charger.amps
        return amps

    def _flow_to(self, end):
        for charger in self.chargers.values():
            charger.run_to(end)
        self.now = end

    def _befall(self):
        now = self.now
        self.faults = [fault for fault in self.night.faults if fault.start <= now < fault.end]
        self.kinds = {fault.kind for fault in self.faults if not fault.bay}
        for name, charger in self.chargers.items():
            own = [fault for fault in self.faults if fault.bay == name]
            self.kinds_at[name] = kinds = self.kinds | {fault.kind for fault in own}
            stay = self.stays[name]
            is_there = stay.arrives <= now < stay.leaves and "short unplugging" not in kinds
            if is_there != (charger.car is not None):
                charger.plug(self.cars[name] if is_there else None)
            charger.set_supplied(not kinds & UNPOWERED)
            for fault in own:
                if fault.start == now and fault.kind == "finishing":
                    charger.finish()
                elif fault.start == now and fault.kind == "rejected start":
                    charger.rejections += 1
            if now == stay.leaves:
                charger.rejections = 0
