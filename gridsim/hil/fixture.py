"""The pytest plugin. It loads in every project that has valleyfill, so it imports little else."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

from gridsim.support.shadowing import refuse_shadowing

if TYPE_CHECKING:
    from gridsim.hil.rig import Rig


@pytest.fixture
def hil() -> Iterator["Rig"]:
    """valleyfill's test rig, with a broker on hil.host and hil.port. hil.run() gives a verdict."""
    try:
        refuse_shadowing()
    except ImportError as error:
        raise pytest.fail.Exception(f"the hil fixture: {error}", pytrace=False) from None
    try:
        from gridsim.hil.rig import Rig
    except ModuleNotFoundError as error:
        message = f"the hil fixture needs valleyfill's sim extra: {error.name} is missing"
        raise pytest.fail.Exception(message, pytrace=False) from None
    with Rig() as rig:
        yield rig
