"""A random walk with drift, on any number of states at once.

    state[t] = state[t - 1] + drift + innovation[t],    t = 1, ..., T

A chain's `position` holds all of it, as (T + 2, state): the state one step before the data, the T states of the data's
years, and the drift as the last row. `gibbs` draws the walk's own parameters, and `gaussian` the whole position.
"""

from typing import NamedTuple

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import arithmetic, compiled, internal


class WalkPrior(NamedTuple):
    """Normal priors on the starting state and the drift, and an inverse gamma on each innovation variance.

    Each array has a value for each state. A flat prior is a precision of zero.
    """

    initial_mean: Array
    initial_precision: Array
    drift_mean: Array
    drift_precision: Array
    shape: Array
    rate: Array
    student_df: float  # 0 for Gaussian innovations
    is_multivariate: bool


class Noise(NamedTuple):
    """Innovation t has covariance D R D, with D = diag(sd / sqrt(weights[t])) and R the inverse of `coupling`.

    `sd` is (state), `coupling` is (state, state) and `weights` is (T, state). Gamma weights make Student-t innovations.
    """

    sd: Array
    coupling: Array
    weights: Array

    def copy(self) -> "Noise":
        """Return one that can be changed in place without changing this."""
        return Noise(self.sd.copy(), self.coupling.copy(), self.weights.copy())


def independent_noise(sd: Array, steps: int) -> Noise:
    """Return Gaussian noise that is independent between the states."""
    return Noise(sd.copy(), np.eye(len(sd)), np.ones((steps, len(sd))))


@arithmetic
def innovation(position: Array, t: int, k: int) -> float:
    """Return state k's surprise in the step from row t to row t + 1."""
    surprise: float = position[t + 1, k] - position[t, k] - position[-1, k]
    return surprise


@internal
def innovations(position: Array) -> Array:
    """Return them all, as (state, step)."""
    surprises = np.zeros((position.shape[1], len(position) - 2))
    for t in range(len(position) - 2):
        for k in range(position.shape[1]):
            surprises[k, t] = innovation(position, t, k)
    return surprises


@compiled
def squared_steps(position: Array, noise: Noise) -> Array:
    """Return ε' Σ⁻¹ ε for each innovation ε, without its weight."""
    surprises = innovations(position)
    squares = np.zeros(len(position) - 2)
    for k in range(len(surprises)):
        for j in range(len(surprises)):
            precision = noise.coupling[k, j] / (noise.sd[k] * noise.sd[j])
            for t in range(len(squares)):
                squares[t] += precision * surprises[k, t] * surprises[j, t]
    return squares


@arithmetic
def coupled_states(prior: WalkPrior, k: int) -> range:
    """Return the states whose innovations are correlated with state k's, itself among them."""
    return range(len(prior.shape)) if prior.is_multivariate else range(k, k + 1)


@np.errstate(all="ignore")
def log_prior(position: Array, prior: WalkPrior, noise: Noise) -> float:
    """Return the log density of a position given the noise, up to a constant."""
    start, drift = position[0], position[-1]
    standardised = (np.diff(position[:-1], axis=0) - drift) * np.sqrt(noise.weights) / noise.sd
    from_steps = np.sum(standardised @ noise.coupling * standardised)
    from_start = prior.initial_precision @ (start - prior.initial_mean) ** 2
    from_drift = prior.drift_precision @ (drift - prior.drift_mean) ** 2
    return float(-(from_steps + from_start + from_drift) / 2)


def correlation_matrices(correlations: Array, size: int) -> Array:
    """Turn (..., pair) upper triangles into (..., state, state) matrices."""
    upper = np.zeros((*correlations.shape[:-1], size, size))
    upper[..., *np.triu_indices(size, 1)] = correlations
    return np.asarray(upper + upper.swapaxes(-2, -1) + np.eye(size))


def continue_walk(
    last: Array,
    drift: Array,
    sd: Array,
    horizon: int,
    rng: np.random.Generator,
    student_df: float = 0,
    correlations: Array | None = None,
) -> Array:
    """Simulate (path, series, year, state) from one (path, series, state) posterior draw for each path.

    `correlations` holds the upper triangle of each draw's correlation matrix, as (path, series, pair).
    """
    paths, series, size = last.shape
    shape = (paths, series, horizon, size)
    is_independent_t = student_df and correlations is None
    shocks = rng.standard_t(student_df, shape) if is_independent_t else rng.standard_normal(shape)
    if correlations is not None:
        root = np.linalg.cholesky(correlation_matrices(correlations, size))
        shocks = shocks @ root.swapaxes(2, 3)
        if student_df:
            shocks /= np.sqrt(rng.chisquare(student_df, (paths, series, horizon, 1)) / student_df)
    steps = drift[:, :, None] + sd[:, :, None] * shocks
    future: Array = last[:, :, None] + np.cumsum(steps, axis=2)
    return future
