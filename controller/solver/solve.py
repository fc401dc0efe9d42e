"""From a problem to its solution: one schedule for every device, and each battery's slopes.

No slot may both import and export, or both charge and discharge. Where the programme's first answer
does, the smaller of the two is forbidden and it is solved again. For a load and sun that are given,
HiGHS then searches for the best; for a forecast it does not. A lone battery with no tiers or demand
charge needs no programme: its slopes are the whole plan. A battery is shown in a plan as its slopes
will steer it on the expected day.
"""

import math
from collections.abc import Iterator, Sequence
from operator import le

import numpy as np

from controller.core.whole_home.problem import Course, Problem, Run, Solution, Store, Terms
from controller.solver.model import Model, StoreVariables
from controller.solver.programme import USED, Answer, Effort, Floats
from controller.solver.slopes import value_slopes

# The gaps are in kWh at the dearest price. A forecast's errors dwarf what rounding loses.
SEARCH = Effort(gap=1e-3, nodes=2000, seconds=math.inf)
ROUNDING = Effort(gap=0.1, nodes=0, seconds=math.inf)


def solve(
    problem: Problem,
    seconds: float = math.inf,
    *,
    effort: Effort | None = None,
    slopes: bool = True,
) -> Solution:
    """The cheapest schedule for the expected load and sun, and the batteries' `slopes`.

    `seconds` limits each of its calls to HiGHS.
    """
    if slopes and _needs_no_schedule(problem):
        return _slopes_alone(problem)
    effort = (effort or (ROUNDING if problem.scenarios else SEARCH))._replace(seconds=seconds)
    model = Model(problem, {})
    answer = model.programme.solve(effort)
    if back_in_range := dict(_back_in_range(model, answer)):
        model = Model(problem, back_in_range)
        answer = model.programme.solve(effort)
    grid_kw = answer.values[model.imported] - answer.values[model.exported]
    stores = zip(problem.stores, model.stores, strict=True)
    courses = [_course(problem, store, variables, answer) for store, variables in stores]
    jobs = zip(problem.jobs, model.jobs, strict=True)
    runs = tuple(job.runs[answer.values[options].argmax()] for job, options in jobs)
    terms = _terms(problem, grid_kw)
    return Solution(
        grid_kw=_series(grid_kw),
        curtailed_kw=_series(answer.values[model.curtailed]),
        terms=terms,
        courses=tuple(_with_slopes(problem, courses, runs, terms) if slopes else courses),
        runs=runs,
        optimal=answer.optimal,
    )


def _needs_no_schedule(problem: Problem) -> bool:
    """Under uncertainty, the slopes of a lone battery on plain prices are the whole plan."""
    is_alone = [store.kind for store in problem.stores] in ([], ["battery"]) and not problem.jobs
    is_plain = all(map(le, problem.export_per_kwh, problem.import_per_kwh))
    return (
        bool(problem.scenarios) and is_alone and is_plain and not (problem.peaks or problem.tiers)
    )


def _slopes_alone(problem: Problem) -> Solution:
    """The schedule leaves the battery idle, and `outline` shows what its slopes will make it do."""
    nothing = (0.0,) * len(problem.hours)
    net_kw, sun_kw = np.subtract(problem.load_kw, problem.solar_kw), np.array(problem.solar_kw)
    terms = _terms(problem, net_kw)
    most_out_kw = np.where(np.array(problem.export_per_kwh) < 0, 0.0, problem.export_limit_kw)
    most_out_kw[np.array(problem.import_per_kwh) < 0] = -problem.import_limit_kw
    curtailed_kw = np.clip(-net_kw - most_out_kw, 0, problem.curtailable_share * sun_kw)
    idle = [
        Course(
            nothing, (one.level_kwh,) * len(nothing), nothing, max(one.min_kwh - one.level_kwh, 0)
        )
        for one in problem.stores
    ]
    return Solution(
        grid_kw=_series(net_kw + curtailed_kw),
        curtailed_kw=_series(curtailed_kw),
        terms=terms,
        courses=tuple(_with_slopes(problem, idle, (), terms)),
        runs=(),
    )


def _back_in_range(model: Model, answer: Answer) -> Iterator[tuple[int, int]]:
    """Each store that begins out of range and moves back out, with the slot of its return."""
    for index, store in enumerate(model.problem.stores):
        if store.discharge_kw and not store.min_kwh <= store.level_kwh <= store.max_kwh:
            levels_kwh = np.append(store.level_kwh, answer.values[model.stores[index].level])
            out_kwh = np.abs(levels_kwh - np.clip(levels_kwh, store.min_kwh, store.max_kwh))
            if (np.diff(out_kwh) > USED).any():
                yield index, int(np.append(out_kwh[1:] <= USED, True).argmax())


