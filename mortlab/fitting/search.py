"""The global search: many descents at once, thinned as they merge or fall behind. It uses no random numbers."""

import functools
from dataclasses import dataclass

import numpy as np

from mortlab.fitting.optimiser import Swarm
from mortlab.fitting.problem import Data, Problem
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled
from mortlab.support.errors import DataError

# Steps to take, and the share of the starts that may go on afterwards.
_STAGES = [(7, 0.7), (5, 0.4), (8, 0.2), (12, 0.08)]
_MERGED = 0.01
_FINALISTS, _MOST_CANDIDATES = 3, 24
# A long curved valley can outlast one polish.
_EXTRA_POLISHES = 8
# Damping that keeps first steps short, so that a descent stays in its basin.
_CAUTIOUS = 50.0
_ROUGH, _FINE, _CONVERGED = 1e-3, 1e-7, 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point, and other ends of descents that may be optima of their own."""

    point: Array
    converged: bool
    candidates: Array


@functools.cache
def _spread(count: int, size: int) -> Array:
    """Evenly spread points in the unit cube: a Halton sequence with reversed digits."""
    primes = [n for n in range(2, 400) if all(n % d for d in range(2, n))][:size]
    points = np.zeros((count, size))
    for column, base in enumerate(primes):
        index, weight = np.arange(1, count + 1), 1.0
        multiplier = max(round(base * 0.382), 1)
        while index.any():
            weight /= base
            points[:, column] += weight * (index % base * multiplier % base)
            index //= base
    return points


def search(problem: Problem, given: Array, effort: float = 1.0) -> Solution:
    """`given` is the user's start in the cube, NaN where it is silent."""
    count = max(int(min(problem.model._starts, 8 * len(problem.space)) * effort), 1)
    first, ends = _race(problem, _first_swarm(problem, count))
    second, more_ends = _race(problem, Swarm.at(problem, _restarts(problem, first.points[0], count), damping=_CAUTIOUS))
    points, loss = np.concatenate([first.points, second.points]), np.append(first.loss, second.loss)
    points = points[distinct(points, loss, np.argsort(loss), _MERGED)]
    if np.isfinite(given).any():
        own = Swarm.at(problem, np.where(np.isnan(given), points[:1], given), damping=_CAUTIOUS)
        points = np.concatenate([points, own.descend(problem, 40, _ROUGH).points])
    polished, converged = polish(problem, points, competing=True)
    best = int(np.argmin(polished.loss))
    others = np.concatenate([np.delete(polished.points, best, axis=0), *ends, *more_ends])
    leader, converged = polished.take(np.array([best])), converged[[best]]
    for _ in range(_EXTRA_POLISHES):
        if not converged[0]:
            leader, converged = polish(problem, leader.points)
    return Solution(leader.points[0], bool(converged[0]), others[:_MOST_CANDIDATES])


def _race(problem: Problem, swarm: Swarm) -> tuple[Swarm, list[Array]]:
    """The leaders, best first, and the points that were dropped after coming to rest."""
    count, ends = len(swarm.loss), list[Array]()
    for steps, share in _STAGES:
        swarm.descend(problem, steps, _ROUGH)
        ranked = distinct(swarm.points, swarm.loss, np.argsort(swarm.loss), _MERGED)
        leaders, dropped = np.split(ranked, [max(int(share * count), _FINALISTS)])
        ends.insert(0, swarm.points[dropped[swarm.promise[dropped] < problem.resolution(swarm.loss[dropped])]])
        swarm = swarm.take(leaders)
    return swarm, ends


