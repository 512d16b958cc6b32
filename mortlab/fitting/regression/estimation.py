"""Fitting a regression: its starts, its optimum within the law's bounds, its overdispersion, and draws around it.

Every table's parameters must lie within the law's bounds. A logarithmic barrier keeps them there, and is lowered in
steps until it changes the log-likelihood by almost nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortlab.fitting import search
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.optimiser import exact_hessian
from mortlab.fitting.regression.mixed_model import (
    NO_VARIANCES,
    LinearPredictor,
    LossExpansion,
    Point,
    Variances,
    estimate_variances,
)
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.newton import Batch, Evaluation, Steps, minimise

_BARRIERS = (1.0, 1e-2, 1e-4)  # each in units of log-likelihood, over all the tables


class Optimum(NamedTuple):
    """A point, its loss, and whether nothing more was to be gained there."""

    point: Point
    loss: float
    converged: bool


class JointSolution(NamedTuple):
    """The optimum, what its loss was divided by, the random effects' covariance, and the degrees of freedom left.

    `gap` is how much worse the next best optimum is, in units of the divided loss. It is infinite if none was met.
    """

    optimum: Optimum
    dispersion: float
    variances: Variances
    residual_df: float
    gap: float


@dataclass(frozen=True, eq=False)
class JointLoss:
    """The loss of all the tables, of the barrier, and of the effects' normal distribution with Σ = L L'.

    For `support.newton` a point is one long row. Its gradient and Hessian are left by table, as the solver takes them.
    """

    likelihood: Likelihood
    predictor: LinearPredictor
    factor: Array
    barrier: float = _BARRIERS[-1]
    is_exact: bool = False  # whether the Hessian is, and not Gauss-Newton's

    def minimum(self, start: Point) -> Optimum:
        """Take Gauss-Newton steps, which are cheap. If the law fits so badly that they crawl, take exact ones."""
        row = np.append(*start)[None]
        for is_exact, most_steps in [(False, 30), (True, 40), (False, 150), (True, 60)]:
            loss = replace(self, is_exact=is_exact)
            batch = Batch.at(row, loss.evaluate(row), damping=0.1)
            minimise(batch, loss.evaluate, loss.solve, most_steps, tolerance=1e-4 * self.barrier)
            row = batch.points
            if not batch.predicted[0]:
                break
        has_converged = np.isfinite(batch.loss[0]) and loss.solve(batch, batch.ids).remaining[0] < 1e-2
        return Optimum(self._point(row[0]), float(batch.loss[0]), bool(has_converged))

    def evaluate(self, trial: Array, rows: Array | None = None) -> Evaluation:
        """Return the loss of a batch of one point, with each table's gradient and Hessian."""
        point = self._point(trial[0])
        values = self.predictor(point)
        if not np.all((values > 0) & (values < 1)):
            hessian = np.zeros((1, *values.shape, values.shape[1]))
            return Evaluation(np.array([np.inf]), hessian[..., 0], hessian)
        loss, gradient, hessian = self.likelihood.evaluate(values)
        if self.is_exact and np.isfinite(loss).all():
            hessian = exact_hessian(self.likelihood, values, np.arange(len(values)), gradient)
        of_barrier = self._of_barrier(values)
        total = loss.sum() + of_barrier.loss.sum() + np.sum(self._standardised(point.effects) ** 2) / 2
        return Evaluation(
            np.array([total]), (gradient + of_barrier.gradient)[None], (hessian + of_barrier.hessian)[None]
        )

    def solve(self, batch: Batch, rows: Array) -> Steps:
        """Damp by Marquardt's rule, and stop short of the bounds."""
        point, gradient, hessian = self._point(batch.points[0]), batch.gradient[0], batch.hessian[0]

        def step_for(damping: float) -> Point:
            ridge = 1e-3 * damping * (np.abs(hessian) + 1) * np.eye(hessian.shape[1])
            solved = LossExpansion.around(self.predictor, point.effects, gradient, hessian + ridge).given(self.factor)
            return Point(solved.step, solved.effects_after(solved.step) - point.effects)

        def reduction(step: Point) -> float:
            change, of_effects = self.predictor.change(step), self._standardised(step.effects)
            slope = np.sum(gradient * change) + np.sum(self._standardised(point.effects) * of_effects)
            return float(-slope - (np.einsum("ti,tij,tj", change, hessian, change) + np.sum(of_effects**2)) / 2)

        try:
            step = step_for(batch.damping[0])
        except np.linalg.LinAlgError:
            return Steps(batch.points.copy(), np.array([np.nan]), np.array([np.inf]))
        try:
            remaining = reduction(step_for(1e-6))
        except np.linalg.LinAlgError:
            remaining = np.inf  # a saddle
        share = _share_within_bounds(self.predictor(point), self.predictor.change(step))
        step = Point(share * step.coefficients, share * step.effects)
        return Steps(batch.points + np.append(*step), np.array([reduction(step)]), np.array([remaining]))

    def expansion(self, point: Point) -> LossExpansion:
        """Expand the loss with the expected information, from which the uncertainty follows."""
        values = self.predictor(point)
        of_barrier = self._of_barrier(values)
        gradient = self.likelihood.evaluate(values).gradient + of_barrier.gradient
        # A parameter that the data say nothing of then has an sd as wide as its range, and not an infinite one.
        of_range = np.eye(values.shape[1]) / len(values)
        information = self.likelihood.information(values) + of_barrier.hessian + of_range
        return LossExpansion.around(self.predictor, point.effects, gradient, information)

    def _of_barrier(self, values: Array) -> Evaluation:
        weight, below, above = self.barrier / len(values), values, 1 - values
        curvature = (1 / below**2 + 1 / above**2)[..., None] * np.eye(values.shape[1])
        return Evaluation(-weight * np.log(below * above), weight * (1 / above - 1 / below), weight * curvature)

    def _standardised(self, effects: Array) -> Array:
        return np.asarray(effects @ np.linalg.inv(self.factor).T)

    def _point(self, row: Array) -> Point:
        count = self.predictor.spans[-1].stop
        return Point(row[:count], row[count:].reshape(self.predictor.population_count, len(self.predictor.random)))


