"""Fitting the model: the mode, the scale of each shock and, if asked, the sds.

`GaussianApproximation` is the model once the scales of its shocks are given, and `Tree` is its exact posterior.
`iterate_to_convergence` improves the mode, the scales and the sds together.

A shock that is Student's t is a normal whose variance is multiplied by an unknown scale. Scales and sds both take
MacKay's (1992) step: a variance is multiplied by the squared size found for its part, over the size expected of it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from mortlab.forecasting.models.trend import prior
from mortlab.forecasting.models.trend.prior import STUDENT_DF, Covariance, SplineSurface
from mortlab.support.arrays import Array
from mortlab.support.running import Work, thread_count


class _Node(NamedTuple):
    prior: Array  # K
    factor: tuple[Array, Array]  # of I + Λ K
    information: Array  # M


def _integrated(prior: Array, below: Array) -> _Node:
    from scipy.linalg import lu_factor, lu_solve

    factor = lu_factor(np.eye(len(prior)) + below @ prior, check_finite=False)
    return _Node(prior, factor, lu_solve(factor, below, check_finite=False))


class Tree:
    """The exact posterior of Gaussian vectors that add up along a tree.

    Each node has a vector v ~ N(0, K). A leaf's data see the sum of the vectors from the root down to it, through an
    information matrix Λ and a score η. Integrating a node's own vector out leaves its parent the information
    M = (I + Λ K)⁻¹ Λ and the score h = (I + Λ K)⁻¹ η. Given the sum s of all the vectors above it, the node's own has
    the mean K α, where α = h - M s is its `pull`. No K is ever inverted, so it may be singular.

    `parents` has each node's parent, which comes before it. Node 0 is the root, and its own parent.
    """

    def __init__(self, parents: Sequence[int], priors: Sequence[Array], of_leaves: Mapping[int, Array]) -> None:
        self.parents = parents
        self._covariances: dict[int, Array] = {}
        leaf_priors = [priors[leaf] for leaf in of_leaves]
        with ThreadPoolExecutor(thread_count(None)) as pool:  # the leaves are many, and independent
            leaves = pool.map(_integrated, leaf_priors, of_leaves.values())
            self.nodes = dict(zip(of_leaves, leaves))
        for node in sorted(set(parents), reverse=True):
            children = [child for child in range(1, len(parents)) if parents[child] == node]
            below = reduce(np.add, (self.nodes[child].information for child in children))
            self.nodes[node] = _integrated(priors[node], below)

    def pulls(self, scores_of_leaves: Mapping[int, Array]) -> list[Array]:
        """Return each node's pull. A score may have a column for each case."""
        from scipy.linalg import lu_solve

        gathered, scores = dict(scores_of_leaves), {}
        for node in reversed(range(len(self.parents))):
            scores[node] = lu_solve(self.nodes[node].factor, gathered.pop(node), check_finite=False)
            if node:
                gathered[self.parents[node]] = gathered.get(self.parents[node], 0) + scores[node]

        pulls = []
        sums: dict[int, Array] = {}
        for node in range(len(self.parents)):
            prior, _, information = self.nodes[node]
            above = sums[self.parents[node]] if node else np.zeros_like(scores[0])
            pulls.append(scores[node] - information @ above)
            if node in self.parents:
                sums[node] = above + prior @ pulls[node]
        return pulls

    def pull_covariance(self, node: int, directions: Array | None = None) -> Array:
        """Return the covariance of a node's pull over data from the model, or of its products with some columns.

        It is M - M S M, where S is the posterior covariance of s.
        """
        information = self.nodes[node].information
        weighted = information if directions is None else information @ directions
        own = weighted if directions is None else directions.T @ weighted
        if node == 0:
            return own
        above = self._covariance_down_to(self.parents[node])
        return np.asarray(own - weighted.T @ above @ weighted)

    def _covariance_down_to(self, node: int) -> Array:
        if node not in self._covariances:
            prior, _, information = self.nodes[node]
            kept = np.eye(len(prior)) - prior @ information
            from_above = kept @ self._covariance_down_to(self.parents[node]) @ kept.T if node else 0
            self._covariances[node] = kept @ prior + from_above
        return self._covariances[node]


