"""What DYSM's two samplers share: the modes at which chains start, the state of a group, and its record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortlab.bayes.chain import DrawArrays
from mortlab.bayes.dysm.likelihood import Population
from mortlab.bayes.gaussian import Quadratic, condition, find_mode, unwhiten
from mortlab.bayes.gibbs import Hyperprior
from mortlab.bayes.walk import Noise
from mortlab.forecasting.history import History
from mortlab.support.arrays import Array
from mortlab.support.compiling import internal
from mortlab.support.errors import DataError

# A typical size for each state's yearly change. It starts the search for a mode.
TYPICAL_CHANGE = {
    "logit_pi1": 0.1,
    "log_pi2_pi0": 0.1,
    "mu": 1.0,
    "log_sigma": 0.07,
    "xi": 0.3,
    "log_omega": 0.04,
    "alpha": 0.15,
    "log_a": 0.05,
    "log_b": 0.05,
    "log_gamma": 0.05,
}
# The logit weight, mean and sd of the adult component, which may be an accident hump, a broad middle age or the
# shoulder of old age.
_ADULT_GUESSES = [
    (-4.5, 21, 5),
    (-3.5, 30, 12),
    (-3, 45, 18),
    (-2, 58, 15),
    (-3, 55, 9),
    (-1, 68, 12),
    (-1, 5, 6),
    (-1, 30, 20),
]


def guesses(names: list[str], history: History) -> Array:
    """Return (guess, state) values from which to look for the posterior's modes."""
    typical = np.nanmean(history.dx, axis=0)
    infant_share = np.clip(typical[0], 1e-4, 0.9)
    # With a shape near -3, about 88% of a skew-normal lies below its location.
    late_age = np.interp(infant_share + 0.88 * (1 - infant_share), np.cumsum(typical)[:-1], history.ages[1:])
    shared = {
        "log_pi2_pi0": np.log(1 / infant_share - 1),
        "xi": late_age,
        "log_omega": np.log(17),
        "alpha": -3,
        "log_a": 0.4,
        "log_b": 1.4,
        "log_gamma": -0.5,
    }
    rows = []
    for weight, mean, sd in _ADULT_GUESSES if "mu" in names else _ADULT_GUESSES[:1]:
        guess = {**shared, "logit_pi1": weight, "mu": mean, "log_sigma": np.log(sd)}
        rows.append([guess[name] for name in names])
    return np.array(rows)


class JointMode(NamedTuple):
    """A mode of the posterior: the likelihood's expansion there, the innovation sds, and the mass around it."""

    quadratic: Quadratic
    sd: Array
    evidence: float  # Laplace's approximation to the log posterior mass, up to a constant


def find_modes(population: Population, guesses: Array, sd: Array) -> list[JointMode]:
    """Return distinct modes, the most probable first. Each guess is one state, held constant over the years."""
    modes = []
    ends: list[Array] = []
    for guess in guesses:
        no_drift = np.zeros_like(guess)
        start = np.vstack([np.tile(guess, (len(population.deaths) + 1, 1)), no_drift])
        end = _path_mode(population, start, population.noise(sd), 40).centre
        if all(np.max(np.abs(end - earlier) / sd) > 1 for earlier in ends):
            ends.append(end)
            modes.append(_with_best_sds(population, end, sd))
    finite = [mode for mode in modes if np.isfinite(mode.evidence)]
    if not finite:
        raise DataError("DYSM found no finite posterior for these data. Check the priors and the age groups.")
    return sorted(finite, key=lambda mode: -mode.evidence)


def has_close_second_mode(modes: list[JointMode]) -> bool:
    """Say whether a mode far from the best has nearly as much mass."""
    best, *others = modes
    close = 4.0  # units of log posterior mass
    for other in others:
        distance = np.max(np.abs(other.quadratic.centre - best.quadratic.centre) / best.sd)
        if best.evidence - other.evidence < close and distance > 3:
            return True
    return False


def _path_mode(population: Population, start: Array, noise: Noise, most_steps: int) -> Quadratic:
    """Maximise over the whole path, at fixed innovation sds. Each state is damped on its own scale."""
    share = 0.1 * np.eye(len(noise.sd))
    mode = find_mode(population.expand, start, population.prior, noise, lambda matrix: share * matrix, most_steps)
    return mode.quadratic


def _with_best_sds(population: Population, position: Array, sd: Array) -> JointMode:
    """Alternate between the path and the sds, which maximise their marginal density on a shrinking grid."""
    prior, noise = population.prior, population.noise(sd)
    for factor in (3.0, 2.0, 2.0, 1.4, 1.2):
        quadratic = _path_mode(population, position, noise, 15)
        position = quadratic.centre
        density = condition(quadratic, prior, noise).log_marginal
        for k in range(len(sd)):
            for change in (factor, 1 / factor):
                noise.sd[k] *= change
                trial_density = condition(quadratic, prior, noise).log_marginal
                if trial_density > density:
                    density = trial_density
                    break
                noise.sd[k] /= change
    quadratic = _path_mode(population, position, noise, 30)
    loglik, _ = population.expand(quadratic.centre)
    gaussian = condition(quadratic, prior, noise)
    # The marginal counts what one more Newton step predicts, which for a search that has not converged is never gained.
    return JointMode(quadratic, noise.sd, loglik + gaussian.log_marginal - gaussian.predicted_gain())


