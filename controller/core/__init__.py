"""The pure core: no clock, socket or disk. Everything it knows is an argument."""
