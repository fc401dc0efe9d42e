"""Each quirk of the emulated charge point, over a real socket."""

import pytest

from tests.controller.exercise.charge_point import KEYS, OcppHome
from tests.controller.exercise.home import Vehicle, detail, found

slow = pytest.mark.slow
SMALL_KW = 5.52


@pytest.fixture
def make_home(tmp_path, wire_meters):
    """Of 8 A, which has few steps."""
    homes = []

    def make(vehicle=(), car=(), charger=(), meter=(), **model):
        car, model = (
            {"power_kw": SMALL_KW, "charger": None} | dict(car),
            {"max_kw": SMALL_KW} | model,
        )
        charger = {"phases": 3} | dict(charger)
        vehicle = Vehicle(**{"delay": 0} | dict(vehicle))
        homes.append(OcppHome(tmp_path, vehicle, model, charger, car=car, meter=meter))
        return wire_meters(homes[-1])

    yield make
    for home in homes:
        home.box.close()


def is_as_found(home, power_kw=SMALL_KW):
    return (home.box.profiles, home.box.keys, home.vehicle.true_kw) == ([], KEYS, power_kw)


def install(home, amps, number=1):
    periods = [{"startPeriod": 0, "limit": amps}]
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}
    profile = {"chargingProfileId": number, "stackLevel": 0, "chargingProfileKind": "Absolute"}
    home.box._profile.install({"csChargingProfiles": profile | {"chargingSchedule": schedule}})


@pytest.mark.parametrize(
    "version", ["1.6", pytest.param("2.0.1", marks=slow), pytest.param("2.1", marks=slow)]
)
def test_one_that_behaves_shows_no_quirk_and_gets_its_keys_back(make_home, version):
    home, keys = make_home(version=version), {}
    home.events[40] = lambda: keys.update(home.box.keys)
    result = home.exercise()
    assert (found(result), result.not_restored, is_as_found(home)) == ({}, [], True)
    assert "10" in keys.values()


@slow
@pytest.mark.parametrize(
    ("model", "name", "words"),
    [
        ({"units": ("W",)}, "profile", "only in watts"),
        ({"top_level": 0}, "profile", "rejects stack level 8"),
        ({"names_version": False}, "version", "names no version"),
        ({"repeats_begin": True}, "meter values", "repeats"),
        ({"clock_error_hours": -1}, "clock", "60 minutes behind"),
        ({"needs_remote_start": True}, "transaction", "waits to be started"),
    ],
    ids=str,
)
def test_a_quirk_that_the_driver_copes_with_is_a_warning(make_home, model, name, words):
    result = make_home(**model).exercise()
    assert (found(result), words in detail(result, name)) == ({name: "warning"}, True)


@slow
@pytest.mark.parametrize(
    ("options", "names", "fitting"),
    [
        ({"most_periods": 1}, ["profile"], {"profile": "valid-to"}),
        ({"obeyed_kinds": ("Relative",)}, ["profile"], {"profile": "relative"}),
        ({"configurable": False}, ["configuration"], {"configure_meter": False}),
        ({"also_offers": ("2.0.1",)}, ["version"], {"version": "1.6"}),
        ({"vehicle": {"phases": 1}}, ["power", "phases"], {"phases": 1}),
    ],
    ids=str,
)
def test_a_quirk_that_a_setting_cures_is_gone_the_second_time(make_home, options, names, fitting):
    home = make_home(**options)
    result = home.exercise(wait_seconds=10)
    assert (list(found(result)), result.suggestions["cars"][0]["charger"]) == (names, fitting)
    home.adopt(result)
    assert found(home.exercise()) == {}


@slow
def test_what_ten_minutes_cannot_show_raises_no_false_alarm(make_home):
    car = {"efficiency": 0.88, "own_limit": 0.8, "sleeps_after_seconds": 600, "preheat_kw": 4}
    home = make_home(car, boots=False, tag="04A1", replay="ends", status_before_replay=False)
    assert (found(home.exercise()), is_as_found(home)) == ({}, True)


@slow
def test_the_meters_currents_show_the_phases_and_the_voltage(make_home):
    home = make_home({"phases": 2, "volts": 120}, meter={"amps": ["a", "b", "c"]})
    home.by_phase = True
    car = home.adopt(home.exercise()).cars[0]
    assert (car.phases, car.charger.volts, car.power_kw) == (2, 120, 1.9)
    assert found(home.exercise()) == {}


@slow
def test_a_charger_that_takes_no_profile_fails_its_pause(make_home):
    home = make_home(most_periods=0)
    result = home.exercise()
    assert ("rejects every" in detail(result, "pause"), is_as_found(home)) == (True, True)


