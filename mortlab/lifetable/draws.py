"""Medians and quantiles over the first axis, which is that of the draws.

They are NumPy's, in a fraction of the time. `np.median` and `np.quantile` partition at several ranks at once, which
NumPy does without vector instructions. It has those for a single rank, and for a whole sort.
"""

from collections.abc import Sequence

import numpy as np

from mortlab.support.arrays import Array


def median_of_draws(values: Array) -> Array:
    """Return what `np.median(values, axis=0)` does for (draw, table, ...) values."""
    by_table = (_with_draws_last(values[:, table]) for table in range(values.shape[1]))  # one table's stay in cache
    return np.stack([median_in_place(draws) for draws in by_table])


def median_in_place(draws: Array) -> Array:
    """Return the median over the last axis, along which this reorders the values."""
    middle = draws.shape[-1] // 2
    draws.partition(middle)
    median = draws[..., middle]
    if draws.shape[-1] % 2 == 0:
        median = (draws[..., :middle].max(axis=-1) + median) / 2
    has_nan = np.isnan(draws[..., middle:].max(axis=-1))  # NaN ranks above every number
    return np.where(has_nan, np.nan, median)


def quantiles_of_draws(values: Array, shares: Sequence[float]) -> Array:
    """Return what `np.quantile(values, shares, axis=0)` does, which is linear between the two nearest ranks."""
    draws, last = _with_draws_last(values), len(values) - 1
    draws.sort()
    quantiles = []
    for share in shares:
        rank, fraction = divmod(share * last, 1)
        nearest = draws[..., int(rank) : int(rank) + 2]
        quantiles.append(np.quantile(nearest, [fraction], axis=-1)[0])
    return np.where(np.isnan(draws[..., last]), np.nan, quantiles)


def in_fortran_order(values: Array) -> Array:
    """Copy (draw, table, age) values in Fortran order. Table by table, that takes half the time of one copy."""
    copied = np.empty_like(values, order="F")
    for table in range(values.shape[1]):
        copied[:, table] = values[:, table]
    return copied


def _with_draws_last(values: Array) -> Array:
    """Return a copy in which the draws of each value lie together."""
    return np.moveaxis(values, 0, -1).copy()
