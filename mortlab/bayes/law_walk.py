"""A law's parameters on a random walk with drift: the model, Laplace's approximation, and the exact sampler.

    x[t] = x[t - 1] + drift + step[t],    step[t] ~ multivariate Student-t(0, Σ),    Σ ~ inverse Wishart

The walk runs in coordinates x in which the law's prior is standard normal, and a typical step has independent parts.
The unconstrained parameters are mean + basis x. That prior holds before the first year. It may also pull on each year,
to keep each parameter's meaning where a law's lack of fit to many deaths would outweigh it.

As in `walk`, a *position* has a row for the state before the data, one for each year, and a last row for the drift. So
position[1:-1] is the *path*. The *noise* is Σ with the Student-t weights of the steps.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from mortlab.bayes import hamiltonian
from mortlab.bayes.chain import DrawArrays, adapted
from mortlab.bayes.gaussian import Mode, Quadratic, condition, find_mode
from mortlab.bayes.gibbs import gibbs_covariance_and_weights, gibbs_under_approximation
from mortlab.bayes.normal_mixture import NormalMixture
from mortlab.bayes.walk import Noise, WalkPrior, independent_noise
from mortlab.fitting.likelihood import Likelihood
from mortlab.support.arrays import Array


@dataclass(frozen=True, eq=False)
class LawWalk:
    """One series. `likelihood` has a table for each year, and `step_sd` is each coordinate's typical step.

    `pulls` is the power to which the law's prior is raised in each year.
    """

    likelihood: Likelihood
    mean: Array
    basis: Array
    step_sd: Array
    prior: WalkPrior
    pulls: Array

    def unconstrained(self, path: Array) -> Array:
        """Turn (..., coordinate) values into unconstrained parameters."""
        return np.asarray(self.mean + path @ self.basis.T)

    def position_of(self, unconstrained: Array) -> Array:
        """Return the position, as `walk` lays it out, that passes through these (year, parameter) values."""
        path = np.linalg.solve(self.basis, (unconstrained - self.mean).T).T
        return np.ascontiguousarray(np.vstack([path[0], path, (path[-1] - path[0]) / len(path)]))

    def first_noise(self) -> Noise:
        """Return the noise that the prior expects."""
        return independent_noise(self.step_sd, self.likelihood.table_count)

    def loss(self, position: Array) -> float:
        """Return the sum of the years' losses and of minus their log priors."""
        return float(
            self.likelihood.loss_unconstrained(self.unconstrained(position[1:-1])).sum()
            + self.penalties(position).sum()
        )

    def penalties(self, position: Array) -> Array:
        """Return minus each year's log prior."""
        return np.asarray(self.pulls * np.sum(position[1:-1] ** 2, axis=1) / 2)

    def expand(self, position: Array) -> tuple[float, Quadratic]:
        """Return minus the `loss`, and its quadratic expansion at this position."""
        path = position[1:-1]
        loss, gradient, hessian = self.likelihood.evaluate_unconstrained(self.unconstrained(path))
        gradient = gradient @ self.basis + self.pulls[:, None] * path
        information = self.basis.T @ hessian @ self.basis + self.pulls[:, None, None] * np.eye(len(self.mean))
        return -float(loss.sum() + self.penalties(position).sum()), Quadratic(position, -gradient, information)

    def mode(self, start: Array, noise: Noise) -> Mode:
        """Find the best position for this noise. In these coordinates, the ridge is as strong as the law's prior."""
        return find_mode(self.expand, start, self.prior, noise, lambda _: np.eye(len(self.mean)), most_steps=60)

    def described(self, positions: Array, sds: Array, couplings: Array) -> DrawArrays:
        """Return draws in terms of the law's own parameters. Every array starts with the draw."""
        covariances = self.basis @ (np.linalg.inv(couplings) * _outer(sds)) @ self.basis.T
        step_sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        draws = {
            "state": self.likelihood.space.values(self.unconstrained(positions[:, 1:-1])),
            "drift": positions[:, -1] @ self.basis.T,
            "innovation_sd": step_sds,
        }
        if len(self.mean) > 1:
            draws["correlation"] = (covariances / _outer(step_sds))[:, *np.triu_indices(len(self.mean), 1)]
        return draws


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None])