@slow
def test_a_lower_default_shows_when_a_profile_expires(make_home):
    home = make_home(default_kw=4.14, charger={"profile": "valid-to"})
    assert (found(home.exercise()), is_as_found(home, 4.14)) == ({"expiry": "warning"}, True)


@slow
def test_rejected_starts_are_counted_and_the_transaction_is_left_open(make_home):
    home = make_home(needs_remote_start=True, rejected_starts=2)
    result = home.exercise()
    assert "rejected 2 of 3" in detail(result, "transaction")
    assert (home.vehicle.true_kw, "left open" in " ".join(result.not_restored)) == (0, True)
    home.live(3600)
    assert home.vehicle.true_kw == SMALL_KW


@slow
def test_a_charger_that_knows_only_another_tag_fails_to_start(make_home):
    result = make_home(needs_remote_start=True, known_tag="other").exercise()
    assert (found(result)["start"], "id_tag" in detail(result, "start")) == ("fault", True)


@slow
def test_one_that_sticks_in_finishing_is_found_to_need_a_reset(make_home):
    home = make_home(sticks_in_finishing=True)
    home.events[2] = home.box.stop
    result = home.exercise()
    assert (result.outcome, "be reset" in detail(result, "transaction")) == ("passed", True)


@slow
@pytest.mark.parametrize("woken_by", ["pause", "charger", "owner"])
def test_a_sleeping_car_is_found_and_woken_if_it_can_be(make_home, woken_by):
    home = make_home({"woken_by": woken_by})
    car, start_remotely = home.vehicle.car, home.box._start_remotely
    home.box._start_remotely = lambda tag: car.wake(home.seconds, "charger") or start_remotely(tag)
    car.asleep = True
    result = home.exercise()
    if woken_by == "owner":
        assert (result.outcome, "asleep" in detail(result, "start")) == ("not proven", True)
    else:
        assert (found(result)["sleep"], result.outcome) == ("warning", "passed")
        assert home.adopt(result).cars[0].keep_awake_minutes == 10
    assert (home.box.profiles, home.box._state) == ([], "SuspendedEV" if car.asleep else "Charging")


@slow
@pytest.mark.parametrize("trouble", ["reboot", "outage"])
def test_it_rides_out_a_reboot_or_an_outage_and_says_so(make_home, trouble):
    home = make_home(replay="everything")
    home.events[45] = lambda: setattr(home.box, "is_cut_off", True)
    home.events[46] = lambda: trouble == "reboot" and home.box.reboot(home.time)
    home.events[75] = lambda: setattr(home.box, "is_cut_off", False)
    assert (found(home.exercise()), is_as_found(home)) == ({"connection": "warning"}, True)


@slow
def test_what_a_lost_connection_left_is_put_right_by_the_next_exercise(make_home):
    home = make_home()
    home.events[22] = lambda: setattr(home.box, "is_cut_off", True)
    notes = " ".join(home.exercise().not_restored)
    assert "could not be reached" in notes
    assert "MeterValueSampleInterval is not back at '60'" in notes
    assert (home.box.keys != KEYS, home.vehicle.true_kw) == (True, SMALL_KW)
    home.box.is_cut_off = False
    began = home.seconds
    home.exercise(is_cancelled=lambda: home.seconds > began + 130)
    assert is_as_found(home)


@slow
@pytest.mark.parametrize(
    ("number", "lacks", "note"),
    [
        (7, (), None),
        (1, (), "Its limits are back"),
        (1, ("GetCompositeSchedule",), "held to 4.1 kW as it was"),
        (7, ("ClearChargingProfile",), "profile of ours stays"),
    ],
)
def test_the_owners_limit_is_there_afterwards(make_home, number, lacks, note):
    home = make_home(lacks=lacks)
    install(home, 6, number)
    before = list(home.box.profiles)
    result = home.exercise(is_cancelled=lambda: home.seconds > 50)
    assert home.vehicle.true_kw == pytest.approx(4.14)
    if note:
        assert note in " ".join(result.not_restored)
    else:
        assert (home.box.profiles, result.not_restored) == (before, [])


@slow
def test_behind_a_fuse_a_limit_that_cannot_be_read_is_never_lifted(make_home):
    home = make_home(lacks=("GetCompositeSchedule",), meter={"fuse_amps": 10})
    home.house = lambda _: 2
    install(home, 6)
    home.exercise()
    home.live(3700)
    assert (home.most_amps < 10.1, home.vehicle.true_kw) == (True, pytest.approx(4.14))
