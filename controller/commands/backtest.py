import json
from datetime import time
from pathlib import Path

import click

from controller.backtest.baselines import bills
from controller.backtest.history import PriceHistory
from controller.backtest.house import Fuses
from controller.backtest.replay import Replay, priced_replays, run_replays
from controller.backtest.report import BacktestReport
from controller.backtest.sessions import PastSession, aligned, read_log, weekly_sessions
from controller.commands._car_options import FILE, CarOptions, car_options
from controller.commands._price_options import price_options
from controller.common.errors import InputError
from controller.common.files.clocks import clock_time
from controller.prices.read import read_prices
from controller.prices.series import PriceSeries
from controller.settings import CarSettings
from controller.settings.reading import ReadOptions
from controller.site.cars.setup import CarSetup


@click.command("backtest")
@click.option(
    "--prices",
    "path",
    type=FILE,
    required=True,
    metavar="FILE",
    help="The prices that were billed.",
)
@click.option("--real-time", is_flag=True, help="Each price was known only as its slot began.")
@click.option(
    "--forecast", type=FILE, metavar="FILE", help="Day-ahead forecasts. Implies --real-time."
)
@click.option(
    "--published",
    type=clock_time,
    default="13:00",
    metavar="HH:MM",
    help="When the next day's prices or forecasts came out. Default: 13:00.",
)
@click.option(
    "--log", type=FILE, metavar="FILE", help="A CSV of arrival,departure,energy_kwh[,power_kw]."
)
@click.option(
    "--align", is_flag=True, help="Move the log by whole weeks, to begin with the prices."
)
@click.option("--arrives", type=clock_time, metavar="HH:MM", help="With no log. Default: 18:00.")
@click.option(
    "--departure",
    multiple=True,
    metavar="[DAYS=]HH:MM",
    help="With no log, such as mon-fri=07:00. May be repeated. Default: 07:00.",
)
@click.option(
    "--timer",
    type=clock_time,
    default="00:00",
    metavar="HH:MM",
    help="When the night timer starts. Default: 00:00.",
)
@car_options
@price_options
@click.option(
    "--report",
    "page",
    type=FILE,
    default="backtest.html",
    metavar="FILE",
    help="The page of plots. Default: backtest.html.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    path: Path,
    real_time: bool,
    forecast: Path | None,
    published: time,
    log: Path | None,
    align: bool,
    arrives: time | None,
    departure: tuple[str, ...],
    timer: time,
    options: CarOptions,
    reading: ReadOptions,
    page: Path,
    as_json: bool,
) -> None:
    """Replay past prices, and compare the bill with charging at once, a timer and hindsight.

    Give --timezone and --power-kw, and either --log or --energy-kwh for each day.
    """
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report: {page} is not a web page. End its name with .html.")
    if log and (arrives or departure):
        raise InputError("--log has its own times. Drop it, or --arrives and --departure.")
    if log and options.name in options.levels_kwh:
        raise InputError(f"--log says what {options.name} needs. Drop it, or that car's --level.")
    zone = reading.timezone or options.zone
    if not zone:
        raise InputError("--timezone: missing. Give the home's, such as Europe/Berlin.")
    reading = reading.model_copy(update={"timezone": zone})
    prices = read_prices(path, reading)
    forecasts = _read_forecasts(forecast, prices, reading) if forecast else None
    history = PriceHistory(
        prices=prices,
        real_time=real_time or bool(forecast),
        forecasts=forecasts,
        published=published,
        zone=zone,
    )
    fuses = options.fuses(reading, zone)
    if log:
        setup, sessions, skipped_rows = _logged(log, align, prices, options, reading)
    else:
        setup = options.setup(zone, **_departures(departure))
        sessions, skipped_rows = _weekly(arrives, prices, setup, options), 0
    replays = _replays(sessions, history, setup, fuses)
    if not replays:
        cure = "Give --align to move the log onto them" if log and not align else "Give more prices"
        if fuses and fuses.load:
            cure += f", and check that {options.home} has a load for the same days"
        raise InputError(f"{path}: these prices cover no visit from end to end. {cure}.")
    left_out = {options.name: len(sessions) - len(replays)}
    first, last = min(one.arrival for one in replays), max(one.departure for one in replays)
    for other in options.others(setup, _has_usual_need):
        theirs = _weekly(None, prices, other, options)
        if log:
            theirs = [one for one in theirs if first < one.departure and one.arrival < last]
        kept = _replays(theirs, history, other, fuses)
        left_out[other.car.name] = len(theirs) - len(kept)
        replays += kept
    if count := sum(left_out.values()):
        lacking = "prices or loads" if fuses and fuses.load else "prices"
        click.echo(f"Visits left out because {lacking} are missing: {count:,}.", err=True)
    left_out[options.name] += skipped_rows
    run_replays(replays, history, fuses)
    report = BacktestReport(bills(replays, timer, fuses), prices.currency, left_out)
    _show(report, path.name, page, as_json)


