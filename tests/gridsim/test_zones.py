"""The operator's signals, prices and metered totals by zone."""

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.timeline import Timeline
from gridsim.live.operator import Broadcaster
from protocol import MeterReport, Presence, Refused, SettledPrice, Signal, Slot, decode, encode
from protocol.link import Packet
from protocol.signing import Signer, TrustedKeys, new_private_key
from tests.support import PATIENCE, at, listen

SLOT = Slot(start=at(18), end=at(19))


def prices(*per_mwh):
    return Broadcast(forecast_per_mwh=np.array(per_mwh, dtype=float))


def test_each_zone_gets_a_signal_that_verifies_on_its_topic_alone(network, embedded):
    operator, clock = Broadcaster(network, embedded, 1), Timeline(None, at(18))
    operator.signer = Signer(new_private_key())
    _, packets = listen(network, embedded, "valleyfill/#")
    operator._send(clock, SLOT, prices(30), {"north": prices(10), "south": prices(50)})
    operator._publish_price(clock, SLOT, 12, "north")
    assert network.run_until(lambda: len({one.topic for one in packets}) == 5, PATIENCE)
    heard = {packet.topic.removeprefix("valleyfill/"): packet.payload for packet in packets}
    topics = ["signal", "zone/north/signal", "zone/south/signal"]
    signals = [decode(Signal, heard[topic]) for topic in topics]
    assert [(one.zone, one.zones, one.forecast_per_mwh) for one in signals] == [
        (None, ("north", "south"), (30,)),
        ("north", None, (10,)),
        ("south", None, (50,)),
    ]
    assert decode(SettledPrice, heard["zone/north/price"]).price_per_mwh == 12
    with pytest.raises(InputError, match="at most 256 zones"):
        operator._send(clock, SLOT, prices(30), {str(zone): prices(1) for zone in range(257)})
    keys = TrustedKeys([operator.signer.public_key])
    for topic in topics:
        keys.verify(heard[topic], f"valleyfill/{topic}")
        for other in set(topics) - {topic}:
            with pytest.raises(Refused, match="bad-signature"):
                keys.verify(heard[topic], f"valleyfill/{other}")


def test_a_missing_home_gets_its_zones_average_or_else_everyones(network, embedded):
    operator, clock = Broadcaster(network, embedded, 1000), Timeline(None, at(18))
    operator._send(clock, SLOT, prices(30))
    homes = [("north", 2), ("north", 4), ("north", None), ("south", None), ("nroth", 9), (None, 1)]
    for number, (zone, kwh) in enumerate(homes):
        name, times = f"h{number}", {"issued_at": at(19), "simulation": clock.simulation}
        presence = Presence(name=name, online=True, zone=zone)
        operator.participants.on_presence(Packet(f"presence/{name}", encode(presence)))
        if kwh:
            report = MeterReport(slot=SLOT, household=name, imported_kwh=kwh, zone=zone, **times)
            operator.participants.on_report(Packet(f"meter/{name}", encode(report)))
    operator.participants.close()
    totals = operator._totals_by_zone(SLOT, ["north", "south", "west"])
    drawn_mw = {zone: one.imported_mw for zone, one in totals.items()}
    assert drawn_mw == {"north": 9, "south": 4, "west": 0, None: 10}
    assert operator._totals(SLOT).imported_mw == 24
