"""Lists and ranges, written briefly for messages."""

from collections.abc import Iterable

import numpy as np


def shorten(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def spans(numbers: Iterable[float]) -> str:
    """1, 2, 3, 7 as '1-3, 7'."""
    values = np.unique(list(numbers))
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return shorten(f"{run[0]:g}" if len(run) == 1 else f"{run[0]:g}-{run[-1]:g}" for run in runs if len(run))