@np.errstate(divide="ignore")
def _share_within_bounds(values: Array, change: Array) -> float:
    """Return the share of a step that goes at most 99% of the way to any bound, and stays in its basin."""
    longest = 0.15  # of a parameter's range
    room = np.minimum(0.99 * np.where(change > 0, 1 - values, values), longest)
    return float(min(1.0, np.min(room / np.abs(change))))


def solve(likelihood: Likelihood, predictor: LinearPredictor, given: Array, effort: float) -> JointSolution:
    """Find the best optimum without the random effects, and then add those.

    `given` is the user's start in the cube, NaN where it is silent, and `effort` is the `search` of `ml.fit`.
    """
    fixed_part = replace(predictor, random=np.empty(0, int))
    optima = [_descended(likelihood, fixed_part, start) for start in _starts(likelihood, fixed_part, given, effort)]
    if not optima:
        raise DataError(
            f"These formulas cannot keep the parameters of {likelihood.model.name} valid and within their bounds in "
            "every table. Keep each formula's intercept, or change bounds=."
        )
    best, *others = sorted(optima, key=lambda optimum: optimum.loss)
    best = _continued(likelihood, fixed_part, best)
    residual_df = likelihood.degrees_of_freedom.sum() - len(best.point.coefficients)
    dispersion = dispersion_of(likelihood, fixed_part(best.point), residual_df)
    gaps = [(other.loss - best.loss) / dispersion for other in others if other.converged]
    gap = min((gap for gap in gaps if gap > 0.05), default=np.inf)  # a smaller one is the same optimum
    solution = JointSolution(best, dispersion, NO_VARIANCES, residual_df, gap)
    return _with_random_effects(likelihood, predictor, solution) if len(predictor.random) else solution


def _starts(likelihood: Likelihood, predictor: LinearPredictor, given: Array, effort: float) -> Iterator[Point]:
    """Start from the optima of all the tables summed, and from the best optimum of each of a few groups."""
    every = np.ones(likelihood.table_count, bool)

    def optimum_of(pooled: Likelihood) -> search.Solution:
        return search.search(pooled, given, effort) if effort and not pooled.penalty else search.follow(pooled, given)

    pooled = likelihood.pooled(every)
    best = optimum_of(pooled)
    others = search.local_optima(pooled, best)[:3]
    candidates = [np.tile(each.point, (len(every), 1)) for each in (best, *others)]

    _, groups = np.unique(np.hstack(predictor.designs).round(9), axis=0, return_inverse=True)
    groups = groups.ravel()  # NumPy 2.0.0 gives a column
    most_groups = 12
    if effort and len(likelihood.space) > 2 and 0 < groups.max() < most_groups:
        own = [optimum_of(likelihood.pooled(groups == group)).point for group in range(groups.max() + 1)]
        candidates += [np.array(own)[groups], *(np.tile(each, (len(every), 1)) for each in own[:: len(own) - 1])]

    loss = JointLoss(likelihood, predictor, NO_VARIANCES.factor)
    for values in candidates:
        for margin in (1e-3, 1e-6):  # a law may be invalid a little way in from a bound
            wanted = np.clip(values, margin, 1 - margin) - predictor.offsets
            coefficients = [np.linalg.lstsq(design, own)[0] for design, own in zip(predictor.designs, wanted.T)]
            start = Point(np.concatenate(coefficients), np.empty((predictor.population_count, 0)))
            if np.isfinite(loss.evaluate(np.append(*start)[None]).loss[0]):
                yield start
                break


