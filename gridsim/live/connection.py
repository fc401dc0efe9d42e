"""The first connection to the broker, of a program that is no use without one."""

from controller.common.errors import InputError
from protocol.broker import Broker
from protocol.link import Link
from protocol.network import Network

CONNECT_SECONDS = 10


def await_link(network: Network, link: Link, broker: Broker) -> None:
    """Returns once the link is ready, or raises InputError."""
    network.run_until(lambda: link.ready or bool(link.fault), CONNECT_SECONDS)
    if not link.ready:
        fault = link.fault or "no answer"
        raise InputError(f"{broker.url}: {fault}. Check the broker's address and password.")
