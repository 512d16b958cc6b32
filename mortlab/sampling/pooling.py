"""The hyperprior through which populations share their drifts."""

import math
from typing import Any, NamedTuple

import numpy as np

from mortlab.sampling.walk import Prior
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal


class Hyperprior(NamedTuple):
    """drift[j, k] ~ N(common[k], spread[k]^2); common[k] ~ N(mean[k], sd[k]^2);
    log spread[k] ~ N(log typical[k], 0.75^2).

    Empty arrays mean no pooling.
    """

    mean: Array
    sd: Array
    typical_spread: Array


NO_POOLING = Hyperprior(np.empty(0), np.empty(0), np.empty(0))
SPREAD_LOG_SD = 0.75


@internal
def _marginal(slopes: Array, variances: Array, spread: float, mean: float, sd: float) -> tuple[float, float, float]:
    """Log density of the mean steps given the spread, and the common drift's conditional mean and precision."""
    precision, pull, value = 1 / sd**2, 0.0, 0.0
    for j in range(len(slopes)):
        weight = 1 / (variances[j] + spread**2)
        precision += weight
        pull += weight * (slopes[j] - mean)
        value += (math.log(weight) - weight * (slopes[j] - mean) ** 2) / 2
    return value + (pull**2 / precision - math.log(precision)) / 2, mean + pull / precision, precision


@compiled
def draw_drifts(positions: Array, sds: Array, hyperprior: Hyperprior, prior: Prior, rng: Any) -> None:
    """Draw the spread, the common drift and then each drift, given the paths; the first two become the drifts' prior.

    Integrating the drifts out first avoids the funnel that a small spread would make.
    """
    count, steps = len(positions), positions.shape[1] - 2
    slopes, variances = np.empty(count), np.empty(count)
    for k in range(len(hyperprior.mean)):
        for j in range(count):
            slopes[j], variances[j] = (positions[j, steps, k] - positions[j, 0, k]) / steps, sds[j, k] ** 2 / steps
        spread = 1 / math.sqrt(prior.drift_precision[k])
        value, centre, precision = _marginal(slopes, variances, spread, hyperprior.mean[k], hyperprior.sd[k])
        for _ in range(5):
            # A proposal from the prior leaves only the likelihood in the Metropolis ratio.
            proposal = hyperprior.typical_spread[k] * math.exp(SPREAD_LOG_SD * rng.standard_normal())
            trial = _marginal(slopes, variances, proposal, hyperprior.mean[k], hyperprior.sd[k])
            if math.log(rng.random()) < trial[0] - value:
                spread, (value, centre, precision) = proposal, trial
        common = centre + rng.standard_normal() / math.sqrt(precision)
        prior.drift_mean[k], prior.drift_precision[k] = common, 1 / spread**2
        for j in range(count):
            own = 1 / variances[j] + 1 / spread**2
            positions[j, -1, k] = (
                slopes[j] / variances[j] + common / spread**2
            ) / own + rng.standard_normal() / math.sqrt(own)
