"""What raises and clears an alert, in a home whose wallbox and car the test moves."""

from datetime import timedelta

import pytest

from controller.site.watch import Watch
from tests.controller.devices.hardware import Battery
from tests.controller.devices.wallbox import METER, Home
from tests.controller.test_planning_household import NIGHT, firm
from tests.support import at


class Watched(Home):
    """Its car has 20 of the 40 kWh that it needs by 07:00."""

    clock_fault = None

    def __init__(self, *arguments, prices=True, **options):
        self.raised = {}
        super().__init__(*arguments, **options)
        if prices:
            self.household.hear(firm(at(18), NIGHT * 6))

    def start(self):
        super().start()
        self.watch = Watch(self.settings, self.household, self.store)
        self.charger = self.car.charger

    def step(self):
        due = super().step()
        due = min(due, self.watch.look(self.now, self.clock_fault) or due)
        self.store.commit()
        for alert in self.watch.alerts.standing:
            self.raised.setdefault(alert.id, alert)
        return due

    def until(self, *time):
        self.run(at(*time), seconds=240)
        return [alert.kind for alert in self.watch.alerts.standing]

    @property
    def only(self):
        [alert] = self.raised.values()
        return alert

    @property
    def ending(self):
        return self.watch.alerts.cleared[-1].text


def test_an_ordinary_night_with_a_trial_a_kettle_and_a_reboot_raises_none():
    home = Watched(meters=[METER], trial=True, start=at(28, 30), plug_in_by="04:00")
    home.until(29)
    home.house_kw = 15
    home.until(29, 4)
    home.house_kw, home.charger.absence = 0, lambda _: "It does not answer."
    home.until(29, 6)
    del home.charger.absence
    home.until(31)
    assert home.battery.level_kwh == pytest.approx(40, abs=0.1)
    assert not home.raised


def test_a_slow_car_is_told_of_once_across_a_restart_and_is_not_called_ready(tmp_path):
    home = Watched(Battery(speed=1 / 3), trial=True, start=at(27), path=tmp_path / "db")
    assert home.until(27, 25) == ["short"]
    home.start()
    assert home.until(30, 59) == ["short"]
    assert home.only.text == (
        "The car will be about 5 kWh (11%) short on Tue at 07:00. "
        "The car takes 3.7 kW, not the 11.04 kW in its settings."
    )
    home.battery.plugged_in = False
    assert home.until(31, 15) == []
    assert "unplugged, about 6 kWh (11%) below its target" in home.ending


@pytest.mark.parametrize(("late_minutes", "kinds"), [(2, []), (30, ["short"])])
def test_too_short_a_stay_is_told_unless_it_lacks_only_a_few_minutes(late_minutes, kinds):
    home = Watched(start=at(31, late_minutes) - timedelta(hours=20 / 11.04))
    assert home.until(30, 59) == kinds
    assert all("The stay is too short" in alert.text for alert in home.raised.values())


def test_a_lasting_load_is_blamed_and_a_later_departure_clears_it():
    home = Watched(meters=[METER], start=at(28, 30))
    home.house_kw = 12
    assert home.until(30) == ["short"]
    assert "The fuse leaves it too little" in home.only.text
    home.house_kw = 0
    home.car.set_override(home.car.override.model_copy(update={"departure": at(40)}))
    assert home.until(30, 30) == []
    assert home.ending == "The car is on course to reach its target by Tue at 16:00."


def test_a_car_that_stops_below_its_target_is_told_of():
    home = Watched(Battery(size_kwh=32), start=at(29))
    home.told_percent = lambda: 2 * home.battery.level_kwh
    assert home.until(30, 45) == ["short"]
    assert "8 kWh (16%) short" in home.only.text and "stopped by itself" in home.only.text


def test_a_car_that_stops_within_the_doubt_of_its_level_is_taken_to_be_full():
    home = Watched(Battery(size_kwh=39.5), start=at(29))
    home.told_percent = lambda: 2 * home.battery.level_kwh
    home.until(31)
    assert home.car.observer.has_stopped and not home.raised


