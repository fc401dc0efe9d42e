"""Plays the devices' side of a trace to today's drivers. See docs/reference/traces.md."""
