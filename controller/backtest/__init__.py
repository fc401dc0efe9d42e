"""Replays past prices and visits through the real core."""
