"""The random walk with drift: its prior, conjugate updates, and Gaussian posterior under a quadratic likelihood.

A chain's `position` has a row per time, starting one step before the data, and the drift as its last row.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal


class Prior(NamedTuple):
    """A flat prior is a precision of zero. `shape` and `rate` are those of each innovation variance's inverse gamma."""

    initial_mean: Array
    initial_precision: Array
    drift_mean: Array
    drift_precision: Array
    shape: Array
    rate: Array
    student_df: float  # 0 for Gaussian innovations
    is_multivariate: bool


class Noise(NamedTuple):
    """Innovation t has covariance D R D, with D = diag(sd / sqrt(weights[t])) and R the inverse of `coupling`."""

    sd: Array
    coupling: Array
    weights: Array


class Quadratic(NamedTuple):
    """A stand-in for the log-likelihood: its gradient and information at `centre`."""

    centre: Array
    gradient: Array
    information: Array


class Gaussian(NamedTuple):
    """Precision L L', and L^-1 times the gradient at the centre. Rows of L hold a band; the drift's rows are full."""

    band: Array
    arrow: Array
    shift: Array


@compiled
def gaussian_for(position: Array) -> Gaussian:
    rows, size = position.shape
    return Gaussian(np.zeros(((rows - 1) * size, 2 * size)), np.zeros((size, rows * size)), np.zeros(rows * size))


@internal
def innovation(position: Array, t: int, k: int) -> float:
    return position[t + 1, k] - position[t, k] - position[-1, k]


@compiled
def condition(quadratic: Quadratic, prior: Prior, noise: Noise, out: Gaussian) -> float:
    """Factorise the posterior of the position; return the log marginal density of the log sds, up to a constant."""
    centre, band, arrow, shift = quadratic.centre, out.band, out.arrow, out.shift
    steps, size = len(centre) - 2, centre.shape[1]
    last, diagonal = (steps + 1) * size, 2 * size - 1
    band[:], arrow[:] = 0.0, 0.0
    value, root = 0.0, np.empty(size)
    for k in range(size):
        for row, mean, precision in (
            (0, prior.initial_mean[k], prior.initial_precision[k]),
            (steps + 1, prior.drift_mean[k], prior.drift_precision[k]),
        ):
            shift[row * size + k] = precision * (mean - centre[row, k])
            value -= precision * (mean - centre[row, k]) ** 2 / 2
        band[k, diagonal], arrow[k, last + k] = prior.initial_precision[k], prior.drift_precision[k]
        value -= (steps + 2 * prior.shape[k]) * math.log(noise.sd[k]) + prior.rate[k] * noise.coupling[k, k] / noise.sd[
            k
        ] ** 2
    for t in range(steps):
        before, now = t * size, (t + 1) * size
        for k in range(size):
            root[k], shift[now + k] = math.sqrt(noise.weights[t, k]) / noise.sd[k], quadratic.gradient[t, k]
            for j in range(k + 1):
                band[now + k, diagonal - k + j] = quadratic.information[t, k, j]
        for k in range(size):
            pull = 0.0
            for j in range(size) if prior.is_multivariate else range(k, k + 1):
                precision = root[k] * noise.coupling[k, j] * root[j]
                pull += precision * innovation(centre, t, j)
                band[now + k, diagonal - size - k + j] -= precision
                arrow[k, before + j] += precision
                arrow[k, now + j] -= precision
                arrow[k, last + j] += precision
                if j <= k:
                    band[before + k, diagonal - k + j] += precision
                    band[now + k, diagonal - k + j] += precision
            value -= pull * innovation(centre, t, k) / 2
            shift[before + k] += pull
            shift[now + k] -= pull
            shift[last + k] += pull
    value -= _factorise(band, arrow, 2 * size - 1 if prior.is_multivariate else size)
    solve_lower(out, shift)
    for i in range(len(shift)):
        value += shift[i] ** 2 / 2
    return value


@internal
def _factorise(band: Array, arrow: Array, reach: int) -> float:
    """Cholesky in place, keeping the reciprocals on the diagonal; returns the log determinant of the factor."""
    last, diagonal, log_determinant = len(band), band.shape[1] - 1, 0.0
    for i in range(last):
        span = min(i, reach)
        for back in range(span, -1, -1):
            total = band[i, diagonal - back]
            for further in range(back + 1, span + 1):
                total -= band[i, diagonal - further] * band[i - back, diagonal - further + back]
            band[i, diagonal - back] = total * band[i - back, diagonal] if back else 1 / math.sqrt(total)
        log_determinant -= math.log(band[i, diagonal])
        for k in range(len(arrow)):
            total = arrow[k, i]
            for back in range(1, span + 1):
                total -= arrow[k, i - back] * band[i, diagonal - back]
            arrow[k, i] = total * band[i, diagonal]
    for k in range(len(arrow)):
        for j in range(k + 1):
            total = arrow[k, last + j]
            for i in range(last + j):
                total -= arrow[k, i] * arrow[j, i]
            arrow[k, last + j] = total * arrow[j, last + j] if j < k else 1 / math.sqrt(total)
        log_determinant -= math.log(arrow[k, last + k])
    return log_determinant


@internal
def solve_lower(gaussian: Gaussian, vector: Array) -> None:
    band, arrow = gaussian.band, gaussian.arrow
    last, diagonal = len(band), band.shape[1] - 1
    for i in range(last):
        total = vector[i]
        for back in range(min(i, diagonal), 0, -1):
            total -= band[i, diagonal - back] * vector[i - back]
        vector[i] = total * band[i, diagonal]
    for k in range(len(arrow)):
        total = vector[last + k]
        for i in range(last + k):
            total -= arrow[k, i] * vector[i]
        vector[last + k] = total * arrow[k, last + k]


