"""Lasting changes in the rate of improvement, which `ml.Dynamic` adds to the forecast of a walk with one drift.

The *improvement* of a step is the share by which all death rates would have to fall to add as many years of life. Less
the drift's own, it is

    departure[t] = offset + swing[t] + noise[t],    swing[t] = persistence swing[t - 1] + innovation[t]

The noise is that of the walk's steps. The offset is constant: it lets the long-run rate differ from the drift, which
was estimated as if there were no swings. A Kalman filter finds both from each drawn path, and they are then simulated
onwards. Arrays are of one series, with a row for each path.
"""

import numpy as np

from mortlab.fitting.space import Space
from mortlab.forecasting.history import History, gain_from_one_percent, lived_under, name_of_years_lived
from mortlab.forecasting.unusual_years import FEWEST_YEARS
from mortlab.models.schedule import rates_of
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding

# Per year. They were chosen by backtests of six populations, which `benchmarks/laws_through_time.py` names.
SWING_SD, PERSISTENCE, OFFSET_SD = 0.01, 0.95, 0.02


@np.errstate(all="ignore")
def gradient_of_improvement(space: Space, history: History, centre: Array, step_sd: Array) -> Array:
    """Return the improvement per unit of each unconstrained parameter, by central differences of one step's sd."""
    points = np.vstack([centre, centre + np.diag(step_sd), centre - np.diag(step_sd)])
    rates = rates_of(space.law, space.with_fixed(space.values(points)), history.groups)
    above, below = np.split(lived_under(history, rates[1:]), 2)
    gradient = (above - below) / (2 * step_sd) / _years_per_improvement(history, rates[0])
    return np.where(np.isfinite(gradient), gradient, 0)  # a step may lead to invalid rates


def future_shifts(
    innovations: Array,
    covariance: Array,
    gradient: Array,
    *,
    years: int,
    student_df: float,
    horizon: int,
    rng: np.random.Generator,
) -> Array:
    """Simulate what lasting changes add to the unconstrained parameters, as (path, future step, parameter).

    `innovations` are the past steps less the drift, as (path, step, parameter), and `covariance` is each path's Σ.
    A step is `years` long.
    """
    noise_sd = np.sqrt(np.maximum(covariance @ gradient @ gradient, np.finfo(float).tiny))
    departures = innovations @ gradient / noise_sd[:, None]
    # Free parameters that hardly move life expectancy would have to go far to give it a swing of the usual size.
    swing_sd = np.minimum(SWING_SD * years / noise_sd, np.sqrt(years))
    sds = np.outer(swing_sd, [OFFSET_SD / SWING_SD, 1])
    persistence = np.array([1, PERSISTENCE**years])
    # The inverse of a Student-t step's expected weight, so that a war or an epidemic says less about the trend.
    noise_variances = (student_df + departures**2) / (student_df + 1)

    mean, uncertainty = filter_departures(departures, noise_variances, sds, persistence)
    state = mean + (np.linalg.cholesky(uncertainty) @ rng.standard_normal((*mean.shape, 1)))[..., 0]
    future = np.empty((len(state), horizon))
    for step in range(horizon):
        state = persistence * state + sds * np.sqrt(1 - persistence**2) * rng.standard_normal(state.shape)
        future[:, step] = state.sum(axis=1)

    # The regression of a step on its improvement: the parameters move together as they do from year to year.
    direction = covariance @ gradient / noise_sd[:, None]
    return np.asarray(np.cumsum(future, axis=1)[:, :, None] * direction[:, None])


def filter_departures(departures: Array, noise_variances: Array, sds: Array, persistence: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of the last step's offset and swing, given the (path, step) departures.

    `sds` is (path, 2), and holds the stationary sds of the two.
    """
    stationary = sds[:, :, None] ** 2 * np.eye(2)
    kept = np.outer(persistence, persistence)
    mean, covariance = np.zeros_like(sds), stationary
    for departure, noise_variance in zip(departures.T, noise_variances.T):
        mean, covariance = persistence * mean, kept * covariance + (1 - kept) * stationary
        with_departure = covariance.sum(axis=2)
        gain = with_departure / (with_departure.sum(axis=1) + noise_variance)[:, None]
        mean = mean + gain * (departure - mean.sum(axis=1))[:, None]
        covariance = covariance - gain[:, :, None] * with_departure[:, None]
    return mean, covariance


@np.errstate(all="ignore")
def about_stagnation(space: Space, history: History, years: Array, values: Array) -> list[Finding]:
    """Warn if the (draw, year, parameter) values of these recent years hardly improve. Forecasts then fail most."""
    if len(years) < FEWEST_YEARS:  # too few for a trend, which has its own warning
        return []
    rates = rates_of(space.law, space.with_fixed(values), history.groups)
    lived = np.nanmedian(lived_under(history, rates), axis=0)
    gain = np.cov(years, lived)[0, 1] / np.var(years, ddof=1)  # the slope of a line through them
    rate = gain / _years_per_improvement(history, np.nanmedian(rates, axis=(0, 1)))
    slow = 0.01  # about half the usual rate
    if not rate < slow:
        return []
    text = (
        f"Mortality improved by under {slow:.0%} a year from {years[0]} to {years[-1]}: {name_of_years_lived(history)} "
        f"changed by {gain:+.2f} a year. The forecast carries that on, but such stagnation has often ended in faster "
        "improvement, so it may be too pessimistic and its intervals too narrow. Compare ml.CoherentTrend(), whose "
        "prior expects the usual rate of improvement."
    )
    return [Finding("stagnation", text)]


def _years_per_improvement(history: History, rates: Array) -> float:
    """Return the years of life that a small cut in all of these rates adds, per unit of the cut."""
    return 100 * gain_from_one_percent(history, rates)
