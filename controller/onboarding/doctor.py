"""Checks what a controller depends on. It commands nothing, and may run beside a controller."""

import http.client
import ipaddress
import os
import secrets
import socket
import subprocess
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from datetime import UTC, datetime
from functools import reduce
from typing import Literal

from controller.common.errors import InputError
from controller.common.sentences import Sentence, joined
from controller.core.forecast.memory import market_prices
from controller.devices.build import check_devices
from controller.devices.chargers.driver import own_topics
from controller.onboarding.finding import Finding
from controller.onboarding.home_checks import home_findings
from controller.onboarding.place_checks import aggregator_finding, zone_finding, zones_in
from controller.prices.exports import try_export_source
from controller.prices.fetch import Fetcher
from controller.prices.series import NO_PRICES
from controller.prices.signals import NO_CURRENCY, make_signal
from controller.runtime.clock import ClockMonitor, real_time
from controller.runtime.machine import ThisMachine
from controller.settings import BrokerSettings, CarSettings, PageSettings, Settings
from controller.settings.chargers import RelaySettings
from controller.settings.source import SourceSettings
from controller.site.cars.sessions import present_prices
from controller.site.household import EARLIEST_REAL_TIME
from controller.storage.store import Store
from controller.ui.alerts.receivers import receivers, sample_event
from controller.ui.status_socket import ask_status
from controller.ui.views.status import Json
from protocol import Refused, Signal, decode
from protocol.broker import Broker
from protocol.inbox import check_times
from protocol.link import Link, Packet
from protocol.network import Network


