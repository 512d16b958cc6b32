"""Penalised splines over age."""

import numpy as np

from mortlab.support.arrays import Array

_PENALTIES = 10.0 ** np.arange(4, -2, -1)
_RISING_FROM = 65


def age_basis(ages: Array, most: int) -> tuple[Array, Array]:
    """Cubic B-splines and their second-difference penalty. Knots crowd where rates change fastest: in childhood."""
    from scipy.interpolate import BSpline

    position, pieces = ages**0.6, max(min(most, len(ages)) - 3, 1)
    knots = position[0] + (position[-1] - position[0] + 1e-9) * np.arange(-3, pieces + 4) / pieces
    basis = BSpline.design_matrix(position, knots, 3).toarray()
    differences = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    if ages[0] == 0:
        # Infancy is no smooth continuation of childhood, so it gets a free term.
        basis, differences = np.column_stack([basis, ages == 0]), np.pad(differences, ((0, 0), (0, 1)))
    return basis, differences.T @ differences + 1e-9 * np.eye(basis.shape[1])


def smooth_log_rates(rates: Array, exposure: Array, ages: Array) -> Array:
    """A Poisson spline for each year of (year, age), with its penalty chosen by BIC, and no fall after age 65."""
    basis, penalty = age_basis(ages, 35)
    # Life tables have rates even at ages that nobody reached.
    exposure = np.maximum(exposure, 10)
    deaths = rates * exposure
    logs = np.log((deaths + 0.5) / exposure)
    best, lowest = logs.copy(), np.full(len(rates), np.inf)
    for weight in _PENALTIES:
        for _ in range(5):
            expected = exposure * np.exp(logs)
            information = (basis.T * expected[:, None]) @ basis
            pull = (expected * logs + deaths - expected) @ basis
            inverse = np.linalg.inv(information + weight * penalty)
            logs = np.clip(np.einsum("tij,tj->ti", inverse, pull) @ basis.T, logs - 2, logs + 2)
        expected = exposure * np.exp(logs)
        deviance = 2 * (expected - deaths + deaths * np.log(np.maximum(deaths, 1e-300) / expected)).sum(axis=1)
        score = deviance + np.log(len(ages)) * np.einsum("tij,tji->t", inverse, information)
        best, lowest = np.where((score < lowest)[:, None], logs, best), np.minimum(score, lowest)
    old = ages >= _RISING_FROM
    best[:, old] = np.maximum.accumulate(best[:, old], axis=1)
    return best
