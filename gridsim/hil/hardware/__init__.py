"""A real charger or battery as the device under test, judged by a meter of the rig's own."""
