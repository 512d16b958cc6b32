"""Where chains start: the most probable of the posterior's modes."""

from typing import NamedTuple

import numpy as np

from mortlab.forecasting.dysm.likelihood import Layout, path_information, path_terms, scratch_for
from mortlab.sampling import walk
from mortlab.sampling.walk import Noise, Prior, Quadratic
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError


class Population(NamedTuple):
    """One population's data and prior. A missing year has no deaths."""

    deaths: Array
    layout: Layout
    prior: Prior

    def terms(self, position: Array) -> tuple[float, Array]:
        gradient = np.empty((len(self.deaths), position.shape[1]))
        scratch = scratch_for(self.layout, position.shape[1])
        return path_terms(position[1:-1], self.deaths, self.layout, scratch, gradient, True), gradient

    def information(self, position: Array) -> Array:
        return path_information(position[1:-1], self.deaths, self.layout, scratch_for(self.layout, position.shape[1]))

    def noise(self, sd: Array) -> Noise:
        return Noise(sd.copy(), np.eye(len(sd)), np.ones((len(self.deaths), len(sd))))


class Mode(NamedTuple):
    quadratic: Quadratic
    sd: Array
    evidence: float  # Laplace's approximation to the log posterior mass, up to a constant

    def is_apart_from(self, other: "Mode") -> bool:
        return bool(np.max(np.abs(self.quadratic.centre - other.quadratic.centre) / other.sd) > 3)


def find_modes(population: Population, guesses: Array, sd: Array) -> list[Mode]:
    """Distinct modes, the most probable first. Each guess is one state, held constant over the years."""
    found: list[Mode] = []
    ends: list[Array] = []
    for guess in guesses:
        start = np.vstack([np.tile(guess, (len(population.deaths) + 1, 1)), np.zeros_like(guess)])
        end = _climb(population, start, population.noise(sd), 40).centre
        if all(np.max(np.abs(end - earlier) / sd) > 1 for earlier in ends):
            ends.append(end)
            found.append(_settle(population, end, sd))
    found = sorted((mode for mode in found if np.isfinite(mode.evidence)), key=lambda mode: -mode.evidence)
    if not found:
        raise DataError("DYSM found no finite posterior for these data. Check the priors and the age groups.")
    return found


@np.errstate(all="ignore")
def _log_prior(position: Array, prior: Prior, noise: Noise) -> float:
    steps = (np.diff(position[:-1], axis=0) - position[-1]) / noise.sd
    ends = prior.initial_precision @ (position[0] - prior.initial_mean) ** 2
    return float(-((steps**2).sum() + ends + prior.drift_precision @ (position[-1] - prior.drift_mean) ** 2) / 2)


def _climb(population: Population, position: Array, noise: Noise, steps: int) -> Quadratic:
    """Damped Gauss-Newton ascent on the whole path, at fixed innovation sds."""
    gaussian, still, damping = walk.gaussian_for(position), np.zeros(position.size), 0.1
    loglik, gradient = population.terms(position)
    height, information = loglik + _log_prior(position, population.prior, noise), population.information(position)
    for _ in range(steps):
        trial, damped = np.empty_like(position), information * (1 + damping * np.eye(len(noise.sd)))
        walk.condition(Quadratic(position, gradient, damped), population.prior, noise, gaussian)
        walk.colour(gaussian, position, still, trial)
        loglik, new_gradient = population.terms(trial)
        gain = loglik + _log_prior(trial, population.prior, noise) - height
        if gain > 0:
            position, gradient, height, information = trial, new_gradient, height + gain, population.information(trial)
        if abs(gain) < 0.01 and damping < 1e-3:
            break
        damping = damping / 5 if gain > 0 else max(damping, 1e-5) * 8
    return Quadratic(position, gradient, information)


def _settle(population: Population, position: Array, sd: Array) -> Mode:
    """Alternate between the path and the sds, which climb their marginal density on a shrinking grid."""
    noise, gaussian = population.noise(sd), walk.gaussian_for(position)
    for factor in (3.0, 2.0, 2.0, 1.4, 1.2):
        quadratic = _climb(population, position, noise, 15)
        position, density = quadratic.centre, walk.condition(quadratic, population.prior, noise, gaussian)
        for k in range(len(sd)):
            for change in (factor, 1 / factor):
                noise.sd[k] *= change
                if (higher := walk.condition(quadratic, population.prior, noise, gaussian)) > density:
                    density = higher
                    break
                noise.sd[k] /= change
    quadratic = _climb(population, position, noise, 30)
    evidence = walk.condition(quadratic, population.prior, noise, gaussian) + population.terms(quadratic.centre)[0]
    return Mode(quadratic, noise.sd, evidence)
