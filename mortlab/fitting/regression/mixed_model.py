"""The linear algebra of a regression, and the estimate of its random effects' covariance.

In the unit cube of `fitting.space`, parameter j of table t is

    u[t, j] = offset[j] + X_j[t] β_j + b[population of t, j],        b ~ N(0, Σ).

Near any point, each table's loss is quadratic in its u, so the model is a linear mixed model there. Given Σ, the
effects b can be integrated out one population at a time. What remains gives Newton's step in β, its covariance, and the
restricted likelihood (REML) of Σ. This is the method of Breslow and Clayton (1993).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mortlab.support.arrays import Array


class Point(NamedTuple):
    """The coefficients β of all the parameters, end to end, and the (population, random parameter) effects b."""

    coefficients: Array
    effects: Array


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """How the tables' parameters follow from a `Point`.

    Attributes
    ----------
    designs : sequence of arrays
        Each parameter's X, as (table, term).
    random : array of int
        The positions of the parameters that have an effect for each population.
    populations : array of int
        Each table's population, counted from 0.
    """

    designs: Sequence[Array]
    offsets: Array
    random: Array
    populations: Array

    @cached_property
    def spans(self) -> list[slice]:
        """Where each parameter's coefficients lie among all."""
        ends = np.cumsum([design.shape[1] for design in self.designs])
        return [slice(end - design.shape[1], end) for design, end in zip(self.designs, ends)]

    @property
    def population_count(self) -> int:
        """How many populations there are."""
        return int(self.populations.max()) + 1

    def change(self, step: Point) -> Array:
        """Return the change of every (table, parameter) value that a step makes."""
        values = np.column_stack([design @ step.coefficients[span] for design, span in zip(self.designs, self.spans)])
        values[:, self.random] += step.effects[self.populations]
        return values

    def __call__(self, point: Point) -> Array:
        """Return the (table, parameter) values."""
        return np.asarray(self.offsets + self.change(point))

    def by_population(self, values: Array) -> Array:
        """Add up (table, ...) values within each population."""
        return sum_within(self.populations, values)

    def times_designs(self, values: Array) -> Array:
        """Turn (table, ..., parameter) derivatives into (table, ..., coefficient) ones, by the chain rule."""
        by_parameter = [np.einsum("t...,tk->t...k", values[..., j], design) for j, design in enumerate(self.designs)]
        return np.concatenate(by_parameter, axis=-1)


def sum_within(groups: Array, values: Array) -> Array:
    """Add up (table, ...) values within groups that are numbered from 0."""
    sums = np.zeros((groups.max() + 1, *values.shape[1:]))
    np.add.at(sums, groups, values)
    return sums


class Conditional(NamedTuple):
    """The normal distribution of β and b, given Σ.

    The change of β has the mean `step` and the `covariance`. Given a change δ, a population's effects have the mean
    `effect_means - effect_slopes δ` and the covariance `effect_covariances`.
    """

    step: Array
    covariance: Array
    effect_means: Array
    effect_slopes: Array
    effect_covariances: Array
    reml_loss: float

    def effects_after(self, step: Array) -> Array:
        """Return the effects' means, given this change of β."""
        return np.asarray(self.effect_means - self.effect_slopes @ step)

    def draw(self, rng: np.random.Generator) -> Point:
        """Draw a change of β, and the effects."""
        step = self.step + np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(self.step))
        noise = np.linalg.cholesky(self.effect_covariances) @ rng.standard_normal((*self.effect_means.shape, 1))
        return Point(step, self.effects_after(step) + noise[..., 0])


