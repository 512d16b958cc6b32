"""Ways to share out a difference in life expectancy. Arrays have a row for each pair of draws."""

from collections.abc import Callable

import numpy as np

from mortlab.support.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NUDGE = 1e-4


def arriaga(lx_a: Array, ex_a: Array, ex_b: Array) -> Array:
    """Return each age group's direct, indirect and interaction effects together, as Arriaga (1984) defines them.

    They come to l_a(x) (e_b(x) - e_a(x)), less the same at the start of the next group, over l_a at the first age.
    """
    from_here_on = lx_a * (ex_b - ex_a) / lx_a[:, :1]
    return np.asarray(-np.diff(from_here_on, append=0))


def horiuchi(function: Callable[[Array], Array], start: Array, end: Array, members: Array) -> Array:
    """Integrate each part's slope along the straight line from `start` to `end` (Horiuchi, Wilmoth and Pletcher, 2008).

    `function` maps (row, input) values to a number for each row. `members` is a (part, input) mask of each part's
    inputs. The result is (row, part), and sums to the function's whole change.
    """
    change = end - start
    nudges = _NUDGE * members[:, None] * change  # (part, row, input)
    total = np.zeros(nudges.shape[:2])
    for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2):
        point = start + node * change
        above, below = (function(each.reshape(-1, change.shape[1])) for each in (point + nudges, point - nudges))
        total += weight * (above - below).reshape(total.shape) / (2 * _NUDGE)
    return total.T


def horiuchi_by_age(a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
    """Move each group's chance of survival, and its years lived per entrant, from those of (lx, ex) a to those of b."""
    count = a[0].shape[1]

    @np.errstate(all="ignore")
    def inputs(lx: Array, ex: Array) -> Array:
        surviving = np.pad(np.nan_to_num(lx[:, 1:] / lx[:, :-1]), ((0, 0), (0, 1)))
        return np.hstack([surviving, ex - surviving * np.roll(ex, -1, axis=1)])

    def life_expectancy(values: Array) -> Array:
        surviving, lived = values[:, :count], values[:, count:]
        return np.asarray(lived[:, 0] + np.sum(np.cumprod(surviving[:, :-1], axis=1) * lived[:, 1:], axis=1))

    return horiuchi(life_expectancy, inputs(*a), inputs(*b), np.tile(np.eye(count), 2))
