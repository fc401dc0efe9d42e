"""evcc's own limits are the owner's, and are kept to."""

import pytest

TOO_STRONG = {"power_kw": 22.08}  # 32 A


def test_the_owners_ceiling_is_never_passed_and_is_put_back(make_bench):
    bench = make_bench("evcc", TOO_STRONG)
    bench.command(22.08)
    bench.plug_in()
    bench.command(6.9, 60)
    bench.await_power(6.9)
    assert (bench.reading.least_kw, bench.reading.most_kw) == pytest.approx((4.14, 11.04))
    bench.wait(lambda: bench.charger._current_will.ready)
    bench.stop()
    bench.await_power(11.04)
    assert max(bench.box.written) == 16


@pytest.mark.parametrize(("fallback_kw", "left_kw"), [(22.08, 11.04), (4.14, 4.14), (0, 0)])
def test_the_ceiling_outlives_a_crash(make_bench, tmp_path, fallback_kw, left_kw):
    bench = make_bench("evcc", TOO_STRONG, path=tmp_path / "emc.sqlite", fallback_kw=fallback_kw)
    bench.plug_in()
    bench.command(6.9, 60)
    bench.await_power(6.9)
    bench.wait(lambda: bench.charger._current_will.ready)
    bench.crash()
    bench.await_power(left_kw)
    bench.start()
    bench.command(22.08, 60)
    bench.await_power(11.04)
    assert max(bench.box.written) == 16


def test_our_own_value_is_not_taken_for_the_owners_when_no_will_was_sent(make_bench, tmp_path):
    bench = make_bench("evcc", TOO_STRONG, path=tmp_path / "emc.sqlite")
    bench.plug_in()
    bench.command(6.9, 60)
    bench.await_power(6.9)
    bench.charger._current_will.close(farewell=False)
    bench.charger._current_will = None
    bench.crash()
    bench.start()
    bench.command(22.08)
    bench.await_power(11.04)


def test_the_owner_changes_the_ceiling_while_we_run(make_bench):
    bench = make_bench("evcc", TOO_STRONG)
    bench.plug_in()
    bench.command(22.08)
    for amps in (10, 20):
        bench.wait(lambda: bench.box.written[-1:] == (bench.box.amps,))
        bench.skip(1)
        bench.box.amps, bench.box.written = amps, ()
        bench.wait(lambda: bench.box.written)
        assert bench.reading.most_kw == pytest.approx(0.69 * amps)
        assert set(bench.box.written) == {amps}


def test_less_than_its_minimum_is_a_pause(make_bench):
    bench = make_bench("evcc", min_amps=10)
    bench.plug_in()
    bench.command(7 * 0.69, 60)
    bench.await_power(0)
    assert bench.reading.least_kw == pytest.approx(6.9)
    bench.command(6.9, 60)
    bench.await_power(6.9)
    assert min(bench.box.written) == 10


def test_the_vehicles_name_is_the_cars_id(make_bench):
    bench = make_bench("evcc", vehicle="Zoë")
    bench.plug_in()
    bench.wait(lambda: bench.reading.car_id == "Zoë")
    bench.battery.plugged_in = False
    bench.wait(lambda: bench.reading.car_id is None)
