"""The demo's report."""

from collections.abc import Mapping

from gridsim.case.model import Case
from gridsim.daily.model import Conditions
from gridsim.daily.simulate import Outcome
from gridsim.daily.summary import summarise
from gridsim.report import plots
from gridsim.report.page import Block, Figure, Paragraph, Table, page

ROWS = {
    "cost_usd": ("Cost a day", "${:,.0f}"),
    "peak_mw": ("Peak load", "{:,.0f} MW"),
    "lost_load_mwh": ("Lost load", "{:,.0f} MWh"),
}
MEANINGS = {
    "flat": "Under Flat, every car charges as it arrives.",
    "iso": "Under ISO, a broadcast share of the waiting cars starts in each hour.",
    "emc": "Under EMC, all waiting cars start together when the offer is low enough.",
    "v2g": "Under V2G, all waiting cars start together, and all full ones may discharge.",
    "hindsight": "Hindsight is the cheapest central control of the same cars, knowing the wind.",
}


def comparison(
    outcomes: Mapping[str, Outcome], missed: Mapping[str, int]
) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a column for each outcome."""
    summaries = [summarise(outcome) for outcome in outcomes.values()]
    rows = [
        [label, *(form.format(s[key]) for s in summaries)] for key, (label, form) in ROWS.items()
    ]
    rows.append(["Missed departures", *(str(missed.get(name, "")) for name in outcomes)])
    return ["", *(plots.STYLES[name].label for name in outcomes)], rows


def demo_page(
    case: Case,
    conditions: Conditions,
    controllers: int,
    households_each: float,
    outcomes: Mapping[str, Outcome],
    missed: Mapping[str, int],
) -> str:
    introduction = (
        f"{controllers:,} real controllers, each standing for {households_each:,.0f} households"
        f" ({conditions.penetration:.0%} penetration), took the operator's signals over MQTT. The"
        " market was cleared on what their meters reported. "
    )
    caption = "Means per day. The others are computed for the same cars on the same days."
    blocks: list[Block] = [
        Paragraph(introduction + " ".join(MEANINGS[name] for name in outcomes)),
        Table(*comparison(outcomes, missed), caption),
        *_figures(outcomes),
    ]
    return page(f"valleyfill demo: {case.system.name}", blocks)


def _figures(outcomes: Mapping[str, Outcome]) -> list[Figure]:
    flat = outcomes["flat"]
    start = flat.model.day_starts_at
    unit, mw = plots.power_unit(flat.load_mw.max())
    loads = {"demand": flat.days.demand_mw} | {n: o.load_mw for n, o in outcomes.items()}
    load, price = plots.canvas(), plots.canvas()
    plots.hourly(load[0], {n: v.T.ravel() / mw for n, v in loads.items()}, start, f"Load ({unit})")
    prices = {name: outcome.price_per_mwh.T.ravel() for name, outcome in outcomes.items()}
    plots.hourly(price[0], prices, start, "Price ($/MWh)")
    plots.tame_spikes(price[0])
    return [
        plots.finish(load, "Demand and cars, hour by hour."),
        plots.finish(price, "The settled real-time price."),
    ]
