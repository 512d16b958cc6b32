"""The forecasters' time-series models, estimated by statsmodels. A missing year is NaN.

Estimates are plain arrays, so that they can be saved, and simulation needs nothing else.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from statsmodels.tsa.arima.model import ARIMAResults

_MOST_PERSISTENT = 0.99
# On short series the estimate of an MA term piles up at -1. That cancels the differencing, and leaves a straight line
# whose far future is as certain as next year.
_LOWEST_MA = -0.5

Order = tuple[int, int]  # the numbers of AR and of MA terms
ONE_TERM: tuple[Order, ...] = ((0, 0), (1, 0), (0, 1))
UP_TO_TWO_TERMS: tuple[Order, ...] = (*ONE_TERM, (2, 0), (1, 1))


class Arima(NamedTuple):
    """The elements of the array that holds a model z[t] = ar z[t - 1] + ar2 z[t - 2] + e[t] + ma e[t - 1].

    z is y - mean, and y is the series or, if it is `differenced`, its changes. Older saved files lack the last two.
    """

    differenced: float = 0
    mean: float = 0
    mean_se: float = 0
    ar: float = 0
    ma: float = 0
    sd: float = 0  # of e
    level: float = 0  # the series' last value
    change: float = 0  # the last y
    shock: float = 0  # the last e
    gap: float = 0  # how many missing years follow the last value
    ar2: float = 0
    change_before: float = 0  # the y before the last

    @property
    def name(self) -> str:
        """The model's order, as in ARIMA(1,1,0)."""
        ar_terms = 2 if self.ar2 else int(self.ar != 0)
        return f"ARIMA({ar_terms},{int(self.differenced)},{int(self.ma != 0)})"


