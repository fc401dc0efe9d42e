"""The checks on one device's night. docs/guides/hil.md states each."""

from collections.abc import Callable

from gridsim.hil.checks import cars, home
from gridsim.hil.checks.cost import cost
from gridsim.hil.checks.exposure import exposure
from gridsim.hil.checks.judgement import Judgement, for_each_car
from gridsim.hil.checks.reports import reports
from gridsim.hil.evidence import Evidence

CHECKS: dict[str, Callable[[Evidence], Judgement | None]] = {
    "full": for_each_car(cars.full),
    "floor": for_each_car(cars.floor),
    "power": for_each_car(cars.power),
    "switching": for_each_car(cars.switching),
    "response": for_each_car(cars.response),
    "reports": reports,
    "cost": cost,
    "fuse": home.fuse,
    "limit": home.limit,
    "surplus": home.surplus,
    "failsafe": home.failsafe,
    "exposure": exposure,
}
"""Each gives None in a scenario that lacks what it is about, such as a fuse."""
