"""The end of a descent: going to full precision, and judging whether it has converged."""

import numpy as np

from mortlab.fitting.optimiser import Swarm
from mortlab.fitting.problem import Problem, Samples
from mortlab.support.arrays import Array

# In units of log-likelihood: the gain at which a descent stops, and the most that a converged point may leave.
_FINE, _CONVERGED = 1e-7, 1e-3
# After the first steps: how many more to take, and whether they are Newton's.
_ROUNDS = [(15, True), (150, False), (60, True)]


def polish(
    problem: Problem, points: Array, samples: Samples | None = None, competing: bool = False
) -> tuple[Swarm, Array]:
    """Descend to full precision, and say which points ended at an optimum.

    Of `competing` points only the best matters, so one that crawls far behind it is left where it is.
    """
    swarm = Swarm.at(problem, points, samples, damping=1.0)
    if len(problem.space) == 0:
        return swarm, np.isfinite(swarm.loss)
    swarm.descend(problem, 12, _FINE)
    if not problem.target.objective.is_smooth:
        return swarm, _crawl(problem, swarm)
    is_hopeless = np.zeros(len(points), dtype=bool)
    for steps, newton in _ROUNDS:
        rows = np.flatnonzero((swarm.promise > 0) & ~is_hopeless)
        if not len(rows):
            break
        unfinished = swarm.take(rows).descend(problem, steps, _FINE, newton)
        if newton and unfinished.promise.any():
            # The next round takes Gauss-Newton steps again.
            unfinished.hessian[:] = problem.evaluate(unfinished.points, unfinished.samples).hessian
        swarm.put(rows, unfinished)
        if competing:
            best = swarm.loss.min()
            is_hopeless = swarm.loss > best + 1000 * (problem.resolution(best) + swarm.promise)
    converged = _is_stationary(problem, swarm)
    # Where the loss is flat at a bound, a descent closes in on it without ever arriving.
    is_at_wall = np.minimum(swarm.points, 1 - swarm.points) < 1e-7
    swarm.points[is_at_wall] = np.round(swarm.points[is_at_wall])
    return swarm, converged


def _crawl(problem: Problem, swarm: Swarm) -> Array:
    """Finish on a loss with kinks, whose gradient never vanishes. A point has converged if more steps gain nothing."""
    before = swarm.descend(problem, 400, _FINE).loss.copy()
    swarm.descend(problem, 20, _FINE)
    gain = np.nan_to_num(before) - np.nan_to_num(swarm.loss)
    converged: Array = np.isfinite(before) & (gain < _CONVERGED * problem.resolution(before))
    return converged


@np.errstate(all="ignore")
def _is_stationary(problem: Problem, swarm: Swarm) -> Array:
    """Judge whether a modest step along any one coordinate could gain nothing that matters."""
    to_wall = np.where(swarm.gradient > 0, swarm.points, 1 - swarm.points)
    slope = np.abs(swarm.gradient)
    curvature = np.abs(np.diagonal(swarm.hessian, axis1=1, axis2=2))
    step = np.fmin(np.minimum(to_wall, 0.01), slope / curvature)
    gain = np.nan_to_num(slope * step, nan=np.inf).max(axis=1)
    enough = _CONVERGED * problem.resolution(swarm.loss)
    is_stationary: Array = np.isfinite(swarm.loss) & (gain < enough) & (swarm.promise < enough)
    return is_stationary
