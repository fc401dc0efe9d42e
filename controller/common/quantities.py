"""The numbers in settings, with their bounds."""

from typing import Annotated

from pydantic import Field

Kilowatts = Annotated[float, Field(ge=0.1, le=1000)]
KilowattHours = Annotated[float, Field(ge=0, le=10_000)]
PerKilowattHour = Annotated[float, Field(ge=-1e6, le=1e6)]
Efficiency = Annotated[float, Field(ge=0.5, le=1)]
Phases = Annotated[int, Field(ge=1, le=3, strict=True)]
Volts = Annotated[float, Field(ge=100, le=1000)]
