"""The part of the report of `gridsim simulate` on buses, lines and committed plants."""

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.dates import date2num

from gridsim.grid.iso.books import Books
from gridsim.report import plots
from gridsim.report.page import Block, Figure, Heading, Paragraph, TableBlock
from gridsim.studies.calendar_results import Comparison
from gridsim.support.arrays import HOURS

MOST_LINES, MOST_BUS_LABELS, MOST_DAYS = 12, 25, 14


def network_blocks(comparison: Comparison, lead: str) -> list[Block]:
    """What the lead policy's run came to at each place, and what ran in it."""
    books, label = comparison.results[lead].record, plots.style(lead).label
    assert isinstance(books, Books)
    blocks: list[Block] = []
    if books.system.commits:
        blocks += [Heading("The committed plants"), _commitment(comparison, lead)]
    if books.system.calendar.case.network:
        blocks += [Heading(f"Prices by node, under {label}"), _zones(books), _bus_prices(books)]
        blocks += [Heading(f"Congested lines, under {label}"), _lines(books)]
    return blocks


def _commitment(comparison: Comparison, lead: str) -> Figure:
    calendar, names = comparison.calendar, list(dict.fromkeys(["flat", lead]))
    shown = slice(int(MOST_DAYS * HOURS / calendar.slot_hours))
    first = calendar.starts[0].replace(tzinfo=None)
    starts = [first + slot * calendar.series.slot for slot in range(len(calendar))[shown]]
    panels = plots.canvas(len(names), height=2.4 * len(names), sharex=True, sharey=True)
    colors = plots.spare_colors(comparison.results)
    for axes, name in zip(panels, names, strict=True):
        books = comparison.results[name].record
        assert isinstance(books, Books)
        curves = books.system.curves
        unit, mw = plots.power_unit(curves.most_mw.sum())
        on = np.array([position.on for position in books.positions[shown]])
        band = on @ curves.least_mw / mw, on @ curves.most_mw / mw
        axes.fill_between(
            np.array(starts), *band, step="post", color="#dddddd", label="Running plants' range"
        )
        output = books.output_mw[shown].sum(axis=1) / mw
        plots.line(axes, name, starts, output, **plots.STEPS, **colors[name])
        axes.set(ylabel=f"Output ({unit})", ylim=(0, None), xlim=(starts[0], starts[-1]))
    plots.date_axis(panels[-1])
    caption = "The plants' output, between the least and the most that those running could give."
    if len(starts) < len(calendar):
        caption += f" These are the first {MOST_DAYS} days."
    return plots.finish(panels, caption)


def _zones(books: Books) -> TableBlock:
    system = books.system
    rows = [
        [zone, f"{share:.0%}", *(f"{f(prices):z,.2f}" for f in (np.mean, np.min, np.max))]
        for zone, share, prices in zip(
            system.zones, system.home_share, books.zone_price_per_mwh.T, strict=True
        )
    ]
    caption = "A zone's price, in $/MWh, is the mean of those at its homes' buses."
    return TableBlock(["Zone", "Of the homes", "Mean price", "Lowest", "Highest"], rows, caption)


def _bus_prices(books: Books) -> Figure:
    """A row for each bus: its price through time against the homes' mean, and its own mean."""
    calendar, numbers = books.system.calendar, books.system.nodes.network.bus_numbers
    prices = books.bus_price_per_mwh
    above = prices - books.supply().price_per_mwh[:, np.newaxis]
    first = date2num(calendar.starts[0].replace(tzinfo=None))  # type: ignore[no-untyped-call]
    extent = (first, first + len(calendar) * calendar.slot_hours / HOURS, len(numbers) - 0.5, -0.5)
    # A few hours of shortage must not wash out all the others.
    differing = abs(above)[abs(above) > 0.01]
    norm = CenteredNorm(halfrange=np.percentile(differing, 97) if len(differing) else 1)

    height = min(2.5 + len(numbers) / 25, 6)
    carpet, means = panels = plots.canvas(1, 2, height, sharey=True, width_ratios=[4, 1])
    image = carpet.imshow(
        above.T, "RdBu_r", norm, aspect="auto", interpolation="none", extent=extent
    )
    carpet.figure.colorbar(
        image, ax=carpet, label="Above the mean ($/MWh)", extend="both", pad=0.01
    )
    every = 1 + len(numbers) // MOST_BUS_LABELS
    carpet.set_yticks(range(0, len(numbers), every), [str(number) for number in numbers[::every]])
    carpet.set_ylabel("Bus")
    carpet.grid(visible=False)
    plots.date_axis(carpet, most_ticks=9)
    means.plot(prices.mean(axis=0), range(len(numbers)), "o", color="#0072B2", markersize=3)
    means.set_xlabel("Mean ($/MWh)")
    caption = "Behind a line at its limit power is cheap (blue), and beyond it dear (red)."
    return plots.finish(panels, caption)


def _lines(books: Books) -> Block:
    if not (lines := books.congested_lines()):
        return Paragraph("No line reached its limit.")
    rows = [
        [
            line["line"],
            "{from_bus} to {to_bus}".format_map(line),
            f"{line['hours']:,g}",
            f"{line['rent_usd']:,.0f}",
        ]
        for line in lines[:MOST_LINES]
    ]
    caption = "Rent is a line's flow times what one more MW of its limit would have saved."
    if len(lines) > MOST_LINES:
        caption += f" Another {len(lines) - MOST_LINES:,} lines had less."
    return TableBlock(["Line", "Buses", "Hours at its limit", "Rent, $"], rows, caption)