def _restarts(problem: Problem, best: Array, count: int) -> Array:
    """The best point so far with some coordinates set afresh: by the model's own hints, and at large."""
    space, model = problem.space, problem.model
    low, high = space.typical()
    spread = _spread(count + count // 3, 2 * len(space))[count:]
    fresh = np.where(spread[:, len(space) :] < 0.5, low + (high - low) * spread[:, : len(space)], np.nan)
    hinted = np.array([[hint.get(name, np.nan) for name in model.parameters] for hint in model._hints], dtype=float)
    points = np.concatenate([best[None], fresh, space.to_unit(hinted.reshape(-1, len(model.parameters)))])
    return np.where(np.isnan(points), best, points)


def follow(problem: Problem, given: Array) -> Solution:
    """The optimum whose basin holds the start."""
    start = np.where(np.isnan(given), problem.space.typical().mean(axis=0), given)[None]
    if not np.isfinite(problem.evaluate(start, slopes=False)[0][0]):
        raise _invalid(problem, start)
    swarm, converged = polish(problem, Swarm.at(problem, start, damping=_CAUTIOUS).descend(problem, 30, _ROUGH).points)
    return Solution(swarm.points[0], bool(converged[0]), start[:0])


def polish(problem: Problem, points: Array, data: Data | None = None, competing: bool = False) -> tuple[Swarm, Array]:
    """Descend to full precision, and say which points ended at an optimum.

    Of `competing` points only the best matters, so one that crawls far behind it is left where it is.
    """
    swarm = Swarm.at(problem, points, data, damping=1.0)
    if not len(problem.space):
        return swarm, np.isfinite(swarm.loss)
    swarm.descend(problem, 12, _FINE)
    if not problem.target.objective.is_smooth:
        before = swarm.descend(problem, 400, _FINE).loss.copy()
        swarm.descend(problem, 20, _FINE)
        return swarm, np.isfinite(before) & (
            np.nan_to_num(before) - np.nan_to_num(swarm.loss) < _CONVERGED * problem.resolution(before)
        )
    hopeless = np.zeros(len(points), dtype=bool)
    for steps, newton in ((15, True), (150, False), (60, True)):
        rows = np.flatnonzero((swarm.promise > 0) & ~hopeless)
        if len(rows):
            unfinished = swarm.take(rows).descend(problem, steps, _FINE, newton)
            if newton and unfinished.promise.any():
                unfinished.hessian[:] = problem.evaluate(unfinished.points, unfinished.data)[2]
            swarm.put(rows, unfinished)
            best = swarm.loss.min()
            hopeless = competing & (swarm.loss > best + 1000 * (problem.resolution(best) + swarm.promise))
    converged = _is_stationary(problem, swarm)
    # Where the loss is flat at a bound, a descent closes in on it without ever arriving.
    swarm.points[:] = np.where(np.minimum(swarm.points, 1 - swarm.points) < 1e-7, np.round(swarm.points), swarm.points)
    return swarm, converged


def _is_stationary(problem: Problem, swarm: Swarm) -> Array:
    """Whether a modest step along any one coordinate could gain nothing that matters."""
    with np.errstate(all="ignore"):
        room = np.minimum(np.where(swarm.gradient > 0, swarm.points, 1 - swarm.points), 0.01)
        slope, curvature = np.abs(swarm.gradient), np.abs(np.diagonal(swarm.hessian, axis1=1, axis2=2))
        gain = np.nan_to_num(slope * np.fmin(room, slope / curvature), nan=np.inf).max(axis=1)
        enough = _CONVERGED * problem.resolution(swarm.loss)
    return np.isfinite(swarm.loss) & (gain < enough) & (swarm.promise < enough)


def _first_swarm(problem: Problem, count: int) -> Swarm:
    low, high = problem.space.typical()
    size = len(problem.space)
    points = low + (high - low) * _spread(count, size)
    swarm = Swarm.at(problem, points)
    is_vague = all(each.typical is None for each in problem.space.parameters.values())
    if is_vague or np.isfinite(swarm.loss).mean() < 0.5:
        # With no hint of where to start, or a mostly invalid box, look at many points and keep the best.
        many = np.concatenate(
            [low + (high - low) * _spread(20 * count, size), _spread(20 * count, size)[: 20 * count * (not is_vague)]]
        )
        loss = problem.evaluate(many, slopes=False)[0]
        if not np.isfinite(loss).any():
            raise _invalid(problem, points)
        swarm = Swarm.at(problem, many[np.argsort(loss)[:count]])
    return swarm


def _invalid(problem: Problem, points: Array) -> DataError:
    theta, edges = problem.space.to_model(points[:1])[0], problem.target._cells[0]
    problem.model._check(theta[0], edges, problem.model._hazards(theta, edges, False)[0][0])
    return DataError(
        f"{problem.target.objective.name} is not finite for {problem.model.name} at any start. Check the formula, the "
        "bounds and the objective; a loss may be undefined where the observed value is zero."
    )


@compiled
def distinct(points: Array, loss: Array, order: Array, radius: float) -> Array:
    """The rows, taken in this order, that are valid and not within the radius of an earlier one."""
    kept, count = np.empty(len(order), np.int64), 0
    for row in order:
        is_new = loss[row] < np.inf
        for earlier in kept[:count]:
            distance = 0.0
            for j in range(points.shape[1]):
                distance = max(distance, abs(points[row, j] - points[earlier, j]))
            is_new = is_new and distance > radius
        if is_new:
            kept[count] = row
            count += 1
    return kept[:count]
