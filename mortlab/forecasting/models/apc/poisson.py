"""The family's engine: `estimate` fits a model, and `future_log_rates` continues it.

The fit is by maximum likelihood for deaths that are Poisson, with mean exposure times the model's rate.

The period indices take a joint random walk with drift. The cohort effect is an ARIMA model with a drift, or an AR(1) if
the constraints have taken out its curvature too. To each path is added, to first order, what one draw of the errors of
all the estimates would change in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortlab.forecasting.goodness import deviance_terms
from mortlab.forecasting.history import History
from mortlab.forecasting.models import time_series
from mortlab.forecasting.models.apc.structure import ApcTerms, ChosenCells, Expected, Structure, cohort_places
from mortlab.support.arrays import Array
from mortlab.support.newton import LEAST_DAMPING, Batch, Evaluation, Steps, minimise

_TOLERANCE = 5e-7  # in log-likelihood
_LEAST_RIDGE = LEAST_DAMPING**2


class PoissonFit(NamedTuple):
    """The terms at the end of a descent."""

    terms: ApcTerms
    deviance: float
    converged: bool


def estimate(structure: Structure) -> PoissonFit:
    """Fit the model with no starting values. Each k then sums to 0 if there is an a, and each estimated b to 1."""
    found = _race(structure, _starts(structure))
    b = found.terms.b.copy()
    b[structure.free] /= b[structure.free].sum(axis=1, keepdims=True)
    # Given b the model is linear, so least squares finds the same rates again, with the constraints met exactly.
    terms = _least_squares(replace(structure, shapes=b), structure.predictor(found.terms))
    return found._replace(terms=terms)


def _starts(structure: Structure) -> list[ApcTerms]:
    """Take each unknown b from the singular vectors of the log rates, and all else from least squares."""
    cells, b = structure.cells, structure.shapes.copy()
    observed = structure.link.predictor((cells.deaths + 0.5) / cells.exposure)
    if not len(structure.free):
        return [_least_squares(structure, observed)]

    surface = np.zeros((cells.year.max() + 1, b.shape[1]))
    age_means = np.bincount(cells.age, observed) / np.bincount(cells.age)
    weights = np.sqrt(np.bincount(cells.age, cells.deaths + 0.5))  # so that the noise of sparse ages does not lead
    surface[cells.year, cells.age] = observed - structure.has_a * age_means[cells.age]
    patterns = np.linalg.svd(surface * weights, full_matrices=False).Vh[: len(structure.free)] / weights
    b[structure.free] = patterns / np.linalg.norm(patterns, axis=1, keepdims=True)
    shapes = [b]
    if structure.cohort_shape is not None:
        # Where b is the same at all ages, the period and the cohort term can trade their trend without limit. No
        # descent crosses that ridge, so a second one starts on its other side, with b's pattern turned over.
        turned = b.copy()
        turned[structure.free[0]] = 2 * b[structure.free[0]].mean() - b[structure.free[0]]
        shapes.append(turned)
    return [_least_squares(replace(structure, shapes=each), observed) for each in shapes]


def _least_squares(structure: Structure, values: Array) -> ApcTerms:
    """Fit a model that is linear in its parameters to values of its predictor, each weighted by its deaths."""
    zero = structure.unpack(np.zeros(structure.size))
    weights = structure.cells.deaths + 0.5
    information = _information(structure, zero, weights)
    score = structure.jacobian(zero).T @ (weights * values)
    return structure.unpack(_step(information, score, structure.constraints(zero), _LEAST_RIDGE))


def _race(structure: Structure, starts: list[ApcTerms]) -> PoissonFit:
    """Descend from all the starts in step, and give up one that creeps along a ridge above an optimum already found."""

    def evaluate(vectors: Array, rows: Array | None = None) -> Evaluation:
        by_point = [_loss_and_derivatives(structure, structure.unpack(vector)) for vector in vectors]
        return Evaluation(*map(np.array, zip(*by_point)))

    def solve(batch: Batch, rows: Array) -> Steps:
        by_point = [_trial(structure, batch, row) for row in rows]
        return Steps(*map(np.array, zip(*by_point)))

    vectors = np.array([structure.pack(terms) for terms in starts])
    batch = Batch.at(vectors, evaluate(vectors), damping=1e-3)
    is_given_up = np.zeros(len(starts), dtype=bool)
    most_steps, steps_to_catch_up = 500, 50
    for _ in range(most_steps):
        minimise(batch, evaluate, solve, 1, _TOLERANCE)
        best_optimum = batch.loss[batch.converged & ~is_given_up].min(initial=np.inf)
        is_given_up |= (batch.predicted > 0) & (batch.loss - steps_to_catch_up * batch.predicted > best_optimum)
        batch.predicted[is_given_up] = 0.0
        if not batch.predicted.any():
            break
    best = int(np.argmin(batch.loss))
    converged = batch.converged[best] and not is_given_up[best]
    # So near the optimum, one more step doubles the number of correct digits.
    vector = _trial(structure, batch, best)[0] if converged else batch.points[best]
    terms = structure.unpack(vector)
    return PoissonFit(terms, 2 * _loss_and_derivatives(structure, terms)[0], bool(converged))


@np.errstate(all="ignore")
def _loss_and_derivatives(structure: Structure, terms: ApcTerms) -> tuple[float, Array, Array]:
    """Return half the deviance, with its gradient and its Hessian."""
    expected = structure.expected(terms)
    loss = float(deviance_terms(structure.cells.deaths, expected.deaths).sum()) / 2
    gradient = -structure.jacobian(terms).T @ expected.score
    return loss if np.isfinite(loss) else np.inf, gradient, _curvature(structure, terms, expected)


def _trial(structure: Structure, batch: Batch, row: int) -> tuple[Array, float, float]:
    """Return the fields of `Steps` for one point."""
    terms, score, curvature = structure.unpack(batch.points[row]), -batch.gradient[row], batch.hessian[row]
    constraints = structure.constraints(terms)
    # These likelihoods have very flat directions, so the ridge must span twice as many powers of ten as the damping.
    step = _step(curvature, score, constraints, batch.damping[row] ** 2)
    predicted = remaining = score @ step - step @ curvature @ step / 2
    if predicted < _TOLERANCE:
        remaining = np.nan_to_num(score @ _step(curvature, score, constraints, _LEAST_RIDGE) / 2, nan=np.inf)
    trial = batch.points[row] + step
    if len(structure.free) and np.isfinite(step).all():
        trial = structure.pack(_refitted_given_b(structure, structure.unpack(trial), terms))
    return trial, predicted, remaining


def _refitted_given_b(structure: Structure, trial: ApcTerms, before: ApcTerms) -> ApcTerms:
    """Fit the other terms anew for a trial's b, so that a step can follow the curved valley of the product b k."""
    expected = structure.expected(before)
    # The likelihood is expanded at the last rates, since the trial's own may be far off.
    residuals = expected.score + expected.information * (structure.predictor(before) - structure.predictor(trial))
    others = np.setdiff1d(np.arange(structure.size), structure.places.b)
    information = _information(structure, trial, expected.information)[np.ix_(others, others)]
    constraints = structure.constraints(trial)[:, others]
    score = (structure.jacobian(trial).T @ residuals)[others]
    vector = structure.pack(trial)
    vector[others] += _step(information, score, constraints[constraints.any(axis=1)], _LEAST_RIDGE)
    return structure.unpack(vector)


