"""Each table's own posterior mode under a normal prior, for many tables at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortlab.bayes.normal_mixture import NormalMixture
from mortlab.fitting import search
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.space import Space, from_cube
from mortlab.fitting.target import Target
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.newton import Batch, Evaluation, Steps, minimise


class Modes(NamedTuple):
    """For each table: its mode, the likelihood's curvature there, and the log posterior, up to a constant."""

    unconstrained: Array
    information: Array
    log_posterior: Array


def find_modes(likelihood: Likelihood, prior: NormalMixture, starts: Array) -> Modes:
    """Maximise each table's posterior, or one table's from many starts. A mixed prior is taken as one normal."""
    mean, precision = prior.mean, np.linalg.inv(prior.covariance)

    def evaluate(points: Array, tables: Array | None = None) -> Evaluation:
        loss, gradient, information = likelihood.evaluate_unconstrained(points, tables)
        of_prior = (points - mean) @ precision
        return Evaluation(loss + _dots(of_prior, points - mean) / 2, gradient + of_prior, information + precision)

    starts = starts * np.ones((likelihood.table_count, 1))
    batch = Batch.at(starts, evaluate(starts), damping=1.0)
    minimise(batch, evaluate, _solve_dense, most_steps=60, tolerance=1e-3)
    return Modes(batch.points, batch.hessian - precision, -batch.loss)


def _solve_dense(batch: Batch, rows: Array) -> Steps:
    """Damp by Marquardt's rule, in proportion to the curvature's own diagonal."""
    gradient, hessian = batch.gradient[rows], batch.hessian[rows]
    share = 1e-3 * batch.damping[rows, None, None]  # small, since a law's parameters are strongly correlated
    steps = -_solved(hessian * (1 + share * np.eye(gradient.shape[1])), gradient)
    longest = 0.7  # a longer step could leap into another basin
    steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / longest, 1)
    predicted = -_dots(steps, gradient + np.einsum("tij,tj->ti", hessian, steps) / 2)
    return Steps(batch.points[rows] + steps, predicted, _dots(gradient, _solved(hessian, gradient)) / 2)


def approach(likelihood: Likelihood, prior: NormalMixture) -> Array:
    """Move out from the prior's centre as the samples grow, which keeps each mode in the basin that the prior means."""
    unconstrained = _valid_start(likelihood, prior)
    for deaths in (100, 3000):
        unconstrained = find_modes(
            likelihood.dispersed(np.maximum(likelihood.deaths / deaths, 1)), prior, unconstrained
        ).unconstrained
    return unconstrained


def allowing_for_overdispersion(
    likelihood: Likelihood, prior: NormalMixture, starts: Array
) -> tuple[Likelihood, Modes]:
    """Estimate the modes and the dispersions in turn. Return the likelihoods with those dispersions, and the modes."""
    unconstrained = starts * np.ones((likelihood.table_count, 1))
    for _ in range(3):
        likelihood = likelihood.dispersed(np.nan_to_num(likelihood.overdispersion(unconstrained), posinf=1))
        modes = find_modes(likelihood, prior, unconstrained)
        unconstrained = modes.unconstrained
    return likelihood, modes


def anywhere(space: Space) -> NormalMixture:
    """Return a prior so wide that it only keeps the parameters off their bounds."""
    size = len(space.names)
    return NormalMixture.single(np.zeros(size), 4 * np.eye(size))


def searched(space: Space, targets: Sequence[Target], prior: NormalMixture) -> list[Array]:
    """Return the best optimum of each table that has enough deaths for one, pulled out of the prior's far tails."""
    likelihoods = [Likelihood.of_table(space, target) for target in targets if _has_optimum(space, target)]
    return [_pulled_in(search.search(each, np.full(len(space), np.nan)).point, prior) for each in likelihoods]


def leading_optima(space: Space, target: Target) -> list[Array]:
    """Return a table's few best optima. They are only starts for its posterior's modes, so they are not polished."""
    if not _has_optimum(space, target):
        return []
    leaders, _ = search.rough_optima(Likelihood.of_table(space, target))
    return list(_pulled_in(leaders, anywhere(space)))


def _has_optimum(space: Space, target: Target) -> bool:
    fewest_deaths = 100
    return bool(target.observed @ target.weight >= fewest_deaths and target.degrees_of_freedom >= len(space))


def _pulled_in(points: Array, prior: NormalMixture) -> Array:
    most_sds = 2.5
    reach = most_sds * np.sqrt(np.diag(prior.covariance))
    return np.asarray(np.clip(from_cube(points), prior.mean - reach, prior.mean + reach))


def _valid_start(likelihood: Likelihood, prior: NormalMixture) -> Array:
    """Take the prior's mean or, if the law is no law of mortality there, the best of some draws."""
    if np.isfinite(likelihood.loss_unconstrained(np.tile(prior.mean, (likelihood.table_count, 1)))).all():
        return prior.mean
    candidates = prior.draw(500, np.random.default_rng(0))
    loss = likelihood.loss_unconstrained(candidates, np.full(len(candidates), np.argmax(likelihood.deaths)))
    require_some_valid(loss, likelihood)
    return np.asarray(candidates[np.argmin(loss)])


def require_some_valid(loss: Array, likelihood: Likelihood) -> None:
    """Refuse a prior under which the law hardly ever gives valid death rates."""
    if not np.isfinite(loss).any():
        raise DataError(
            f"{likelihood.space.law.name} gives no valid death rates at any of {len(loss):,} draws from its "
            "prior. Check the formula, or narrow the parameters' ranges, the prior or ages=."
        )


def _solved(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ti,ti->t", first, second))
