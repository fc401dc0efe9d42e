"""Readers for files as people really save them, shared by both commands."""
