"""Gibbs updates of a random walk's own parameters, given its path. Each changes its arguments in place.

They are derived from the path's first differences. The forms printed in the DYSM paper's supplement cannot be used.
The paper's two are `gibbs_drift_and_start` and `gibbs_variances`. `walk` says how a position is laid out.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlab.bayes.gaussian import Quadratic, condition, unwhiten
from mortlab.bayes.walk import Noise, WalkPrior, coupled_states, innovation, innovations, squared_steps
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, inlined, internal
from mortlab.support.elementary import dot


@internal
def gibbs_drift_and_start(position: Array, prior: WalkPrior, noise: Noise, rng: np.random.Generator) -> None:
    """Draw each state's drift, which enters all T innovations, and its starting value, which enters the first."""
    steps, size = len(position) - 2, position.shape[1]
    for k in range(size):
        _draw_normal(position, steps + 1, k, steps, prior.drift_mean[k], prior.drift_precision[k], prior, noise, rng)
        _draw_normal(position, 0, k, 1, prior.initial_mean[k], prior.initial_precision[k], prior, noise, rng)


@internal
def _draw_normal(
    position: Array,
    row: int,
    k: int,
    count: int,
    mean: float,
    precision: float,
    prior: WalkPrior,
    noise: Noise,
    rng: np.random.Generator,
) -> None:
    """Draw position[row, k], which has a normal prior and enters the first `count` innovations with a minus sign.

    Its conditional is normal, with the prior's precision plus the innovations'. Its mean lies `gradient` over that
    precision from the current value, where `gradient` is that of the log density there.
    """
    gradient = precision * (mean - position[row, k])
    for t in range(count):
        own_root = math.sqrt(noise.weights[t, k]) / noise.sd[k]
        precision += own_root * own_root * noise.coupling[k, k]
        for j in coupled_states(prior, k):
            other_root = math.sqrt(noise.weights[t, j]) / noise.sd[j]
            gradient += own_root * noise.coupling[k, j] * other_root * innovation(position, t, j)
    position[row, k] += gradient / precision + rng.standard_normal() / math.sqrt(precision)


@internal
def gibbs_variances(position: Array, prior: WalkPrior, noise: Noise, rng: np.random.Generator) -> None:
    """Draw each variance from InvGamma(shape + T / 2, rate + Σ w ε² / 2), for innovations ε with weights w.

    For Student-t innovations each weight is first drawn from Gamma((ν + 1) / 2, (ν + ε² / sd²) / 2).
    """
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
        variance = (prior.rate[k] + squares / 2) / rng.standard_gamma(prior.shape[k] + steps / 2)
        noise.sd[k] = math.sqrt(variance)


@compiled
def gibbs_covariance_and_weights(position: Array, prior: WalkPrior, noise: Noise, rng: np.random.Generator) -> None:
    """Draw the covariance and the weights of multivariate Student-t innovations. A random order makes it reversible."""
    covariance_turn = int(2 * rng.random())
    for turn in range(2):
        if turn == covariance_turn:
            _draw_covariance(position, prior, noise, rng)
        else:
            _draw_shared_weights(position, prior, noise, rng)


@inlined
def _draw_shared_weights(position: Array, prior: WalkPrior, noise: Noise, rng: np.random.Generator) -> None:
    """Draw one weight for all K states of each step, from Gamma((ν + K) / 2, (ν + ε' Σ⁻¹ ε) / 2)."""
    squares, size = squared_steps(position, noise), position.shape[1]
    for t in range(len(squares)):
        weight = rng.standard_gamma((prior.student_df + size) / 2) * 2 / (prior.student_df + squares[t])
        for k in range(size):
            noise.weights[t, k] = weight


@internal
def _draw_covariance(position: Array, prior: WalkPrior, noise: Noise, rng: np.random.Generator) -> None:
    """Draw from an inverse Wishart with 2 shape + T degrees of freedom and scale diag(2 rate) + Σ w ε ε'.

    With that scale C C', and A the lower triangle of Bartlett's decomposition, the covariance is S' S for S = A⁻¹ C',
    and the precision is R R' for R = C'⁻¹ A. Plain loops compile far faster than Numba's linear algebra.
    """
    size = position.shape[1]
    scale_root = _scale_root(position, prior, noise.weights)
    bartlett = _bartlett(size, prior.shape[0], len(position) - 2, rng)
    spread, precision_root = np.empty((size, size)), np.empty((size, size))
    for j in range(size):
        _solve_column(bartlett, scale_root, j, spread, precision_root)
        variance = 0.0
        for k in range(size):
            variance += spread[k, j] ** 2
        noise.sd[j] = math.sqrt(variance)
    for k in range(size):
        for j in range(size):
            precision = 0.0
            for m in range(size):
                precision += precision_root[k, m] * precision_root[j, m]
            noise.coupling[k, j] = precision * noise.sd[k] * noise.sd[j]


