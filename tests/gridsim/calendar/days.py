"""Small runs through calendar time."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridsim.case.california import california
from gridsim.case.series import Series
from gridsim.fleet.sample import FleetAssumptions, SessionSample
from gridsim.fleet.session_log import SessionLog
from gridsim.fleet.trips import Trips
from gridsim.grid.calendar import Calendar
from gridsim.studies.calendar import CalendarStudy, Part, built_in_policies, result_of
from tests.grids import write_case

POLICIES = built_in_policies()
CARS_A_DAY = 13_464_000


def sunny_case(first="2026-06-01", days=4, minutes=60, zone="America/Los_Angeles", case=None):
    """A case with days that differ, and enough sun for net load to fall below zero."""
    case, zone, slot = case or california(), ZoneInfo(zone), timedelta(minutes=minutes)
    midnight = datetime.fromisoformat(first).replace(tzinfo=zone)
    start, end = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    starts = [(start + n * slot).astimezone(zone) for n in range((end - start) // slot)]
    clock = np.array([at.hour + at.minute / 60 for at in starts])
    elapsed = np.arange(len(starts)) * minutes / 60
    demand = np.interp(clock, range(24), case.profile.demand_mw, period=24)
    demand *= 1 + 0.05 * np.sin(elapsed / 17)
    series = Series(
        first_start=start,
        slot=slot,
        timezone=zone,
        demand_mw=demand,
        demand_forecast_mw=demand * (1 + 0.01 * np.cos(elapsed / 5)),
        wind_mw=case.system.wind_mw * (0.3 + 0.15 * np.sin(elapsed / 11)),
        solar_mw=0.5 * demand.max() * np.sin((clock - 6) * np.pi / 12).clip(0),
    )
    system = case.system.model_copy(update={"series": "series.csv", "timezone": str(zone)})
    return replace(case, system=system, series=series)


def write_sunny_case(folder):
    """A small case on disk, with three weeks that take in a clock change."""
    path = write_case(folder)
    path.write_text('series = "series.csv"\ntimezone = "America/Los_Angeles"\n' + path.read_text())
    series = sunny_case("2026-10-30", days=21).series
    lines = zip(series.local_starts, series.demand_mw, series.solar_mw, strict=True)
    (folder / "series.csv").write_text(
        "start,demand_mw,solar_mw\n" + "".join(f"{a.isoformat()},{b},{c}\n" for a, b, c in lines)
    )
    return path


def rows(*sessions, real_hours=np.nan):
    """A log of (arrival's clock hour, hours plugged in, kWh, kW) that repeats daily."""
    arrives, hours, kwh, kw = np.array(sessions, dtype=float).T
    return SessionLog(
        SessionSample(
            arrives=arrives,
            duration_hours=hours,
            real_duration_hours=np.full(len(kw), real_hours),
            energy_kwh=kwh,
            power_kw=kw,
            discharges=np.zeros(len(kw)),
        )
    )


def study_of(case, log=None, households=500, first=None, last=None, price_step=None, **assumptions):
    assumed = FleetAssumptions(**assumptions)
    trips = Trips(Calendar.of(case, case.series, first, last), assumed, households, 0, log)
    return CalendarStudy(trips, assumed.penetration, price_step)


def finish(study, policy, ignoring=0):
    """The result of one policy, given by name or as an object."""
    make = POLICIES[policy] if isinstance(policy, str) else lambda _: policy
    run = study.simulation([Part(make, ignoring_spread=ignoring)])
    while not run.done:
        run.step()
    return result_of(run)


def one_car_kw(result):
    """The load of each car, when the log has a single row."""
    return result.cars_mw * 1000 / CARS_A_DAY
