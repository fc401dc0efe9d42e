"""A running home: its loop, its prices and each way in. All of them follow the settings file."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from controller.common.errors import InputError
from controller.runtime.control import ControlApi
from controller.runtime.loop import START_UP_SECONDS, Loop
from controller.runtime.machine import ThisMachine
from controller.runtime.operator_link import OperatorLink
from controller.runtime.settings_watcher import SettingsWatcher, stamp_of
from controller.runtime.watchdog import Pulse, Watchdog
from controller.settings import Settings, read_settings
from controller.storage.store import Store
from controller.ui.status_socket import StatusSocket, ask_status
from controller.ui.views.status import as_json
from protocol import MeterReport
from protocol.network import Member, Network

# The first decision waits this long for the first prices, so that it does not flick the charger.
FIRST_POLL_SECONDS = 5
_READ_AT_START = ("database", "clock", "trust_clock")

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """Something beside the loop, which is built anew when the settings that it `uses` change."""

    build: Callable[[Settings], Iterator[Member]]
    uses: Callable[[Settings], object]


def serve(path: Path, trace: Path | None = None) -> None:
    """Runs the home in a settings file until it is stopped. `trace` takes its messages."""
    stamp, settings = stamp_of(path), read_settings(path)
    database = settings.folder / settings.database
    if ask_status(database):
        raise InputError(f"{path}: a controller is running on {database} already. Stop it first.")
    with _tracing(trace, settings), Network() as network:
        try:
            service = Service(path, settings, network)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        SettingsWatcher(path, stamp, service.loop, service.apply, network)
        with suppress(KeyboardInterrupt):
            while True:
                network.poll(1)
    if operator := service.operator:
        log.info("Stopped. Messages dropped: %s", dict(operator.inbox.dropped) or "none")
    else:
        log.info("Stopped")


def _tracing(file: Path | None, settings: Settings) -> AbstractContextManager[None]:
    if not file:
        return nullcontext()
    from controller.commands._trace import tracing_to

    return tracing_to(file, settings)


class Service:
    """Starts a home, and changes its settings while it runs. Only what is on is imported."""

    def __init__(self, path: Path, settings: Settings, network: Network) -> None:
        database = settings.folder / settings.database
        wait_seconds = FIRST_POLL_SECONDS if settings.source else START_UP_SECONDS
        self.loop = Loop(
            settings,
            Store(database),
            network,
            start_up_seconds=wait_seconds,
            post=self._post,
            machine=ThisMachine(),
        )
        self.control = ControlApi(self.loop)
        self.operator: OperatorLink | None = None
        self._network = network
        self._pulse = Pulse(self.loop, network)
        self._path = path
        self._origin = Part(self._prices, _origin_of_prices)
        self._sun = Part(self._solar_forecast, attrgetter("solar_forecast"))
        parts = (
            self._origin,
            Part(self._page, lambda one: one.page and (one.page.host, one.page.port)),
            Part(self._own_broker, lambda one: one),  # it describes the whole home
            Part(self._senders, attrgetter("alerts", "household", "timezone")),
            self._sun,
            Part(self._feeder, lambda one: one.feeder and (one.feeder, one.broker, one.household)),
        )
        self._members = {part: list(part.build(settings)) for part in parts}
        self._connect_prices()
        StatusSocket(network, database, self._status)
        Watchdog(network, self._pulse.is_well)

    def apply(self, settings: Settings) -> None:
        """Puts new settings in force. If it raises InputError, the old ones still hold."""
        before = self.loop.settings
        for key in _READ_AT_START:
            if getattr(before, key) != getattr(settings, key):
                raise InputError(f"{key}: this is read only at the start. Restart the controller.")
        if settings.page:
            settings.page.password(settings.folder)
        stale = [part for part in self._members if part.uses(before) != part.uses(settings)]
        fresh: dict[Part, list[Member]] = {part: [] for part in stale}
        with ExitStack() as on_failure:
            for part in stale:
                for member in part.build(settings):
                    on_failure.callback(member.close)
                    fresh[part].append(member)
            self.loop.reconfigure(settings)
            on_failure.pop_all()
        for part in stale:
            for member in self._members[part]:
                member.close()
        self._members |= fresh
        self._connect_prices()
        if before.alerts != settings.alerts:
            self.loop.watch.sending_faults.clear()
        log.info("The new settings are in force")

    def _status(self) -> object:
        return as_json(self.control.status(), self.loop.settings.timezone)

    def _post(self, report: MeterReport) -> None:
        if self.operator:
            self.operator.post(report)

    def _connect_prices(self) -> None:
        """Has the loop and the status ask whichever source or operator is now in use."""
        origin = next(iter(self._members[self._origin]), None)
        self.operator = origin if isinstance(origin, OperatorLink) else None
        self.control.link = self.operator.link if self.operator else None
        self.loop.watch.price_fault = lambda: getattr(origin, "fault", None)
        last = next(reversed(self._members[self._origin]), None)
        self.loop.watch.export_fault = lambda: getattr(last, "export_fault", None)
        sun = next(iter(self._members[self._sun]), None)
        self.loop.watch.forecast_fault = lambda: getattr(sun, "fault", None)
        self.loop.watch.forecast_lack = lambda: getattr(sun, "lack", None)

    def _prices(self, settings: Settings) -> Iterator[Member]:
        loop, source = self.loop, settings.source
        if settings.is_in_setup and not settings.names_prices:
            return
        if not source:
            broker = settings.broker.resolve(settings.folder)
            operator = OperatorLink(settings, broker, loop.store, self._network, loop=loop)
            yield operator
            if settings.export_source:
                from controller.prices.exports import ExportOverlay

                overlay = ExportOverlay(
                    settings.export_source,
                    self._network,
                    loop.hear,
                    known=loop.household.newest_signal,
                    folder=settings.folder,
                    zone=settings.timezone,
                )
                yield overlay
                operator.amend = overlay.amend
            log.info("Running as %s on the %s clock", settings.household, settings.clock)
            return
        from controller.prices.feed import Feed

        yield Feed(
            source,
            self._network,
            loop.hear,
            export_source=settings.export_source,
            folder=settings.folder,
            zone=settings.timezone,
            witness=loop.clock.witness,
        )
        log.info("Running as %s on prices from %s", settings.household, source.name)

    def _feeder(self, settings: Settings) -> Iterator[Member]:
        if settings.feeder:
            from controller.runtime.feeder_link import FeederLink

            yield FeederLink(settings, self.loop, self._network)

    def _page(self, settings: Settings) -> Iterator[Member]:
        if settings.page:
            from controller.ui.web.page import Page

            file = (self._path, self.apply)
            yield Page(
                settings.page, self.loop, self.control, self._network, self._pulse.is_well, file
            )

    def _solar_forecast(self, settings: Settings) -> Iterator[Member]:
        if source := settings.solar_forecast:
            from controller.solar_forecast.feed import SolarFeed

            loop = self.loop
            yield SolarFeed(
                source, loop.store, self._network, loop.hear_sun, folder=settings.folder
            )

    def _own_broker(self, settings: Settings) -> Iterator[Member]:
        if not settings.tells_own_broker:
            return
        from controller.ui.alerts.topic import AlertTopic
        from controller.ui.home_link import HomeLink

        loop, network = self.loop, self._network
        if options := settings.home_assistant:
            from controller.ui.home_assistant.bridge import Bridge

            yield (bridge := Bridge(options, settings, self.control, network, loop.store))
            link = bridge.link
        else:
            link = HomeLink(settings, network, {})
        yield link
        yield AlertTopic(loop, link, network)

    def _senders(self, settings: Settings) -> Iterator[Member]:
        if settings.alerts and (settings.alerts.ntfy or settings.alerts.webhook):
            from controller.ui.alerts.receivers import receivers
            from controller.ui.alerts.sender import Sender

            for receiver in receivers(settings):
                yield Sender(receiver, self.loop, self._network)


def _origin_of_prices(settings: Settings) -> object:
    awaits_setup = settings.is_in_setup and not settings.names_prices
    place = (settings.household, settings.zone, settings.aggregator)
    origin = settings.source or (settings.broker, place, awaits_setup, settings.drives_real_power)
    return origin, settings.export_source, settings.timezone
