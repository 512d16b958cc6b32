"""`ml.MEM5`: forecast the moments of the ages at death, and rebuild the distribution from them."""

from dataclasses import dataclass
from math import comb

import numpy as np

from mortlab.forecasting.forecaster import JumpOffForecaster, WithFitted
from mortlab.forecasting.history import History
from mortlab.forecasting.models import time_series
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

_ORDERS = np.arange(1, 6)
# Keeps the multipliers finite when simulated moments belong to no distribution.
_RIDGE = 1e-10
# A density that misses any of its moments by more than this share is no solution.
_TOLERANCE = 1e-3


def _support(ages: Array) -> tuple[Array, Array]:
    """Return each group's middle and width. The open group counts as one more like the one before it."""
    widths = np.diff(ages, append=2 * ages[-1] - ages[-2])
    return ages + widths / 2, widths


def moments_of(shares: Array, ages: Array) -> Array:
    """Return the mean, the variance and the standardised moments 3 to 5 of (..., age) shares, as (..., 5)."""
    middles, _ = _support(ages)
    mean = (shares @ middles)[..., None]
    central = np.einsum("...a,...ak->...k", shares, (middles - mean)[..., None] ** _ORDERS[1:])
    variance = central[..., :1]
    standardised = central[..., 1:] / variance ** (_ORDERS[2:] / 2)
    return np.concatenate([mean, variance, standardised], axis=-1)


def _raw_moments(moments: Array, centre: float, unit: float) -> Array:
    """Return E[u], ..., E[u⁵] of u = (age - centre) / unit, by the binomial theorem."""
    mean = (moments[:, 0] - centre) / unit
    sd = np.sqrt(moments[:, 1]) / unit
    central = [np.ones_like(sd), np.zeros_like(sd), sd**2]
    central += [moments[:, order - 1] * sd**order for order in (3, 4, 5)]
    raw = []
    for n in _ORDERS:
        terms = [comb(n, k) * central[k] * mean ** (n - k) for k in range(n + 1)]
        raw.append(np.sum(terms, axis=0))
    return np.column_stack(raw)


@np.errstate(all="ignore")
def distribution_with(moments: Array, ages: Array, multipliers: Array) -> tuple[Array, Array]:
    """Return the distributions of maximum entropy with these (row, 5) moments, and their Lagrange multipliers λ.

    With ages scaled to u in [-1, 1], such a density is proportional to exp(λ1 u + ... + λ5 u⁵). The λ minimise the
    convex dual, log Z(λ) - λ · wanted, whose gradient is the density's moments less those wanted and whose Hessian is
    their covariance. Newton's method, from the `multipliers` given, shortens its step after a failure.
    """
    middles, widths = _support(ages)
    centre, unit = (middles[0] + middles[-1]) / 2, (middles[-1] - middles[0]) / 2
    powers = ((middles - centre) / unit)[:, None] ** np.arange(11)
    wanted = _raw_moments(moments, centre, unit)

    def dual(values: Array, target: Array) -> tuple[Array, Array]:
        logs = values @ powers[:, 1:6].T
        top = logs.max(axis=1, keepdims=True)
        weights = widths * np.exp(logs - top)
        total = weights.sum(axis=1, keepdims=True)
        log_z = (np.log(total) + top)[:, 0]
        return log_z + (values * (_RIDGE * values / 2 - target)).sum(axis=1), weights / total

    multipliers = np.array(np.broadcast_to(multipliers, wanted.shape))
    value, shares = dual(multipliers, wanted)
    rows = np.arange(len(wanted))  # those still to be solved
    reach = np.ones(len(wanted))
    for _ in range(200):
        raw = shares[rows] @ powers
        gradient = raw[:, 1:6] - wanted[rows] + _RIDGE * multipliers[rows]
        covariance = raw[:, _ORDERS[:, None] + _ORDERS] - raw[:, 1:6, None] * raw[:, None, 1:6]
        step = np.linalg.solve(covariance + _RIDGE * np.eye(5), gradient[..., None])[..., 0]
        trial = multipliers[rows] - reach[rows, None] * step
        new_value, new_shares = dual(trial, wanted[rows])
        is_better = new_value < value[rows]
        improved = rows[is_better]
        multipliers[improved] = trial[is_better]
        value[improved] = new_value[is_better]
        shares[improved] = new_shares[is_better]
        reach[rows] = np.where(is_better, np.minimum(2 * reach[rows], 1), reach[rows] / 4)
        rows = rows[((step * gradient).sum(axis=1) > 1e-10) & (reach[rows] > 1e-8)]
        if not len(rows):
            break
    return shares + 1e-300, multipliers


