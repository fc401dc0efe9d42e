"""One home and its step: measure, plan, apply the limits, command, record."""
