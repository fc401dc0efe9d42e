import pytest

SHORT_NIGHT = """
[car]
arrives = "22:30"
departure = "03:00"
battery_kwh = 20
arrival_kwh = 3
floor_kwh = 4
"""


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
