import pytest

from controller.devices.build import Devices
from controller.onboarding.exercise.charger import session
from tests.controller.exercise.home import FULL_KW, Home, Meter, Vehicle, Wallbox


@pytest.fixture
def wire_meters(monkeypatch):
    """Gives a home's meters its readings, with no broker."""

    def wire(home):
        monkeypatch.setattr(Devices, "build_meter", lambda _, __, one, *___: Meter(home, one))
        return home

    return wire


@pytest.fixture
def make_home(tmp_path, monkeypatch, wire_meters):
    def make(vehicle=None, allowed_kw=FULL_KW, box=(), **options):
        vehicle = vehicle or Vehicle()
        home = Home(tmp_path, Wallbox(vehicle, allowed_kw, **dict(box)), vehicle, **options)
        monkeypatch.setattr(session, "build_charger", home.build_charger)
        return wire_meters(home)

    return make
