from protocol.link import Link, Packet
from tests.support import PATIENCE, listen


def test_the_embedded_broker_serves_clients_that_connect_while_others_subscribe(network, embedded):
    # amqtt pauses at each filter that has a retained message, as it takes on a new client.
    for number in range(20):
        keeper, kept = listen(network, embedded, f"kept/{number}", f"keeper-{number}")
        keeper.publish(Packet(f"kept/{number}", b"x", retain=True))
        assert network.run_until(kept.__len__, PATIENCE)

    links = []
    for number in range(20):
        links.append(Link(network, embedded, f"new-{number}", {f"new/{number}": print}))
        network.poll(0.002)
    assert network.run_until(lambda: all(link.ready for link in links), PATIENCE)
    assert [link.connections for link in links] == [1] * 20
