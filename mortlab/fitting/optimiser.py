"""Local descent within the unit cube, for a whole batch of points at once, by `support.newton`.

`descend` takes the steps, and `polish` goes on to full precision and judges convergence. The solver is compiled: a
coordinate that would leave the cube is held on its wall, and the others are solved for again.
"""

import math

import numpy as np

from mortlab.fitting.likelihood import Likelihood
from mortlab.support.arrays import Array
from mortlab.support.compiling import arithmetic, compiled_in_place, inlined
from mortlab.support.newton import Batch, Evaluation, Steps, minimise

# In units of log-likelihood: the gain at which a polish stops, and the most that a converged point may leave.
_FINE, _CONVERGED = 1e-7, 1e-3


def start_at(likelihood: Likelihood, points: Array, damping: float = 3.0) -> Batch:
    """Make a batch of these points. If there are several tables, point i belongs to table i."""
    return Batch.at(points, likelihood.evaluate(np.ascontiguousarray(points)), damping)


def descend(likelihood: Likelihood, batch: Batch, most_steps: int, tolerance: float, exact: bool = False) -> Batch:
    """Step, in place, until no point has more than `tolerance` units of log-likelihood to gain.

    Gauss-Newton steps are cheap and robust. Steps by the `exact` Hessian finish fast where the model fits badly.
    """

    def evaluate(trial: Array, rows: Array) -> Evaluation:
        tables = batch.ids[rows]
        new = likelihood.evaluate(trial, tables)
        if exact:
            better = new.loss < batch.loss[rows]
            new.hessian[better] = exact_hessian(likelihood, trial[better], tables[better], new.gradient[better])
        return new

    if exact:
        valid = np.flatnonzero(np.isfinite(batch.loss))
        batch.hessian[valid] = exact_hessian(likelihood, batch.points[valid], batch.ids[valid], batch.gradient[valid])
        batch.damping[:] = np.minimum(batch.damping, 1e-2)
    # The resolution follows the loss, but slowly.
    at_once = most_steps if likelihood.target.objective.is_likelihood else 4
    for first in range(0, most_steps, at_once):
        enough = tolerance * likelihood.resolution(batch.loss)
        minimise(batch, evaluate, _solve_within_cube, min(at_once, most_steps - first), enough)
        if not batch.predicted.any():
            break
    return batch


def exact_hessian(likelihood: Likelihood, points: Array, tables: Array, gradient: Array) -> Array:
    """Return the (batch, coordinate, coordinate) Hessian by differences of the gradient, towards the cube's middle."""
    count, size = points.shape
    if count == 0:
        return np.empty((0, size, size))
    nudges = np.where(points < 0.5, 1e-6, -1e-6)
    nudged_points = (points[:, None] + nudges[:, None] * np.eye(size)).reshape(-1, size)
    nudged = likelihood.evaluate(nudged_points, np.repeat(tables, size))
    with np.errstate(all="ignore"):
        differences = (nudged.gradient.reshape(count, size, size) - gradient[:, None]) / nudges[..., None]
        hessian: Array = (differences + differences.transpose(0, 2, 1)) / 2
    # At the edge of the valid region the difference does not exist, and the Gauss-Newton curvature takes its place.
    is_broken = ~np.isfinite(nudged.loss).reshape(count, size).all(axis=1)
    hessian[is_broken] = np.nan_to_num(nudged.hessian[::size][is_broken], posinf=0, neginf=0)
    return hessian


def polish(likelihood: Likelihood, points: Array, competing: bool = False) -> tuple[Batch, Array]:
    """Descend to full precision, and say which points ended at an optimum.

    Of `competing` points only the best matters, so one that crawls far behind it is left where it is.
    """
    batch = start_at(likelihood, points, damping=1.0)
    if len(likelihood.space) == 0:
        return batch, np.isfinite(batch.loss)
    descend(likelihood, batch, 12, _FINE)
    if not likelihood.target.objective.is_smooth:
        return batch, _finish_with_kinks(likelihood, batch)
    is_hopeless = np.zeros(len(points), dtype=bool)
    for steps, exact in [(15, True), (150, False), (60, True)]:
        rows = np.flatnonzero((batch.predicted > 0) & ~is_hopeless)
        if not len(rows):
            break
        unfinished = descend(likelihood, batch.take(rows), steps, _FINE, exact)
        if exact and unfinished.predicted.any():
            # The next round takes Gauss-Newton steps again.
            unfinished.hessian[:] = likelihood.evaluate(unfinished.points, unfinished.ids).hessian
        batch.put(rows, unfinished)
        if competing:
            best = batch.loss.min()
            is_hopeless = batch.loss > best + 1000 * (likelihood.resolution(best) + batch.predicted)
    converged = _is_stationary(likelihood, batch)
    # Where the loss is flat at a bound, a descent closes in on it without ever arriving.
    is_at_wall = np.minimum(batch.points, 1 - batch.points) < 1e-7
    batch.points[is_at_wall] = np.round(batch.points[is_at_wall])
    return batch, converged


