"""DYSM's default sampler, which changes a whole path at once.

For each population, an iteration has three moves:

1. Gibbs updates of the innovation variances, given the path.
2. A Metropolis update of the variances and the path together.
3. A Hamiltonian move of the path and its drift.

`bayes.hamiltonian` explains the last two. If the drifts are pooled, a Gibbs update of those ends the iteration.
For the multivariate walk, a Metropolis update of the correlations and the path together follows the second move.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortlab.bayes.dysm.correlations import propose_correlations, tuned_shears
from mortlab.bayes.dysm.likelihood import Population, log_likelihood
from mortlab.bayes.dysm.sampling import Group, GroupKernel, JointMode, Record, copy_into, member, record_state
from mortlab.bayes.gaussian import GaussianPath, Quadratic, condition
from mortlab.bayes.gibbs import Hyperprior, gibbs_pooled_drifts, gibbs_variances
from mortlab.bayes.hamiltonian import (
    Leapfrog,
    PathState,
    adapted_step_size,
    hamiltonian_move,
    is_refit_due,
    measure,
    move_with_noise,
    refitted,
)
from mortlab.bayes.walk import Noise, WalkPrior
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, inlined

_SD_CHOICES = 30


class Tuning(NamedTuple):
    """What the warm-up learns. Each array has a row for each population."""

    step_sizes: Array  # of the Hamiltonian move
    sd_steps: Array  # of the proposals for each log sd
    sd_choices: Array  # which sd to propose: weakly identified ones appear more often
    shear_steps: Array  # of the multivariate walk's proposals, by pair of states
    shear_chances: Array  # of proposing each pair


@compiled
def sample_paths(
    group: Group, quadratics: Quadratic, tuning: Tuning, rng: np.random.Generator, record: Record
) -> Array:
    """Advance a group in place until the record is full. Return each population's last chance of accepting its path."""
    count = len(group.positions)
    chances = np.empty(count)
    states = []
    for iteration in range(len(record.sds)):
        for row in range(count):
            population, position, noise = member(group, row)
            quadratic = Quadratic(quadratics.centre[row], quadratics.gradient[row], quadratics.information[row])
            if iteration == 0:
                states.append(measure(log_likelihood, population, quadratic, position, True))
            # Pooling may have moved the position's drift, which the likelihood does not depend on.
            state = PathState(position, states[row].loglik, states[row].excess, states[row].force)

            gibbs_variances(position, population.prior, noise, rng)
            gaussian = condition(quadratic, population.prior, noise)

            sd, proposed = _propose_sds(quadratic, population.prior, noise, gaussian, tuning, row, rng)
            if proposed.log_marginal != gaussian.log_marginal:  # or else every step was rejected
                trial, chance = move_with_noise(log_likelihood, population, quadratic, gaussian, proposed, state)
                if rng.random() < chance:
                    state, gaussian = trial, proposed
                    copy_into(noise.sd, sd)

            if population.prior.is_multivariate:
                steps, choices = tuning.shear_steps[row], tuning.shear_chances[row]
                sheared, proposed = propose_correlations(
                    quadratic, population.prior, noise, gaussian, steps, choices, rng
                )
                trial, chance = move_with_noise(log_likelihood, population, quadratic, gaussian, proposed, state)
                if rng.random() < chance:
                    state, gaussian = trial, proposed
                    copy_into(noise.sd, sheared.sd)
                    copy_into(noise.coupling.ravel(), sheared.coupling.ravel())

            leapfrog = Leapfrog(tuning.step_sizes[row], duration=1.4, most_steps=60)
            state, chances[row] = hamiltonian_move(
                log_likelihood, population, quadratic, gaussian, state, leapfrog, rng
            )
            copy_into(position.ravel(), state.position.ravel())
            states[row], record.logliks[iteration, row] = state, state.loglik
        gibbs_pooled_drifts(group.positions, group.noises.sd, group.hyperprior, group.populations.prior, rng)
        record_state(group, record, iteration)
    return chances


