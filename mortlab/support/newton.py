"""Newton's method, damped as by Levenberg and Marquardt. To maximise a likelihood or a posterior, minimise its loss.

With gradient g and curvature H, the step s solves (H + ridge) s = -g, and its *predicted reduction* of the loss is
-g's - s'Hs / 2. A step that lowers the loss is taken. The damping, which sets the ridge, shrinks if the loss fell about
as predicted, and grows if it did not.

Only the linear algebra differs between problems, and a *solver* supplies it:

    within bounds                   fitting/optimiser.py
    dense, under a normal prior     bayes/modes.py
    by blocks, for a random walk    bayes/gaussian.py
    within linear constraints       forecasting/models/apc/poisson.py
    by population, in a regression  fitting/regression/estimation.py
    a straight line                 data/old_ages.py
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortlab.support.arrays import Array

LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e12
# The damping is multiplied by these factors where the actual over the predicted reduction lies between these limits.
_RATIO_LIMITS, _DAMPING_FACTORS = np.array([0.0, 0.25, 0.7]), np.array([6.0, 3.0, 1.0, 0.3])


class Evaluation(NamedTuple):
    """The losses of some points, and their gradients and curvatures. Each array has a row for each point."""

    loss: Array
    gradient: Array
    hessian: Array


class Steps(NamedTuple):
    """A solver's answer for some points. `predicted` is NaN where the damped curvature has no minimum.

    `remaining` is what an undamped step would predict, or an estimate of that. It decides convergence, because a
    heavily damped step predicts little only because it is short.
    """

    trial: Array
    predicted: Array
    remaining: Array


@dataclass
class Batch:
    """Points that descend side by side, such as the starts of a search. Every array has a row for each point.

    `predicted` is the predicted reduction of a point's last step, or zero once it has stopped. `ids` are the rows
    that the points had at the start.
    """

    points: Array
    loss: Array
    gradient: Array
    hessian: Array
    damping: Array
    predicted: Array
    ids: Array

    @classmethod
    def at(cls, points: Array, evaluation: Evaluation, damping: float) -> Batch:
        """Start at these points. More damping makes the first steps shorter."""
        count = len(points)
        predicted = np.where(np.isfinite(evaluation.loss), np.inf, 0.0)
        return cls(np.array(points, order="C"), *evaluation, np.full(count, damping), predicted, np.arange(count))

    @property
    def converged(self) -> Array:
        """Which points have stopped because too little remained to be gained."""
        return np.asarray((self.predicted == 0) & np.isfinite(self.loss) & (self.damping < _MOST_DAMPING))

    def take(self, rows: Array) -> Batch:
        """Return a copy of some of the points."""
        return Batch(*(array[rows] for array in vars(self).values()))

    def put(self, rows: Array, part: Batch) -> None:
        """Write back what `take` gave."""
        for whole, piece in zip(vars(self).values(), vars(part).values()):
            whole[rows] = piece


Solver = Callable[[Batch, Array], Steps]  # gives the steps of these rows, at their present damping


def minimise(
    batch: Batch,
    evaluate: Callable[[Array, Array], Evaluation],
    solve: Solver,
    most_steps: int,
    tolerance: Array | float,
) -> Batch:
    """Step, in place, until no more than `tolerance` remains to be gained at any point.

    `evaluate(trial, rows)` takes the trial points of these rows. An invalid point must have an infinite loss.
    """
    tolerance = np.full(len(batch.loss), tolerance)
    (rows,) = batch.predicted.nonzero()
    for _ in range(most_steps if len(rows) else 0):
        trial, predicted, remaining = _steps_with_a_minimum(batch, rows, solve)
        (going,) = ((predicted > 0) & (remaining > tolerance[rows]) & (batch.damping[rows] < _MOST_DAMPING)).nonzero()
        if len(going) < len(rows):
            batch.predicted[rows] = 0.0
            rows, trial, predicted = rows[going], trial[going], predicted[going]
            if not len(rows):
                break
        batch.predicted[rows] = predicted
        _accept_or_reject(batch, rows, trial, evaluate(trial, rows))
    return batch


def _steps_with_a_minimum(batch: Batch, rows: Array, solve: Solver) -> Steps:
    """Solve for the steps. Where there is no minimum, raise the damping until there is one or the point is given up."""
    steps = solve(batch, rows)
    (failed,) = np.isnan(steps.predicted).nonzero()
    while len(failed):
        again = rows[failed]
        batch.damping[again] *= 4
        steps.trial[failed], steps.predicted[failed], steps.remaining[failed] = solve(batch, again)
        failed = failed[np.isnan(steps.predicted[failed]) & (batch.damping[again] < _MOST_DAMPING)]
    return steps


def _accept_or_reject(batch: Batch, rows: Array, trial: Array, new: Evaluation) -> None:
    """Move each of the rows to its trial if that lowers the loss, and adjust its damping."""
    ratio = (batch.loss[rows] - new.loss) / batch.predicted[rows]
    (better,) = (ratio > 0).nonzero()
    moved = rows[better]
    for present, tried in zip((batch.points, batch.loss, batch.gradient, batch.hessian), (trial, *new)):
        present[moved] = tried.take(better, axis=0)
    factors = _DAMPING_FACTORS[_RATIO_LIMITS.searchsorted(ratio)]
    batch.damping[rows] = np.maximum(batch.damping[rows] * factors, LEAST_DAMPING)
