import json
import resource
import signal
import subprocess
import sys
import threading
from datetime import timedelta

import pytest

from controller.common import trace as hooks
from controller.common.errors import InputError
from controller.common.trace import file, recorder, tracing, turns
from controller.common.trace.calls import unfolded
from controller.common.trace.file import trace_file
from protocol.link import Link
from tests.support import at


def test_nothing_of_it_is_loaded_while_it_is_off():
    code = (
        "import sys, controller.commands.run, controller.devices.workshop;"
        "print(*sorted(name for name in sys.modules if '.trace' in name and 'controller' in name))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [name.rpartition(".")[2] for name in loaded] == ["trace", "traced", "blueprint"]


def test_it_ends_with_its_block():
    with tracing() as trace:
        hooks.message("p1", "in", "meter", values={})
    hooks.message("p1", "in", "meter", values={})
    assert [entry["protocol"] for entry in trace.entries()] == ["trace", "p1", "trace"]
    assert (hooks.active, Link.observer) == (None, None)


def test_threads_lose_no_message_and_keep_their_order():
    def talk(peer):
        for number in range(200):
            hooks.message("modbus", "out", peer, address=number)

    with tracing() as trace:
        threads = [threading.Thread(target=talk, args=(peer,)) for peer in "abcd"]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
    for peer in "abcd":
        assert [one["address"] for one in trace.entries() if one["peer"] == peer] == [*range(200)]


@pytest.mark.parametrize("frame", ["x" * 100_000, "[" * 30_000], ids=["long", "deep"])
def test_a_huge_message_is_cut(frame):
    with tracing() as trace:
        hooks.message("ocpp", "in", "charger", frame=frame)
    assert "cut" in trace.entries()[1] and "frame" not in trace.entries()[1]


def test_a_flood_ends_the_trace(monkeypatch):
    monkeypatch.setattr(recorder._Memory, "most_bytes", 5000)
    with tracing() as trace:
        for _ in range(1000):
            hooks.message("ocpp", "in", "charger", frame="[]")
    assert len(trace.entries()) < 50
    assert trace.entries()[-1]["event"] == "cut"


def test_a_server_that_never_rests_holds_up_the_drivers_only_once(monkeypatch):
    monkeypatch.setattr(turns, "_turn", turns._Turn())
    monkeypatch.setattr(turns, "PATIENCE_SECONDS", 0.01)
    assert turns._turn.take()
    assert not turns._turn.take()
    monkeypatch.setattr(turns, "PATIENCE_SECONDS", "would fail if it were waited for")
    assert not turns._turn.take()


def test_calls_that_change_nothing_take_one_entry():
    times = [at(1) + timedelta(microseconds=250_001 * step) for step in (0, 1, 2, 2, -5)]
    with tracing() as trace:
        for now in times:
            with trace.working("meter/house", now):
                trace.note_call("meter/house", "listen", {}, False)
    _, first, routine, _ = trace.entries()
    assert (first["at"], routine["at"]) == (times[0].isoformat(), times[1].isoformat())
    assert [now for _, now in unfolded(times[1], routine["calls"], routine["steps"])] == times[1:]


def test_a_disk_that_fills_up_ends_only_the_trace(tmp_path, caplog):
    path, limits = tmp_path / "trace", resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        with trace_file(path, {}) as sink, tracing(sink):
            for _ in range(100):
                hooks.message("ocpp", "in", "charger", frame="[]")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.stat().st_size == 1000
    assert caplog.text.count("The trace ends here, since it cannot be written") == 1


def test_a_file_stops_growing_at_its_limit_over_all_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "LARGEST_BYTES", 2000)
    path = tmp_path / "trace"
    for _ in range(5):
        with trace_file(path, {}) as sink, tracing(sink):
            for _ in range(100):
                hooks.message("ocpp", "in", "charger", frame="[]")
    assert path.stat().st_size < 2400
    assert json.loads(path.read_text().splitlines()[-1])["event"] == "cut"


def test_another_file_is_never_written_to(tmp_path):
    (tmp_path / "emc.toml").write_text("household = 'home'")
    for name, message in (
        ("emc.toml", "is no trace"),
        ("", "is no trace"),
        ("a/b", "cannot write"),
    ):
        with pytest.raises(InputError, match=message), trace_file(tmp_path / name, {}):
            pass
    assert (tmp_path / "emc.toml").read_text() == "household = 'home'"
