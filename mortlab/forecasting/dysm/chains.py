"""One Markov chain over a group of populations, for each of the two samplers."""

from collections.abc import Sequence

import numpy as np

from mortlab.forecasting.dysm import path_moves, site_moves
from mortlab.forecasting.dysm.mode import Mode, Population
from mortlab.sampling import pooling, walk
from mortlab.sampling.pooling import Hyperprior
from mortlab.support.arrays import Array

Draws = dict[str, Array]  # each array starts (draw, population), or (draw, state) for what the group shares
_TARGET_ACCEPTANCE, _LARGEST_STEP, _SD_CHOICES = 0.8, 0.9, 30


class Chain:
    """Arrays have a row per population. Chains start twice as far from the mode as its own spread suggests."""

    def __init__(
        self, starts: Sequence[tuple[Population, Mode]], hyperprior: Hyperprior, warmup: int, rng: np.random.Generator
    ) -> None:
        self.hyperprior, self.warmup, self.rng, self.steps = hyperprior, warmup, rng, 0
        # Pooling rewrites the drifts' prior, so each chain has its own copy.
        shared = starts[0][0].prior
        self.prior = shared._replace(drift_mean=shared.drift_mean.copy(), drift_precision=shared.drift_precision.copy())
        self.populations = [population._replace(prior=self.prior) for population, _ in starts]
        noises = [each.noise(mode.sd * np.exp(0.3 * rng.standard_normal(len(mode.sd)))) for each, mode in starts]
        self.noise = walk.Noise(*map(np.array, zip(*noises)))
        self.positions = np.array([self._scatter(*start, noise) for start, noise in zip(starts, noises)])
        self._prepare([mode for _, mode in starts])

    def _scatter(self, population: Population, mode: Mode, noise: walk.Noise) -> Array:
        centre, gaussian = mode.quadratic.centre, walk.gaussian_for(mode.quadratic.centre)
        walk.condition(mode.quadratic, population.prior, noise, gaussian)
        position, white, top = centre.copy(), 2 * self.rng.standard_normal(centre.size), population.terms(centre)[0]
        for _ in range(20):
            walk.colour(gaussian, centre, white, position)
            # Far from the mode the Gaussian can be no guide at all.
            if population.terms(position)[0] > top - 4 * centre.size:
                break
            white /= 1.5
        return position

    def _prepare(self, modes: list[Mode]) -> None:
        raise NotImplementedError

    def _iterate(self, thin: int, record: path_moves.Record) -> None:
        raise NotImplementedError

    def advance(self, count: int, thin: int) -> Draws:
        """Take `count` draws, `thin` iterations apart. During warm-up, `count` must be 1."""
        shapes = (
            self.positions.shape,
            self.noise.sd.shape,
            self.noise.coupling.shape,
            (len(self.positions),),
            (2, len(self.prior.shape)),
        )
        record = path_moves.Record(*(np.empty((count, *shape)) for shape in shapes))
        self._iterate(thin, record)
        self.steps += count
        positions = record.positions
        draws = {"state": positions[:, :, 1:-1], "initial": positions[:, :, 0], "drift": positions[:, :, -1]}
        draws |= {"innovation_sd": record.sds, "loglik": record.logliks}
        if self.prior.is_multivariate:
            draws["correlation"] = np.linalg.inv(record.couplings)[..., *np.triu_indices(positions.shape[-1], 1)]
        if len(self.hyperprior.mean):
            draws |= {"common_drift": record.drift_priors[:, 0], "common_spread": record.drift_priors[:, 1] ** -0.5}
        return draws


class PathChain(Chain):
    """Warm-up tunes the step, and twice refits the stand-in to the places visited."""

    def _prepare(self, modes: list[Mode]) -> None:
        count, size = self.noise.sd.shape
        choices = np.tile(np.arange(_SD_CHOICES) % size, (count, 1))
        self.tuning = path_moves.Tuning(np.full((count, 1), 0.3), np.full((count, size), 0.5), choices)
        self.quadratic = walk.Quadratic(*map(np.array, zip(*(mode.quadratic for mode in modes))))
        self.deaths = np.array([population.deaths for population in self.populations])
        self.visited: list[tuple[Array, ...]] = []

    def _iterate(self, thin: int, record: path_moves.Record) -> None:
        group = Population(self.deaths, self.populations[0].layout, self.prior)
        chances = path_moves.run(
            self.positions, self.noise, group, self.quadratic, self.tuning, self.hyperprior, self.rng, thin, record
        )
        if (left := self.warmup - self.steps) > 0:
            change = np.exp((chances - _TARGET_ACCEPTANCE) * 1.5 / (len(self.visited) + 5) ** 0.7)
            self.tuning.step[:, 0] = np.minimum(self.tuning.step[:, 0] * change, _LARGEST_STEP)
            self.visited.append((self.positions.copy(), np.log(self.noise.sd)))
            if left in (3 * self.warmup // 4, self.warmup // 5) and len(self.visited) >= 10:
                self._refit()

    def _refit(self) -> None:
        positions, log_sds = (np.array(each[len(each) // 5 :]) for each in zip(*self.visited))
        self.visited = []
        for row, population in enumerate(self.populations):
            self.quadratic.centre[row] = positions[:, row].mean(axis=0)
            self.quadratic.gradient[row] = np.mean([population.terms(each)[1] for each in positions[:, row]], axis=0)
            self.quadratic.information[row] = np.mean(
                [population.information(each) for each in positions[::4, row]], axis=0
            )
            # Given the path, a log sd has variance 1 / (2 T). Any more is what Gibbs steps explore slowly.
            variance = log_sds[:, row].var(axis=0) + 0.01
            need = np.cumsum(np.maximum(2 * len(population.deaths) * variance - 1, 0.3))
            self.tuning.sd_steps[row] = 1.8 * np.sqrt(variance)
            self.tuning.sd_choices[row] = np.searchsorted(need / need[-1], (np.arange(_SD_CHOICES) + 0.5) / _SD_CHOICES)


class SiteChain(Chain):
    def _prepare(self, modes: list[Mode]) -> None:
        curvatures = [np.diagonal(mode.quadratic.information, axis1=1, axis2=2) + 2 / mode.sd**2 for mode in modes]
        self.scales = 2.4 / np.sqrt(curvatures)

    def _iterate(self, thin: int, record: path_moves.Record) -> None:
        learning = 0.1 * max(self.warmup - self.steps, 0) / max(self.warmup, 1)
        for index in range(len(record.sds)):
            for row, population in enumerate(self.populations):
                noise = walk.Noise(*(each[row] for each in self.noise))
                record.logliks[index, row] = site_moves.advance(
                    self.positions[row], noise, population, self.scales[row], learning, self.rng, thin
                )
            if len(self.hyperprior.mean):
                pooling.draw_drifts(self.positions, self.noise.sd, self.hyperprior, self.prior, self.rng)
            record.positions[index], record.sds[index], record.couplings[index] = (
                self.positions,
                self.noise.sd,
                self.noise.coupling,
            )
            record.drift_priors[index] = self.prior.drift_mean, self.prior.drift_precision