def normals(rng: np.random.Generator, paths: int, *shape: int) -> Array:
    """Draw normals in mirrored pairs of paths, so that a median carries almost no simulation noise."""
    half = rng.standard_normal(((paths + 1) // 2, *shape))
    return np.concatenate([half, -half])[:paths]


def fit_walk(values: Array) -> Array:
    """Fit a joint random walk with drift to (year, column) values.

    The result's rows are the last values, the drifts, the number of steps observed, the number of missing years at the
    end, and then a square root of the innovations' covariance.
    """
    from statsmodels.regression.linear_model import WLS

    times = np.flatnonzero(np.isfinite(values[:, 0]))
    changes = np.diff(values[times], axis=0)
    gaps = np.diff(times).astype(float)
    # A change over g years has mean g times the drift, and g times the variance.
    drift = np.array([WLS(change, gaps, weights=1 / gaps).fit().params[0] for change in changes.T])
    shocks = (changes - gaps[:, None] * drift) / np.sqrt(gaps)[:, None]
    variances, directions = np.linalg.eigh(shocks.T @ shocks / max(len(gaps) - 1, 1))
    root = (directions * np.sqrt(np.maximum(variances, 0))).T
    steps = np.full(len(drift), gaps.sum())
    missing_at_end = np.full(len(drift), len(values) - 1 - times[-1])
    rows = np.vstack([values[times[-1]], drift, steps, missing_at_end, root])
    # In the memory order of a saved file's array, so that a restored forecaster rounds in the same way.
    return np.ascontiguousarray(rows)


def drift_of(walk: Array) -> Array:
    """Return the drifts of a walk from `fit_walk`."""
    drifts: Array = walk[1]
    return drifts


def simulate_walk(walk: Array, horizon: int, paths: int, rng: np.random.Generator) -> Array:
    """Simulate (path, year, column) from `fit_walk`, with the drift's own uncertainty."""
    last, drift, steps, missing_at_end = walk[:4]
    root = walk[4:]
    drifts = drift + normals(rng, paths, 1, len(last)) @ root / np.sqrt(steps)
    shocks = normals(rng, paths, int(missing_at_end[0]) + horizon, len(last)) @ root
    future: Array = last + np.cumsum(drifts + shocks, axis=1)[:, -horizon:]
    return future


def _trimmed(values: Array) -> tuple[Array, int]:
    """Drop the missing years at both ends, and count those at the last."""
    times = np.flatnonzero(np.isfinite(values))
    return values[times[0] : times[-1] + 1], len(values) - 1 - int(times[-1])


def fit_ar1(values: Array) -> Array:
    """Fit a zero-mean AR(1), held stationary, as an `Arima` array."""
    from statsmodels.regression.linear_model import OLS

    values, gap = _trimmed(values)
    is_pair = np.isfinite(values[1:] + values[:-1])
    now, before = values[1:][is_pair], values[:-1][is_pair]
    ar = np.clip(OLS(now, before).fit().params[0], -_MOST_PERSISTENT, _MOST_PERSISTENT) if before.any() else 0.0
    sd = np.sqrt(np.sum((now - ar * before) ** 2) / max(len(now) - 1, 1))
    return np.array(Arima(ar=ar, sd=sd, change=values[-1], gap=gap), dtype=float)


def fit_arima(values: Array, differenced: bool | None = None, orders: Sequence[Order] = ONE_TERM) -> Array:
    """Follow Hyndman and Khandakar: KPSS picks the differencing, unless that is given, and AICc one of the `orders`.

    A differenced series has a drift, and any other has mean zero.
    """
    from statsmodels.tsa.stattools import kpss

    values, gap = _trimmed(values.ravel())
    scale = np.nanstd(values)
    if scale < 1e-9:
        return np.array(Arima(mean=values[-1], change=values[-1], gap=gap), dtype=float)
    with warnings.catch_warnings():
        # Short series routinely draw notes on start values and on p-values beyond KPSS's table.
        warnings.simplefilter("ignore")
        if differenced is None:
            known = values[np.isfinite(values)]
            differenced = bool(kpss(known, nlags=int(3 * np.sqrt(len(known)) / 13))[1] < 0.05)
        series = (np.diff(values) if differenced else values) / scale
        count = np.isfinite(series).sum()
        values_per_term = 6
        affordable = [order for order in orders if sum(order) * values_per_term <= count]
        fits = [_fit_arma(series, order, differenced) for order in affordable]
    best = min(fits, key=lambda fit: float(np.nan_to_num(fit.aicc, nan=np.inf)))
    estimates = dict(zip(best.param_names, best.params))
    mean, ar, ar2, ma = (estimates.get(name, 0) for name in ("const", "ar.L1", "ar.L2", "ma.L1"))
    sd = np.sqrt(estimates["sigma2"])
    long_run_sd = sd * (1 + ma) / (1 - ar - ar2)
    model = Arima(
        differenced=differenced,
        mean=mean * scale,
        mean_se=long_run_sd / np.sqrt(count) * scale if differenced else 0,
        ar=ar,
        ma=ma,
        sd=sd * scale,
        level=values[-1],
        change=np.nan_to_num(series[-1], nan=mean) * scale,
        shock=np.nan_to_num(best.resid[-1]) * scale,
        gap=gap,
        ar2=ar2,
        change_before=np.nan_to_num(series[-2], nan=mean) * scale if ar2 else 0,
    )
    return np.array(model, dtype=float)


def _fit_arma(series: Array, order: Order, is_differenced: bool) -> ARIMAResults:
    from statsmodels.tsa.arima.model import ARIMA

    ar_terms, ma_terms = order
    model = ARIMA(series, order=(ar_terms, 0, ma_terms), trend="c" if is_differenced else "n")
    fit = model.fit(cov_type="none")
    # A long series can tell an MA term near -1 from -1 itself, so its limit is looser.
    lowest = min(_LOWEST_MA, 3 / np.sqrt(len(series)) - 1)
    if is_differenced and len(fit.maparams) and fit.maparams[0] < lowest:
        with model.fix_params({"ma.L1": lowest}):
            return model.fit(cov_type="none")
    return fit


def simulate_arima(fields: Array, horizon: int, paths: int, rng: np.random.Generator) -> Array:
    """Simulate (path, year) from an `Arima` array, with the mean's own uncertainty."""
    model = Arima(*fields)
    mean = model.mean + model.mean_se * normals(rng, paths)
    shocks = model.sd * normals(rng, paths, int(model.gap) + horizon)
    y = np.empty_like(shocks)
    y_before, last_y, last_shock = (np.full(paths, value) for value in (model.change_before, model.change, model.shock))
    for year, shock in enumerate(shocks.T):
        y[:, year] = mean + model.ar * (last_y - mean) + model.ar2 * (y_before - mean) + model.ma * last_shock + shock
        y_before, last_y, last_shock = last_y, y[:, year], shock
    series = model.level + np.cumsum(y, axis=1) if model.differenced else y
    return series[:, -horizon:]
