"""The account of what became of a download's rows, so that none goes missing unseen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

EXAMPLES = 20

Treatment = Literal["kept", "dropped", "changed", "missing", "assumed"]


@dataclass(frozen=True)
class Note:
    """What was done with some rows of a file, and why. Its fields are those of `--json`."""

    source: str
    verdict: Treatment
    why: str
    count: int | None = None
    capacity_mw: float | None = None
    examples: Sequence[str] = ()