class Doctor:
    """Checks one home's settings against the world, waiting up to `seconds` for each answer."""

    def __init__(self, settings: Settings, seconds: float, *, sends_alert: bool = False) -> None:
        self._sends_alert = sends_alert
        self._settings = settings
        self._seconds = seconds
        self._status: Json | None = None
        self._currency: str | None = None

    def findings(self, only: Collection[str] | None = None) -> Iterator[Finding]:
        """Runs each check that the settings call for, or `only` some. A fault stops no other."""
        settings = self._settings
        checks: dict[str, Callable[[], Iterator[Finding]]] = {
            "controller": self._controller,
            "clock": self._clock,
        }
        if source := settings.source:
            checks["prices"] = lambda: self._source(source)
        elif settings.is_in_setup and not settings.names_prices:
            checks["prices"] = self._no_prices_yet
        else:
            checks["broker"] = self._operator
        if exports := settings.export_source:
            checks["export prices"] = lambda: self._export_source(exports)
        if settings.device_broker or settings.tells_own_broker:
            checks["device broker"] = self._device_broker
        if _shares_operators_broker(settings):
            checks["own broker"] = self._shared_broker
        checks["cars"] = self._cars
        checks["devices"] = self._devices
        if settings.is_whole_home:
            checks["whole home"] = lambda: home_findings(settings, self._status, self._seconds)
        checks["authorisation"] = self._authorisation
        if page := settings.page:
            checks["page"] = lambda: self._page(page)
        if settings.alerts or self._sends_alert:
            checks["alerts"] = self._alerts
        for name, check in checks.items():
            try:
                yield from check() if only is None or name in only else ()
            except InputError as error:
                yield Finding(name, "fault", error.message)

    def _no_prices_yet(self) -> Iterator[Finding]:
        cure = Sentence(
            "There are none yet. Choose a provider, or give a fixed price under Tariff."
        )
        yield Finding("prices", "warning", cure)

    def _controller(self) -> Iterator[Finding]:
        database = self._settings.folder / self._settings.database
        self._status = ask_status(database)
        needed = [database.parent]
        if os.path.exists(database):  # noqa: PTH110 (Path's raises in a folder that is barred)
            needed.append(database)
        if self._status:
            yield Finding("controller", "ok", "It is running.")
        elif all(os.access(path, os.W_OK) for path in needed):
            yield Finding("controller", "ok", f"Not running. It can write {database}.")
        else:
            cure = "Make its folder, and let the controller's user write there"
            raise InputError(f"Cannot write {database}. {cure}.")

    def _clock(self) -> Iterator[Finding]:
        now = datetime.now(UTC).astimezone(self._settings.timezone)
        reads = f"It reads {now:%a %d %b %Y %H:%M %Z}"
        cure = "Connect it to the network, and run: sudo timedatectl set-ntp true"
        if now < EARLIEST_REAL_TIME:
            raise InputError(f"{reads}, so it has not been set. {cure}")
        synchronised = _is_synchronised()
        if not synchronised and (doubt := self._doubt_of_clock()):
            yield Finding("clock", "warning", f"{reads}. {doubt}")
        elif synchronised is False:
            yield Finding("clock", "warning", f"{reads}, but is not synchronised. {cure}")
        elif not self._settings.timezone and now.tzname() == "UTC":
            cure = 'If the home is elsewhere, set timezone, such as "Europe/Berlin".'
            yield Finding("clock", "warning", f"{reads}. {cure}")
        else:
            state = "and is synchronised" if synchronised else "but compare it with your own"
            yield Finding("clock", "ok", f"{reads}, {state}.")

    def _doubt_of_clock(self) -> str | None:
        """Why the controller distrusts the clock, or would if it were started now."""
        if self._status:
            doubt: str | None = self._status.get("clock_fault")
            return doubt
        if self._settings.trust_clock or self._settings.clock == "simulator":
            return None
        monitor = ClockMonitor(real_time, ThisMachine(), Store(None))
        monitor.read()
        return monitor.fault

    def _source(self, source: SourceSettings) -> Iterator[Finding]:
        now = datetime.now(UTC)
        zone = source.timezone or self._settings.timezone
        fetcher = Fetcher(source, self._settings.folder, zone)
        prices = NO_PRICES
        for page in fetcher.pages(now):
            prices = prices.updated(page)
        signal = make_signal(prices, now, source.charge_hours, source.ready_by, zone)
        yield self._prices(signal, now)

    def _export_source(self, source: SourceSettings) -> Iterator[Finding]:
        told = try_export_source(
            source, self._settings.folder, self._settings.timezone, self._currency
        )
        yield Finding("export prices", "ok", told)

    def _operator(self) -> Iterator[Finding]:
        broker = self._settings.broker.resolve(self._settings.folder)
        zone, aggregator = self._settings.zone, self._settings.aggregator
        packets: list[Packet] = []
        of_zone: list[Packet] = []
        presences: list[Packet] = []
        handlers: dict[str, Callable[[Packet], None]] = {broker.topics.signal: packets.append}
        if zone:
            handlers[broker.topics.of_zone(zone).signal] = of_zone.append
        if aggregator:
            handlers[broker.topics.via(aggregator).operator] = presences.append
        with Network() as network:
            self._connect(network, broker, handlers)
            yield Finding("broker", "ok", Sentence("Connected to {url}.", url=broker.url))

            def has_all() -> bool:
                lacks_zone = zone in zones_in(packets) and not of_zone
                return bool(packets) and not lacks_zone and bool(presences or not aggregator)

            network.run_until(has_all, self._seconds)
        if aggregator:
            yield aggregator_finding(aggregator, presences)
        if zone and packets:
            yield zone_finding(zone, zones_in(packets), is_heard=bool(of_zone))
        if of_zone and zone in zones_in(packets):
            yield self._signal(broker, of_zone[-1].payload, zone)
        elif packets:
            yield self._signal(broker, packets[-1].payload)
        else:
            cure = "Check broker.prefix and the broker's access rules, or add a [source]"
            yield Finding("prices", "fault", f"No signal on {broker.topics.signal}. {cure}.")

    def _signal(self, broker: Broker, payload: bytes, zone: str | None = None) -> Finding:
        simulated = self._settings.clock == "simulator"
        try:
            broker.verify_signal(payload, zone)
            signal = decode(Signal, payload)
            if bool(signal.simulation) != simulated:
                clock = "wall" if simulated else "simulator"
                return Finding("prices", "fault", f'The signal is for clock = "{clock}". Set that.')
            now = signal.slot.start if simulated else datetime.now(UTC)
            check_times(signal, now)
        except Refused as refusal:
            cure = "Check this clock and the keys, then ask the operator"
            return Finding("prices", "fault", f"The signal is refused ({refusal}). {cure}.")
        return self._prices(signal, now)

    def _prices(self, signal: Signal | None, now: datetime) -> Finding:
        self._currency = signal.currency if signal else None
        tariff = self._settings.tariff.resolve()
        zone = self._settings.timezone
        price = None
        if signal:
            price, _ = present_prices(now, signal, tariff, zone)
        if not signal or price is None:
            lack = Sentence("There are prices, but none for now.")
            cure = Sentence("Check the clock, and the time zone of the prices.")
            return Finding("prices", "warning", joined(lack, cure))
        until = signal.slot.start + len(market_prices(signal)) * signal.slot.length
        amount = Sentence("{price:.3f} per kWh", price=price)
        if signal.currency != NO_CURRENCY:
            amount = Sentence("{price:.3f} {currency}/kWh", price=price, currency=signal.currency)
        detail = Sentence(
            "{amount} now under your tariff, and known until {until:%a %d %b %H:%M}.",
            amount=amount,
            until=until.astimezone(zone),
        )
        return Finding("prices", "ok", detail)

    def _device_broker(self) -> Iterator[Finding]:
        address: BrokerSettings = self._settings.device_broker or self._settings.broker
        broker = address.resolve(self._settings.folder)
        with Network() as network:
            self._connect(network, broker, {})
        yield Finding("device broker", "ok", Sentence("Connected to {url}.", url=broker.url))

    def _shared_broker(self) -> Iterator[Finding]:
        cure = "If it is the operator's, name your own under [device_broker]"
        detail = f"Your devices use the broker that sends the signals. {cure}."
        yield Finding("device broker", "warning", detail)

    def _connect(
        self, network: Network, broker: Broker, handlers: dict[str, Callable[[Packet], None]]
    ) -> None:
        # In the controller's form, but not its very name, or the broker would drop it.
        name = f"{broker.topics.prefix}/emc/{self._settings.household}.{secrets.token_hex(4)}"
        link = Link(network, broker, name, handlers)
        network.run_until(lambda: link.ready or bool(link.fault), self._seconds)
        if not link.ready:
            fault = link.fault or "it does not answer"
            cure = Sentence("Check that it runs, and its url.")
            if "refused the connection" in fault:
                cure = Sentence("Check the username and password.")
            elif "SSL" in fault:
                cure = Sentence("Check ca_file, and that the certificate is for this name.")
            cause = Sentence("No link to {url}: {fault}.", url=broker.url, fault=fault)
            raise InputError(joined(cause, cure))

    def _cars(self) -> Iterator[Finding]:
        if not (self._settings.cars or self._settings.has_equipment):
            detail = Sentence(
                "The settings name no car, so nothing is charged. Add a [[cars]] table."
            )
            yield Finding("cars", "warning", detail)
        for cars in self._settings.cars_by_charger:
            for car in cars:
                if idle := list(_idle_settings(car, shares_charger=len(cars) > 1)):
                    name = Sentence("settings of {car}", car=car.name)
                    yield Finding(name, "warning", reduce(joined, idle))

    def _devices(self) -> Iterator[Finding]:
        if self._status:  # a running controller holds the chargers' ports and pins, so ask it
            cars = self._status["cars"]
            faults = {f"charger of {car['name']}": " ".join(car["faults"]) or None for car in cars}
        else:
            faults = check_devices(self._settings, self._seconds)
        for name, fault in faults.items():
            if fault:
                yield Finding(name, "fault", fault)
            else:
                yield Finding(name, "ok", "No fault found.")

    def _authorisation(self) -> Iterator[Finding]:
        for car in self._settings.cars:
            if car.charger.type == "ocpp" and not car.charger.starts_by_itself:
                detail = Sentence(
                    "If the charger waits for authorisation, a car that comes while the controller "
                    "is down gets nothing. Set it to charge without, at least when offline, and "
                    "then set charger.starts_by_itself = true."
                )
                yield Finding(Sentence("authorisation of {car}", car=car.name), "warning", detail)

    def _alerts(self) -> Iterator[Finding]:
        found = receivers(self._settings)
        if not found and (self._sends_alert or not self._settings.tells_own_broker):
            verdict: Literal["fault", "warning"] = "fault" if self._sends_alert else "warning"
            detail = Sentence("None goes to a phone. Set alerts.ntfy or .webhook.")
            yield Finding("alerts", verdict, detail)
        for receiver in found:
            name = Sentence("alerts by {name}", name=receiver.name)
            if not self._sends_alert:
                yield Finding(name, "ok", f"They go to {receiver.host}. Try it with --test-alert.")
            elif fault := receiver.send(sample_event(self._settings), self._seconds):
                yield Finding(name, "fault", fault)
            else:
                taken = Sentence("{host} took a test alert. See that it came.", host=receiver.host)
                yield Finding(name, "ok", taken)
        if faults := self._status and self._status.get("alert_faults"):
            yield Finding("alerts", "fault", " ".join(faults))

    def _page(self, page: PageSettings) -> Iterator[Finding]:
        page.password(self._settings.folder)
        cure = "Give another page.port or page.host"
        if not self._status:
            family = socket.AF_INET6 if ":" in page.host else socket.AF_INET
            try:
                socket.create_server((page.host, page.port), family=family).close()
            except OSError as error:
                raise InputError(f"Cannot listen there: {error.strerror}. {cure}.") from None
        elif page.port and not self._is_healthy(page):
            raise InputError(f"It does not answer as it should. See the log. {cure}, if need be.")
        tense = "is" if self._status else "will be"
        yield Finding("page", "ok", f"It {tense} at {page.url(page.port)}")

    def _is_healthy(self, page: PageSettings) -> bool:
        own = "::1" if ":" in page.host else "127.0.0.1"
        host = own if ipaddress.ip_address(page.host).is_unspecified else page.host
        try:
            with closing(http.client.HTTPConnection(host, page.port, self._seconds)) as line:
                line.request("GET", "/health")
                reply = line.getresponse()
                return reply.status == 200 and reply.getheader("Server") == "valleyfill"
        except (OSError, http.client.HTTPException):
            return False


