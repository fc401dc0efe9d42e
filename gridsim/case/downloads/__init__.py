"""Builds a case from files as their publishers give them."""
