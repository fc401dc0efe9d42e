"""Homes behind a street's transformer. docs/guides/feeders.md explains it.

A `Feeder` is the wires, which `networks` takes from pandapower. A `Town` is many copies of one,
with a house and a car in every home. `homes` charges those cars, the feeder's `operator` holds
them to what it can carry, `central` is the yardstick, and a `LoadLog` keeps what the wires bore.
"""