def _replays(
    sessions: list[PastSession], history: PriceHistory, setup: CarSetup, fuses: Fuses | None
) -> list[Replay]:
    """Of the sessions for which all the prices, and the house's load, are known."""
    if fuses:
        sessions = [one for one in sessions if not fuses.first_gap(one.arrival, one.departure)]
    return list(priced_replays(sessions, history, setup))


def _has_usual_need(car: CarSettings) -> bool:
    return car.energy_kwh is not None or car.charger.type == "simulated"


def _read_forecasts(path: Path, prices: PriceSeries, reading: ReadOptions) -> PriceSeries:
    forecasts = read_prices(path, reading)
    if len({forecasts.currency, prices.currency} - {None}) > 1:
        raise InputError(f"{path}: its currency is not {prices.currency}. Give another file.")
    if not forecasts.between(prices.slots[0].start, prices.slots[-1].end):
        raise InputError(f"{path}: it shares no time with the prices. Give another file.")
    return forecasts


def _departures(texts: tuple[str, ...]) -> dict[str, object]:
    """The `departure` setting that the --departure options stand for, if there are any."""
    by_days = {}
    for text in texts:
        days, _, clock = text.rpartition("=")
        by_days[days or "mon-sun"] = clock
    return {"departure": by_days} if by_days else {}


def _weekly(
    arrives: time | None, prices: PriceSeries, setup: CarSetup, options: CarOptions
) -> list[PastSession]:
    if arrives is None:
        arrives = setup.car.charger.arrives
    start, end = prices.slots[0].start, prices.slots[-1].end
    sessions = weekly_sessions(arrives, setup.car.departures, start, end, setup.zone)
    return [one._replace(soc_kwh=options.levels_kwh.get(setup.car.name)) for one in sessions]


def _logged(
    path: Path, align: bool, prices: PriceSeries, options: CarOptions, reading: ReadOptions
) -> tuple[CarSetup, list[PastSession], int]:
    """The car, the log's sessions, and how many of its rows were left out."""
    sessions, skipped_rows = read_log(path, reading.timezone, reading.date_order)
    if skipped_rows:
        cause = "a value missing, or a stay of no time or over 14 days"
        count = f"{len(skipped_rows):,}, from row {skipped_rows[0]}"
        click.echo(f"{path}: rows left out for {cause}: {count}.", err=True)
    if align:
        sessions = aligned(sessions, prices.slots[0].start, reading.timezone)
    # The log stands in for these two settings.
    fields: dict[str, object] = {"energy_kwh": 0}
    if all(session.power_kw for session in sessions):
        fields["power_kw"] = min(session.power_kw or 0 for session in sessions)
    return options.setup(reading.timezone, **fields), sessions, len(skipped_rows)


def _show(report: BacktestReport, title: str, page: Path, as_json: bool) -> None:
    try:
        page.write_text(report.as_page(title), encoding="utf-8", errors="replace")
    except OSError as error:
        cure = "Give another --report"
        raise InputError(f"{page}: cannot write it ({error.strerror}). {cure}.") from None
    if as_json:
        click.echo(json.dumps(report.as_json() | {"report": str(page)}))
    else:
        click.echo(f"{report.as_text()}\n\nPlots: {page}")
