"""What the people in the house see: the page and Home Assistant."""

from pydantic import Field

from controller.files.toml import Section


class PageSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)


class HomeAssistantSettings(Section):
    discovery_prefix: str = "homeassistant"
