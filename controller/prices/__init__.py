"""Prices from files, providers and tariffs, and the feed that turns them into signals."""