def typical_step(prior: NormalMixture, per_death: Array, years: int) -> Array:
    """Return the covariance that is expected of a step of this many years. `per_death` is as in `learning`."""
    # A year's step is expected to change the rates by 2%, and no parameter by more than 6% of its prior sd.
    change_in_rates, share_of_prior = 0.02, 0.06
    precision = per_death / change_in_rates**2 + np.linalg.inv(prior.covariance) / share_of_prior**2
    return np.asarray(years * np.linalg.inv(precision))


def make_walk(
    likelihood: Likelihood, prior: NormalMixture, step: Array, years: int, student_df: float, pulls: Array
) -> LawWalk:
    """Set up the model for a `typical_step`. A drift may change the rates as much in a year as a step does."""
    precisions, basis = scipy.linalg.eigh(np.linalg.inv(step), np.linalg.inv(prior.covariance))
    size = len(precisions)
    largest_drift = 0.02  # in a year, as a share of the prior sd
    extra_degrees = 3  # of the inverse Wishart, beyond the number of parameters
    of_walk = WalkPrior(
        initial_mean=np.zeros(size),
        initial_precision=np.ones(size),
        drift_mean=np.zeros(size),
        drift_precision=np.maximum(precisions / years, (largest_drift * years) ** -2),
        shape=np.full(size, (size + extra_degrees) / 2),
        rate=(extra_degrees - 1) / 2 / precisions,  # which makes the mean of Σ the typical step
        student_df=float(student_df),
        is_multivariate=True,
    )
    return LawWalk(likelihood, prior.mean, basis, precisions**-0.5, of_walk, pulls)


def laplace(walk: LawWalk, position: Array, rng: np.random.Generator) -> tuple[Mode, Noise]:
    """Find the path's mode and the typical noise in turn, each given the other."""
    noise = walk.first_noise()
    # Normal steps come first. They pull back a year that has hopped to another optimum, which heavy tails would excuse.
    quadratic = walk.mode(position, noise).quadratic
    for _ in range(12):
        precisions, weights = [], []
        for _ in range(20):
            gibbs_under_approximation(quadratic, walk.prior, noise, 3, rng)
            precisions.append(noise.coupling / np.outer(noise.sd, noise.sd))
            weights.append(noise.weights.copy())
        precision = np.mean(precisions, axis=0)
        sd = np.sqrt(np.diag(np.linalg.inv(precision)))
        noise = Noise(sd, precision * np.outer(sd, sd), np.mean(weights, axis=0))
        mode = walk.mode(quadratic.centre, noise)
        quadratic = mode.quadratic
    for _ in range(8):
        if not mode.converged:  # a long curved valley can outlast one search
            mode = walk.mode(mode.quadratic.centre, noise)
    return mode, noise


class LaplaceKernel:
    """Gibbs sampling of the Gaussian approximation alone."""

    iterations_per_call = 50

    def __init__(self, walk: LawWalk, quadratic: Quadratic, noise: Noise, rng: np.random.Generator) -> None:
        self.walk, self.quadratic, self.noise, self.rng = walk, quadratic, noise.copy(), rng

    def transitions(self, count: int) -> DrawArrays:
        """Make this many transitions, and return the state after each."""
        visited = [(self._transition(), self.noise.sd.copy(), self.noise.coupling.copy()) for _ in range(count)]
        draws = self.walk.described(*map(np.array, zip(*visited)))
        return {name: values[:, None] for name, values in draws.items()}  # the second axis is for the one series

    def adapt(self, done: int, warmup: int) -> None:
        """Do nothing, as Gibbs updates need no tuning."""

    def _transition(self) -> Array:
        return gibbs_under_approximation(self.quadratic, self.walk.prior, self.noise, 3, self.rng)


