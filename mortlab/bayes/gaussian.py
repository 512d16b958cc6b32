"""The posterior of a random walk's whole position when the log-likelihood is quadratic, which is Gaussian.

Each year's state touches only the year before, the year after and the drift. So the precision matrix has few blocks
that are not zero, and so has its Cholesky factor U, which costs time in proportion to the number of years. With U'U the
precision, and g the log posterior's gradient at the quadratic's centre,

    position = centre + U⁻¹ (U'⁻¹ g + white),

in which `white` is standard normal. `unwhiten` is that map, and `whiten` is its inverse.

A true log-likelihood is not quadratic. Its expansion at the mode, which `find_mode` finds, gives the *Gaussian
approximation* on which Laplace's method and the samplers build.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mortlab.bayes.walk import Noise, WalkPrior, coupled_states, innovation, log_prior
from mortlab.support.arrays import Array
from mortlab.support.compiling import arithmetic, compiled, in_place
from mortlab.support.elementary import add_multiple, dot
from mortlab.support.newton import Batch, Evaluation, Steps, minimise


class Quadratic(NamedTuple):
    """The log-likelihood's expansion, g'd - d'Id / 2 at a distance d from the position `centre`.

    `gradient` is (year, state), and `information` is (year, state, state).
    """

    centre: Array
    gradient: Array
    information: Array


class GaussianPath(NamedTuple):
    """The factor U, as (row of the position, state, column), and the shift U'⁻¹ g beside it.

    The columns are, in order: the states of the same row, those of the next year, the drifts, and the shift. Zeros pad
    them to a multiple of four, which the processor takes at once.
    `log_marginal` is the log density of the log sds with the position integrated out, up to a constant.
    """

    centre: Array
    factor: Array
    log_marginal: float

    def predicted_gain(self) -> float:
        """Return how much higher the log posterior is at the Gaussian's mean than at the centre."""
        return float(np.sum(self.factor[..., 3 * self.centre.shape[1]] ** 2) / 2)


class Mode(NamedTuple):
    """The most probable position for some noise, as the `quadratic` that is centred there."""

    quadratic: Quadratic
    converged: bool


Expansion = Callable[[Array], tuple[float, Quadratic]]  # gives the log-likelihood of a position, and its quadratic


def find_mode(
    expand: Expansion, start: Array, prior: WalkPrior, noise: Noise, ridge: Callable[[Array], Array], most_steps: int
) -> Mode:
    """Maximise the posterior of the whole position. Each Newton step goes to the mean of a Gaussian approximation.

    `ridge` takes the information, and returns the diagonal matrices that a damping of 1 adds to it.
    """

    def evaluate(positions: Array, rows: Array | None = None) -> Evaluation:
        """Give the derivatives of the likelihood alone, since `condition` adds those of the prior."""
        loglik, (position, gradient, information) = expand(positions[0])
        loss = np.nan_to_num([-loglik - log_prior(position, prior, noise)], nan=np.inf, posinf=np.inf)
        return Evaluation(loss, -gradient[None], information[None])

    def solve(batch: Batch, rows: Array) -> Steps:
        position, gradient, information = batch.points[0], -batch.gradient[0], batch.hessian[0]
        added = batch.damping[0] * ridge(information)
        undamped = condition(Quadratic(position, gradient, information), prior, noise)
        damped = condition(Quadratic(position, gradient, information + added), prior, noise)
        trial = unwhiten(damped, np.zeros(position.size))
        from_ridge = np.sum(np.diagonal(added, axis1=-2, axis2=-1) * (trial - position)[1:-1] ** 2)
        predicted, remaining = damped.predicted_gain() + from_ridge / 2, undamped.predicted_gain()
        return Steps(trial[None], np.array([predicted]), np.array([np.fmax(remaining, predicted)]))

    batch = Batch.at(start[None], evaluate(start[None]), damping=1.0)
    minimise(batch, evaluate, solve, most_steps, tolerance=0.01)
    return Mode(Quadratic(batch.points[0], -batch.gradient[0], batch.hessian[0]), bool(batch.converged[0]))


@compiled
def condition(quadratic: Quadratic, prior: WalkPrior, noise: Noise) -> GaussianPath:
    """Return the posterior. Its `log_marginal` is the log prior at the centre, minus log det U, plus |U'⁻¹ g|² / 2."""
    rows, size = quadratic.centre.shape
    later_columns = _padded(2 * size + 1)
    factor = np.zeros((rows, size, _padded(size + later_columns)))
    density = _add_priors(quadratic.centre, prior, noise, factor)
    _add_years(quadratic, factor)
    density += _add_innovations(quadratic.centre, prior, noise, np.zeros((2, size)), factor)
    density += _factorise(factor, np.zeros((2 * size, later_columns)))
    return GaussianPath(quadratic.centre, factor, density)


@arithmetic
def _padded(count: int) -> int:
    return (count + 3) // 4 * 4


@in_place
def _add_priors(centre: Array, prior: WalkPrior, noise: Noise, factor: Array) -> float:
    """Start the precision and gradient from the priors of the start and the drift. Return those and the sds' priors."""
    steps, size = len(centre) - 2, centre.shape[1]
    density = 0.0
    for k in range(size):
        start_gap = prior.initial_mean[k] - centre[0, k]
        drift_gap = prior.drift_mean[k] - centre[-1, k]
        factor[0, k, k], factor[0, k, 3 * size] = prior.initial_precision[k], prior.initial_precision[k] * start_gap
        factor[-1, k, k], factor[-1, k, 3 * size] = prior.drift_precision[k], prior.drift_precision[k] * drift_gap
        density -= (prior.initial_precision[k] * start_gap**2 + prior.drift_precision[k] * drift_gap**2) / 2
        # The inverse gamma, as a density of the log sd, with the innovations' normalising constants.
        density -= (steps + 2 * prior.shape[k]) * math.log(noise.sd[k])
        density -= prior.rate[k] * noise.coupling[k, k] / noise.sd[k] ** 2
    return density


