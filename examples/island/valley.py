import numpy as np

import gridsim


class Valley(gridsim.Policy):
    """Prices each slot by its net load, with what the cars usually draw at that hour."""

    spread = gridsim.Spread(additive_per_mwh=2)

    def __init__(self):
        self.cars_mw = np.zeros(24)

    def signal(self, now):
        ahead = np.arange(len(now.net_load_mw)) * now.grid.slot_hours
        self.hours = (now.clock_hour + ahead).astype(int) % 24
        load_mw = now.net_load_mw + self.cars_mw[self.hours]
        return gridsim.Broadcast(100 * load_mw / now.grid.size_mw, self.spread)

    def observe(self, slot, cleared):
        hour = self.hours[0]
        self.cars_mw[hour] += 0.3 * (cleared.cars.net_mw - self.cars_mw[hour])


class Herd(Valley):
    spread = None
