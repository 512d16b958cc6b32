"""The type of every array, and the radix of every life table."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
RADIX = 100_000.0


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy, so that no result changes after it is made."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