@in_place
def _add_years(quadratic: Quadratic, factor: Array) -> None:
    """Start each year's block from its gradient and information."""
    steps, size = quadratic.gradient.shape
    for t in range(steps):
        for k in range(size):
            factor[t + 1, k, 3 * size] = quadratic.gradient[t, k]
            for j in range(size):
                factor[t + 1, k, j] = quadratic.information[t, k, j]


@in_place
def _add_innovations(centre: Array, prior: WalkPrior, noise: Noise, work: Array, factor: Array) -> float:
    """Add each step now - before - drift to the precision and gradient, and return their log density at the centre."""
    size = centre.shape[1]
    root, surprise = work[0], work[1]
    density = 0.0
    for t in range(len(centre) - 2):
        for k in range(size):
            root[k], surprise[k] = math.sqrt(noise.weights[t, k]) / noise.sd[k], innovation(centre, t, k)
        for k in range(size):
            before, now, drift = factor[t, k], factor[t + 1, k], factor[-1, k]
            force = 0.0
            for j in coupled_states(prior, k):
                precision = root[k] * noise.coupling[k, j] * root[j]
                force += precision * surprise[j]
                before[j] += precision
                before[size + j] = -precision
                before[2 * size + j] += precision
                now[j] += precision
                now[2 * size + j] = -precision
                drift[j] += precision
            density -= force * surprise[k] / 2
            before[3 * size] += force
            now[3 * size] -= force
            drift[3 * size] += force
    return density


@in_place
def _factorise(factor: Array, products: Array) -> float:
    """Turn the precision and gradient into U and the shift, a block at a time. Return |shift|² / 2 - log det U.

    `products` gathers what the finished rows take from the next year's block and from the drift's. It has a row for
    each of those blocks' states, and the factor's columns from the next year's on.
    """
    rows, size, _ = factor.shape
    density = 0.0
    for t in range(rows):
        block = factor[t]
        _take_products(block, products, t == rows - 1)
        density += _eliminate(block)
        for k in range(size):
            beyond = block[k, size:]
            for later in range(2 * size):
                if beyond[later] != 0:
                    add_multiple(products[later], beyond[later], beyond)
    return density


@in_place
def _take_products(block: Array, products: Array, is_drift: bool) -> None:
    """Subtract a block's part of the products, and clear that part."""
    size = len(block)
    for k in range(size):
        row, taken = block[k], products[size + k if is_drift else k]
        of_drifts = taken[size:]
        for j in range(size):
            row[j] -= of_drifts[j] if is_drift else taken[j]
            row[2 * size + j] -= 0.0 if is_drift else of_drifts[j]
        row[3 * size] -= taken[2 * size]
        for j in range(len(taken)):
            taken[j] = 0.0


@in_place
def _eliminate(block: Array) -> float:
    """Do Cholesky's elimination within a block, and return its part of |shift|² / 2 - log det U."""
    size = len(block)
    determinant, squares = 1.0, 0.0
    for k in range(size):
        row, diagonal = block[k], math.sqrt(block[k, k])
        for j in range(len(row)):
            row[j] /= diagonal
        for later in range(k + 1, size):
            add_multiple(block[later], -row[later], row)
        determinant *= diagonal
        squares += row[3 * size] * row[3 * size]
    return squares / 2 - math.log(determinant)


@in_place
def solve_lower(gaussian: GaussianPath, vector: Array, taken: Array) -> None:
    """Replace a (row, state) array by U'⁻¹ times it. `taken` is room for a row of the factor, filled with zeros."""
    rows, size = vector.shape
    for t in range(rows):
        for k in range(size):
            taken[k] = taken[2 * size + k] if t == rows - 1 else taken[size + k]
            taken[size + k] = 0.0
        for k in range(size):
            row = gaussian.factor[t, k]
            vector[t, k] = (vector[t, k] - taken[k]) / row[k]
            add_multiple(taken, vector[t, k], row)


@compiled
def unwhiten(gaussian: GaussianPath, white: Array) -> Array:
    """Return the position whose standardised coordinates are `white`, by back substitution."""
    rows, size, width = gaussian.factor.shape
    position, offsets = np.zeros((rows, size)), np.zeros(width)
    for t in range(rows - 1, -1, -1):
        _step_back(offsets, size, t == rows - 2)
        for k in range(size - 1, -1, -1):
            row = gaussian.factor[t, k]
            offsets[k] = (white[t * size + k] + row[3 * size] - dot(row, offsets)) / row[k]
            position[t, k] = gaussian.centre[t, k] + offsets[k]
    return position


@compiled
def whiten(gaussian: GaussianPath, position: Array) -> Array:
    """Return a position's standardised coordinates, U (position - centre) - U'⁻¹ g."""
    rows, size, width = gaussian.factor.shape
    white, offsets = np.zeros(rows * size), np.zeros(width)
    for t in range(rows - 1, -1, -1):
        _step_back(offsets, size, t == rows - 2)
        for k in range(size):
            offsets[k] = position[t, k] - gaussian.centre[t, k]
        for k in range(size):
            row = gaussian.factor[t, k]
            white[t * size + k] = dot(row, offsets) - row[3 * size]
    return white


@arithmetic
def _step_back(offsets: Array, size: int, was_drift: bool) -> None:
    """Move the last block's offsets from the centre to the columns in which earlier rows of the factor meet them."""
    first = 2 * size if was_drift else size
    for k in range(size):
        offsets[first + k], offsets[k] = offsets[k], 0.0
