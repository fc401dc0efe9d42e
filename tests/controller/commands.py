"""Runs emc's commands in this process, which is quicker than starting one for each case."""

import json

from click.testing import CliRunner

from controller.cli import emc
from tests.support import HOUR


def invoke(*arguments):
    result = CliRunner().invoke(emc, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def as_json(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)


def write_prices(path, start, prices, length=HOUR):
    rows = (
        f"{start + index * length},{start + (index + 1) * length},{'' if price is None else price}"
        for index, price in enumerate(prices)
    )
    path.write_text("\n".join(["start,end,price_per_kwh", *rows]))
    return path
