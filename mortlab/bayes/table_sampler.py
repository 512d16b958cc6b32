"""The sampler of one table's posterior. It evaluates the law at hundreds of points at once, which makes any law quick.

`sample_table` has three stages:

1. `first_particles` draws from the prior and around the modes, and moves those points to the posterior in small steps,
   by sequential Monte Carlo (Del Moral, Doucet and Jasra 2006). A nearly normal posterior needs no such steps.
2. `_Proposals` fits a mixture of normals to the particles, and improves it by importance sampling.
3. `IndependenceKernel` proposes from that mixture, in Metropolis and Hastings's independence sampler. That is exact
   however poor the mixture is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from mortlab.bayes.chain import DrawArrays, Plan, sample
from mortlab.bayes.draws import Draws
from mortlab.bayes.modes import find_modes, require_some_valid
from mortlab.bayes.normal_mixture import NormalMixture, blend, fit_mixture
from mortlab.bayes.prior import TablePrior
from mortlab.fitting.likelihood import Likelihood
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled
from mortlab.support.running import Work

if TYPE_CHECKING:
    from xarray import Dataset

_PARTICLES = 1000
_WORTH_OF_A_PARTICLE = 0.4  # in independent draws
_TRIAL_POINTS, _MOST_TRIALS = 2000, 6  # with which a proposal is tried out


class Particles(NamedTuple):
    """Unconstrained (point, parameter) values, with the log posterior of each, up to a constant, and its loss."""

    unconstrained: Array
    log_posterior: Array
    loss: Array

    def take(self, rows: Array) -> Particles:
        """Return some of the points."""
        return Particles(self.unconstrained[rows], self.log_posterior[rows], self.loss[rows])

    def joined(self, other: Particles) -> Particles:
        """Return these points, and then the other's."""
        return Particles(*(np.concatenate(pair) for pair in zip(self, other)))

    def log_ratio(self, source: NormalMixture) -> Array:
        """Return the log of the posterior's density over another's."""
        return np.asarray(self.log_posterior - source.log_density(self.unconstrained))


@dataclass(frozen=True, eq=False)
class TablePosterior:
    """A prior, and the likelihood of one table."""

    prior: TablePrior
    likelihood: Likelihood

    def at(self, unconstrained: Array) -> Particles:
        """Evaluate both."""
        loss = self.likelihood.loss_unconstrained(unconstrained)
        return Particles(unconstrained, self.prior.log_density(unconstrained) - loss, loss)

    def normals_at(self, unconstrained: Array) -> NormalMixture:
        """Put a normal at each of these points, with the posterior's curvature there."""
        information = self.likelihood.evaluate_unconstrained(unconstrained).hessian
        covariances = np.linalg.inv(information + np.linalg.inv(self.prior.as_one_normal().covariance))
        return NormalMixture(np.full(len(unconstrained), 1 / len(unconstrained)), unconstrained, covariances)