class Group(NamedTuple):
    """Populations that are sampled together, with their present state.

    `positions`, the arrays of `noises` and the deaths of `populations` each have a leading axis for the population.
    """

    populations: Population
    hyperprior: Hyperprior
    positions: Array
    noises: Noise


class Record(NamedTuple):
    """Room for iterations. Each array starts with the iteration, and all but the last go on with the population."""

    positions: Array
    sds: Array
    couplings: Array
    logliks: Array
    drift_priors: Array  # mean and precision


@internal
def member(group: Group, row: int) -> tuple[Population, Array, Noise]:
    """Return one population, with views of its position and its noise."""
    every, noises = group.populations, group.noises
    noise = Noise(noises.sd[row], noises.coupling[row], noises.weights[row])
    return Population(every.deaths[row], every.variant, every.prior), group.positions[row], noise


@internal
def record_state(group: Group, record: Record, iteration: int) -> None:
    """Write down everything but the log-likelihoods."""
    copy_into(record.positions[iteration].ravel(), group.positions.ravel())
    copy_into(record.sds[iteration].ravel(), group.noises.sd.ravel())
    copy_into(record.couplings[iteration].ravel(), group.noises.coupling.ravel())
    copy_into(record.drift_priors[iteration, 0], group.populations.prior.drift_mean)
    copy_into(record.drift_priors[iteration, 1], group.populations.prior.drift_precision)


@internal
def copy_into(target: Array, source: Array) -> None:
    """Copy a vector by a loop, which compiles far faster than assigning to a slice."""
    for i in range(len(source)):
        target[i] = source[i]


class GroupKernel:
    """The base of the two kernels. A subclass moves the `group` in `_run`, and tunes itself in `adapt`."""

    def __init__(
        self, starts: Sequence[tuple[Population, JointMode]], hyperprior: Hyperprior, rng: np.random.Generator
    ) -> None:
        self.rng = rng
        populations, modes = zip(*starts)
        sds = [mode.sd * np.exp(0.3 * rng.standard_normal(len(mode.sd))) for mode in modes]
        noises = [population.noise(sd) for population, sd in zip(populations, sds)]
        positions = np.array([self._scattered(*each) for each in zip(populations, modes, noises)])

        # Pooling rewrites the drifts' prior, so each chain has its own copy.
        shared = populations[0].prior
        prior = shared._replace(drift_mean=shared.drift_mean.copy(), drift_precision=shared.drift_precision.copy())
        stacked = Population(np.array([each.deaths for each in populations]), populations[0].variant, prior)
        self.group = Group(stacked, hyperprior, positions, Noise(*map(np.array, zip(*noises))))
        tables_per_call = 4000  # updates of that many take about a tenth of a second
        self.iterations_per_call = tables_per_call // positions[..., 0].size

    def transitions(self, count: int) -> DrawArrays:
        """Make this many transitions. Arrays start (iteration, population), unless the group shares one."""
        populations, _, size = self.group.positions.shape
        record = Record(
            positions=np.empty((count, *self.group.positions.shape)),
            sds=np.empty((count, populations, size)),
            couplings=np.empty((count, populations, size, size)),
            logliks=np.empty((count, populations)),
            drift_priors=np.empty((count, 2, size)),
        )
        self._run(record)
        draws = {
            "state": record.positions[:, :, 1:-1],
            "initial": record.positions[:, :, 0],
            "drift": record.positions[:, :, -1],
            "innovation_sd": record.sds,
            "loglik": record.logliks,
        }
        if self.group.populations.prior.is_multivariate:
            draws["correlation"] = np.linalg.inv(record.couplings)[..., *np.triu_indices(size, 1)]
        if len(self.group.hyperprior.mean):
            draws["common_drift"] = record.drift_priors[:, 0]
            draws["common_spread"] = record.drift_priors[:, 1] ** -0.5
        return draws

    def adapt(self, done: int, warmup: int) -> None:
        """Learn from the last call of `transitions`."""
        raise NotImplementedError

    def _run(self, record: Record) -> None:
        raise NotImplementedError

    def _scattered(self, population: Population, mode: JointMode, noise: Noise) -> Array:
        """Start twice as far from the mode as its own spread suggests, so that R-hat can tell if chains forget that."""
        centre = mode.quadratic.centre
        gaussian = condition(mode.quadratic, population.prior, noise)
        offset = unwhiten(gaussian, 2 * self.rng.standard_normal(centre.size)) - centre
        at_mode, _ = population.expand(centre)
        # Far from the mode the Gaussian can be no guide at all.
        while not population.expand(centre + offset)[0] > at_mode - 4 * centre.size and np.abs(offset).max() > 1e-9:
            offset /= 1.5
        return np.asarray(centre + offset)
