"""One Levenberg-Marquardt step within the unit cube, compiled.

With gradient g and curvature H, the step s solves (H + ridge I) s = -g. A coordinate that would leave the cube is held
on its wall, and the others are solved for again. The ridge grows after a bad step, and shrinks after a good one.
"""

import math

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, inlined, internal

_MOST_DAMPING, _LEAST_DAMPING = 1e12, 1e-6


@inlined
def _factorise(hessian: Array, ridge: float, held: Array, factor: Array) -> bool:
    """Fill Cholesky's factor of H + ridge I, in the coordinates not held. Return False if it is not positive."""
    for i in range(len(held)):
        for j in range(i + 1):
            if held[i] or held[j]:
                continue
            total = hessian[i, j] + (ridge + 1e-14 * abs(hessian[i, i]) if i == j else 0.0)
            for m in range(j):
                if not held[m]:
                    total -= factor[i, m] * factor[j, m]
            if i == j and not total > 0:
                return False
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
    return True


@inlined
def _substitute_forward(hessian: Array, gradient: Array, held: Array, factor: Array, step: Array) -> None:
    """Solve with the factor. The held coordinates' steps are known, so they move to the right-hand side."""
    for i in range(len(step)):
        if held[i]:
            continue
        right = -gradient[i]
        for j in range(len(step)):
            if held[j]:
                right -= hessian[i, j] * step[j]
        for j in range(i):
            if not held[j]:
                right -= factor[i, j] * step[j]
        step[i] = right / factor[i, i]


@inlined
def _substitute_back(held: Array, factor: Array, step: Array) -> None:
    """Solve with the factor's transpose."""
    for i in range(len(step) - 1, -1, -1):
        if held[i]:
            continue
        for j in range(i + 1, len(step)):
            if not held[j]:
                step[i] -= factor[j, i] * step[j]
        step[i] /= factor[i, i]


@inlined
def _first_wall(point: Array, step: Array, held: Array) -> int:
    """Return the coordinate in which the step first leaves the cube, or -1 if it stays inside."""
    first, reach = -1, 1.0
    for i in range(len(point)):
        if held[i] or step[i] == 0:
            continue
        to_wall = 1 - point[i] if step[i] > 0 else -point[i]
        if to_wall / step[i] < reach:
            first, reach = i, to_wall / step[i]
    return first


@internal
def _bounded_step(
    point: Array, gradient: Array, hessian: Array, damping: float, held: Array, step: Array, factor: Array
) -> float:
    """Fill `step`, and return the drop in loss that it foresees, -g's - s'Hs / 2. That is 0 if there is no minimum."""
    size = len(point)
    squared_pull = 0.0
    for i in range(size):
        step[i] = 0.0
        held[i] = (point[i] <= 0 and gradient[i] > 0) or (point[i] >= 1 and gradient[i] < 0)
        if not held[i]:
            squared_pull += gradient[i] ** 2
    # Damping in proportion to the gradient bounds the step, whatever the loss's units.
    ridge = damping * math.sqrt(squared_pull)
    while _factorise(hessian, ridge, held, factor):
        _substitute_forward(hessian, gradient, held, factor, step)
        _substitute_back(held, factor, step)
        wall = _first_wall(point, step, held)
        if wall < 0:
            gain = 0.0
            for i in range(size):
                gain -= step[i] * gradient[i]
                for j in range(size):
                    gain -= step[i] * hessian[i, j] * step[j] / 2
            return gain
        held[wall] = True
        step[wall] = 1 - point[wall] if step[wall] > 0 else -point[wall]
    return 0.0


@inlined
def _snapped(coordinate: float) -> float:
    """Put a coordinate that is within rounding of a wall exactly on it."""
    if coordinate < 1e-12:
        return 0.0
    return 1.0 if coordinate > 1 - 1e-12 else coordinate


@compiled
def propose(
    points: Array, gradient: Array, hessian: Array, damping: Array, promise: Array, enough: Array
) -> tuple[Array, Array]:
    """Return the rows that still promise enough, and the next trial of each. `damping` and `promise` are updated."""
    batch, size = points.shape
    rows, trial = np.empty(batch, np.int64), np.empty((batch, size))
    held, step, factor = np.empty(size, np.bool_), np.empty(size), np.empty((size, size))
    count = 0
    for row in range(batch):
        gain = 0.0
        while promise[row] > 0 and damping[row] < _MOST_DAMPING:
            gain = _bounded_step(points[row], gradient[row], hessian[row], damping[row], held, step, factor)
            if gain > 0:
                break
            gain = 0.0
            damping[row] *= 4
        # A heavily damped step promises little only because it is short.
        undamped_gain = gain * max(1.0, min(damping[row], 1e3))
        promise[row] = gain if undamped_gain > enough[row] else 0.0
        if promise[row] > 0:
            for i in range(size):
                trial[count, i] = _snapped(points[row, i] + step[i])
            rows[count] = row
            count += 1
    return rows[:count], trial[:count]


@inlined
def _change_of_damping(share_kept: float) -> float:
    """Return the factor for a step that kept this share of its promise."""
    if share_kept > 0.7:
        return 0.3
    if share_kept > 0.25:
        return 1.0
    return 3.0 if share_kept > 0 else 6.0


@compiled
def accept(
    points: Array, loss: Array, gradient: Array, hessian: Array, damping: Array, promise: Array,
    rows: Array, trial: Array, new_loss: Array, new_gradient: Array, new_hessian: Array,
) -> None:  # fmt: skip
    """Move each of the `rows` to its trial if that lowers the loss, and adjust its damping."""
    size = points.shape[1]
    for index in range(len(rows)):
        row = rows[index]
        share_kept = (loss[row] - new_loss[index]) / promise[row]
        if share_kept > 0:
            loss[row] = new_loss[index]
            for i in range(size):
                points[row, i] = trial[index, i]
                gradient[row, i] = new_gradient[index, i]
                for j in range(size):
                    hessian[row, i, j] = new_hessian[index, i, j]
        damping[row] = max(damping[row] * _change_of_damping(share_kept), _LEAST_DAMPING)