@compiled
def colour(gaussian: Gaussian, centre: Array, white: Array, position: Array) -> None:
    """The position whose standardised coordinates are `white`."""
    band, arrow, vector, origin = gaussian.band, gaussian.arrow, position.ravel(), centre.ravel()
    last, diagonal = len(band), band.shape[1] - 1
    for i in range(len(vector)):
        vector[i] = white[i] + gaussian.shift[i]
    for k in range(len(arrow) - 1, -1, -1):
        vector[last + k] *= arrow[k, last + k]
        for i in range(last + k):
            vector[i] -= arrow[k, i] * vector[last + k]
    for i in range(last - 1, -1, -1):
        solved = vector[i] = vector[i] * band[i, diagonal]
        for back in range(1, min(i, diagonal) + 1):
            vector[i - back] -= band[i, diagonal - back] * solved
    for i in range(len(vector)):
        vector[i] += origin[i]


@internal
def whiten(gaussian: Gaussian, centre: Array, position: Array, white: Array) -> None:
    band, arrow, vector, origin = gaussian.band, gaussian.arrow, position.ravel(), centre.ravel()
    last, diagonal = len(band), band.shape[1] - 1
    for i in range(last):
        offset = vector[i] - origin[i]
        white[i] = offset / band[i, diagonal] - gaussian.shift[i]
        for back in range(1, min(i, diagonal) + 1):
            white[i - back] += band[i, diagonal - back] * offset
    for k in range(len(arrow)):
        offset = vector[last + k] - origin[last + k]
        white[last + k] = offset / arrow[k, last + k] - gaussian.shift[last + k]
        for i in range(last + k):
            white[i] += arrow[k, i] * offset


@internal
def draw_drift_and_start(position: Array, prior: Prior, noise: Noise, rng: Any) -> None:
    """Conjugate normal steps, derived from the path's first differences."""
    steps, size = len(position) - 2, position.shape[1]
    for k in range(size):
        # The drift enters every innovation, and the starting state only the first, each with a minus sign.
        for row, count, mean, precision in (
            (steps + 1, steps, prior.drift_mean[k], prior.drift_precision[k]),
            (0, 1, prior.initial_mean[k], prior.initial_precision[k]),
        ):
            pull = precision * (mean - position[row, k])
            for t in range(count):
                root = math.sqrt(noise.weights[t, k]) / noise.sd[k]
                precision += root * root * noise.coupling[k, k]
                for j in range(size) if prior.is_multivariate else range(k, k + 1):
                    pull += (
                        root
                        * noise.coupling[k, j]
                        * math.sqrt(noise.weights[t, j])
                        / noise.sd[j]
                        * innovation(position, t, j)
                    )
            position[row, k] += pull / precision + rng.standard_normal() / math.sqrt(precision)


@internal
def draw_noise(position: Array, prior: Prior, noise: Noise, rng: Any) -> None:
    """Conjugate steps for the variances, and for the gamma weights that make innovations Student-t."""
    steps, size = len(position) - 2, position.shape[1]
    if prior.is_multivariate:
        _draw_covariance(position, prior, noise, rng)
        return
    for k in range(size):
        squares = 0.0
        for t in range(steps):
            square = innovation(position, t, k) ** 2
            if prior.student_df:
                rate = (prior.student_df + square / noise.sd[k] ** 2) / 2
                noise.weights[t, k] = rng.standard_gamma((prior.student_df + 1) / 2) / rate
            squares += noise.weights[t, k] * square
        noise.sd[k] = math.sqrt((prior.rate[k] + squares / 2) / rng.standard_gamma(prior.shape[k] + steps / 2))


@internal
def _draw_covariance(position: Array, prior: Prior, noise: Noise, rng: Any) -> None:
    """Inverse Wishart with 2 * shape degrees of freedom and scale diag(2 * rate), by Bartlett's decomposition."""
    steps, size = len(position) - 2, position.shape[1]
    scatter, root = np.empty((size, size)), np.zeros((size, size))
    for k in range(size):
        for j in range(size):
            scatter[k, j] = 2 * prior.rate[k] if j == k else 0.0
            for t in range(steps):
                scatter[k, j] += innovation(position, t, k) * innovation(position, t, j)
    # With scatter = C C' and A Bartlett's triangle, the precision is R R' for R = C'^-1 A.
    for k in range(size):
        for j in range(k + 1):
            for m in range(j):
                scatter[k, j] -= scatter[k, m] * scatter[j, m]
            scatter[k, j] = scatter[k, j] / scatter[j, j] if j < k else math.sqrt(scatter[k, k])
            root[k, j] = (
                rng.standard_normal() if j < k else math.sqrt(2 * rng.standard_gamma(prior.shape[0] + (steps - k) / 2))
            )
    # The covariance is S' S for S = A^-1 C'.
    spread = np.empty((size, size))
    for j in range(size):
        for k in range(size):
            spread[k, j] = scatter[j, k] if k <= j else 0.0
            for m in range(k):
                spread[k, j] -= root[k, m] * spread[m, j]
            spread[k, j] /= root[k, k]
    for j in range(size):
        noise.sd[j] = 0.0
        for k in range(size - 1, -1, -1):
            noise.sd[j] += spread[k, j] ** 2
            for m in range(k + 1, size):
                root[k, j] -= scatter[m, k] * root[m, j]
            root[k, j] /= scatter[k, k]
        noise.sd[j] = math.sqrt(noise.sd[j])
    for k in range(size):
        for j in range(size):
            noise.coupling[k, j] = 0.0
            for m in range(size):
                noise.coupling[k, j] += root[k, m] * root[j, m] * noise.sd[k] * noise.sd[j]
