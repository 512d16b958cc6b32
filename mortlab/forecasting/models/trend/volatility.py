"""Each series' volatility: the factor by which its yearly steps are larger than the sd `own_step` says.

The full likelihood would judge it mostly by how neighbouring ages move against each other, which says little about
life expectancy. So it is judged by the series' *index*: the log of its death rates' mean, with each age weighted by its
effect on life expectancy. The index is nearly linear in the model's coefficients, so the model gives its covariance,
and its likelihood is cheap to find for every volatility on a grid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mortlab.forecasting.history import History, lived_under
from mortlab.forecasting.models.trend import prior
from mortlab.forecasting.models.trend.inference import GaussianApproximation, rescaled, sandwich
from mortlab.forecasting.models.trend.prior import STUDENT_DF
from mortlab.support.arrays import Array

GRID = 2 ** np.arange(-4, 5.1, 0.5)
# From tools/tune_volatility.py. The log volatility has a normal prior with this sd. Its mean is 0, plus this slope
# times the log of how far the death rates are above those of the prior's schedule.
PRIOR_SD, PRIOR_SLOPE = 1.0, 0.75


class Index(NamedTuple):
    """A series' index in the years with data, less the prior's mean, and the parts of its (year, year) covariance."""

    values: Array
    steps: Array  # at a volatility of 1
    others: Array  # all that is neither a step nor a shock
    shock_variance: float

    def covariances(self, volatilities: Array, shock_scales: Array) -> Array:
        """Return a covariance for each volatility. `shock_scales` are (volatility, year)."""
        shocks = self.shock_variance * shock_scales[..., None] * np.eye(len(self.values))
        return np.asarray(self.others + volatilities[:, None, None] ** 2 * self.steps + shocks)


def estimate(model: GaussianApproximation, histories: tuple[History, ...]) -> Array:
    """Return each series' volatility. One that has no data in these years keeps 1."""
    volatilities = np.ones(len(histories))
    for row, history in enumerate(histories):
        if model.exposure[row].any():
            index = index_of(model, row, age_weights(model, row, history))
            log_likelihoods, _ = likelihood_on_grid(index)
            volatilities[row] = posterior_estimate(index, log_likelihoods)
    return volatilities


def age_weights(model: GaussianApproximation, row: int, history: History) -> Array:
    """Return the years of life that each age's log rate is worth, at the series' usual rates."""
    rates, change = _usual_level(model, row) * np.exp(model.surface.guess[-1]), 0.01
    one_age_lower = rates * np.exp(-change * np.eye(len(rates)))
    return np.asarray(np.maximum(lived_under(history, one_age_lower) - lived_under(history, rates), 0) / change)


def index_of(model: GaussianApproximation, row: int, weights: Array) -> Index:
    """Reduce one series, and the model's prior, to the index with these weights by age."""
    surface, level = model.surface, _usual_level(model, row)
    weights = weights / weights.sum()
    has_data = model.exposure[row] @ weights > 0
    expected = (model.exposure[row] * level * np.exp(surface.guess))[has_data]
    shares = weights * (expected > 0)
    shares /= shares.sum(axis=1, keepdims=True)
    per_death = shares / np.where(expected > 0, expected, 1)
    ratio = np.sum(per_death * model.deaths[row, has_data], axis=1)
    poisson = np.sum(per_death * shares, axis=1)
    # The ratio is worth 1 / `poisson` deaths. One more is added, so that a year with none has a logarithm.
    values = np.log((ratio + poisson) / (1 + poisson)) + weights @ np.log(level)

    loadings = (np.kron(np.eye(len(surface.years))[has_data], weights) @ surface.design).T
    others = np.diag(poisson + model.sds["noise"] ** 2 * np.sum(shares**2, axis=1))
    for tier in ("common", "sex", "own"):
        for part in prior.lasting(surface, tier, model.sds):
            block = surface.block(loadings, part.block)
            covariance = np.tensordot(block, sandwich(part.rows, block, part.columns), axes=([0, 1], [0, 1]))
            if part.name == "own_step":
                steps = covariance
            else:
                others += covariance
    size_of_shocks = np.sum((weights @ surface.period_basis.values @ prior.shock_patterns(surface)) ** 2)
    shocks = sum(prior.shock_variance(surface, tier, model.sds) for tier in ("common", "own"))
    return Index(values, steps, others, float(size_of_shocks * shocks))


def likelihood_on_grid(index: Index) -> tuple[Array, Array]:
    """Return the log-likelihood of each volatility in `GRID`, and the (volatility, year) scales of the shocks.

    Each volatility has the shocks that suit it best, and pays for them by their prior. So one war or pandemic is taken
    for a shock, while movements that last are taken for volatility.
    """
    scales, rounds = np.ones((len(GRID), len(index.values))), 10
    for _ in range(rounds):
        precision = np.linalg.inv(index.covariances(GRID, scales))
        variances = index.shock_variance * scales
        found = variances * (precision @ index.values) ** 2
        expected = variances * np.diagonal(precision, axis1=1, axis2=2)
        scales = rescaled(scales, found, expected, _usual_scales(scales))
    covariances = index.covariances(GRID, scales)
    of_index = np.linalg.inv(covariances) @ index.values @ index.values + np.linalg.slogdet(covariances)[1]
    relative = scales / _usual_scales(scales)
    of_scales = STUDENT_DF * np.sum(np.log(relative) + 1 / relative, axis=1)
    return -(of_index + of_scales) / 2, scales


def posterior_estimate(index: Index, log_likelihoods: Array, sd: float = PRIOR_SD, slope: float = PRIOR_SLOPE) -> float:
    """Return the posterior's mean. Where the data say little, that is near the prior's."""
    logs = np.log(GRID)
    prior_mean = slope * max(float(np.median(index.values)), 0)
    log_posterior = log_likelihoods - ((logs - prior_mean) / sd) ** 2 / 2
    return float(np.average(GRID, weights=np.exp(log_posterior - log_posterior.max())))


def _usual_level(model: GaussianApproximation, row: int) -> Array:
    """Return each age's deaths over those of the prior's mean, in all the years together."""
    expected = model.exposure[row] * np.exp(model.surface.guess)
    return np.asarray((model.deaths[row].sum(axis=0) + 0.5) / (expected.sum(axis=0) + 0.5))


def _usual_scales(scales: Array) -> Array:
    return prior.usual_scale(np.pad(scales[:, :-1], ((0, 0), (1, 0)), constant_values=1))
