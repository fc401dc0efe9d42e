"""A `[[meters]]` table: a meter, and the fuse that it guards."""

from typing import Literal, Self

from pydantic import Field, model_validator

from controller.common.files.toml import Section
from controller.common.names import PlainName
from controller.common.quantities import Phases, Volts
from controller.settings.topics import Value


class MeterSettings(Section, defer_build=True):
    """Where a meter's readings arrive, and the limit that load management holds there."""

    name: PlainName = "house"
    type: Literal["mqtt"]
    power_kw: Value | None = None
    amps: tuple[Value, ...] = Field(default=(), max_length=3)
    fuse_amps: float = Field(ge=6, le=2000)
    safe_amps: float = Field(default=6, ge=0)
    phases: Phases = 3
    volts: Volts = 230
    timeout_seconds: float = Field(default=60, ge=1, le=3600)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.power_kw) == bool(self.amps):
            raise ValueError("give either power_kw, or amps for each phase")
        if self.amps and len(self.amps) != self.phases:
            raise ValueError(f"give amps for each of the {self.phases} phases, or set phases")
        if self.safe_amps > self.fuse_amps:
            raise ValueError("safe_amps must not exceed fuse_amps")
        return self