@np.errstate(all="ignore")
def has_moments(shares: Array, moments: Array, ages: Array) -> Array:
    """Say whether each distribution has the moments asked for. One near zero is judged on the scale of 1."""
    misses = np.abs(moments_of(shares, ages) - moments) / np.maximum(np.abs(moments), 1)
    return np.asarray(np.all(misses < _TOLERANCE, axis=-1))


class Moments(WithFitted):
    """The moments' history in one series."""

    correction: Array  # (age): the factor that makes a forecast start from the observed dx, or 1
    signs: Array  # (5): of the last year's moments
    multipliers: Array  # (5): of the last year's density, from which the next is sought
    walk: Array  # the joint random walk of the moments' log absolute values


@dataclass(frozen=True, kw_only=True)
class MEM5(JumpOffForecaster[Moments]):
    """Pascariu, Lenart and Canudas-Romo (2019): five moments of dx on random walks, and the density of maximum entropy.

    The random walks can reach moments that no distribution on these ages has. Such a path keeps its last valid rates,
    and the forecast counts them.

    Parameters
    ----------
    exclude_years, ages
        As for `ml.LeeCarter`.
    jump_off : "observed", "fitted" or "smoothed"
        "observed" scales forecasts by the last year's observed over fitted dx, and "smoothed" by that ratio
        smoothed over age.
    """

    why_invalid = "the moments admit no density"
    description = "random walks of five moments of the age at death, and the density of maximum entropy"
    citation = "Pascariu, Lenart and Canudas-Romo (2019)"

    @property
    def replaces_zeros(self) -> bool:
        """Whether zeros need replacing, which they do only in a jump-off from the data."""
        return self.jump_off != "fitted"

    def learn(self, history: History) -> Moments:
        """Fit a density to each year's moments, and a random walk to the moments."""
        ages, seen = history.ages, history.observed
        if len(ages) < 7:
            raise DataError(f"MEM5 needs at least 7 age groups, not {len(ages)}.")
        moments = moments_of(history.dx, ages)
        fitted = np.full_like(history.dx, np.nan)
        fitted[seen], multipliers = distribution_with(moments[seen], ages, np.zeros(5))
        with np.errstate(divide="ignore", over="ignore"):  # the density's tails can underflow
            correction = np.exp(self.jump_off_residuals(np.log(history.positive_dx / fitted), history))
        return {
            "fitted": history.rates_from_dx(fitted),
            "correction": correction,
            "signs": np.sign(history.last(moments)),
            "multipliers": multipliers[-1].copy(),
            "walk": time_series.fit_walk(np.log(np.abs(moments))),
        }

    def notes(self, learnt: Moments, history: History) -> list[str]:
        """Say if a moment changed its sign, which a walk of logarithms cannot do."""
        signs = np.sign(moments_of(history.dx[history.observed], history.ages))
        if np.all(signs == learnt["signs"]):
            return []
        return ["A moment changes sign over the years; it keeps its last sign."]

    def project(self, learnt: Moments, history: History, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Continue the walk, and find each year's density. Where there is none, the rates are NaN."""
        ages = history.ages
        moments = learnt["signs"] * np.exp(time_series.simulate_walk(learnt["walk"], horizon, paths, rng))
        shares = np.full((paths, horizon, len(ages)), np.nan)
        multipliers = np.tile(learnt["multipliers"], (paths, 1))
        for year in range(horizon):
            found, new_multipliers = distribution_with(moments[:, year], ages, multipliers)
            is_solved = has_moments(found, moments[:, year], ages)
            shares[is_solved, year] = found[is_solved]
            multipliers[is_solved] = new_multipliers[is_solved]
        rates = history.rates_from_dx(shares * learnt["correction"])
        least_open_rate = 0.5  # as a share of its observed mean
        # The moments see the open group as one point. As deaths pile up there, the rate before it says less and less.
        rates[..., -1] = np.maximum(rates[..., -1], least_open_rate * np.nanmean(history.mx[:, -1]))
        return rates
