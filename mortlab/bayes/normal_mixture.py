"""Mixtures of multivariate normals, which serve as priors and as proposals.

The compiled functions take the points as (dimension, point), so that their inner loops are long.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled
from mortlab.support.elementary import add_multiple, dot, exp, log, total_of


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """`weights` is (component), `means` is (component, dimension), and `covariances` has one more dimension."""

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def single(cls, mean: Array, covariance: Array) -> "NormalMixture":
        """Make one normal distribution."""
        return cls(np.ones(1), mean[None], covariance[None])

    @property
    def mean(self) -> Array:
        """The mean of the whole."""
        return np.asarray(self.weights @ self.means)

    @property
    def covariance(self) -> Array:
        """The covariance of the whole: that within the components, and that between them."""
        offsets = self.means - self.mean
        within = np.tensordot(self.weights, self.covariances, axes=1)
        return np.asarray(within + (offsets.T * self.weights) @ offsets)

    def squared_distances(self, points: Array) -> Array:
        """Return the squared Mahalanobis distances, as (component, point)."""
        return _squared_distances(_by_dimension(points), np.array(self.means), self._roots)

    def log_density(self, points: Array) -> Array:
        """Return the log density at each of the (point, dimension) places."""
        return _to_memberships(self.squared_distances(points), self.log_heights)

    @cached_property
    def log_heights(self) -> Array:
        """The log of each component's weight times its density at its own mean."""
        log_scales = np.log(np.diagonal(self._roots, axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
        return np.asarray(np.log(self.weights) - log_scales)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent draws, as (point, dimension)."""
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.standard_normal((count, self.means.shape[1]))
        return _correlated(noise, chosen, np.array(self.means), self._roots)

    def marginal(self, dimensions: Sequence[int]) -> "NormalMixture":
        """Return the distribution of some of the dimensions."""
        kept = np.array(dimensions, dtype=int)
        return NormalMixture(self.weights, self.means[:, kept], self.covariances[:, kept][:, :, kept])

    def widened(self, factor: float) -> "NormalMixture":
        """Multiply every component's standard deviations."""
        return NormalMixture(self.weights, self.means, self.covariances * factor**2)

    def as_one_normal(self) -> "NormalMixture":
        """Return the normal distribution with the same mean and covariance."""
        return NormalMixture.single(self.mean, self.covariance)

    @cached_property
    def _roots(self) -> Array:
        return np.ascontiguousarray(np.linalg.cholesky(self.covariances))


def blend(*shares: tuple[float, NormalMixture]) -> NormalMixture:
    """Mix mixtures, in proportion to their shares."""
    weights = np.concatenate([share * each.weights for share, each in shares])
    means = np.concatenate([each.means for _, each in shares])
    return NormalMixture(weights / weights.sum(), means, np.concatenate([each.covariances for _, each in shares]))


def fit_mixture(points: Array, counts: Array, components: int, rng: np.random.Generator) -> NormalMixture:
    """Fit a mixture by the EM algorithm. `counts` says how many independent observations each point is worth."""
    size = points.shape[1]
    mean = np.average(points, axis=0, weights=counts)
    overall = ((points - mean).T * counts) @ (points - mean) / counts.sum() + 1e-14 * np.eye(size)
    if components == 1:
        return NormalMixture.single(mean, overall)

    centres = points[rng.choice(len(points), components, p=counts / counts.sum())]
    mixture = NormalMixture(np.full(components, 1 / components), centres, np.tile(overall, (components, 1, 1)))
    coordinates = _by_dimension(points)
    for _ in range(20):  # a rough fit will do
        memberships = mixture.squared_distances(coordinates.T)
        _to_memberships(memberships, mixture.log_heights)
        totals, means, scatter = _moments(coordinates, counts * memberships + 1e-300)
        # Two imagined observations with the overall spread keep a small component from collapsing.
        covariances = (scatter + 2 * overall) / (totals + 2)[:, None, None]
        mixture = NormalMixture((totals + 1) / (totals + 1).sum(), means, covariances)
    return mixture


def _by_dimension(points: Array) -> Array:
    return np.require(points.T, float, ["C_CONTIGUOUS", "WRITEABLE"])


@compiled
def _squared_distances(coordinates: Array, means: Array, roots: Array) -> Array:
    """Standardise the points for each component, by forward substitution in its covariance's Cholesky factor."""
    size, count = coordinates.shape
    distances, standardised = np.zeros((len(means), count)), np.zeros((size, count))
    for component in range(len(means)):
        for k in range(size):
            own, mean, scale = standardised[k], means[component, k], 1 / roots[component, k, k]
            for i in range(count):
                own[i] = (coordinates[k, i] - mean) * scale
            for j in range(k):
                add_multiple(own, -roots[component, k, j] * scale, standardised[j])
            for i in range(count):
                distances[component, i] += own[i] * own[i]
    return distances


@compiled
def _to_memberships(values: Array, log_heights: Array) -> Array:
    """Turn (component, point) squared distances, in place, into each component's share of the density at the point.

    Return the log of that density.
    """
    components, count = values.shape
    largest, total = np.full(count, -np.inf), np.zeros(count)
    for component in range(components):
        log_height = log_heights[component]
        for i in range(count):
            term = values[component, i] = log_height - values[component, i] / 2
            largest[i] = term if term > largest[i] else largest[i]
    for component in range(components):
        for i in range(count):
            values[component, i] = exp(values[component, i] - largest[i])
            total[i] += values[component, i]
    for component in range(components):
        for i in range(count):
            values[component, i] /= total[i]
    for i in range(count):
        total[i] = largest[i] + log(total[i])
    return total


@compiled
def _moments(coordinates: Array, weights: Array) -> tuple[Array, Array, Array]:
    """For each row of (component, point) weights, return their total, the mean, and the scatter around it."""
    components, (size, count) = len(weights), coordinates.shape
    totals, means, scatter = np.zeros(components), np.zeros((components, size)), np.zeros((components, size, size))
    offsets, weighted = np.zeros((size, count)), np.zeros(count)
    for component in range(components):
        own = weights[component]
        totals[component] = total_of(own)
        for k in range(size):
            mean = means[component, k] = dot(own, coordinates[k]) / totals[component]
            for i in range(count):
                offsets[k, i] = coordinates[k, i] - mean
                weighted[i] = own[i] * offsets[k, i]
            for j in range(k + 1):
                scatter[component, k, j] = scatter[component, j, k] = dot(weighted, offsets[j])
    return totals, means, scatter


@compiled
def _correlated(noise: Array, chosen: Array, means: Array, roots: Array) -> Array:
    """Turn standard normal (point, dimension) noise into draws from the chosen components."""
    points = np.zeros(noise.shape)
    for i in range(len(noise)):
        for k in range(noise.shape[1]):
            points[i, k] = means[chosen[i], k] + dot(noise[i], roots[chosen[i], k])
    return points
