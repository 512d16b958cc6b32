"""The future of an age-period-cohort model.

The period indices take a joint random walk with drift. The cohort effect is an ARIMA model with a drift, or an AR(1) if
the constraints have taken out its curvature too. To each path is added, to first order, what one draw of the errors of
all the estimates would change in it.
"""

import numpy as np

from mortlab.forecasting.history import History
from mortlab.forecasting.models import time_series
from mortlab.forecasting.models.apc import poisson
from mortlab.forecasting.models.apc.structure import ApcTerms, ChosenCells, Structure, cohort_places
from mortlab.support.arrays import Array


def log_rates(
    structure: Structure,
    terms: ApcTerms,
    chosen: ChosenCells,
    history: History,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Simulate (path, year, age) log rates at the ages fitted. `shape` has the numbers of paths and of years."""
    paths, horizon = shape
    errors = poisson.errors(structure, terms, time_series.normals(rng, paths, structure.size))
    a_errors, b_errors, k_errors, gamma_errors = (errors[:, places] for places in structure.places)
    future = len(history.years) + np.arange(horizon)

    walk = time_series.fit_walk(on_grid(terms.k.T, chosen.years, len(history.years)))
    k = time_series.simulate_walk(walk, horizon, paths, rng)
    k_shifts = line_through_ends(k_errors, chosen.years, future).transpose(0, 2, 1)
    logs: Array = terms.a + (k + k_shifts) @ terms.b + k[..., structure.free] @ b_errors
    if structure.has_a:
        logs += a_errors[:, None]
    if structure.cohort_shape is not None:
        cohorts = cohort_places(history, future)[:, chosen.ages]
        gamma = _cohort_paths(structure, terms.gamma, gamma_errors, chosen.cohorts, cohorts.max() + 1, rng)
        logs += structure.cohort_shape * gamma[:, cohorts]
    return logs


def _cohort_paths(
    structure: Structure, gamma: Array, errors: Array, places: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return (path, cohort) effects for the first `count` cohorts of the grid."""
    cells_seen = np.bincount(structure.cells.cohort)
    fewest_cells = 4  # a cohort seen in fewer is mostly noise, so its effect is forecast as an unborn one's is
    is_known = cells_seen >= min(fewest_cells, cells_seen.max())
    gamma, errors, places = gamma[is_known], errors[:, is_known], places[is_known]
    past, unborn = np.arange(places[-1] + 1), np.arange(places[-1] + 1, count)
    if len(structure.cohort_trends) > 2:
        process = time_series.fit_ar1(on_grid(gamma, places, len(past)))
        ahead = time_series.simulate_arima(process, len(unborn), len(errors), rng)
    else:
        # A steep trend would swamp the fit of the rest, so it is taken out first, and put back after.
        level = gamma - line_through_ends(gamma, places, places)
        process = time_series.fit_arima(on_grid(level, places, len(past)), is_trending=True)
        ahead = time_series.simulate_arima(process, len(unborn), len(errors), rng)
        ahead += line_through_ends(gamma + errors, places, unborn)
    seen = np.array([np.interp(past, places, gamma + error) for error in errors])
    return np.hstack([seen, ahead])


def line_through_ends(values: Array, places: Array, at: Array) -> Array:
    """Continue a series, given along the last axis, as its drift would: on the line through its ends."""
    slopes = (values[..., -1:] - values[..., :1]) / max(places[-1] - places[0], 1)
    continued: Array = values[..., -1:] + slopes * (at - places[-1])
    return continued


def on_grid(values: Array, places: Array, count: int) -> Array:
    """Put values at these places along their first axis, and NaN at the others."""
    spread = np.full((count, *values.shape[1:]), np.nan)
    spread[places] = values
    return spread
