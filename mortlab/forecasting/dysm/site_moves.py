"""The paper's sampler: an adaptive random-walk Metropolis step for each parameter and year, within Gibbs.

Countries are independent in the posterior, so each gets its own steps, and a step recomputes only the component that
it changes.
"""

import math
from typing import Any

import numpy as np

from mortlab.forecasting.dysm.likelihood import ADULT, INFANT, OLD, fill_component, mix, multinomial, scratch_for
from mortlab.forecasting.dysm.mode import Population
from mortlab.sampling import walk
from mortlab.sampling.walk import Noise, Prior
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal

_BEST_ACCEPTANCE = 0.44


@internal
def _local_prior(position: Array, t: int, k: int, prior: Prior, noise: Noise) -> float:
    """The terms of the log prior that hold state k of data year t."""
    value = 0.0
    for step in range(t, min(t + 2, len(position) - 2)):
        own = walk.innovation(position, step, k) * math.sqrt(noise.weights[step, k]) / noise.sd[k]
        value -= noise.coupling[k, k] * own**2 / 2
        for j in range(position.shape[1] if prior.is_multivariate else 0):
            value -= (j != k) * own * noise.coupling[k, j] * walk.innovation(position, step, j) / noise.sd[j]
    return value


@compiled
def advance(
    position: Array, noise: Noise, model: Population, scales: Array, learning: float, rng: Any, iterations: int
) -> float:
    """Run the chain in place, moving each proposal's scale towards 44% acceptance. Returns the log-likelihood."""
    (years, size), (deaths, layout, prior) = scales.shape, model
    scratch = scratch_for(layout, size)
    masses, logliks = np.zeros((years, 3, deaths.shape[1])), np.zeros(years)
    for t in range(years):
        for which in range(3):
            fill_component(which, position[t + 1], layout, scratch, False)
        masses[t] = scratch.masses
        logliks[t] = multinomial(deaths[t], scratch.mixed, mix(position[t + 1], layout, masses[t], scratch.mixed))
    for _ in range(iterations):
        for t in range(years):
            state = position[t + 1]
            for k in range(size):
                which = (
                    INFANT
                    if k == layout.infant_at
                    else OLD
                    if k >= layout.old_at
                    else ADULT
                    if 0 <= layout.adult_at <= k
                    else -1
                )
                before, gain = state[k], -logliks[t] - _local_prior(position, t, k, prior, noise)
                state[k] += scales[t, k] * rng.standard_normal()
                if which >= 0:
                    fill_component(which, state, layout, scratch, False)
                    _swap(masses[t, which], scratch.masses[which])
                loglik = multinomial(deaths[t], scratch.mixed, mix(state, layout, masses[t], scratch.mixed))
                accepted = math.log(rng.random()) < gain + loglik + _local_prior(position, t, k, prior, noise)
                if accepted:
                    logliks[t] = loglik
                else:
                    state[k] = before
                    if which >= 0:
                        _swap(masses[t, which], scratch.masses[which])
                scales[t, k] *= 1 + learning * (accepted - _BEST_ACCEPTANCE)
        walk.draw_drift_and_start(position, prior, noise, rng)
        walk.draw_noise(position, prior, noise, rng)
    return logliks.sum()


@internal
def _swap(first: Array, second: Array) -> None:
    for i in range(len(first)):
        first[i], second[i] = second[i], first[i]