class Family(NamedTuple):
    """The nodes of the tree: one for all the series, one for each sex, and last a leaf for each series."""

    parents: list[int]
    tiers: list[str]
    leaves: range

    def down_to_leaves(self, by_node: Sequence[Array]) -> list[Array]:
        """Add each leaf's value to those of its sex and of the root."""
        return [by_node[0] + by_node[self.parents[leaf]] + by_node[leaf] for leaf in self.leaves]


def family_of(sexes: Sequence[str]) -> Family:
    """Make the tree for series of these sexes."""
    kinds = list(dict.fromkeys(sexes))
    parents = [0] * (1 + len(kinds)) + [1 + kinds.index(sex) for sex in sexes]
    tiers = ["common"] + ["sex"] * len(kinds) + ["own"] * len(sexes)
    return Family(parents, tiers, range(1 + len(kinds), len(parents)))


@dataclass(frozen=True, eq=False)
class GaussianApproximation:
    """The Gaussian model that approximates the true one, once the scales of its shocks are given.

    A cell's log rate is the smooth surface plus its own noise. Its Poisson likelihood is replaced by the Gaussian one
    with the same gradient and curvature at the mode, as in Laplace's method. A node's *pull* α is what the data say
    about its coefficients: their posterior mean is K α, for the prior covariance K.

    `deaths`, `exposure` and the log rates at the `mode` are (series, year, age).
    `shock_scales` are (node, year), and `noise_scales` (series, year). Each series' `volatility` multiplies the sd of
    its steps.
    """

    surface: SplineSurface
    family: Family
    sds: Mapping[str, float]
    deaths: Array
    exposure: Array
    mode: Array
    shock_scales: Array
    noise_scales: Array
    volatility: Array

    @cached_property
    def expected(self) -> Array:
        """The deaths at the mode."""
        return np.asarray(self.exposure * np.exp(self.mode))

    @cached_property
    def noise(self) -> Array:
        """The variance of each cell's own departure from the smooth surface."""
        return np.asarray(self.sds["noise"] ** 2 * self.noise_scales[..., None])

    @cached_property
    def weights(self) -> Array:
        """The precision of each cell as a measurement of the smooth surface."""
        return np.asarray(self.expected / (1 + self.noise * self.expected))

    @cached_property
    def measured(self) -> Array:
        """Those measurements, less the prior's mean."""
        relative_excess = (self.deaths - self.expected) / np.maximum(self.expected, 1e-12)
        return np.asarray(self.mode + relative_excess - self.surface.guess)

    def parts_on(self, surface: SplineSurface) -> list[list[Covariance]]:
        """List each node's parts. The surface may go on into the future, where they have no shocks."""
        by_tier = {tier: prior.lasting(surface, tier, self.sds) for tier in set(self.family.tiers)}
        scales = np.pad(self.shock_scales, ((0, 0), (0, len(surface.years) - len(self.surface.years))))
        parts = [
            by_tier[tier] + prior.shocks(surface, tier, self.sds, own) for tier, own in zip(self.family.tiers, scales)
        ]
        for leaf, volatility in zip(self.family.leaves, self.volatility):
            parts[leaf] = prior.with_volatility(parts[leaf], volatility)
        return parts

    @cached_property
    def parts(self) -> list[list[Covariance]]:
        """Each node's parts in the years fitted."""
        return self.parts_on(self.surface)

    @cached_property
    def tree(self) -> Tree:
        """The factorised posterior."""
        design = self.surface.design
        information = {
            leaf: (design.T @ design.multiply(weights.reshape(-1, 1)).tocsr()).toarray()
            for leaf, weights in zip(self.family.leaves, self.weights)
        }
        return Tree(self.family.parents, [prior.covariance(self.surface, own) for own in self.parts], information)

    @cached_property
    def pulls(self) -> list[Array]:
        """Each node's pull, from which its posterior mean follows."""
        scores = (self.weights * self.measured).reshape(len(self.weights), -1) @ self.surface.design
        return self.tree.pulls(dict(zip(self.family.leaves, scores)))

    def coefficients(self, surface: SplineSurface, parts: list[list[Covariance]], pulls: list[Array]) -> list[Array]:
        """Return each series' sum of K α over these parts. On a longer surface, that predicts the future too."""
        by_node = []
        for own_parts, pull in zip(parts, pulls):
            total = np.zeros((surface.design.shape[1], *pull.shape[1:]))
            for part in own_parts:
                block = self.surface.block(pull, part.block)
                surface.block(total, part.block)[...] += sandwich(part.rows[:, : len(block)], block, part.columns)
            by_node.append(total)
        return self.family.down_to_leaves(by_node)

    @cached_property
    def smooth(self) -> Array:
        """The posterior mean of the log rates without each cell's noise, less the prior's mean."""
        return self._in_cells(self.coefficients(self.surface, self.parts, self.pulls))

    @cached_property
    def lasting_coefficients(self) -> list[Array]:
        """Each series' mean coefficients without the shocks."""
        parts = [[part for part in own if not part.name.endswith("shock")] for own in self.parts]
        return self.coefficients(self.surface, parts, self.pulls)

    @cached_property
    def trend(self) -> Array:
        """The log rates that those give."""
        return np.asarray(self.surface.guess + self._in_cells(self.lasting_coefficients))

    @cached_property
    def cell_pulls(self) -> Array:
        """Each cell's weighted residual. Times its `noise`, it is the posterior mean of its departure."""
        return np.asarray(self.weights * (self.measured - self.smooth))

    def _in_cells(self, coefficients: list[Array]) -> Array:
        return np.reshape([self.surface.design @ own for own in coefficients], self.mode.shape)