class ExactKernel(LaplaceKernel):
    """A transition has three moves.

    1. A Gibbs update of the noise, given the path.
    2. A Metropolis update of the noise and the path together. Some sweeps of the approximation propose the noise.
    3. A Hamiltonian move of the path.

    The warm-up tunes the last two, and twice refits the quadratic to the places visited.
    """

    iterations_per_call = 10

    def __init__(self, walk: LawWalk, quadratic: Quadratic, noise: Noise, rng: np.random.Generator) -> None:
        super().__init__(walk, quadratic, noise, rng)
        self.step_size, self.sweeps = np.array(0.3), np.array(2.0)
        self.noise_chance = self.path_chance = 0.0
        self.visited: list[Array] = []
        self.logliks: list[float] = []  # of the data alone, in the present call
        self.state = hamiltonian.measure(_log_likelihood, walk, quadratic, self._scattered(), True)

    def transitions(self, count: int) -> DrawArrays:
        """Make this many transitions, and return the state and the log-likelihood after each."""
        self.logliks = []
        draws = super().transitions(count)
        return {**draws, "loglik": np.array(self.logliks)[:, None]}

    def adapt(self, done: int, warmup: int) -> None:
        """Tune the moves, and refit the quadratic when that is due."""
        visits = len(self.visited)
        self.step_size = hamiltonian.adapted_step_size(self.step_size, self.path_chance, visits, largest=1.2)
        self.sweeps = np.clip(adapted(self.sweeps, self.noise_chance, 0.4, visits, speed=3), 1, 25)
        self.visited.append(self.state.position)
        if hamiltonian.is_refit_due(done, warmup, len(self.visited)):
            self.quadratic, self.visited = hamiltonian.refitted(self.walk.expand, self.visited), []
            self.state = hamiltonian.measure(_log_likelihood, self.walk, self.quadratic, self.state.position, True)

    def _transition(self) -> Array:
        walk, quadratic, rng = self.walk, self.quadratic, self.rng
        gibbs_covariance_and_weights(self.state.position, walk.prior, self.noise, rng)
        gaussian = condition(quadratic, walk.prior, self.noise)

        noise = self.noise.copy()
        gibbs_under_approximation(quadratic, walk.prior, noise, round(float(self.sweeps)), rng)
        proposed = condition(quadratic, walk.prior, noise)
        trial, self.noise_chance = hamiltonian.move_with_noise(
            _log_likelihood, walk, quadratic, gaussian, proposed, self.state
        )
        if rng.random() < self.noise_chance:
            self.state, self.noise, gaussian = trial, noise, proposed

        # A law's steps are dear, so it takes fewer than DYSM does.
        leapfrog = hamiltonian.Leapfrog(float(self.step_size), duration=1.0, most_steps=30)
        self.state, self.path_chance = hamiltonian.hamiltonian_move(
            _log_likelihood, walk, quadratic, gaussian, self.state, leapfrog, rng
        )
        self.logliks.append(self.state.loglik + walk.penalties(self.state.position).sum())
        return self.state.position

    def _scattered(self) -> Array:
        """Start at a draw from the approximation, drawn in towards the mode if that is no guide out there."""
        centre = self.quadratic.centre
        offset = gibbs_under_approximation(self.quadratic, self.walk.prior, self.noise, 10, self.rng) - centre
        highest_loss = self.walk.loss(centre) + 2 * centre.size
        while not self.walk.loss(centre + offset) < highest_loss and np.abs(offset).max() > 1e-9:
            offset /= 1.5
        return np.asarray(centre + offset)


def _log_likelihood(walk: LawWalk, position: Array, with_value: bool) -> tuple[float, Array]:
    loglik, quadratic = walk.expand(position)
    return loglik, quadratic.gradient