def effective_size(weights: Array) -> float:
    """Return how many independent points some weighted ones are worth."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def first_particles(posterior: TablePosterior, hints: Sequence[Array], rng: np.random.Generator) -> Particles:
    """Return points of equal weight. `hints` are points from which to descend too."""
    return _tempered(posterior, _first_guess(posterior, hints, rng), rng)


def _first_guess(posterior: TablePosterior, hints: Sequence[Array], rng: np.random.Generator) -> NormalMixture:
    """Mix the prior with a wide normal at each mode that may have mass."""
    descents, most_modes = 16, 5
    negligible = 12  # a difference of log masses
    prior = posterior.prior.as_one_normal()
    tried = posterior.at(posterior.prior.draw(_PARTICLES, rng))
    require_some_valid(tried.loss, posterior.likelihood)
    starts = np.vstack([tried.unconstrained[np.argsort(tried.loss)[:descents]], *hints])
    found = find_modes(posterior.likelihood, prior, starts)

    log_masses = np.linalg.slogdet(posterior.normals_at(found.unconstrained).covariances)[1] / 2 + found.log_posterior
    _, distinct = np.unique(-log_masses.round(), return_index=True)  # the heaviest first
    kept = distinct[log_masses[distinct] > log_masses.max() - negligible][:most_modes]
    return blend((0.7, posterior.normals_at(found.unconstrained[kept]).widened(1.3)), (0.3, prior))


def _tempered(posterior: TablePosterior, source: NormalMixture, rng: np.random.Generator) -> Particles:
    """Pass through the densities source^(1 - p) posterior^p, in steps of p that keep half of the effective sample."""
    particles = posterior.at(source.draw(2 * _PARTICLES, rng))
    require_some_valid(-particles.log_posterior, posterior.likelihood)
    particles, power = particles.take(np.flatnonzero(np.isfinite(particles.log_posterior))), 0.0
    weights = scipy.special.softmax(particles.log_ratio(source))
    if effective_size(weights) > _WORTH_OF_A_PARTICLE * _PARTICLES:  # so the steps could give nothing better
        return particles.take(rng.choice(len(weights), _PARTICLES, p=weights))
    most_stages, most_moves, enough_moved = 200, 6, 0.6
    for _ in range(most_stages):
        log_ratios, gain = particles.log_ratio(source), 1 - power
        while effective_size(scipy.special.softmax(gain * log_ratios)) < len(log_ratios) / 2 - 1:
            gain *= 0.8
        particles = particles.take(rng.choice(len(log_ratios), _PARTICLES, p=scipy.special.softmax(gain * log_ratios)))
        power, copies = power + gain, particles.unconstrained
        for _ in range(most_moves):
            particles = _moved(posterior, particles, source, power, rng)
            if np.mean(particles.unconstrained[:, 0] != copies[:, 0]) > enough_moved:
                break
        if power > 1 - 1e-12:
            break
    # Should the stages run out, the particles are only a poorer start, which the chains' diagnostics show.
    return particles


def _moved(
    posterior: TablePosterior, particles: Particles, source: NormalMixture, power: float, rng: np.random.Generator
) -> Particles:
    """Part the copies that resampling made: by a fresh draw, and by a step along a gap between two particles."""
    count = len(particles.loss)

    def log_density(particles: Particles) -> Array:
        return np.asarray((1 - power) * source.log_density(particles.unconstrained) + power * particles.log_posterior)

    def metropolis(particles: Particles, unconstrained: Array, log_odds_of_return: Array | float = 0.0) -> Particles:
        trial = posterior.at(unconstrained)
        is_accepted = log_density(trial) - log_density(particles) + log_odds_of_return > np.log(rng.random(count))
        return particles.joined(trial).take(np.arange(count) + count * is_accepted)

    mixture = fit_mixture(particles.unconstrained, np.full(count, _WORTH_OF_A_PARTICLE), 3, rng)
    fresh = mixture.draw(count, rng)
    particles = metropolis(particles, fresh, mixture.log_density(particles.unconstrained) - mixture.log_density(fresh))
    gaps = rng.permutation(particles.unconstrained) - rng.permutation(particles.unconstrained)
    return metropolis(particles, particles.unconstrained + rng.choice([0.05, 0.15, 0.4], (count, 1)) * gaps)


class _Proposals:
    """A `mixture` to propose from, and the weighted `points` that it is fitted to.

    A chain sticks wherever the mixture is far thinner than the posterior. Such places get `patches`, which are normals
    of their own, as in Raftery and Bao's (2010) incremental mixture.
    """

    def __init__(self, posterior: TablePosterior, particles: Particles) -> None:
        self.posterior, self.points = posterior, particles.unconstrained
        self.counts = np.full(len(particles.loss), _WORTH_OF_A_PARTICLE)
        self.patches = particles.unconstrained[:1]
        self.mixture, self.efficiency = posterior.prior.as_one_normal(), 0.0

    def improve(self, rng: np.random.Generator, fewest_trials: int) -> None:
        """Refit the mixture and try it out, until it is good."""
        good_efficiency = 0.35  # the effective share of the draws
        most_points = 5000
        for number in range(1, _MOST_TRIALS + 1):
            self._refit(rng)
            trial = self.posterior.at(self.mixture.draw(_TRIAL_POINTS, rng))
            weights = scipy.special.softmax(trial.log_ratio(self.mixture))
            self.efficiency = effective_size(weights) / _TRIAL_POINTS
            if self.efficiency > good_efficiency and number >= fewest_trials:
                break
            # Capped weights (Ionides 2008) let a few lucky points widen the mixture without taking it over.
            capped = np.minimum(weights, 1 / np.sqrt(_TRIAL_POINTS))
            is_worth_keeping = capped > 0.02 / _TRIAL_POINTS
            self.points = np.concatenate([self.points, trial.unconstrained[is_worth_keeping]])[-most_points:]
            counts = capped[is_worth_keeping] / capped.sum() * 2 * effective_size(capped)
            self.counts = np.append(self.counts, counts)[-most_points:]
            self.patch(trial.unconstrained[np.argsort(weights)[-3:]])

    def patch(self, unconstrained: Array) -> None:
        """Remember places at which the mixture is too thin."""
        most_patches = 16
        self.patches = np.concatenate([self.patches, unconstrained])[-most_patches:]

    def any_point(self, rng: np.random.Generator) -> Particles:
        """Pick one of the points, by its weight."""
        return self.posterior.at(self.points[rng.choice(len(self.points), 1, p=self.counts / self.counts.sum())])

    def _refit(self, rng: np.random.Generator) -> None:
        points_per_component, most_components = 100, 16
        components = int(np.clip(self.counts.sum() // points_per_component, 1, most_components))
        fitted = fit_mixture(self.points, self.counts, components, rng)
        # The shares affect only the speed: mostly the fit, then wider tails, the patches and the prior.
        self.mixture = blend(
            (0.8, fitted.widened(1.05)),
            (0.15, fitted.widened(1.6)),
            (0.012 * len(self.patches), self.posterior.normals_at(self.patches)),
            (0.03, self.posterior.prior.as_one_normal()),
        )


class IndependenceKernel:
    """Metropolis and Hastings's independence sampler.

    `stickiest` is the point visited at which the proposal is thinnest beside the posterior.
    """

    def __init__(self, proposals: _Proposals, rng: np.random.Generator) -> None:
        self.posterior, self.proposal, self.rng = proposals.posterior, proposals.mixture, rng
        self.current = self.stickiest = proposals.any_point(rng)
        self.highest_log_ratio = self.stickiest.log_ratio(self.proposal)[0]
        # Enough proposals for a nearly independent draw, within reason.
        self.proposals_per_draw = min(int(np.ceil(1.2 / proposals.efficiency)), 12)
        self.iterations_per_call = _TRIAL_POINTS // self.proposals_per_draw

    def adapt(self, done: int, warmup: int) -> None:
        """Do nothing. It starts in the posterior, so it needs no warm-up."""

    def transitions(self, count: int) -> DrawArrays:
        """Try several proposals each time. One is accepted by its ratio of posterior to proposal, over the last's."""
        per_draw = self.proposals_per_draw
        particles = self.current.joined(self.posterior.at(self.proposal.draw(count * per_draw, self.rng)))
        log_ratios = particles.log_ratio(self.proposal)
        visited = _visited(log_ratios, np.log(self.rng.random(len(log_ratios))))[per_draw::per_draw]
        kept, self.current = particles.take(visited), particles.take(visited[-1:])
        if log_ratios[visited].max() > self.highest_log_ratio:
            self.stickiest = kept.take(np.argmax(log_ratios[visited], keepdims=True))
            self.highest_log_ratio = log_ratios[visited].max()
        return {"state": self.posterior.prior.space.values(kept.unconstrained), "loglik": -kept.loss}