def test_a_car_that_takes_no_power_stays_told_of_through_a_restart(tmp_path):
    home = Watched(Battery(speed=0), trial=True, path=tmp_path / "db")
    assert home.until(18, 8) == ["no_power"]
    home.start()
    assert home.until(18, 4 + 8) == home.until(18, 30) == ["no_power"]
    home.battery.speed = 1
    assert home.until(18, 40) == []
    assert (home.only.car, home.ending) == ("car", "The car takes power again.")


def test_no_transaction_is_told_of_before_power_is_wanted():
    home = Watched()
    home.charger.hindrance = lambda _: "no_transaction"
    assert home.until(18, 11) == ["no_power"]
    assert home.only.since == at(18, 10)  # between two of its usual steps
    del home.charger.hindrance
    assert home.until(18, 20) == []


@pytest.mark.parametrize(("talks_until", "kinds"), [((18, 30), ["charger_gone"]), ((18, 5), [])])
def test_silence_counts_only_from_a_charger_that_talks_while_idle(talks_until, kinds):
    home = Watched()
    home.until(*talks_until)
    home.charger.sense = lambda _: None
    assert home.until(19) == kinds
    del home.charger.sense
    assert home.until(19, 10) == []


def test_a_charger_that_comes_and_goes_is_told_of_once():
    home = Watched()
    for minute in range(10, 60, 10):
        home.charger.absence = lambda _: "It does not answer."
        assert home.until(18, minute) == ["charger_gone"]
        del home.charger.absence
        home.until(18, minute + 1)
    assert home.only.text == "It does not answer."


@pytest.mark.parametrize(("level_kwh", "kinds"), [(20, ["no_prices"]), (40, [])])
def test_missing_prices_matter_only_to_a_plan(level_kwh, kinds):
    home = Watched(Battery(level_kwh), prices=False)
    assert (home.until(18, 25), home.until(18, 35)) == ([], kinds)
    home.household.hear(firm(at(18), NIGHT))
    assert home.until(18, 45) == []


def test_a_failing_source_is_told_of_before_its_prices_run_out():
    home = Watched(prices=False)
    home.household.hear(firm(at(18), NIGHT[:6]))
    assert home.until(18, 40) == []
    home.watch.price_fault = lambda: "HTTP 401."
    assert home.until(19, 15) == ["no_prices"]
    assert "until Tue 00:00" in home.only.text and home.only.car is None


def test_a_clock_in_doubt():
    home = Watched()
    home.clock_fault = "The clock is not set."
    assert (home.until(18, 4), home.until(18, 6)) == ([], ["clock"])
    home.clock_fault = None
    assert home.until(18, 7) == []


@pytest.mark.parametrize(("day", "kinds"), [("tue", ["not_plugged_in"]), ("wed", [])])
def test_the_reminder_comes_only_before_a_day_with_a_departure(day, kinds):
    home = Watched(plug_in_by="21:00", departure={day: "07:00"}, start=at(20, 50))
    home.battery.plugged_in = False
    assert (home.until(20, 59), home.until(21, 3)) == ([], kinds)
    home.now = at(31, 1)
    assert home.until(31, 5) == []


def test_a_car_that_leaves_early_gets_no_reminder():
    home = Watched(plug_in_by="21:00", start=at(20, 50))
    home.until(21, 10)
    home.battery.plugged_in = False
    assert home.until(22) == []


def test_the_alert_of_a_car_that_the_settings_have_lost_is_cleared():
    home = Watched(Battery(speed=0), trial=True)
    assert home.until(18, 8) == ["no_power"]
    home.household.cars = []
    watch = Watch(home.settings.model_copy(update={"cars": ()}), home.household, home.store)
    watch.look(home.now, None)
    assert (watch.alerts.standing, len(watch.alerts.cleared)) == ((), 1)