def _idle_settings(car: CarSettings, *, shares_charger: bool) -> Iterator[str]:
    """A sentence on each setting that can have no effect, and why."""
    charger = car.charger
    if charger.type == "simulated":
        return
    topics = own_topics(charger)
    is_smart = charger.type in ("ocpp", "evcc")
    has_plug_pin = charger.type == "gpio" and charger.plug_pin is not None
    senses_plug = is_smart or has_plug_pin or "plugged_in" in topics
    relay_meters = isinstance(charger, RelaySettings) and charger.metered
    metered = is_smart or relay_meters or bool(topics.keys() & {"power_kw", "imported_kwh"})
    if car.plug_in_by is not None and not (senses_plug or (metered and car.trial)):
        yield Sentence(
            "plug_in_by has no effect, as neither a plug sensor nor a trial can show the car."
        )
    if car.ids and not shares_charger:
        yield Sentence("ids has no effect, as no other car shares the charger.")
    if "level_percent" in topics and car.battery_kwh is None:
        yield Sentence("topics.level_percent has no effect without battery_kwh.")


def _shares_operators_broker(settings: Settings) -> bool:
    """Whether devices would use the operator's broker, which silently drops their topics."""
    on_mqtt = ("mqtt", "shelly", "tasmota", "evcc")
    chargers = any(car.charger.type in on_mqtt for car in settings.cars)
    meters = any(meter.type == "mqtt" for meter in settings.meters)
    others = any(one.device and one.device.type in on_mqtt for one in settings.equipment)
    devices = bool(chargers or meters or others or settings.tells_own_broker)
    return devices and not (settings.source or settings.device_broker)


def _is_synchronised() -> bool | None:
    """Whether the clock follows a time server. None where systemd cannot tell."""
    command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=5).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return {"yes": True, "no": False}.get(answer.strip())
