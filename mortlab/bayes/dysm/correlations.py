"""Metropolis steps on the multivariate walk's correlations, with the path integrated out.

The data say little about the yearly changes of some states, such as the adult mean. The innovations of such a state
are then drawn mostly from the current covariance, and the next Gibbs draw of the covariance is estimated from those
same innovations. So Gibbs updates alone change a correlation by very little.

The steps here do not condition on the path. Each is a *shear*: it adds a multiple of state j's innovation to state k's,

    Σ → A Σ A',    A = I + δ e_k e_j'.

That adds δ to one coefficient in the regression of state k's innovation on the others. It keeps the determinant of Σ,
the residual variance of that regression, and the other states' covariance. Its Jacobian is 1, and -δ undoes it.
"""

import math

import numpy as np

from mortlab.bayes.gaussian import GaussianPath, Quadratic, condition
from mortlab.bayes.walk import Noise, WalkPrior
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal

SHEARS_PER_ITERATION = 20


@compiled
def propose_correlations(
    quadratic: Quadratic,
    prior: WalkPrior,
    noise: Noise,
    gaussian: GaussianPath,
    step_sizes: Array,
    chances: Array,
    rng: np.random.Generator,
) -> tuple[Noise, GaussianPath]:
    """Take Metropolis steps that are reversible under the Gaussian approximation. Return where they end.

    `step_sizes` and `chances` are (k, j): the typical size of that shear, and the probability of choosing it.
    """
    steps, size = noise.weights.shape
    for _ in range(SHEARS_PER_ITERATION):
        k, j = divmod(_choose(chances.ravel(), rng), size)
        stride = math.copysign(0.95, rng.random() - 0.5) + 0.3 * rng.standard_normal()
        trial_noise = sheared(noise, k, j, step_sizes[k, j] * stride)
        trial = condition(quadratic, prior, trial_noise)
        # `log_marginal` takes the product of the sds for the root of det Σ, as it may while the correlations are fixed.
        # A shear changes one sd and not the determinant, so that term is taken out again.
        from_sd = -(steps + 2 * prior.shape[k]) * math.log(trial_noise.sd[k] / noise.sd[k])
        if math.log(rng.random()) < trial.log_marginal - gaussian.log_marginal - from_sd:
            noise, gaussian = trial_noise, trial
    return noise, gaussian


@internal
def sheared(noise: Noise, k: int, j: int, change: float) -> Noise:
    """Add `change` to the (k, j) element of `coefficients`. The shear keeps both sds that standardise it."""
    size = len(noise.sd)
    correlation = _inverse(noise.coupling)
    # In units of the two states' sds, k's innovation gains this multiple of j's. Its own sd then grows by a factor.
    multiple = change / math.sqrt(noise.coupling[k, k])
    growth = math.sqrt(1 + 2 * multiple * correlation[k, j] + multiple**2)
    for other in range(size):
        if other != k:
            correlation[k, other] = (correlation[k, other] + multiple * correlation[j, other]) / growth
            correlation[other, k] = correlation[k, other]
    sd = noise.sd.copy()
    sd[k] *= growth
    return Noise(sd, _inverse(correlation), noise.weights)


def coefficients(couplings: Array) -> Array:
    """Regress each state k's innovation on the others, j. Return (..., k, j), in residual sds for each sd of j."""
    return np.asarray(-couplings / np.sqrt(np.diagonal(couplings, axis1=-2, axis2=-1))[..., None])


def tuned_shears(couplings: Array, steps: int) -> tuple[Array, Array]:
    """Return the step sizes and the chances that suit these (draw, state, state) couplings of a walk of T `steps`."""
    variance = coefficients(couplings).var(axis=0) + 0.01
    # Given the path, a coefficient has a variance near 1 / T. Any more is what Gibbs updates explore slowly.
    need = np.maximum(steps * variance - 1, 0.3)
    np.fill_diagonal(need, 0)
    return 1.8 * np.sqrt(variance), need / need.sum()


@internal
def _choose(chances: Array, rng: np.random.Generator) -> int:
    """Draw an index with these probabilities."""
    chosen, remaining = 0, rng.random()
    for index in range(len(chances)):
        if chances[index] > 0 and remaining >= 0:
            chosen = index
            remaining -= chances[index]
    return chosen


@internal
def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix by Gauss-Jordan elimination. Loops compile far faster than Numba's `inv`."""
    inverse, size = matrix.copy(), len(matrix)
    for k in range(size):
        pivot, inverse[k, k] = inverse[k, k], 1.0
        for column in range(size):
            inverse[k, column] /= pivot
        for row in range(size):
            if row != k:
                factor, inverse[row, k] = inverse[row, k], 0.0
                for column in range(size):
                    inverse[row, column] -= factor * inverse[k, column]
    return inverse
