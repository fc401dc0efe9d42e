"""Runs controllers in threads of the test's own process."""

from contextlib import ExitStack, contextmanager
from threading import Event

from tests.support import PATIENCE


@contextmanager
def connected(controller, rig):
    """One at a time: the embedded broker can lose a client that comes as another subscribes."""
    is_online = Event()
    controller.client.on_publish = lambda *_: is_online.set()
    controller.client.connect(rig.host, rig.port)
    controller.client.loop_start()
    try:
        assert is_online.wait(PATIENCE)
        yield controller
    finally:
        controller.client.publish(*controller.presence(False)).wait_for_publish(10)
        controller.client.disconnect()
        controller.client.loop_stop()


def verdict_on(rig, scenario, kinds, **wiring):
    """One run, with a controller of each class under that class's name."""
    with ExitStack() as stack:
        for kind in kinds:
            stack.enter_context(connected(kind(kind.__name__), rig))
        return rig.run(scenario, devices=[kind.__name__ for kind in kinds], **wiring)


def failed(verdict, kind):
    return {one.name for one in verdict.failures if one.device == kind.__name__}
