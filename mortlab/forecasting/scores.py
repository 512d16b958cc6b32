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


def interval_score(lower: Array, upper: Array, observed: Array, level: float) -> Array:
    """Return Gneiting and Raftery's (2007) score of central intervals: the width, plus a multiple of any miss."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return np.asarray(upper - lower + 2 / (1 - level) * miss)


def with_sampling_noise(years: Array, rates: Array, truth: History, rng: np.random.Generator) -> Array:
    """Turn (path, year, age) risks into the rates that would be observed: Poisson deaths over each year's exposure.

    Tables with no counts get no noise. Nor do the oldest ages, where a life table's rates are a curve.
    """
    counted_years = [table.year for table in truth.data.tables if table.has_counts]
    exposure = np.zeros(rates.shape[1:])
    for row, year in enumerate(years):
        if year in counted_years:
            exposure[row] = truth.exposure[np.searchsorted(truth.years, year)]
    is_counted = (exposure > 0) & (truth.ages < min(LATEST_SMOOTHING_START, truth.known_until))
    most_deaths = 1e15  # NumPy cannot draw many more, and only a wild path has so many
    deaths = rng.poisson(np.minimum(rates[:, is_counted] * exposure[is_counted], most_deaths))
    observed = rates.astype(float)
    observed[:, is_counted] = deaths / exposure[is_counted]
    # With no deaths in the open group, life expectancy would be infinite.
    observed[..., -1] = np.where(observed[..., -1] > 0, observed[..., -1], rates[..., -1])
    return observed


def score_series(
    years: Array, rates: Array, truth: History, level: float, noise: np.random.Generator | None = None
) -> pd.DataFrame:
    """Score (path, year, age) rates in each of their years that the truth has.

    Errors are those of the median, and dx is a share of deaths. Coverage, width, the interval score, CRPS and `pit`,
    the share of paths below the truth, are those of life expectancy at the first age. Given a generator, these and the
    coverage of the rates are scored with sampling noise added to the paths.
    """
    scored = np.intersect1d(years, truth.years[truth.observed])
    rates = rates[:, np.searchsorted(years, scored)]
    model = truth.life_tables(rates)
    observed = truth.life_tables(truth.mx[np.searchsorted(truth.years, scored)])

    def error(column: str, ages: Array | int) -> Array:
        return np.asarray(np.median(model[column][..., ages], axis=0) - observed[column][:, ages])

    is_covered = truth.ages < truth.known_until
    dx_errors, mx_errors = error("dx", is_covered) / RADIX, error("mx", is_covered)
    e0_errors, e65_errors = error("ex", 0), error("ex", truth.ages == 65).ravel() if 65 in truth.ages else np.nan

    if noise is not None:
        model = truth.life_tables(with_sampling_noise(scored, rates, truth, noise))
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
        "e0_error": e0_errors,
        "e65_error": e65_errors,
        "coverage": np.where(np.isnan(e0), np.nan, (lower <= e0) & (e0 <= upper)),
        "mx_coverage": _share_covered(model["mx"][..., is_counted], observed["mx"][:, is_counted], level),
        "width": upper - lower,
        "interval_score": interval_score(lower, upper, e0, level),
        "crps": crps(e0_paths, e0),
        "pit": np.where(np.isnan(e0), np.nan, (e0_paths < e0).mean(axis=0)),
    }
    return pd.DataFrame(columns)


def _share_covered(paths: Array, observed: Array, level: float) -> Array:
    """Return each year's share of the (year, age) values that lie within their paths' central interval."""
    if not observed.size:
        return np.full(len(observed), np.nan)
    lower, upper = np.quantile(paths, tails(level), axis=0)
    rounding = 1e-6 * observed  # a count of deaths that equals an end of its interval is inside it
    return np.asarray(np.mean((lower <= observed + rounding) & (observed - rounding <= upper), axis=1))