@inlined
def _scale_root(position: Array, prior: WalkPrior, weights: Array) -> Array:
    """Return C, the Cholesky factor of the posterior's scale."""
    surprises = innovations(position)
    size, steps = surprises.shape
    root, weighted = np.zeros((size, size)), np.zeros(steps)
    for k in range(size):
        for t in range(steps):
            weighted[t] = weights[t, 0] * surprises[k, t]
        for j in range(k + 1):
            total = dot(weighted, surprises[j]) + (2 * prior.rate[k] if j == k else 0.0)
            for m in range(j):
                total -= root[k, m] * root[j, m]
            root[k, j] = total / root[j, j] if j < k else math.sqrt(total)
    return root


@inlined
def _bartlett(size: int, shape: float, steps: int, rng: np.random.Generator) -> Array:
    """Return A: standard normals below the diagonal, and roots of chi-squares on it."""
    triangle = np.zeros((size, size))
    for k in range(size):
        for j in range(k):
            triangle[k, j] = rng.standard_normal()
        triangle[k, k] = math.sqrt(2 * rng.standard_gamma(shape + (steps - k) / 2))
    return triangle


@inlined
def _solve_column(bartlett: Array, scale_root: Array, j: int, spread: Array, precision_root: Array) -> None:
    """Fill column j of S by forward substitution in A S = C', and of R by back substitution in C' R = A."""
    size = len(bartlett)
    for k in range(size):
        total = scale_root[j, k]
        for m in range(k):
            total -= bartlett[k, m] * spread[m, j]
        spread[k, j] = total / bartlett[k, k]
    for k in range(size - 1, -1, -1):
        total = bartlett[k, j]
        for m in range(k + 1, size):
            total -= scale_root[m, k] * precision_root[m, j]
        precision_root[k, j] = total / scale_root[k, k]


@compiled
def gibbs_under_approximation(
    quadratic: Quadratic, prior: WalkPrior, noise: Noise, count: int, rng: np.random.Generator
) -> Array:
    """Draw the position from its Gaussian approximation and then the noise, `count` times. Return the last one."""
    position = quadratic.centre
    for _ in range(count):
        position = unwhiten(condition(quadratic, prior, noise), rng.standard_normal(position.size))
        gibbs_covariance_and_weights(position, prior, noise, rng)
    return position


SPREAD_LOG_SD = 0.75


class Hyperprior(NamedTuple):
    """For walk j and state k. Empty arrays mean no pooling.

    drift[j, k] ~ N(common[k], spread[k]²)
    common[k] ~ N(mean[k], sd[k]²)
    log spread[k] ~ N(log typical_spread[k], SPREAD_LOG_SD²)
    """

    mean: Array
    sd: Array
    typical_spread: Array


NO_POOLING = Hyperprior(np.empty(0), np.empty(0), np.empty(0))


@internal
def _marginal(mean_steps: Array, variances: Array, spread: float, mean: float, sd: float) -> tuple[float, float, float]:
    """Return the log density of the walks' mean steps given the spread, and the common drift's mean and precision.

    With its own drift integrated out, walk j's mean step is N(common, variances[j] + spread²).
    """
    precision = 1 / sd**2
    pull = density = 0.0
    for j in range(len(mean_steps)):
        weight = 1 / (variances[j] + spread**2)
        precision += weight
        pull += weight * (mean_steps[j] - mean)
        density += (math.log(weight) - weight * (mean_steps[j] - mean) ** 2) / 2
    density += (pull**2 / precision - math.log(precision)) / 2
    return density, mean + pull / precision, precision


@compiled
def gibbs_pooled_drifts(
    positions: Array, sds: Array, hyperprior: Hyperprior, prior: WalkPrior, rng: np.random.Generator
) -> None:
    """Draw the spread, the common drift and then each drift, given the paths. The first two become the drifts' prior.

    `positions` and `sds` have a row for each walk. Integrating the drifts out first avoids the funnel that a small
    spread would make.
    """
    count, steps = len(positions), positions.shape[1] - 2
    mean_steps, variances = np.empty(count), np.empty(count)
    for k in range(len(hyperprior.mean)):
        for j in range(count):
            mean_steps[j] = (positions[j, steps, k] - positions[j, 0, k]) / steps
            variances[j] = sds[j, k] ** 2 / steps
        spread = 1 / math.sqrt(prior.drift_precision[k])
        current = _marginal(mean_steps, variances, spread, hyperprior.mean[k], hyperprior.sd[k])
        for _ in range(5):
            # A proposal from the prior leaves only the likelihood in the Metropolis ratio.
            proposal = hyperprior.typical_spread[k] * math.exp(SPREAD_LOG_SD * rng.standard_normal())
            trial = _marginal(mean_steps, variances, proposal, hyperprior.mean[k], hyperprior.sd[k])
            if math.log(rng.random()) < trial[0] - current[0]:
                spread, current = proposal, trial
        _, common_mean, common_precision = current
        common = common_mean + rng.standard_normal() / math.sqrt(common_precision)
        prior.drift_mean[k] = common
        prior.drift_precision[k] = 1 / spread**2
        for j in range(count):
            precision = 1 / variances[j] + 1 / spread**2
            mean = (mean_steps[j] / variances[j] + common / spread**2) / precision
            positions[j, -1, k] = mean + rng.standard_normal() / math.sqrt(precision)
