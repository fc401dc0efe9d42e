"""Home Assistant, by MQTT discovery. docs/home-assistant.md describes the entities."""