def sandwich(rows: Array, block: Array, columns: Array) -> Array:
    """Multiply a (row, column, ...) block by `rows` and `columns`, as their Kronecker product would its vector."""
    mixed = np.tensordot(rows, block, axes=1)
    return np.asarray(mixed @ columns.T if block.ndim == 2 else columns @ mixed)


_MOST_ROUNDS = 80
_LONGEST_STEP = 1.5  # in a log rate
_START_IS_WORTH = 2  # as many observations of each sd, so that one which the data cannot show stays where it was
# What may still change in a round: a log rate, in its own standard errors; the trend's log rates; and a log sd.
_MODE_TOLERANCE, _TREND_TOLERANCE, _SD_TOLERANCE = 0.3, 0.002, 0.02


def start(
    surface: SplineSurface, family: Family, deaths: Array, exposure: Array, sds: Mapping[str, float]
) -> GaussianApproximation:
    """Begin with ordinary shocks, and with the observed rates drawn by one death towards their age's usual level."""
    guess = np.exp(surface.guess)
    level = (deaths.sum(axis=1, keepdims=True) + 0.5) / ((exposure * guess).sum(axis=1, keepdims=True) + 0.5)
    mode = np.log((deaths + 1) / (exposure + 1 / (level * guess)))
    shock_scales = np.ones((len(family.tiers), len(surface.years)))
    noise_scales, volatility = np.ones(deaths.shape[:2]), np.ones(len(deaths))
    return GaussianApproximation(surface, family, sds, deaths, exposure, mode, shock_scales, noise_scales, volatility)


def iterate_to_convergence(
    first: GaussianApproximation, *, estimates_sds: bool, work: Work | None = None
) -> tuple[GaussianApproximation, bool]:
    """Improve the model until it stops changing, and say whether it did. `work` keeps the latest round."""
    work = work or Work()
    starting_sds = first.sds if estimates_sds else {}
    # Copies, so that neither the caller nor `work` keeps a model's matrices alive.
    rounds_done, now = work.finished.get("latest", (0, replace(first)))
    for number in range(rounds_done, _MOST_ROUNDS):
        work.finished["latest"] = number, replace(now)
        trend, sds = now.trend, now.sds
        now = _improved(now, starting_sds)
        if _has_converged(now, trend, sds):
            return now, True
    return now, False


