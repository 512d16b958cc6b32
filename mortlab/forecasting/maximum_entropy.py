"""`ml.MEM5`: forecast the moments of the ages at death, and rebuild the distribution from them."""

from dataclasses import dataclass
from math import comb

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.forecasting import time_series
from mortlab.forecasting.factor_models import last_known
from mortlab.forecasting.forecaster import Parts, SeriesForecaster
from mortlab.forecasting.panel import Panel
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

_ORDERS = np.arange(1, 6)
# Keeps the multipliers finite when simulated moments belong to no distribution.
_RIDGE = 1e-10
# A density that misses any of its moments by more than this share is no solution.
_TOLERANCE = 1e-3
_LEAST_OPEN_RATE = 0.5  # as a share of its observed mean


def _support(ages: Array) -> tuple[Array, Array]:
    widths = np.diff(ages, append=2 * ages[-1] - ages[-2])
    return ages + widths / 2, widths


def moments_of(shares: Array, ages: Array) -> Array:
    """Mean, variance and standardised moments 3 to 5."""
    points = _support(ages)[0]
    mean = shares @ points
    central = np.einsum("...a,...ak->...k", shares, (points - mean[..., None])[..., None] ** _ORDERS[1:])
    return np.concatenate(
        [mean[..., None], central[..., :1], central[..., 1:] / central[..., :1] ** (_ORDERS[2:] / 2)], axis=-1
    )


@np.errstate(all="ignore")
def distribution_with(moments: Array, ages: Array, multipliers: Array) -> tuple[Array, Array]:
    """The distributions of maximum entropy with these (row, 5) moments, by Newton's method with step halving."""
    points, widths = _support(ages)
    middle, half = (points[0] + points[-1]) / 2, (points[-1] - points[0]) / 2
    powers = ((points - middle) / half)[:, None] ** np.arange(11)
    mean, sd = (moments[:, 0] - middle) / half, np.sqrt(moments[:, 1]) / half
    central = [1, 0, sd**2, *(moments[:, order - 1] * sd**order for order in (3, 4, 5))]
    wanted = np.column_stack([sum(comb(n, k) * central[k] * mean ** (n - k) for k in range(n + 1)) for n in _ORDERS])

    def dual(values: Array, target: Array) -> tuple[Array, Array]:
        logs = values @ powers[:, 1:6].T
        top = logs.max(axis=1, keepdims=True)
        weights = widths * np.exp(logs - top)
        total = weights.sum(axis=1, keepdims=True)
        return (np.log(total) + top)[:, 0] + (values * (_RIDGE * values / 2 - target)).sum(axis=1), weights / total

    multipliers = np.array(np.broadcast_to(multipliers, wanted.shape))
    (value, shares), rows, reach = dual(multipliers, wanted), np.arange(len(wanted)), np.ones(len(wanted))
    for _ in range(200):
        raw = shares[rows] @ powers
        gradient = raw[:, 1:6] - wanted[rows] + _RIDGE * multipliers[rows]
        hessian = raw[:, _ORDERS[:, None] + _ORDERS] - raw[:, 1:6, None] * raw[:, None, 1:6] + _RIDGE * np.eye(5)
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        trial = multipliers[rows] - reach[rows, None] * step
        new_value, new_shares = dual(trial, wanted[rows])
        better = new_value < value[rows]
        multipliers[rows[better]], value[rows[better]], shares[rows[better]] = (
            trial[better],
            new_value[better],
            new_shares[better],
        )
        reach[rows] = np.where(better, np.minimum(2 * reach[rows], 1), reach[rows] / 4)
        if not len(rows := rows[((step * gradient).sum(axis=1) > 1e-10) & (reach[rows] > 1e-8)]):
            break
    return shares + 1e-300, multipliers


@np.errstate(all="ignore")
def has_moments(shares: Array, moments: Array, ages: Array) -> Array:
    """Whether each distribution has the moments asked for. One near zero is judged on the scale of 1."""
    misses = np.abs(moments_of(shares, ages) - moments) / np.maximum(np.abs(moments), 1)
    return np.all(misses < _TOLERANCE, axis=-1)


@dataclass(frozen=True, kw_only=True)
class MEM5(SeriesForecaster):
    """Pascariu, Lenart and Canudas-Romo (2019): five moments of dx on random walks, and the density of maximum entropy.

    jump_off: "observed" scales forecasts by the last year's observed over fitted dx; "fitted" does not.
    exclude_years: years to leave out of the fit, such as those of a war or a pandemic.

    The random walks can reach moments that no distribution on these ages has. Such a path keeps its last valid rates,
    and the forecast's warnings count them.
    """

    _why_invalid = "the moments admit no density"

    def _learn(self, data: Mortality, panel: Panel, row: int, notes: list[str]) -> Parts:
        if len(panel.ages) < 7:
            raise DataError(f"MEM5 needs at least 7 age groups, not {len(panel.ages)}.")
        seen, moments = panel.observed[row], moments_of(panel.dx[row], panel.ages)
        fitted = np.full_like(panel.dx[row], np.nan)
        fitted[seen], multipliers = distribution_with(moments[seen], panel.ages, np.zeros(5))
        signs = np.sign(moments[seen])
        notes += ["A moment changes sign over the years; it keeps its last sign."] * bool(np.any(signs != signs[-1]))
        return {
            "fitted": panel.rates_from_shares(fitted, row),
            "correction": last_known(panel.positive_shares(row, notes) / fitted)
            if self._observed
            else np.ones(len(panel.ages)),
            "signs": signs[-1],
            "multipliers": multipliers[-1],
            "walk": time_series.fit_walk(np.log(np.abs(moments))),
        }

    def _project(
        self, parts: Parts, panel: Panel, row: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        moments = parts["signs"] * np.exp(time_series.simulate_walk(parts["walk"], horizon, paths, rng))
        shares = np.full((paths, horizon, len(panel.ages)), np.nan)
        multipliers = np.tile(parts["multipliers"], (paths, 1))
        for year in range(horizon):
            found, new_multipliers = distribution_with(moments[:, year], panel.ages, multipliers)
            is_solved = has_moments(found, moments[:, year], panel.ages)
            shares[is_solved, year] = found[is_solved]
            multipliers[is_solved] = new_multipliers[is_solved]
        rates = panel.rates_from_shares(shares * parts["correction"], row)
        # The moments see the open group as one point. As deaths pile up there, the rate before it says less and less.
        rates[..., -1] = np.maximum(rates[..., -1], _LEAST_OPEN_RATE * np.nanmean(panel.mx[row, :, -1]))
        return rates
