"""The three-bus example on days of our choosing, and linear programs that share no code with it."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_array

from gridsim.case.read import read_case
from gridsim.case.series import Series
from gridsim.fleet.trips import Sessions
from gridsim.studies.calendar import ZONAL_KINDS, Part, built_in_policies, result_of
from gridsim.studies.calendar_options import CalendarOptions

EXAMPLE = Path(__file__).parents[3] / "examples/three-buses"


def three_buses(days=2, minutes=60, wind=lambda hours: 1 + 0.4 * np.sin(hours / 7), demand=1):
    """The example, whose wind is its mean day's times `wind` of the hours since the start."""
    case, hours = read_case(EXAMPLE), np.arange(0, 24 * days, minutes / 60)
    profile = case.profile

    def of_day(values):
        return np.interp(hours, range(24), values, period=24)

    series = Series(
        first_start=datetime(2026, 6, 1, tzinfo=UTC),
        slot=timedelta(minutes=minutes),
        timezone=UTC,
        demand_mw=of_day(profile.demand_mw) * (demand(hours) if callable(demand) else demand),
        wind_mw=case.system.wind_mw * (of_day(profile.wind_availability) * wind(hours)).clip(0, 1),
    )
    return replace(case, series=series)


def study_of(case, clearing, households=60, **options):
    return CalendarOptions(clearing=clearing, households=households, **options).study(case)[0]


def part(name):
    return Part(built_in_policies()[name], zonal=name in ZONAL_KINDS)


def finish(study, name):
    run = study.simulation([part(name)])
    while not run.done:
        run.step()
    return result_of(run)


class Program:
    """Variables one at a time, and equalities as dicts."""

    def __init__(self):
        self.costs, self.bounds, self.rows, self.sides = [], [], [], []

    def variable(self, cost=0, least=0, most=None):
        self.costs.append(cost)
        self.bounds.append((least, most))
        return len(self.costs) - 1

    def equal(self, terms, side):
        self.rows.append(terms)
        self.sides.append(side)

    def least_cost(self):
        matrix = lil_array((len(self.rows), len(self.costs)))
        for row, terms in enumerate(self.rows):
            for column, weight in terms.items():
                matrix[row, column] = weight
        solved = linprog(self.costs, A_eq=matrix.tocsr(), b_eq=self.sides, bounds=self.bounds)
        assert solved.success
        return solved.fun


DEMAND_SHARE, ZONE_SHARES = np.array([0.2, 0.3, 0.5]), np.array([[1, 0, 0], [0, 3 / 8, 5 / 8]])


def best_running_usd(study, books):
    """Every car, battery, plant, line and angle of the example at once, on this commitment."""
    calendar, program = study.trips.calendar, Program()
    case, hours, curves = calendar.case, calendar.slot_hours, books.system.curves
    lines, lost_load = case.network.lines, case.system.lost_load_per_mwh
    supply = [[{} for _ in range(3)] for _ in range(len(calendar))]

    def draw(slot, zone, column, mw):
        for bus in np.flatnonzero(ZONE_SHARES[zone]):
            supply[slot][bus][column] = -mw * ZONE_SHARES[zone, bus]

    cars = Sessions.joined([study.trips.on(day) for day in study.trips.days])
    for car in range(len(cars)):
        arrives, leaves, kw = cars.arrives[car], cars.leaves[car], cars.power_kw[car]
        columns = {}
        for slot in range(int(arrives / hours), int(np.ceil(leaves / hours - 1e-9))):
            room = min(leaves, (slot + 1) * hours) - max(arrives, slot * hours)
            column = program.variable(most=kw * room)
            columns[column] = 1
            draw(slot, int(cars.group_lot[car] >= 0.2), column, cars.mw_per_kw[car] / hours)
        program.equal(columns, min(cars.energy_kwh[car], kw * (leaves - arrives)))

    for zone, share in enumerate((0.2, 0.8) if (batteries := study.batteries) else ()):
        size, left = batteries.mw_per_kw * share, batteries.left_per_mwh(calendar)
        held = program.variable(most=0)
        for slot in range(len(calendar)):
            charge = program.variable(most=batteries.power_kw * size)
            give = program.variable(batteries.wear_per_mwh * hours, most=batteries.power_kw * size)
            credit = left * (slot == len(calendar) - 1)
            before, held = held, program.variable(-credit, most=batteries.capacity_kwh * size)
            efficiency = batteries.efficiency
            moves = {charge: hours * efficiency, give: -hours / efficiency}
            program.equal({before: 1, held: -1} | moves, 0)
            draw(slot, zone, charge, 1)
            draw(slot, zone, give, -1)

    fixed_usd = 0
    for slot, position in enumerate(books.positions):
        demand, wind, _, must_run = calendar.actual_mw[:, calendar.span[slot]]
        need = demand * DEMAND_SHARE + np.array([0, 0, position.store_mw.sum()])
        free = np.array([wind, 0, 0]) + must_run * DEMAND_SHARE
        for plant in np.flatnonzero(position.on):
            bus, left_mw = case.plants.bus[plant], position.most_mw[plant] - curves.least_mw[plant]
            fixed_usd += curves.least_usd[plant] * hours
            free[bus] += curves.least_mw[plant]
            for width, price in zip(curves.step_mw[plant], curves.step_per_mwh[plant], strict=True):
                supply[slot][bus][program.variable(price * hours, most=min(width, left_mw))] = 1
                left_mw = max(left_mw - width, 0)
        angles = [program.variable(least=None) for _ in range(3)]
        for line in range(len(lines)):
            flow = program.variable(least=lines.least_mw[line], most=lines.most_mw[line])
            start, end, per_radian = (
                lines.from_bus[line],
                lines.to_bus[line],
                lines.mw_per_radian[line],
            )
            program.equal({flow: -1, angles[start]: per_radian, angles[end]: -per_radian}, 0)
            supply[slot][start][flow], supply[slot][end][flow] = -1, 1
        for bus in range(3):
            others = {program.variable(most=free[bus]): 1, program.variable(lost_load * hours): 1}
            program.equal(supply[slot][bus] | others, need[bus])
    return fixed_usd + program.least_cost()
