"""Distinct households on one broadcast, as arrays."""
