"""The default sampler's moves. A quadratic stand-in for the likelihood shapes each proposal, and a Metropolis test
against the true likelihood corrects it, so the chain is exact however poor the stand-in is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mortlab.forecasting.dysm.likelihood import path_terms, scratch_for
from mortlab.forecasting.dysm.mode import Population
from mortlab.sampling import walk
from mortlab.sampling.pooling import Hyperprior, draw_drifts
from mortlab.sampling.walk import Gaussian, Noise, Prior, Quadratic
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, inlined, internal

LOGLIK, EXCESS = 0, 1
_MOST_STEPS = 60
# A quarter turn gives an independent draw from a Gaussian.
_DURATION = 1.4


class Tuning(NamedTuple):
    step: Array  # of one element
    sd_steps: Array  # of the proposals for each log sd
    sd_choices: Array  # which sd to propose: weakly identified ones appear more often


class Record(NamedTuple):
    """Room for draws."""

    positions: Array
    sds: Array
    couplings: Array
    logliks: Array
    drift_priors: Array  # mean and precision


class Misfit(NamedTuple):
    """The log-likelihood and its excess over the stand-in, and the gradient of that excess."""

    values: Array
    force: Array


@internal
def measure(position: Array, model: Population, quadratic: Quadratic, out: Misfit, value: bool) -> None:
    force, scratch = out.force, scratch_for(model.layout, position.shape[1])
    excess = loglik = path_terms(position[1:-1], model.deaths, model.layout, scratch, force[1:-1], value)
    force[0], force[-1] = 0.0, 0.0
    for t in range(len(model.deaths)):
        for k in range(position.shape[1]):
            bend = 0.0
            for j in range(position.shape[1]):
                bend += quadratic.information[t, k, j] * (position[t + 1, j] - quadratic.centre[t + 1, j])
            force[t + 1, k] += bend - quadratic.gradient[t, k]
            excess += (bend / 2 - quadratic.gradient[t, k]) * (position[t + 1, k] - quadratic.centre[t + 1, k])
    out.values[LOGLIK], out.values[EXCESS] = loglik, excess


@internal
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _adopt(trial: Array, new: Misfit, position: Array, fit: Misfit) -> None:
    _copy(trial.ravel(), position.ravel())
    _copy(new.force.ravel(), fit.force.ravel())
    _copy(new.values, fit.values)


@inlined
def _wander(
    quadratic: Quadratic, prior: Prior, noise: Noise, density: float, tuning: Tuning, spare: Gaussian, rng: Any
) -> bool:
    """Metropolis steps on the sds, with the path integrated out of the stand-in. True if any was accepted."""
    moved = False
    for _ in range(6):
        k = tuning.sd_choices[int(rng.random() * len(tuning.sd_choices))]
        before = noise.sd[k]
        # Steps of nearly fixed length, in either direction, waste fewer proposals than normal ones.
        noise.sd[k] *= math.exp(
            tuning.sd_steps[k] * (math.copysign(0.95, rng.random() - 0.5) + 0.3 * rng.standard_normal())
        )
        proposed = walk.condition(quadratic, prior, noise, spare)
        if math.log(rng.random()) < proposed - density:
            density, moved = proposed, True
        else:
            noise.sd[k] = before
    return moved


@inlined
def _move_sds(
    position: Array,
    noise: Noise,
    model: Population,
    quadratic: Quadratic,
    tuning: Tuning,
    fit: Misfit,
    gaussian: Gaussian,
    white: Array,
    density: float,
    rng: Any,
) -> Gaussian:
    """The sds move together with the path, which keeps its standardised coordinates. Returns the Gaussian in force."""
    spare, proposed = walk.gaussian_for(position), Noise(noise.sd.copy(), noise.coupling, noise.weights)
    moved = _wander(quadratic, model.prior, proposed, density, tuning, spare, rng)
    if not moved:
        return gaussian
    trial, new = np.empty_like(position), Misfit(np.empty(2), np.empty_like(position))
    walk.condition(quadratic, model.prior, proposed, spare)
    walk.colour(spare, quadratic.centre, white, trial)
    measure(trial, model, quadratic, new, moved)
    if not math.log(rng.random()) < new.values[EXCESS] - fit.values[EXCESS]:
        return gaussian
    _adopt(trial, new, position, fit)
    _copy(proposed.sd, noise.sd)
    return spare


@inlined
def _move_path(
    position: Array,
    model: Population,
    quadratic: Quadratic,
    tuning: Tuning,
    fit: Misfit,
    gaussian: Gaussian,
    white: Array,
    rng: Any,
) -> float:
    """Hamiltonian flow, in which the stand-in's part is an exact rotation and only the excess gives kicks."""
    # Now and then a much finer step frees a chain from a stiff corner.
    step = tuning.step[0] * (0.3 if rng.random() < 0.03 else 0.8 + 0.4 * rng.random())
    steps = min(int(_DURATION * (0.7 + 0.6 * rng.random()) / step) + 1, _MOST_STEPS)
    cosine, sine, gain = math.cos(step), math.sin(step), -fit.values[EXCESS]
    trial, new = np.empty_like(position), Misfit(np.empty(2), fit.force.copy())
    momentum, kick = np.empty_like(white), np.empty_like(white)
    for i in range(len(white)):
        momentum[i] = rng.standard_normal()
        gain += (white[i] ** 2 + momentum[i] ** 2) / 2
    for leg in range(steps + 1):
        _copy(new.force.ravel(), kick)
        walk.solve_lower(gaussian, kick)
        for i in range(len(white)):
            momentum[i] += kick[i] * (step if 0 < leg < steps else step / 2)
        if leg < steps:
            for i in range(len(white)):
                white[i], momentum[i] = white[i] * cosine + momentum[i] * sine, momentum[i] * cosine - white[i] * sine
            walk.colour(gaussian, quadratic.centre, white, trial)
            measure(trial, model, quadratic, new, leg == steps - 1)
    gain += new.values[EXCESS]
    for i in range(len(white)):
        gain -= (white[i] ** 2 + momentum[i] ** 2) / 2
    chance = math.exp(min(gain, 0.0)) if math.isfinite(gain) else 0.0
    if rng.random() < chance:
        _adopt(trial, new, position, fit)
    return chance


