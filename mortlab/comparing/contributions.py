"""Ways to share out a difference in life expectancy. Arrays have a row for each pair of draws."""

from collections.abc import Callable

import numpy as np

from mortlab.support.arrays import Array

_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _ROOT_WEIGHTS / 2  # Gauss's rule, moved from (-1, 1) to (0, 1)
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
    parts, rows, inputs = nudges.shape

    def at(points: Array) -> Array:
        return function(points.reshape(parts * rows, inputs)).reshape(parts, rows)

    total = np.zeros((parts, rows))
    for share_of_way, weight in zip(_NODES, _WEIGHTS):
        point = start + share_of_way * change
        slope = (at(point + nudges) - at(point - nudges)) / (2 * _NUDGE)
        total += weight * slope
    return total.T


def horiuchi_by_age(lx_a: Array, ex_a: Array, lx_b: Array, ex_b: Array) -> Array:
    """Move each group's two inputs, its chance of survival and its years lived per entrant, from table a to table b."""
    each_group = np.eye(lx_a.shape[1])
    members = np.hstack([each_group, each_group])
    return horiuchi(_life_expectancy, _inputs(lx_a, ex_a), _inputs(lx_b, ex_b), members)


@np.errstate(all="ignore")
def _inputs(lx: Array, ex: Array) -> Array:
    """Return every group's chance of survival p, and then its years lived per entrant, e - p e_next."""
    nothing = np.zeros((len(lx), 1))  # for beyond the last group
    surviving = np.hstack([np.nan_to_num(lx[:, 1:] / lx[:, :-1]), nothing])
    next_ex = np.hstack([ex[:, 1:], nothing])
    return np.hstack([surviving, ex - surviving * next_ex])


def _life_expectancy(inputs: Array) -> Array:
    surviving, lived = np.hsplit(inputs, 2)
    entering = np.cumprod(surviving[:, :-1], axis=1)  # each group after the first
    return np.asarray(lived[:, 0] + np.sum(entering * lived[:, 1:], axis=1))
