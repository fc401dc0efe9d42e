"""The options that name a broker, or ask for one to be started."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import click

from controller.settings import BrokerSettings
from gridsim.commands._options import bundle
from gridsim.support.local_brokers import embedded_broker, mosquitto_broker
from protocol.topics import DEFAULT_PREFIX

OWN_BROKERS = {"embedded": embedded_broker, "mosquitto": mosquitto_broker}
_FILE = click.Path(resolve_path=True)


def _zone(_context: Any, _option: Any, name: str | None) -> ZoneInfo | None:
    if name is not None and name not in available_timezones():
        raise click.BadParameter("give an IANA name, such as America/Los_Angeles.")
    return ZoneInfo(name) if name else None


timezone_option = click.option(
    "--timezone", callback=_zone, help="Of the case's hours.  [default: this machine's]"
)
prefix_option = click.option("--prefix", default=DEFAULT_PREFIX, help="Of all topics.")
login_options = bundle(
    click.option("--username", help="For the broker."),
    click.option("--password-file", type=_FILE, help="A file that holds the broker's password."),
    click.option("--password-env", metavar="NAME", help="Or a variable that holds it."),
    click.option("--ca-file", type=_FILE, help="Certificates to trust for mqtts://."),
)


@contextmanager
def broker_for(options: Mapping[str, Any], prefix: str, port: int = 0) -> Iterator[BrokerSettings]:
    login = {
        name: options[name] for name in ("username", "password_file", "password_env", "ca_file")
    }
    with ExitStack() as stack:
        url = options["broker"]
        if url in OWN_BROKERS:
            url = stack.enter_context(OWN_BROKERS[url](port)).url
        settings = BrokerSettings(url=url, prefix=prefix, **login)
        settings.resolve()  # a mistake should show before training does
        yield settings
