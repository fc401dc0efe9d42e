import pytest

from gridsim.hil.rig import Rig

SHORT_NIGHT = """
[car]
arrives = "22:30"
departure = "03:00"
battery_kwh = 20
arrival_kwh = 3
floor_kwh = 4
"""


@pytest.fixture(scope="module")
def rig():
    with Rig() as rig:
        yield rig


@pytest.fixture
def scenario_file(tmp_path):
    def write(text):
        (tmp_path / "night.toml").write_text(text)
        return tmp_path / "night.toml"

    return write


@pytest.fixture(scope="session")
def short_night(tmp_path_factory):
    """Writes a scenario with these events, each a type, a start, an end and any further lines."""

    def write(*events):
        path = tmp_path_factory.mktemp("scenario") / "short.toml"
        tables = (
            f'[[events]]\ntype = "{kind}"\nstart = "{start}"\nend = "{end}"\n' + "\n".join(more)
            for kind, start, end, *more in events
        )
        path.write_text("\n".join([SHORT_NIGHT, *tables]))
        return path

    return write
