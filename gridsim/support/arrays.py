"""Array conventions.

Time is the first axis, counted from the start of the operating day. Any further axes hold days
that are computed side by side: random samples first, then whatever the model itself varies over.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

HOURS = 24

Array = NDArray[np.floating[Any]]
Positions = NDArray[np.intp]  # whole numbers: places in another array, or counts
Flags = NDArray[np.bool_]
Values = Any  # one hour of an Array: a float, or an array with one entry for each day
