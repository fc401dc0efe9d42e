"""The options that name a broker, or ask for one to be started."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from controller.common.names import check_identifier
from controller.settings import BrokerSettings
from gridsim.commands._timezone import TimeZone
from gridsim.commands._values import bundle
from gridsim.support.local_brokers import OWN_BROKERS
from protocol.topics import DEFAULT_PREFIX

_FILE = click.Path(resolve_path=True)


class TopicName(click.types.StringParamType):
    """The name of a zone or an aggregator, which stands in topics."""

    name = "name"

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        """The name, or fails with the rule for one."""
        try:
            return check_identifier(value)
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)


timezone_option = click.option(
    "--timezone", type=TimeZone(), help="Of the case's hours.  [default: this machine's]"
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
    """The settings of the broker that the options name, which runs meanwhile if it is our own."""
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