@compiled
def _visited(log_ratios: Array, thresholds: Array) -> Array:
    """Return the point that the chain is at after each is proposed in turn. It starts at the first."""
    visited = np.zeros(len(log_ratios), np.int64)
    for row in range(1, len(log_ratios)):
        is_accepted = log_ratios[row] - log_ratios[visited[row - 1]] > thresholds[row]
        visited[row] = row if is_accepted else visited[row - 1]
    return visited


def sample_table(
    posterior: TablePosterior,
    hints: Sequence[Array],
    chains: int,
    plan: Plan,
    seed: np.random.SeedSequence,
    progress: bool,
    work: Work,
) -> Draws:
    """Return draws whose `state` is (chain, draw, parameter).

    Chains that do not converge are run afresh, twice as long, after the mixture has been patched where they stuck.
    """

    def label(blocks: Mapping[int, DrawArrays]) -> Dataset:
        import xarray as xr

        state, loglik = (("chain", "draw", "parameter"), blocks[0]["state"]), (("chain", "draw"), blocks[0]["loglik"])
        return xr.Dataset({"state": state, "loglik": loglik}, {"parameter": posterior.prior.space.names})

    rng, *generators = map(np.random.default_rng, seed.spawn(chains + 1))
    proposals, effort = _Proposals(posterior, first_particles(posterior, hints, rng)), 1
    while True:
        proposals.improve(rng, fewest_trials=1 if effort == 1 else _MOST_TRIALS)
        # A resumed call makes the same proposals again, and goes on with the chains that it has.
        attempt = work.once(effort, Work)
        group = attempt.once("kernels", _kernels, proposals, generators)
        at_once = max(group[0].iterations_per_call // effort, plan.draws_per_turn)  # small batches would be slow
        draws = sample(
            [group], plan._replace(thin=effort, max_effort=1, draws_per_turn=at_once), label, 1, progress, attempt
        )
        generators = [kernel.rng for kernel in group]
        effort *= 2
        if effort > plan.max_effort or not plan.can_converge(chains) or draws.converged:
            return draws
        proposals.patch(np.concatenate([kernel.stickiest.unconstrained for kernel in group]))


def _kernels(proposals: _Proposals, generators: Sequence[np.random.Generator]) -> list[IndependenceKernel]:
    # Copies leave the generators as they were, should this be interrupted.
    return [IndependenceKernel(proposals, deepcopy(rng)) for rng in generators]