class LossExpansion(NamedTuple):
    """The loss as ½ x'Mx - s'x, where x holds the change of β and the effects themselves.

    M has the blocks A for β, and for each population B between its effects and β, and D for its effects. s has the
    parts a and c. In that order, these are the fields.
    """

    information: Array
    cross_information: Array
    own_information: Array
    score: Array
    own_score: Array

    @classmethod
    def around(cls, predictor: LinearPredictor, effects: Array, gradient: Array, hessian: Array) -> LossExpansion:
        """Expand the loss around a point with these effects, from each table's gradient and Hessian there."""
        random, designs = predictor.random, predictor.designs
        scores = np.einsum("tjr,tr->tj", hessian[:, :, random], effects[predictor.populations]) - gradient
        return cls(
            np.vstack([design.T @ predictor.times_designs(hessian[:, j]) for j, design in enumerate(designs)]),
            predictor.by_population(predictor.times_designs(hessian[:, random])),
            predictor.by_population(hessian[:, random][:, :, random]),
            predictor.times_designs(scores).sum(axis=0),
            predictor.by_population(scores[:, random]),
        )

    def given(self, factor: Array) -> Conditional:
        """Solve for Σ = L L', where L is the `factor`. A loss that has no minimum raises LinAlgError."""
        inflation = np.eye(factor.shape[1]) + factor.T @ self.own_information @ factor
        effect_covariances = factor @ np.linalg.inv(inflation) @ factor.T  # (D + Σ⁻¹)⁻¹, even if Σ is singular
        means = np.einsum("prs,ps->pr", effect_covariances, self.own_score)
        slopes = effect_covariances @ self.cross_information

        information = self.information - np.tensordot(self.cross_information, slopes, axes=([0, 1], [0, 1]))
        score = self.score - np.einsum("prk,pr->k", self.cross_information, means)
        covariance = np.linalg.inv(information)
        step = covariance @ score
        log_determinants = _log_determinant(inflation) + _log_determinant(information)
        reml_loss = (log_determinants - np.sum(self.own_score * means) - score @ step) / 2
        return Conditional(step, (covariance + covariance.T) / 2, means, slopes, effect_covariances, float(reml_loss))

    def keeping(self, random: Sequence[int]) -> LossExpansion:
        """Return the loss with only some of the random effects, and the others at zero."""
        kept = np.array(random, dtype=int)
        return self._replace(
            cross_information=self.cross_information[:, kept],
            own_information=self.own_information[:, kept][:, :, kept],
            own_score=self.own_score[:, kept],
        )


def _log_determinant(matrices: Array) -> float:
    """Return the sum of the log determinants of positive definite matrices."""
    return float(2 * np.log(np.diagonal(np.linalg.cholesky(matrices), axis1=-2, axis2=-1)).sum())


class Variances(NamedTuple):
    """An estimate of Σ in its unconstrained parameters, and a matrix R such that R R' is their covariance."""

    unconstrained: Array
    spread: Array

    @property
    def factor(self) -> Array:
        """The L of Σ = L L'."""
        return factor_of(self.unconstrained)

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw an L."""
        return factor_of(self.unconstrained + self.spread @ rng.standard_normal(len(self.spread)))


NO_VARIANCES = Variances(np.empty(0), np.empty((0, 0)))


def factor_of(unconstrained: Array) -> Array:
    """Return the L of Σ = L L', from the log sds and then a number for each pair.

    Any numbers give a valid Σ. With two effects, the last is Fisher's z of their correlation.
    """
    size = int(np.sqrt(2 * len(unconstrained)))  # there are size (size + 1) / 2 numbers
    rows = np.eye(size)
    rows[np.tril_indices(size, -1)] = np.sinh(np.clip(unconstrained[size:], -8, 8))
    sds = np.exp(np.clip(unconstrained[:size], -20, 2))
    return np.asarray(rows * (sds / np.linalg.norm(rows, axis=1))[:, None])


def estimate_variances(quadratic: LossExpansion, start: Array | None = None) -> Variances:
    """Maximise the restricted likelihood, times a prior that keeps Σ from being singular.

    An sd of exactly zero would give every population the same narrow interval. So the prior is flat in an sd that is
    small beside a typical population's standard error. For a larger sd it is flat in the log, as plain REML is.
    """
    from scipy.optimize import minimize
    from statsmodels.tools.numdiff import approx_hess

    size = quadratic.own_score.shape[1]
    typical_information = quadratic.own_information.mean(axis=0) + np.eye(size)
    widest_sd = 0.5  # of a parameter's whole range

    def loss(unconstrained: Array) -> float:
        factor = factor_of(unconstrained)
        signal_to_noise = np.linalg.svd(np.linalg.cholesky(typical_information).T @ factor, compute_uv=False) ** 2
        log_prior = np.sum(np.log(signal_to_noise / (1 + signal_to_noise))) / 2 - np.sum(factor**2) / widest_sd**2 / 2
        return float(quadratic.given(factor).reml_loss - log_prior)

    if start is None:
        standard_errors = np.sqrt(np.diag(np.linalg.inv(typical_information)))
        start = np.append(np.log(np.minimum(standard_errors, 0.1)), np.zeros(size * (size - 1) // 2))
    best = minimize(loss, start, method="L-BFGS-B", jac="3-point", options={"ftol": 1e-13}).x
    curvatures, axes = np.linalg.eigh(approx_hess(best, loss, epsilon=0.01))
    least_curvature = 1.0  # along a flat direction, a draw could otherwise be any number
    return Variances(best, axes / np.sqrt(np.maximum(curvatures, least_curvature)))


def least_reml_loss(quadratic: LossExpansion) -> float:
    """Return minus the highest restricted log-likelihood, with no prior."""
    from scipy.optimize import minimize

    if not quadratic.own_score.size:
        return quadratic.given(NO_VARIANCES.factor).reml_loss
    start = estimate_variances(quadratic).unconstrained
    return float(minimize(lambda values: quadratic.given(factor_of(values)).reml_loss, start, jac="3-point").fun)