def _finish_with_kinks(likelihood: Likelihood, batch: Batch) -> Array:
    """Finish on a loss with kinks, whose gradient never vanishes. A point has converged if more steps gain nothing."""
    before = descend(likelihood, batch, 400, _FINE).loss.copy()
    descend(likelihood, batch, 20, _FINE)
    gain = np.nan_to_num(before) - np.nan_to_num(batch.loss)
    converged: Array = np.isfinite(before) & (gain < _CONVERGED * likelihood.resolution(before))
    return converged


@np.errstate(all="ignore")
def _is_stationary(likelihood: Likelihood, batch: Batch) -> Array:
    """Judge whether a modest step along any one coordinate could gain nothing that matters."""
    to_wall = np.where(batch.gradient > 0, batch.points, 1 - batch.points)
    steepness = np.abs(batch.gradient)
    curvature = np.abs(np.diagonal(batch.hessian, axis1=1, axis2=2))
    step = np.fmin(np.minimum(to_wall, 0.01), steepness / curvature)
    gain = np.nan_to_num(steepness * step, nan=np.inf).max(axis=1)
    enough = _CONVERGED * likelihood.resolution(batch.loss)
    is_stationary: Array = np.isfinite(batch.loss) & (gain < enough) & (batch.predicted < enough)
    return is_stationary


def _solve_within_cube(batch: Batch, rows: Array) -> Steps:
    count, size = len(rows), batch.points.shape[1]
    steps = Steps(np.empty((count, size)), np.empty(count), np.empty(count))
    held, step, factor = np.empty(size, bool), np.empty(size), np.empty((size, size))
    _fill_steps(batch.points, batch.gradient, batch.hessian, batch.damping, rows, *steps, held, step, factor)
    return steps


@compiled_in_place
def _fill_steps(
    points: Array,
    gradient: Array,
    hessian: Array,
    damping: Array,
    rows: Array,
    trial: Array,
    predicted: Array,
    remaining: Array,
    held: Array,
    step: Array,
    factor: Array,
) -> None:
    """Fill the fields of `Steps` for these rows. The last three arrays are working room."""
    for index in range(len(rows)):
        row = rows[index]
        predicted[index] = _bounded_step(points[row], gradient[row], hessian[row], damping[row], held, step, factor)
        # Heavy damping shortens a step about in proportion.
        remaining[index] = predicted[index] * max(1.0, min(damping[row], 1e3))
        for i in range(len(step)):
            trial[index, i] = _snapped(points[row, i] + step[i])


@inlined
def _bounded_step(
    point: Array, gradient: Array, hessian: Array, damping: float, held: Array, step: Array, factor: Array
) -> float:
    """Fill `step`, and return its predicted reduction, which is NaN if there is no minimum."""
    size = len(point)
    squared_gradient = 0.0
    for i in range(size):
        step[i] = 0.0
        held[i] = (point[i] <= 0 and gradient[i] > 0) or (point[i] >= 1 and gradient[i] < 0)
        if not held[i]:
            squared_gradient += gradient[i] ** 2
    if squared_gradient == 0:
        return 0.0
    # Damping in proportion to the gradient bounds the step, whatever the loss's units.
    ridge = damping * math.sqrt(squared_gradient)
    while _factorise(hessian, ridge, held, factor):
        _substitute_forward(hessian, gradient, held, factor, step)
        _substitute_back(held, factor, step)
        wall = _first_wall(point, step, held)
        if wall < 0:
            reduction = 0.0
            for i in range(size):
                reduction -= step[i] * gradient[i]
                for j in range(size):
                    reduction -= step[i] * hessian[i, j] * step[j] / 2
            return reduction if reduction > 0 else np.nan
        held[wall] = True
        step[wall] = 1 - point[wall] if step[wall] > 0 else -point[wall]
    return np.nan


@arithmetic
def _snapped(coordinate: float) -> float:
    """Put a coordinate that is within rounding of a wall exactly on it."""
    if coordinate < 1e-12:
        return 0.0
    return 1.0 if coordinate > 1 - 1e-12 else coordinate


@arithmetic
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


@arithmetic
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


@arithmetic
def _substitute_back(held: Array, factor: Array, step: Array) -> None:
    """Solve with the factor's transpose."""
    for i in range(len(step) - 1, -1, -1):
        if held[i]:
            continue
        for j in range(i + 1, len(step)):
            if not held[j]:
                step[i] -= factor[j, i] * step[j]
        step[i] /= factor[i, i]


@arithmetic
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
