"""Home Assistant, by MQTT discovery. docs/guides/home-assistant.md describes the entities."""