def _descended(likelihood: Likelihood, predictor: LinearPredictor, start: Point) -> Optimum:
    for barrier in _BARRIERS:
        optimum = JointLoss(likelihood, predictor, NO_VARIANCES.factor, barrier).minimum(start)
        start = optimum.point
    return optimum


def _continued(likelihood: Likelihood, predictor: LinearPredictor, optimum: Optimum) -> Optimum:
    """Go on while the loss still falls. Where parameters are nearly confounded, the steps are many and short."""
    loss, most_rounds = JointLoss(likelihood, predictor, NO_VARIANCES.factor), 10
    for _ in range(most_rounds):
        if optimum.converged:
            break
        before, optimum = optimum.loss, loss.minimum(optimum.point)
        if before - optimum.loss < 1e-6:
            break
    return optimum


def _with_random_effects(likelihood: Likelihood, predictor: LinearPredictor, solution: JointSolution) -> JointSolution:
    """Estimate Σ, the optimum and the dispersion in turn, until they stop changing."""
    point = solution.optimum.point._replace(effects=np.zeros((predictor.population_count, len(predictor.random))))
    dispersion, earlier, most_rounds = solution.dispersion, None, 30
    for number in range(most_rounds):
        loss = JointLoss(likelihood.dispersed(dispersion), predictor, NO_VARIANCES.factor)
        quadratic = loss.expansion(point)
        variances = estimate_variances(quadratic, earlier)
        # A parameter that lay on a bound without the effects needs a high barrier again, to leave it.
        for barrier in _BARRIERS if number == 0 else _BARRIERS[-2:]:
            optimum = replace(loss, factor=variances.factor, barrier=barrier).minimum(point)
            point = optimum.point

        conditional = quadratic.given(variances.factor)
        effective_effects = np.sum(conditional.effect_covariances * quadratic.own_information)
        residual_df = solution.residual_df - effective_effects
        before, dispersion = dispersion, dispersion_of(likelihood, predictor(point), residual_df)
        moved = np.inf if earlier is None else np.linalg.solve(variances.spread, variances.unconstrained - earlier)
        if np.max(np.abs(moved)) < 0.05 and abs(np.log(dispersion / before)) < 0.005:  # the first in standard errors
            return JointSolution(optimum, dispersion, variances, residual_df, solution.gap)
        earlier = variances.unconstrained
    return JointSolution(optimum._replace(converged=False), dispersion, variances, residual_df, solution.gap)


def dispersion_of(likelihood: Likelihood, values: Array, residual_df: float) -> float:
    """Estimate by what factor the deaths vary more than the likelihood assumes. With real counts it is at least 1.

    It is the larger of two means of the squared Pearson residuals. The first has Fletcher's (2012) correction for cells
    with few deaths. The second weights each cell by its expected deaths, as the estimates do, since cells with many
    deaths are often the more overdispersed.
    """
    if residual_df < 1:
        return 1.0
    residuals, expected = likelihood.pearson_residuals(values)
    corrected = np.mean(residuals**2) / max(1 + np.mean(residuals / np.sqrt(expected)), 0.5)
    weighted = np.average(residuals**2, weights=expected)
    least = 1e-6 if likelihood.target.is_nominal else 1.0
    return float(max(max(corrected, weighted) * len(residuals) / residual_df, least))


class Uncertainty(NamedTuple):
    """The coefficients' covariance, and its change for one standard error of Σ in each of several directions.

    The draws of the coefficients, of the effects and of the L of Σ have a first axis more, and start with the estimate.
    """

    covariance: Array
    changes: Array
    coefficients: Array
    effects: Array
    factors: Array


def uncertainty_of(
    quadratic: LossExpansion, solution: JointSolution, count: int, rng: np.random.Generator
) -> Uncertainty:
    """Draw Σ, and given that, β and b. So the draws allow for the error of Σ itself."""
    point, variances = solution.optimum.point, solution.variances
    at_estimate = quadratic.given(variances.factor)

    def covariance_at(shift: Array) -> Array:
        return quadratic.given(variances._replace(unconstrained=variances.unconstrained + shift).factor).covariance

    nudge = 0.01
    changes = [
        (covariance_at(nudge * axis) - covariance_at(-nudge * axis)) / (2 * nudge) for axis in variances.spread.T
    ]

    draws = [(*point, variances.factor)]
    for _ in range(count):
        factor = variances.draw(rng)
        step, effects = (quadratic.given(factor) if factor.size else at_estimate).draw(rng)
        draws.append((point.coefficients + step, effects, factor))
    shape = len(changes), *at_estimate.covariance.shape
    return Uncertainty(at_estimate.covariance, np.reshape(changes, shape), *map(np.array, zip(*draws)))
