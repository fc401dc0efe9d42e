"""Alerts on their way to MQTT and to a phone. docs/guides/alerts.md describes them."""