@inlined
def _propose_sds(
    quadratic: Quadratic,
    prior: WalkPrior,
    noise: Noise,
    gaussian: GaussianPath,
    tuning: Tuning,
    row: int,
    rng: np.random.Generator,
) -> tuple[Array, GaussianPath]:
    """Take Metropolis steps on the sds, with the path integrated out of the approximation. Return where they end."""
    sd, reached = noise.sd.copy(), gaussian
    for _ in range(6):
        k = tuning.sd_choices[row, int(rng.random() * _SD_CHOICES)]
        before = sd[k]
        # Steps of nearly fixed length, in either direction, waste fewer proposals than normal ones.
        stride = math.copysign(0.95, rng.random() - 0.5) + 0.3 * rng.standard_normal()
        sd[k] *= math.exp(tuning.sd_steps[row, k] * stride)
        trial = condition(quadratic, prior, Noise(sd, noise.coupling, noise.weights))
        if math.log(rng.random()) < trial.log_marginal - reached.log_marginal:
            reached = trial
        else:
            sd[k] = before
    return sd, reached


class PathKernel(GroupKernel):
    """Runs `sample_paths`. The warm-up tunes its steps, and twice refits the quadratics to the places visited."""

    def __init__(
        self, starts: Sequence[tuple[Population, JointMode]], hyperprior: Hyperprior, rng: np.random.Generator
    ) -> None:
        super().__init__(starts, hyperprior, rng)
        count, size = self.group.noises.sd.shape
        self.tuning = Tuning(
            step_sizes=np.full(count, 0.3),
            sd_steps=np.full((count, size), 0.5),
            sd_choices=np.tile(np.arange(_SD_CHOICES) % size, (count, 1)),
            shear_steps=np.full((count, size, size), 0.7),
            shear_chances=np.tile((1 - np.eye(size)) / (size * (size - 1)), (count, 1, 1)),
        )
        self.quadratics = Quadratic(*map(np.array, zip(*(mode.quadratic for _, mode in starts))))
        self.chances = np.zeros(count)
        self.visited: list[tuple[Array, Array, Array]] = []

    def adapt(self, done: int, warmup: int) -> None:
        """Tune the Hamiltonian move, and refit when that is due."""
        step_sizes = self.tuning.step_sizes
        step_sizes[:] = adapted_step_size(step_sizes, self.chances, len(self.visited), largest=0.9)
        noises = self.group.noises
        self.visited.append((self.group.positions.copy(), np.log(noises.sd), noises.coupling.copy()))
        if is_refit_due(done, warmup, len(self.visited)):
            positions, log_sds, couplings = map(np.array, zip(*self.visited))
            self.visited = []
            for row in range(len(step_sizes)):
                self._refit(row, positions[:, row], log_sds[:, row], couplings[:, row])

    def _run(self, record: Record) -> None:
        self.chances = sample_paths(self.group, self.quadratics, self.tuning, self.rng, record)

    def _refit(self, row: int, positions: Array, log_sds: Array, couplings: Array) -> None:
        population, _, _ = member(self.group, row)
        for field, values in zip(self.quadratics, refitted(population.expand, list(positions))):
            field[row] = values
        # Given the path, a log sd has variance 1 / (2 T). Any more is what Gibbs updates explore slowly.
        variance = log_sds[len(log_sds) // 5 :].var(axis=0) + 0.01
        need = np.cumsum(np.maximum(2 * len(population.deaths) * variance - 1, 0.3))
        self.tuning.sd_steps[row] = 1.8 * np.sqrt(variance)
        self.tuning.sd_choices[row] = np.searchsorted(need / need[-1], (np.arange(_SD_CHOICES) + 0.5) / _SD_CHOICES)
        if population.prior.is_multivariate:
            shears = tuned_shears(couplings[len(couplings) // 5 :], len(population.deaths))
            self.tuning.shear_steps[row], self.tuning.shear_chances[row] = shears