@compiled
def run(
    positions: Array,
    noises: Noise,
    group: Population,
    quadratics: Quadratic,
    tunings: Tuning,
    hyperprior: Hyperprior,
    rng: Any,
    thin: int,
    record: Record,
) -> Array:
    """Advance a group in place until the record is full. Returns each population's last chance of accepting its path.

    Every array has a leading axis for the populations, but for those of the layout and the prior.
    """
    values, forces, chances = np.empty((len(positions), 2)), np.empty_like(positions), np.empty(len(positions))
    gaussian, white = walk.gaussian_for(positions[0]), np.empty(positions[0].size)
    for iteration in range(thin * len(record.sds)):
        for row in range(len(positions)):
            position, model = positions[row], Population(group.deaths[row], group.layout, group.prior)
            noise, fit = (
                Noise(noises.sd[row], noises.coupling[row], noises.weights[row]),
                Misfit(values[row], forces[row]),
            )
            quadratic = Quadratic(quadratics.centre[row], quadratics.gradient[row], quadratics.information[row])
            tuning = Tuning(tunings.step[row], tunings.sd_steps[row], tunings.sd_choices[row])
            if iteration == 0:
                measure(position, model, quadratic, fit, iteration == 0)
            walk.draw_noise(position, model.prior, noise, rng)
            density = walk.condition(quadratic, model.prior, noise, gaussian)
            walk.whiten(gaussian, quadratic.centre, position, white)
            gaussian = _move_sds(position, noise, model, quadratic, tuning, fit, gaussian, white, density, rng)
            chances[row] = _move_path(position, model, quadratic, tuning, fit, gaussian, white, rng)
            record.logliks[iteration // thin, row] = fit.values[LOGLIK]
        draw_drifts(positions, noises.sd, hyperprior, group.prior, rng)
        index = iteration // thin
        _copy(positions.ravel(), record.positions[index].ravel())
        _copy(noises.sd.ravel(), record.sds[index].ravel())
        _copy(noises.coupling.ravel(), record.couplings[index].ravel())
        _copy(group.prior.drift_mean, record.drift_priors[index, 0])
        _copy(group.prior.drift_precision, record.drift_priors[index, 1])
    return chances
