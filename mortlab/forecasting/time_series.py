"""The rivals' time-series models, estimated by statsmodels. A missing year is NaN.

Estimates are plain arrays, so that they can be saved; simulation needs nothing else.
"""

import warnings
from typing import Any

import numpy as np

from mortlab.support.arrays import Array

WALK_FIELDS = ["last", "drift", "steps", "gap"]
ARIMA_FIELDS = ["differenced", "mean", "mean_se", "ar", "ma", "sd", "level", "change", "shock", "gap"]
_MOST_PERSISTENT = 0.99
# On short series the estimate of an MA term piles up at -1. That cancels the differencing, and leaves a straight line
# whose far future is as certain as next year.
_LOWEST_MA = -0.5


def normals(rng: np.random.Generator, paths: int, *shape: int) -> Array:
    """Normal draws in mirrored pairs, so that a median carries almost no simulation noise."""
    half = rng.standard_normal(((paths + 1) // 2, *shape))
    return np.concatenate([half, -half])[:paths]


def fit_walk(values: Array) -> Array:
    """A random walk with drift for (year, column) values: rows of WALK_FIELDS, then a root of the covariance."""
    from statsmodels.regression.linear_model import WLS

    times = np.flatnonzero(np.isfinite(values[:, 0]))
    changes, gaps = np.diff(values[times], axis=0), np.diff(times).astype(float)
    drift = np.array([WLS(change, gaps, weights=1 / gaps).fit().params[0] for change in changes.T])
    shocks = (changes - gaps[:, None] * drift) / np.sqrt(gaps)[:, None]
    variances, directions = np.linalg.eigh(shocks.T @ shocks / max(len(gaps) - 1, 1))
    facts = np.broadcast_arrays(values[times[-1]], drift, gaps.sum(), len(values) - 1 - times[-1])
    return np.vstack([*facts, (directions * np.sqrt(np.maximum(variances, 0))).T])


def simulate_walk(walk: Array, horizon: int, paths: int, rng: np.random.Generator) -> Array:
    """(path, year, column), with the drift's own uncertainty."""
    (last, drift, steps, gap), root = walk[: len(WALK_FIELDS)], walk[len(WALK_FIELDS) :]
    drifts = drift + normals(rng, paths, 1, len(last)) @ root / np.sqrt(steps)
    return last + np.cumsum(drifts + normals(rng, paths, int(gap[0]) + horizon, len(last)) @ root, axis=1)[:, -horizon:]


def _trimmed(values: Array) -> tuple[Array, int]:
    times = np.flatnonzero(np.isfinite(values))
    return values[times[0] : times[-1] + 1], len(values) - 1 - int(times[-1])


def fit_ar1(values: Array) -> Array:
    """A zero-mean AR(1), held stationary, as ARIMA_FIELDS."""
    from statsmodels.regression.linear_model import OLS

    values, gap = _trimmed(values)
    pairs = np.isfinite(values[1:] + values[:-1])
    now, before = values[1:][pairs], values[:-1][pairs]
    ar = np.clip(OLS(now, before).fit().params[0], -_MOST_PERSISTENT, _MOST_PERSISTENT) if before.any() else 0.0
    sd = np.sqrt(np.sum((now - ar * before) ** 2) / max(len(now) - 1, 1))
    return np.array([0, 0, 0, ar, 0, sd, 0, values[-1], 0, gap], dtype=float)


def fit_arima(values: Array, is_trending: bool = False) -> Array:
    """Hyndman and Khandakar's recipe, with at most one AR or MA term: KPSS picks the differencing, AICc the rest.

    A series that `is_trending` is always differenced, since KPSS often misses the trend of a short one.
    """
    from statsmodels.tsa.stattools import kpss

    values, gap = _trimmed(values.ravel())
    scale = np.nanstd(values)
    if scale < 1e-9:
        return np.array([0, values[-1], 0, 0, 0, 0, 0, values[-1], 0, gap], dtype=float)
    with warnings.catch_warnings():
        # Short series routinely draw notes on start values and on p-values beyond KPSS's table.
        warnings.simplefilter("ignore")
        known = values[np.isfinite(values)]
        differenced = is_trending or kpss(known, nlags=int(3 * np.sqrt(len(known)) / 13))[1] < 0.05
        series = (np.diff(values) if differenced else values) / scale
        orders = [(0, 0, 0), (1, 0, 0), (0, 0, 1)][: 3 if np.isfinite(series).sum() > 5 else 1]
        fits = [_fit_arma(series, order, bool(differenced)) for order in orders]
    best = min(fits, key=lambda fit: np.nan_to_num(fit.aicc, nan=np.inf))
    estimates = dict(zip(best.param_names, best.params))
    mean, ar, ma, sd = (
        estimates.get("const", 0),
        estimates.get("ar.L1", 0),
        estimates.get("ma.L1", 0),
        np.sqrt(estimates["sigma2"]),
    )
    mean_se = differenced * sd * (1 + ma) / (1 - ar) / np.sqrt(np.isfinite(series).sum())
    change, shock = np.nan_to_num(series[-1], nan=mean), np.nan_to_num(best.resid[-1])
    return np.array(
        [differenced, mean * scale, mean_se * scale, ar, ma, sd * scale, values[-1], change * scale, shock * scale, gap]
    )


def _fit_arma(series: Array, order: tuple[int, int, int], is_differenced: bool) -> Any:
    from statsmodels.tsa.arima.model import ARIMA

    model = ARIMA(series, order=order, trend="c" if is_differenced else "n")
    fit = model.fit(cov_type="none")
    # A long series can tell an MA term near -1 from -1 itself, so its limit is looser.
    lowest = min(_LOWEST_MA, 3 / np.sqrt(len(series)) - 1)
    if is_differenced and len(fit.maparams) and fit.maparams[0] < lowest:
        with model.fix_params({"ma.L1": lowest}):
            return model.fit(cov_type="none")
    return fit


def simulate_arima(fields: Array, horizon: int, paths: int, rng: np.random.Generator) -> Array:
    """(path, year) from ARIMA_FIELDS."""
    differenced, mean, mean_se, ar, ma, sd, level, change, shock, gap = fields
    mean, steps = mean + mean_se * normals(rng, paths), []
    for new_shock in sd * normals(rng, paths, int(gap) + horizon).T:
        change, shock = mean + ar * (change - mean) + ma * shock + new_shock, new_shock
        steps.append(change)
    return (level + np.cumsum(steps, axis=0) if differenced else np.array(steps)).T[:, -horizon:]
