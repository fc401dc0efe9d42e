"""Each kind of charger. docs/chargers.md describes the keys."""

from datetime import time
from typing import Literal

from controller.files.clocks import ClockTime
from controller.files.toml import Section
from controller.settings.quantities import KilowattHours, Kilowatts


class SimulatedChargerSettings(Section):
    type: Literal["simulated"]
    max_kw: Kilowatts | None = None
    min_kw: Kilowatts | None = None
    arrives: ClockTime = time(18)
    leaves: ClockTime | None = None
    arrival_kwh: KilowattHours = 0
    reports_level: bool = True