def _has_converged(now: GaussianApproximation, earlier_trend: Array, earlier_sds: Mapping[str, float]) -> bool:
    # Beyond 100 deaths, an error in the mode no longer changes the approximation.
    mode_change = np.abs(_next_mode(now) - now.mode) * np.sqrt(np.minimum(now.expected, 100))
    weights = now.expected + 1e-9
    trend_change = np.average(np.abs(now.trend - earlier_trend), weights=weights, axis=-1)
    sd_change = [abs(np.log(now.sds[name] / sd)) for name, sd in earlier_sds.items()]
    is_small = trend_change[now.expected.any(axis=-1)] < _TREND_TOLERANCE
    return bool(mode_change.max() < _MODE_TOLERANCE and is_small.all() and max(sd_change) < _SD_TOLERANCE)


def _next_mode(now: GaussianApproximation) -> Array:
    mode = now.surface.guess + now.smooth + now.noise * now.cell_pulls
    return np.asarray(np.clip(mode, now.mode - _LONGEST_STEP, now.mode + _LONGEST_STEP))


def _improved(now: GaussianApproximation, starting_sds: Mapping[str, float]) -> GaussianApproximation:
    """Take one step in everything. The sds move only if there are `starting_sds`."""
    # This ignores the degrees of freedom that the surface takes from the cells, so the noise comes out a little low.
    found = np.sum(now.noise * now.cell_pulls**2, axis=-1)
    expected = np.sum(now.noise * now.weights, axis=-1)
    sizes_of_noise = np.array([found.sum(), expected.sum()])
    sds = _next_sds(now, starting_sds, sizes_of_noise) if starting_sds else now.sds
    noise_scales = rescaled(now.noise_scales, found, expected)
    return replace(now, sds=sds, mode=_next_mode(now), shock_scales=_next_shock_scales(now), noise_scales=noise_scales)


def _next_shock_scales(now: GaussianApproximation) -> Array:
    surface, scales = now.surface, now.shock_scales.copy()
    years = len(surface.years)
    of_periods = np.kron(np.eye(years), prior.shock_patterns(surface))
    directions = np.zeros((surface.design.shape[1], of_periods.shape[1]))
    directions[surface.places["period"]] = of_periods
    for node, tier in enumerate(now.family.tiers):
        if tier != "sex":
            variances = prior.shock_variance(surface, tier, now.sds) * scales[node]
            squares = (now.pulls[node] @ directions) ** 2
            expected_squares = np.diag(now.tree.pull_covariance(node, directions))
            found = variances * squares.reshape(years, -1).sum(axis=1)
            expected = variances * expected_squares.reshape(years, -1).sum(axis=1)
            usual = prior.usual_scale(np.append(1, scales[node, :-1]))
            scales[node] = rescaled(scales[node], found, expected, usual)
    return scales


def _next_sds(now: GaussianApproximation, starting_sds: Mapping[str, float], of_noise: Array) -> dict[str, float]:
    """For a part's covariance K, the size found is α'Kα. Its expectation is the trace of K times α's covariance."""
    sizes: dict[str, Array] = defaultdict(lambda: np.zeros(2), noise=of_noise)
    for node, parts in enumerate(now.parts):
        pull, pull_covariance = now.pulls[node], now.tree.pull_covariance(node)
        for part in parts:
            place = now.surface.places[part.block]
            covariance = np.kron(part.rows, part.columns)
            found = pull[place] @ covariance @ pull[place]
            expected = np.sum(covariance * pull_covariance[place, place])
            sizes[part.name] += np.array([found, expected])
    sds = {}
    for name, starting_sd in starting_sds.items():
        found, expected = sizes[name]
        share_from_data = expected / (expected + _START_IS_WORTH)
        by_data = now.sds[name] * np.sqrt((found + 1e-12) / (expected + 1e-12))
        sds[name] = float(by_data**share_from_data * starting_sd ** (1 - share_from_data))
    return sds


def rescaled(scales: Array, found: Array, expected: Array, usual: Array | float = 1) -> Array:
    """Update the scales of Student's t, whose prior counts as `STUDENT_DF` observations of the `usual` size."""
    return np.asarray((STUDENT_DF * usual + scales * found) / (STUDENT_DF + expected))