def _step(curvature: Array, score: Array, constraints: Array, ridge: float) -> Array:
    """Solve curvature @ step = score within the constraints. The step is NaN if the quadratic has no maximum."""
    from scipy.linalg import cho_factor, cho_solve

    scale = 1 / np.sqrt(np.diag(curvature) + 1e-12)
    scaled_constraints = constraints * scale
    scaled_constraints /= np.linalg.norm(scaled_constraints, axis=1, keepdims=True)
    system = curvature * np.outer(scale, scale) + scaled_constraints.T @ scaled_constraints
    try:
        factor = cho_factor(system + ridge * np.eye(len(score)), check_finite=False)
    except np.linalg.LinAlgError:
        return np.full(len(score), np.nan)
    free_step = cho_solve(factor, scale * score, check_finite=False)
    reactions = cho_solve(factor, scaled_constraints.T, check_finite=False)
    multipliers = np.linalg.lstsq(scaled_constraints @ reactions, scaled_constraints @ free_step)[0]  # Lagrange's
    step: Array = scale * (free_step - reactions @ multipliers)
    return step


def _information(structure: Structure, terms: ApcTerms, weights: Array) -> Array:
    jacobian = structure.jacobian(terms)
    return np.asarray((jacobian.T @ jacobian.multiply(weights[:, None])).toarray())


