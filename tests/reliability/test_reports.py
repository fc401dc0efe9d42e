"""The operator bounds each report and counts it once, even a late one."""

from hypothesis import given
from hypothesis import strategies as st

from gridsim.live.participants import Participants
from gridsim.live.summary import LiveSummary
from protocol import MeterReport, Slot, encode
from protocol.link import Packet
from tests.support import at


def slot(hour, minutes=60):
    return Slot(start=at(hour), end=at(hour, minutes))


def report(hour, kwh=1, name="a", minutes=60, **fields):
    times = {"issued_at": at(hour + 1), "slot": slot(hour, minutes), "simulation": "run"}
    made = MeterReport(household=name, imported_kwh=kwh, **times | fields)
    return Packet(f"valleyfill/meter/{name}", encode(made))


@given(st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 7))), max_size=8))
def test_in_any_order_each_report_counts_once_and_only_in_its_own_hour(arrivals):
    participants, counted, due = Participants(), [], set()
    participants.on_late = counted.append
    for hour, reports in enumerate(arrivals):
        participants.open(slot(hour), "run")
        for name, on_hour in reports:
            participants.on_report(report(on_hour, name=name))
        cleared = participants.close()[0].values()
        assert all(one.slot == slot(hour) for one in cleared)
        counted += cleared
        due |= {(name, on_hour) for name, on_hour in reports if on_hour <= hour}
    assert sorted((one.household, one.slot.start.hour) for one in counted) == sorted(due)


def test_late_reports_are_bounded_logged_and_summed(caplog):
    caplog.set_level("INFO")
    participants, totals = Participants(), LiveSummary(None)
    participants.max_kw, participants.on_late = 50, totals.add_late
    participants.open(slot(2000), "run")
    for packet in (
        report(2000, 1e6, exported_kwh=60),
        report(1999, 3),
        report(1999, 3, minutes=15),
        report(1998, 40, minutes=15),
        report(0),
    ):
        participants.on_report(packet)
    cleared, summary = participants.close()[0]["a"], totals.figures()
    assert (cleared.imported_kwh, cleared.exported_kwh) == (50, 50)
    assert (summary["late_reports"], summary["late_imported_kwh"]) == ({"a": 2}, 3 + 12.5)
    assert (participants.bounded, participants.inbox.dropped) == (
        {"a": 2},
        {"repeated": 1, "expired": 1},
    )
    assert "late from a: 3.00 kWh" in caplog.text
