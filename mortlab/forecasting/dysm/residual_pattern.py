"""The part of the log rates that the mixture misses: a smooth age pattern, its trend, and a cohort effect."""

from typing import NamedTuple

import numpy as np

from mortlab.support.arrays import Array

_HALF_LIFE = 3  # time steps: the pattern that matters is the recent one
# Prior standard deviations, in log rates, for single years of age.
_PATTERN_CURVATURE, _TREND_ROUGHNESS, _TREND_SIZE, _COHORT_SIZE = 0.02, 0.003, 0.03, 0.04
_COHORT_CORRELATION, _COHORT_FADING, _COHORT_AGES = 0.95, 0.9, (20, 95)
# Even a huge population's rates scatter this much around any smooth pattern.
_SCATTER = 0.01


class Pattern(NamedTuple):
    level: Array  # by age, in the last year
    trend: Array  # by age, per year
    cohort: Array  # by future year and age


def fit_pattern(observed: Array, fitted: Array, exposure: Array, ages: Array, step: int, horizon: int) -> Pattern:
    """Penalised least squares on one series' (year, age) rates, each weighted by its deaths and its recency."""
    from scipy.linalg import solve
    from scipy.sparse import csr_array

    (years, count), width = observed.shape, float(np.median(np.diff(ages)))
    time = step * np.arange(1 - years, horizon + 1)[:, None]
    unit, has_cohort = max(step, width), (ages >= _COHORT_AGES[0]) & (ages < _COHORT_AGES[1])
    cohort = np.round((time - ages) / unit).astype(int)
    cohort -= cohort.min()
    residual, variance = _log_residuals(observed, fitted, exposure)
    weight = 0.5 ** (-time[:years] / step / _HALF_LIFE) / (variance + _SCATTER**2)

    age, cohorts = np.broadcast_to(np.arange(count), observed.shape), cohort.max() + 1
    columns = np.stack([age, count + age, 2 * count + cohort[:years]], axis=-1).ravel()
    values = np.stack(np.broadcast_arrays(1.0, time[:years], has_cohort), axis=-1) * np.sqrt(weight)[..., None]
    design = csr_array(
        (values.ravel(), columns, np.arange(0, len(columns) + 1, 3)), (observed.size, 2 * count + cohorts)
    )
    normal = (design.T @ design).toarray() + _penalty(ages, width, cohorts, _COHORT_CORRELATION**unit)
    level, trend, effects = np.split(
        solve(normal, design.T @ (np.sqrt(weight) * residual).ravel(), assume_a="pos"), [count, 2 * count]
    )
    return Pattern(level, trend, effects[cohort[years:]] * has_cohort * _COHORT_FADING ** time[years:])


@np.errstate(all="ignore")
def _log_residuals(observed: Array, fitted: Array, exposure: Array) -> tuple[Array, Array]:
    """With their sampling variances. Where deaths are few the logarithm is linearised, so a zero is ordinary data."""
    exposure = exposure + 1
    expected = fitted * np.nansum(observed * exposure + 0.5, axis=0) / np.nansum(fitted * exposure + 0.5, axis=0)
    deaths = expected * exposure
    residual = np.where(deaths > 20, np.log(np.maximum(observed / expected, 0.05)), observed / expected - 1)
    return np.nan_to_num(residual + np.log(expected / fitted)), np.nan_to_num(1 / deaths, nan=np.inf)


def _penalty(ages: Array, width: float, cohorts: int, correlation: float) -> Array:
    from scipy.linalg import block_diag

    identity = np.eye(len(ages))
    # The mixture's errors change abruptly after birth, and quickly up to the accident hump.
    slopes = np.diff(identity, axis=0) * np.where(ages[:-1] == 0, 0.05, 1)[:, None] / np.sqrt(width)
    bends = (
        np.diff(identity, 2, axis=0)
        * np.select([ages[:-2] == 0, ages[:-2] < 25], [0.005, 0.1], 1)[:, None]
        / width**1.5
    )
    neighbours = np.eye(cohorts, k=1) + np.eye(cohorts, k=-1)
    autoregression = ((1 + correlation**2) * np.eye(cohorts) - correlation * neighbours) / (1 - correlation**2)
    return block_diag(
        bends.T @ bends / _PATTERN_CURVATURE**2 + 0.1 * identity,
        slopes.T @ slopes / _TREND_ROUGHNESS**2 + identity / _TREND_SIZE**2,
        autoregression / _COHORT_SIZE**2,
    )