def _curvature(structure: Structure, terms: ApcTerms, expected: Expected) -> Array:
    """Return minus the log-likelihood's second derivatives. A product b k adds its residual to the information."""
    cells, places = structure.cells, structure.places
    curvature = _information(structure, terms, expected.curvature)
    for b_places, index in zip(places.b, structure.free):
        rows, columns = b_places[cells.age], places.k[index, cells.year]
        curvature[rows, columns] -= expected.score
        curvature[columns, rows] -= expected.score
    return curvature


def future_log_rates(
    structure: Structure,
    terms: ApcTerms,
    chosen: ChosenCells,
    history: History,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Simulate (path, year, age) log rates at the ages fitted. `shape` has the numbers of paths and of years."""
    paths, horizon = shape
    errors = _errors(structure, terms, time_series.normals(rng, paths, structure.size))
    a_errors, b_errors, k_errors, gamma_errors = (errors[:, places] for places in structure.places)
    future = len(history.years) + np.arange(horizon)

    walk = time_series.fit_walk(on_grid(terms.k.T, chosen.years, len(history.years)))
    k = time_series.simulate_walk(walk, horizon, paths, rng)
    k_shifts = line_through_ends(k_errors, chosen.years, future).transpose(0, 2, 1)
    predictor: Array = terms.a + (k + k_shifts) @ terms.b + k[..., structure.free] @ b_errors
    if structure.has_a:
        predictor += a_errors[:, None]
    if structure.cohort_shape is not None:
        cohorts = cohort_places(history, future)[:, chosen.ages]
        gamma = _cohort_paths(structure, terms.gamma, gamma_errors, chosen.cohorts, cohorts.max() + 1, rng)
        predictor += structure.cohort_shape * gamma[:, cohorts]
    return structure.link.log_rates(predictor)


def _errors(structure: Structure, terms: ApcTerms, normals: Array) -> Array:
    """Turn (draw, parameter) standard normals into errors of the estimates, from their large-sample distribution.

    Their covariance is the inverse information within the constraints, times the dispersion if that exceeds 1.
    """
    from scipy.linalg import null_space

    deaths, expected = structure.cells.deaths, structure.expected(terms)
    constraints = structure.constraints(terms)
    allowed = null_space(constraints) if len(constraints) else np.eye(structure.size)
    precisions, directions = np.linalg.eigh(allowed.T @ _information(structure, terms, expected.information) @ allowed)
    is_informed = precisions > 1e-14 * precisions.max()
    root = allowed @ directions[:, is_informed] / np.sqrt(precisions[is_informed])
    dispersion = deviance_terms(deaths, expected.deaths).sum() / max(len(deaths) - len(precisions), 1)
    drawn: Array = np.sqrt(max(dispersion, 1)) * normals[:, : root.shape[1]] @ root.T
    return drawn


def _cohort_paths(
    structure: Structure, gamma: Array, errors: Array, places: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return (path, cohort) effects for the first `count` cohorts of the grid."""
    process = cohort_process(structure, gamma, places)
    is_known = _is_well_seen(structure)
    gamma, errors, places = gamma[is_known], errors[:, is_known], places[is_known]
    past, unborn = np.arange(places[-1] + 1), np.arange(places[-1] + 1, count)
    ahead = time_series.simulate_arima(process, len(unborn), len(errors), rng)
    if not _is_stationary(structure):
        ahead += line_through_ends(gamma + errors, places, unborn)
    seen = np.array([np.interp(past, places, gamma + error) for error in errors])
    return np.hstack([seen, ahead])


def cohort_process(structure: Structure, gamma: Array, places: Array) -> Array:
    """Choose an ARIMA model by AICc for the effects of the cohorts at these places of the grid."""
    is_known = _is_well_seen(structure)
    gamma, places = gamma[is_known], places[is_known]
    differenced = not _is_stationary(structure)
    if differenced:
        # A steep trend would swamp the fit of the rest, so it is taken out here, and put back in the paths.
        gamma = gamma - line_through_ends(gamma, places, places)
    return time_series.fit_arima(on_grid(gamma, places, places[-1] + 1), differenced, time_series.UP_TO_TWO_TERMS)


def _is_well_seen(structure: Structure) -> Array:
    """Say which cohorts' effects a forecast keeps. One seen in few cells is mostly noise, and counts as unborn."""
    cells_seen = np.bincount(structure.cells.cohort)
    fewest_cells = 4
    return np.asarray(cells_seen >= min(fewest_cells, cells_seen.max()))


def _is_stationary(structure: Structure) -> bool:
    """Say whether the constraints deny the cohort effect a level, a slope and a curvature, so that it stays near 0."""
    return len(structure.cohort_trends) > 2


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
