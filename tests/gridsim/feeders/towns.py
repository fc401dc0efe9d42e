"""Small towns of feeders."""

from gridsim.feeders.houses import MadeUpHouses
from gridsim.feeders.model import Feeder
from gridsim.feeders.town import HomeTrips, Town
from tests.gridsim.calendar.days import study_of, sunny_case


def town_of(homes, rating_kva, copies=1, log=None, charger_kw=None, house_kwh=16, **days):
    count = homes * copies
    trips = HomeTrips(study_of(sunny_case(**days), log, count).trips, count, charger_kw)
    return Town(Feeder.plain(homes, rating_kva), trips, MadeUpHouses(count, house_kwh, [0]))
