"""The household's private view of a broadcast forecast.

If every home ranked the hours alike, all would pick the same ones and make a new peak. So each
nudges the prices by its own fixed draws. Only the ranking of near-equal hours changes.
"""

import math
import random
from datetime import datetime
from functools import lru_cache

from protocol import Spread

TAIL = 0.001  # of the logistic distribution, cut off at each end to bound a draw at about 7


def nudge_per_mwh(price_per_mwh: float, start: datetime, spread: Spread, seed: str) -> float:
    """What this household adds to a broadcast price before it ranks the slots."""
    scale = spread.relative * abs(price_per_mwh) + spread.additive_per_mwh
    return scale * draws(seed)[int(start.timestamp()) // 3600 % 24] if scale else 0.0


@lru_cache(maxsize=16_384)
def draws(seed: str) -> tuple[float, ...]:
    """The household's private draws, one for each UTC hour of the day.

    Shorter slots share their hour's, to spare the relay.
    """
    rng = random.Random(f"{seed}/spread")
    shares = (rng.uniform(TAIL, 1 - TAIL) for _ in range(24))
    return tuple(math.log(share / (1 - share)) for share in shares)
