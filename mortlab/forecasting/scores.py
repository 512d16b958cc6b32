"""How well one series' paths foretold its observed life tables."""

import numpy as np
import pandas as pd

from mortlab.data.old_ages import LATEST_SMOOTHING_START
from mortlab.forecasting.history import History
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import tails


def crps(paths: Array, observed: Array) -> Array:
    """Return the continuous ranked probability score, E|X - y| - E|X - X'| / 2, of samples X along the first axis."""
    count = len(paths)
    # Among sorted samples, the i-th is added i - 1 times and subtracted n - i times in the sum over pairs.
    weights = 2 * np.arange(1, count + 1) - count - 1
    half_spread = np.tensordot(weights, np.sort(paths, axis=0), 1) / count**2
    score: Array = np.abs(paths - observed).mean(axis=0) - half_spread
    return score


def score_series(years: Array, rates: Array, truth: History, level: float) -> pd.DataFrame:
    """Score (path, year, age) rates in each of their years that the truth has.

    Errors are those of the median, and dx is a share of deaths. Coverage, width, CRPS and `pit`, the share of paths
    below the truth, are those of life expectancy at the first age.
    """
    scored = np.intersect1d(years, truth.years[truth.observed])
    model = truth.life_tables(rates[:, np.searchsorted(years, scored)])
    observed = truth.life_tables(truth.mx[np.searchsorted(truth.years, scored)])
    errors = {name: np.median(model[name], axis=0) - observed[name] for name in ("dx", "mx", "ex")}
    is_covered = truth.ages < truth.known_until
    dx_errors, mx_errors = errors["dx"][:, is_covered] / RADIX, errors["mx"][:, is_covered]

    e0_paths, e0 = model["ex"][..., 0], observed["ex"][:, 0]
    lower, upper = np.quantile(e0_paths, tails(level), axis=0)
    # At the oldest ages a life table's rates are a curve, and no observations.
    is_counted = is_covered & (truth.ages < LATEST_SMOOTHING_START)
    columns = {
        "population": truth.population,
        "sex": truth.sex,
        "year": scored,
        "dx_mae": np.abs(dx_errors).mean(axis=1),
        "dx_mse": (dx_errors**2).mean(axis=1),
        "mx_mae": np.abs(mx_errors).mean(axis=1),
        "mx_mse": (mx_errors**2).mean(axis=1),
        "e0_error": errors["ex"][:, 0],
        "e65_error": errors["ex"][:, truth.ages == 65].ravel() if 65 in truth.ages else np.nan,
        "coverage": np.where(np.isnan(e0), np.nan, (lower <= e0) & (e0 <= upper)),
        "mx_coverage": _share_covered(model["mx"][..., is_counted], observed["mx"][:, is_counted], level),
        "width": upper - lower,
        "crps": crps(e0_paths, e0),
        "pit": np.where(np.isnan(e0), np.nan, (e0_paths < e0).mean(axis=0)),
    }
    return pd.DataFrame(columns)


def _share_covered(paths: Array, observed: Array, level: float) -> Array:
    """Return each year's share of the (year, age) values that lie within their paths' central interval."""
    if not observed.size:
        return np.full(len(observed), np.nan)
    lower, upper = np.quantile(paths, tails(level), axis=0)
    return np.asarray(np.mean((lower <= observed) & (observed <= upper), axis=1))
