"""The hardware that a controller under test is connected to."""
