import json

import pytest

from controller.prices.read import read_prices
from controller.settings.reading import ReadOptions
from tests.controller.prices.provider import serving


@pytest.fixture
def provider(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with serving() as server:
        yield server


@pytest.fixture
def read(tmp_path):
    """Saves text, bytes or JSON as a file, and reads it."""

    def read(content, **options):
        content = json.dumps(content) if isinstance(content, dict | list) else content
        path = tmp_path / "prices"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_prices(path, ReadOptions(**options))

    return read
