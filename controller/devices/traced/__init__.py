"""Puts a driver into the trace as it is built, if a trace is on."""

from collections.abc import Callable

from controller.common import trace
from controller.devices.traced.blueprint import Blueprint, Built, Kind

__all__ = ["Blueprint", "Built", "Kind", "traced"]


def traced(blueprint: Blueprint, build: Callable[[], Built]) -> Built:
    """What `build` gives. While a trace is on, each call to it is recorded."""
    if not trace.active or trace.active.device:
        return build()
    from controller.devices.traced.recording import record

    return record(trace.active, blueprint, build)
