import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

import click
from pydantic import ConfigDict

from controller.commands._price_options import price_options
from controller.common.console import log_to_stderr
from controller.common.errors import InputError
from controller.common.files.toml import Section, read_toml, validate
from controller.common.keys import read_signer
from controller.prices.feed import Feed
from controller.settings import BrokerSettings
from controller.settings.reading import ReadOptions
from controller.settings.source import PresetName, SourceSettings
from protocol import Signal
from protocol.broker import Broker
from protocol.link import Link, Packet, presence_beacon
from protocol.network import Network
from protocol.signing import Signer, signal_payload
from protocol.topics import Topics

log = logging.getLogger(__name__)


class FeedSettings(Section):
    """What a feed takes from a settings file."""

    model_config = ConfigDict(extra="ignore")  # so that a controller's settings file serves too

    timezone: ZoneInfo | None = None
    broker: BrokerSettings = BrokerSettings()
    source: SourceSettings


@click.command("feed")
@click.argument("source")
@click.option("--broker", metavar="URL", help="Default: mqtt://127.0.0.1:1883.")
@click.option("--prefix", help="Of the topics. Default: valleyfill.")
@click.option("--charge-hours", type=float, help="The charge that the slopes are for. Default: 4.")
@click.option("--ready-by", metavar="HH:MM", help="When that charge is due. Default: 07:00.")
@click.option("--poll-minutes", type=float, help="Default: 30.")
@click.option("--url", help="Another base address for a preset.")
@click.option("--token-file", type=click.Path(resolve_path=True), help="Holds the API token.")
@click.option("--token-env", metavar="NAME", help="The variable that holds the API token.")
@click.option("--cache-file", type=click.Path(resolve_path=True), help="Keeps the last prices.")
@click.option("--signing-key", type=click.Path(path_type=Path), help="From `emc keys new`.")
@price_options
@click.option("--json", "as_json", is_flag=True, help="Print one signal; publish nothing.")
def command(
    source: str,
    broker: str | None,
    prefix: str | None,
    signing_key: Path | None,
    reading: ReadOptions,
    as_json: bool,
    **flags: Any,
) -> None:
    """Publish the prices in SOURCE as signals over MQTT, until stopped.

    SOURCE is a URL, a price file, a .toml file with a [source] table (which may hold a
    time-of-use tariff), or a preset: awattar, caiso, entsoe, nordpool, octopus, pjm, smard or
    tibber.
    """
    log_to_stderr(logging.ERROR if as_json else logging.INFO)
    given = _given(**dict(reading), **flags)
    settings, folder = _settings(source, given)
    address = settings.broker.model_copy(update=_given(url=broker, prefix=prefix))
    signer = read_signer(signing_key)
    with Network() as network:
        if as_json:
            feed = Feed(settings.source, network, folder=folder, zone=settings.timezone)
            signal = _first_signal(feed, network)
            topic = Topics(address.prefix).signal
            click.echo(signal_payload(signal, topic, signer))
        else:
            _publish(settings, folder, address.resolve(folder), network, signer)


def _given(**values: object) -> dict[str, object]:
    return {name: value for name, value in values.items() if value is not None}


def _settings(source: str, flags: dict[str, object]) -> tuple[FeedSettings, Path]:
    """The settings, with the flags laid over them, and the folder that their paths start from."""
    if source.lower().endswith(".toml") and "://" not in source:
        stored = read_toml(Path(source), FeedSettings)
        merged = validate(SourceSettings, dict(stored.source) | flags, "")
        return stored.model_copy(update={"source": merged}), Path(source).parent
    presets = get_args(PresetName)
    if source.lower() in presets:
        origin = {"preset": source.lower()}
    elif "://" in source:
        origin = {"url": source}
    elif Path(source).exists():
        origin = {"file": source}
    else:
        raise InputError(f"{source}: no such file. Give a file, a URL or: {', '.join(presets)}.")
    merged = validate(SourceSettings, flags | origin, "")
    return FeedSettings(source=merged), Path()


def _first_signal(feed: Feed, network: Network) -> Signal:
    while not feed.polled_at:
        network.poll(1)
    if not feed.signal:
        raise InputError(feed.fault or "no price falls in the next three days. Check the source.")
    return feed.signal


def _publish(
    settings: FeedSettings, folder: Path, broker: Broker, network: Network, signer: Signer | None
) -> None:
    """Sends each new signal, and the newest again after an outage, which may have lost it."""
    topics = broker.topics
    feed = Feed(settings.source, network, folder=folder, zone=settings.timezone)
    if settings.source.file or settings.source.time_of_use:
        _first_signal(feed, network)  # waiting will not mend a fault in these
    beacon = presence_beacon(topics.operator, "feed")
    link = Link(network, broker, f"{topics.prefix}/feed", {}, beacon)
    sent = None
    with suppress(KeyboardInterrupt):
        while True:
            network.poll(1)
            if not link.ready:
                sent = None
            elif feed.signal and feed.signal is not sent:
                sent = feed.signal
                payload = signal_payload(sent, topics.signal, signer)
                link.publish(Packet(topics.signal, payload, retain=True))
                log.info("Published the signal for %s", sent.slot.start.isoformat())
