"""What a new case is to be made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Self

from gridsim.case.downloads.rts_gmlc import NetworkFiles
from gridsim.case.downloads.wind import Capacity


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The downloads and settings from which to build a case."""

    plants: Path | None = None
    fuel_prices: Mapping[str, float] = field(default_factory=dict)
    network: NetworkFiles | None = None
    """For RTS-GMLC's own plants."""
    demand: Sequence[Path] = ()
    wind: Sequence[Path] = ()
    solar: Sequence[Path] = ()
    must_run: Sequence[Path] = ()
    forecasts: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    """By quantity, for forecasts that have files of their own."""
    wind_capacity: Capacity = None
    arrivals: Path | None = None
    month: int | None = None
    """The profile is this month's mean day. None: that of all the data."""
    series: bool = False
    """Whether to keep the real days, beside their mean."""
    slot: timedelta | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """Keys of case.toml, such as vehicles.per_day. They override all else."""

    @property
    def is_empty(self) -> bool:
        """Whether it would leave the base case as it is."""
        return self == Recipe()

    def named(self, name: str) -> Self:
        """The recipe with a name for the case, unless its settings already give one."""
        return replace(self, settings={"name": name, **self.settings})
