"""The type of every array, the radix of every life table, and arguments that may be a number or an array."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mortlab.support.errors import DataError

Array = NDArray[Any]
RADIX = 100_000.0


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy, so that no result changes after it is made."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def as_ages(name: str, values: ArrayLike) -> Array:
    """Return ages or durations as an array of any shape, refusing those that cannot be."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or an array of numbers, not {values!r}.") from None
    if not np.all(array >= 0):
        raise DataError(f"{name} must not be negative or missing, but there is {array[~(array >= 0)][0]:g}.")
    return array


def first_and_last(ages: object) -> tuple[float, float] | None:
    """Check the `ages` of a fit, which are a pair or a range, and return them as a pair. None stands for all."""
    if ages is None:
        return None
    pair: Any = (ages[0], ages[-1]) if isinstance(ages, range) and ages else ages
    if np.shape(pair) != (2,) or np.asarray(pair).dtype.kind not in "iuf":
        raise DataError(f"ages is the first and last age to fit, such as (30, 90), not {ages!r}.")
    first, last = pair
    return first, last


def years_and_ages(years: ArrayLike, age: ArrayLike) -> tuple[Array, Array]:
    """Check the arguments of a `survival` method, and give them one shape."""
    durations, ages = as_ages("years", years), as_ages("age", age)
    try:
        shape = np.broadcast_shapes(durations.shape, ages.shape)
    except ValueError:
        raise DataError(f"years and age have shapes that do not match: {durations.shape} and {ages.shape}.") from None
    return np.broadcast_to(durations, shape), np.broadcast_to(ages, shape)


def number_or_array(values: Array) -> float | Array:
    """Answer a number with a number."""
    return float(values) if np.ndim(values) == 0 else values


def has_any_value(columns: Iterable[Array]) -> Array:
    """Mark the rows in which at least one of these columns has a finite value."""
    return np.asarray(np.any([np.isfinite(values) for values in columns], axis=0))