def _course(problem: Problem, store: Store, variables: StoreVariables, answer: Answer) -> Course:
    power_kw = answer.values[variables.charge]
    if variables.discharge is not None:
        power_kw = power_kw - answer.values[variables.discharge]
    level_kwh = answer.values[variables.level]
    lacking_kwh = [0, store.min_kwh - min(level_kwh.min(), store.level_kwh)]
    if store.floor_kwh:
        lacking_kwh.append((store.floor_kwh - level_kwh).max())
    if store.target_kwh is not None:
        lacking_kwh.append(store.target_kwh - level_kwh[-1])
    value = -answer.duals[variables.balance] * problem.price_scale * store.charge_efficiency
    shortfall_kwh = round(float(max(lacking_kwh)), 6)
    return Course(_series(power_kw), _series(level_kwh), _series(value), shortfall_kwh)


def _terms(problem: Problem, grid_kw: Floats) -> tuple[Terms, ...]:
    """Prices that hold near the schedule, and never make it pay to import and export at once."""
    hours, imported_kw = np.array(problem.hours), np.maximum(grid_kw, 0)
    buy, sell = np.array(problem.import_per_kwh), np.array(problem.export_per_kwh)
    cap_kw, rise = np.full(len(buy), np.inf), np.zeros(len(buy))
    for tiers in problem.tiers:
        slots = list(tiers.slots)
        total_kwh = imported_kw[slots] @ hours[slots]
        ends_kwh = np.cumsum(tiers.widths_kwh)[:-1]
        places = np.searchsorted(ends_kwh, [total_kwh - USED, total_kwh + USED])
        last, following = np.array(tiers.extras_per_kwh)[places]
        buy[slots] += last
        if following > last:
            cap_kw[slots] = np.minimum(cap_kw, imported_kw)[slots]
            rise[slots] += following - last
    for peak in problem.peaks:
        slots = list(peak.slots)
        cap_kw[slots] = np.minimum(cap_kw[slots], max(peak.free_kw, imported_kw[slots].max()))
        rise[slots] += peak.per_kw / np.maximum(
            hours[slots], np.sort(hours[slots])[len(slots) // 2]
        )
    buy = np.where((sell > buy) & (grid_kw < -USED), sell, buy)
    sell = np.minimum(sell, buy)
    return tuple(map(Terms._make, np.stack([buy, sell, cap_kw, buy + rise], axis=1).tolist()))


def _with_slopes(
    problem: Problem, courses: Sequence[Course], runs: Sequence[Run], terms: Sequence[Terms]
) -> Iterator[Course]:
    drawn_kw, dimmed_kw = np.zeros((2, len(terms)))
    stores = list(zip(problem.stores, courses, strict=True))
    parts = [(store.first, course.power_kw, store.controllable) for store, course in stores]
    for job, run in zip(problem.jobs, runs, strict=True):
        parts.append((run.first, run.power_kw, job.controllable))
    for first, power_kw, controllable in parts:
        drawn_kw[first : first + len(power_kw)] += power_kw
        dimmed_kw[first : first + len(power_kw)] += np.multiply(power_kw, controllable)
    for store, course in stores:
        if store.kind != "battery":
            yield course
            continue
        room_kw = _room_kw(problem, store, dimmed_kw - course.power_kw)
        slopes = value_slopes(problem, store, terms, drawn_kw - course.power_kw, room_kw)
        yield course._replace(slopes=slopes)


def _room_kw(problem: Problem, battery: Store, dimmed_kw: Floats) -> Floats:
    """What a battery may draw, beside the other devices that an operator's limit covers."""
    room_kw = np.array(battery.charge_kw)
    for slot, limit_kw in enumerate(problem.operator_limit_kw):
        surplus_kw = max(problem.solar_kw[slot] - problem.load_kw[slot], 0)
        room_kw[slot] = np.clip(limit_kw + surplus_kw - dimmed_kw[slot], 0, room_kw[slot])
    return room_kw


def _series(values: Floats) -> tuple[float, ...]:
    return tuple((values.round(9) + 0.0).tolist())  # adding 0 turns -0.0 into 0.0
