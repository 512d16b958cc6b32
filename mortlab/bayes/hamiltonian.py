"""Exact moves of a random walk's whole position, for `ml.DYSM` and `ml.Dynamic`.

The Gaussian approximation of `gaussian` shapes each proposal. A Metropolis test on the *excess* of the true
log-likelihood over its quadratic corrects that, so a chain is exact however poor the approximation is.

A model comes as `log_likelihood(model, position, with_value)`, which returns the value and its (year, state) gradient.
Unless `with_value`, it may skip the value. The moves are `@internal`: they are compiled into DYSM's sampler, and they
run as plain Python for a law, which may be any NumPy function.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mortlab.bayes.chain import adapted
from mortlab.bayes.gaussian import Expansion, GaussianPath, Quadratic, solve_lower, unwhiten, whiten
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal
from mortlab.support.elementary import add_multiple

AnyModel = TypeVar("AnyModel")
LogLikelihood = Callable[[AnyModel, Array, bool], tuple[float, Array]]


class PathState(NamedTuple):
    """A position, its log-likelihood, the excess of that over the quadratic, and the gradient of the excess."""

    position: Array
    loglik: float
    excess: float
    force: Array


class Leapfrog(NamedTuple):
    """The typical size of a leapfrog step, the typical time that they add up to, and the most that are taken.

    A time of π/2 is a quarter turn, which gives an independent draw from a Gaussian.
    """

    step_size: float
    duration: float
    most_steps: int


@internal
def hamiltonian_move(
    log_likelihood: LogLikelihood[AnyModel],
    model: AnyModel,
    quadratic: Quadratic,
    gaussian: GaussianPath,
    current: PathState,
    leapfrog: Leapfrog,
    rng: np.random.Generator,
) -> tuple[PathState, float]:
    """Move the position given the noise. Return the next state, and the chance that the proposal had of acceptance.

    This is the split method of Shahbaba and others (2014). In standardised coordinates the Gaussian's part of the flow
    is an exact rotation of the position and its momentum, and only the excess gives kicks.
    """
    # Now and then a much finer step frees a chain from a stiff corner.
    size = leapfrog.step_size * (0.3 if rng.random() < 0.03 else 0.8 + 0.4 * rng.random())
    steps = min(int(leapfrog.duration * (0.7 + 0.6 * rng.random()) / size) + 1, leapfrog.most_steps)
    white = whiten(gaussian, current.position)
    momentum = rng.standard_normal(len(white))
    first_energy = _gaussian_energy(white, momentum)

    trial = current
    _kick(momentum, gaussian, trial.force, size / 2)
    for step in range(steps):
        is_last = step == steps - 1
        _rotate(white, momentum, size)
        trial = measure(log_likelihood, model, quadratic, unwhiten(gaussian, white), is_last)
        _kick(momentum, gaussian, trial.force, size / 2 if is_last else size)
        if not _gaussian_energy(white, momentum) < first_energy + 1000 + 10 * len(white):
            return current, 0.0  # the flow has diverged

    chance = _chance(first_energy - _gaussian_energy(white, momentum) + trial.excess - current.excess)
    return (trial if rng.random() < chance else current), chance


@internal
def move_with_noise(
    log_likelihood: LogLikelihood[AnyModel],
    model: AnyModel,
    quadratic: Quadratic,
    gaussian: GaussianPath,
    proposed: GaussianPath,
    current: PathState,
) -> tuple[PathState, float]:
    """Carry the position over to the Gaussian of a `proposed` noise. Return it, and the chance of accepting both.

    It keeps its standardised coordinates. The noise must come from moves that are reversible under the approximation.
    """
    trial = measure(log_likelihood, model, quadratic, unwhiten(proposed, whiten(gaussian, current.position)), True)
    return trial, _chance(trial.excess - current.excess)


@internal
def measure(
    log_likelihood: LogLikelihood[AnyModel], model: AnyModel, quadratic: Quadratic, position: Array, with_value: bool
) -> PathState:
    """Evaluate the model at a position."""
    loglik, gradient = log_likelihood(model, position, with_value)
    excess, force = _excess(quadratic, position, loglik, gradient)
    return PathState(position, loglik, excess, force)


@compiled
def _excess(quadratic: Quadratic, position: Array, loglik: float, gradient: Array) -> tuple[float, Array]:
    """Take the quadratic, g'd - d'Id / 2, from the log-likelihood, and its gradient from the log-likelihood's."""
    excess = loglik
    force = np.zeros(position.shape)  # the starting state and the drift do not enter the likelihood
    for t in range(len(gradient)):
        for k in range(position.shape[1]):
            bend = 0.0
            for j in range(position.shape[1]):
                bend += quadratic.information[t, k, j] * (position[t + 1, j] - quadratic.centre[t + 1, j])
            force[t + 1, k] = gradient[t, k] + bend - quadratic.gradient[t, k]
            excess += (bend / 2 - quadratic.gradient[t, k]) * (position[t + 1, k] - quadratic.centre[t + 1, k])
    return excess, force


@compiled
def _kick(momentum: Array, gaussian: GaussianPath, force: Array, time: float) -> None:
    """Push the momentum, in place, by the force as it is in the standardised coordinates."""
    standardised = force.copy()
    solve_lower(gaussian, standardised, np.zeros(gaussian.factor.shape[2]))
    add_multiple(momentum, time, standardised.ravel())


@compiled
def _rotate(white: Array, momentum: Array, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(len(white)):
        white[i], momentum[i] = white[i] * cosine + momentum[i] * sine, momentum[i] * cosine - white[i] * sine


@compiled
def _gaussian_energy(white: Array, momentum: Array) -> float:
    energy = 0.0
    for i in range(len(white)):
        energy += (white[i] ** 2 + momentum[i] ** 2) / 2
    return energy


@internal
def _chance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0


def adapted_step_size(step_size: Array, chance: Array | float, visits: int, largest: float) -> Array:
    """Aim at 80% acceptance. `visits` counts the draws since the quadratic was last fitted."""
    return np.asarray(np.minimum(adapted(step_size, chance, 0.8, visits), largest))


def is_refit_due(done: int, warmup: int, visits: int) -> bool:
    """Say whether to refit the quadratic now. That happens early in the warm-up, and late enough to tune again."""
    return warmup - done in (3 * warmup // 4, warmup // 5) and visits >= 10


def refitted(expand: Expansion, visited: Sequence[Array]) -> Quadratic:
    """Average the expansions at the positions visited. The first fifth are left out, as they may lie far off."""
    quadratics = [expand(position)[1] for position in visited[len(visited) // 5 :]]
    return Quadratic(*(np.mean(field, axis=0) for field in zip(*quadratics)))
