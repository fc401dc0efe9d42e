import socket

from gridsim.support.local_brokers import LOOPBACK, free_port


def test_a_port_that_was_picked_is_given_to_no_one_else_but_can_be_named():
    # Of 300 ports that were merely closed, some 20 would be drawn again.
    picked = {free_port() for _ in range(300)}
    for _ in range(500):
        with socket.create_server((LOOPBACK, 0)) as other:
            assert other.getsockname()[1] not in picked
    socket.create_server((LOOPBACK, picked.pop())).close()
