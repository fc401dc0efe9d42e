"""Replays past prices and charging sessions through the real core."""
