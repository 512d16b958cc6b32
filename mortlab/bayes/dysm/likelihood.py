"""DYSM's mixture and its multinomial likelihood.

`density` is the paper's equation 3 in plain NumPy. The samplers use the compiled functions further down, which give
that mixture's mass in each age group, with derivatives, for every variant. A test holds them to `density`.

A year's state is, in order: logit of the adult weight, log of the old-age over the infant weight, the adult mean and
log sd, the old-age parameters (xi, log omega, alpha; or a Beta's log a and log b), and a half-normal's log scale.
Those that a variant lacks are left out.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from mortlab.bayes.gaussian import Quadratic
from mortlab.bayes.walk import Noise, WalkPrior, independent_noise
from mortlab.models.cells import WORK_ROWS
from mortlab.models.distributions import direct_to_centred
from mortlab.models.normal_cells import half_normal_cells, normal_cells, skew_cells
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, in_place, internal
from mortlab.support.elementary import exp, log, total_of

INFANT, ADULT, OLD = 0, 1, 2
ABSENT = -1
BETA_SUPPORT = 75.0, 110.0


def density(
    x: Array, pi0: float, pi1: float, pi2: float, mu: float, sigma: float, xi: float, omega: float, alpha: float
) -> Array:
    """Return the distribution of the age at death, as in equation 3 of Aliverti, Mazzuco and Scarpa.

        f(x) = π0 1[x = 0] + π1 φ((x - μ) / σ) / σ + π2 (2 / ω) φ((x - ξ) / ω) Φ(α (x - ξ) / ω)

    The first term is a point mass at age 0, and the others are densities.
    """

    def phi(z: Array) -> Array:
        return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

    infant = x == 0
    adult = phi((x - mu) / sigma) / sigma
    old_age = 2 / omega * phi((x - xi) / omega) * scipy.special.ndtr(alpha * (x - xi) / omega)
    return np.asarray(pi0 * infant + pi1 * adult + pi2 * old_age)


def names_of(has_adult: bool, old_age: str, infant: str) -> list[str]:
    """List a variant's states, in the order that the likelihood takes them."""
    names = ["logit_pi1", "log_pi2_pi0", "mu", "log_sigma"] if has_adult else ["log_pi2_pi0"]
    names += ["xi", "log_omega", "alpha"] if old_age == "skew_normal" else ["log_a", "log_b"]
    if infant == "half_normal":
        names.append("log_gamma")
    return names


@np.errstate(over="ignore")
def natural(states: dict[str, Array]) -> dict[str, Array]:
    """Return the parameters of the paper's equation 3, and the old-age moments of its equation 4."""
    adult = 1 / (1 + np.exp(-states["logit_pi1"])) if "mu" in states else np.zeros_like(states["log_pi2_pi0"])
    infant = (1 - adult) / (1 + np.exp(states["log_pi2_pi0"]))
    named = {"pi0": infant, "pi1": adult, "pi2": 1 - adult - infant}
    for name, values in states.items():
        if name not in ("logit_pi1", "log_pi2_pi0"):
            named[name.removeprefix("log_")] = np.exp(values) if name.startswith("log_") else values
    if "xi" in named:
        mean, sd, _ = direct_to_centred(named["xi"], named["omega"], named["alpha"])
    else:
        low, high = BETA_SUPPORT
        a, b = named["a"], named["b"]
        mean = low + (high - low) * a / (a + b)
        sd = (high - low) * np.sqrt(a * b / (a + b + 1)) / (a + b)
    return {**named, "old_age_mean": mean, "old_age_sd": sd}


class Variant(NamedTuple):
    """The cells and the variant. `adult_at` and the like are the positions of a component's first state, or ABSENT."""

    edges: Array
    truncate: bool
    adult_at: int
    old_at: int
    infant_at: int
    beta_nodes: Array  # rows: cell, log weight, log u, log (1 - u); no columns for the skew-normal


class Population(NamedTuple):
    """One series' (year, age) deaths, and its prior. A missing year has no deaths."""

    deaths: Array
    variant: Variant
    prior: WalkPrior

    def expand(self, position: Array) -> tuple[float, Quadratic]:
        """Return the log-likelihood of a position, and its quadratic expansion there."""
        loglik, gradient = _path_terms(position[1:-1], self.deaths, self.variant, True)
        return loglik, Quadratic(position, gradient, _path_information(position[1:-1], self.deaths, self.variant))

    def noise(self, sd: Array) -> Noise:
        """Return independent Gaussian innovations with these sds."""
        return independent_noise(sd, len(self.deaths))


class Scratch(NamedTuple):
    """Working arrays for one year, whose last axis is the cell."""

    masses: Array  # by component
    jacobian: Array  # by parameter
    mixed: Array
    work: Array


def beta_nodes(edges: Array) -> Array:
    """Return Gauss-Legendre nodes in each cell of the Beta's support, as the rows that `Variant` describes."""
    low, high = BETA_SUPPORT
    cuts = np.union1d(np.clip(edges, low, high), np.arange(low, high + 1))
    columns = []
    for left, right in zip(cuts, cuts[1:]):
        # The density can be infinite at either end, so there the substitution x = t⁴ crowds more nodes towards it.
        power, count = (4, 12) if left == low or right == high else (1, 4)
        roots, weights = np.polynomial.legendre.leggauss(count)
        t = (roots + 1) / 2
        offsets = (right - left) * t**power
        weights = (right - left) * power * t ** (power - 1) * weights
        if right == high:
            below, above = high - low - offsets, offsets
        else:
            below, above = left - low + offsets, high - left - offsets
        cell = np.full(count, np.searchsorted(edges, left, side="right") - 1)
        columns.append([cell, np.log(weights), np.log(below / (high - low)), np.log(above / (high - low))])
    return np.hstack(columns)


@internal
def scratch_for(variant: Variant, size: int) -> Scratch:
    """Allocate the working arrays for this many states."""
    count = len(variant.edges)
    return Scratch(np.zeros((3, count)), np.zeros((size, count)), np.empty(count), np.empty((WORK_ROWS, count + 1)))


@in_place
def _scale(values: Array, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@in_place
def _beta_cells(a: float, b: float, nodes: Array, mass: Array, jacobian: Array) -> None:
    """Fill the Beta's masses by quadrature, normalised to one, and their derivatives in log a and log b."""
    for i in range(len(mass)):
        mass[i] = jacobian[0, i] = jacobian[1, i] = 0.0
    constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    for j in range(nodes.shape[1]):
        cell, log_weight, log_u, log_rest = int(nodes[0, j]), nodes[1, j], nodes[2, j], nodes[3, j]
        piece = exp(constant + log_weight + (a - 1) * log_u + (b - 1) * log_rest)
        mass[cell] += piece
        jacobian[0, cell] += piece * a * log_u
        jacobian[1, cell] += piece * b * log_rest
    scale = 1 / total_of(mass)
    _scale(mass, scale)
    for row in range(2):
        total = total_of(jacobian[row])
        for i in range(len(mass)):
            jacobian[row, i] = (jacobian[row, i] - mass[i] * total) * scale


@in_place
def fill_component(which: int, state: Array, variant: Variant, scratch: Scratch, jacobian: bool) -> None:
    """Fill one component's cell masses and, if asked, their derivatives in its own states.

    A derivative in the log of a scale is the scale times that in the scale itself.
    """
    mass, edges = scratch.masses[which], variant.edges
    if which == INFANT and variant.infant_at == ABSENT:
        mass[0] = 1.0
    elif which == INFANT:
        at = variant.infant_at
        half_normal_cells(math.exp(state[at]), edges, mass, scratch.jacobian[at], scratch.work)
        _scale(scratch.jacobian[at], math.exp(state[at]))
    elif which == ADULT and variant.adult_at != ABSENT:
        at = variant.adult_at
        sd = math.exp(state[at + 1])
        end = at + 2 if jacobian else at
        normal_cells(state[at], sd, edges, mass, scratch.jacobian[at:end], scratch.work)
        _scale(scratch.jacobian[at + 1], sd if jacobian else 0.0)
    elif which == OLD and variant.beta_nodes.shape[1]:
        at = variant.old_at
        _beta_cells(
            math.exp(state[at]), math.exp(state[at + 1]), variant.beta_nodes, mass, scratch.jacobian[at : at + 2]
        )
    elif which == OLD:
        at = variant.old_at
        omega = math.exp(state[at + 1])
        end = at + 3 if jacobian else at
        skew_cells(state[at], omega, state[at + 2], 0.0, edges, mass, scratch.jacobian[at:end], scratch.work)
        _scale(scratch.jacobian[at + 1], omega if jacobian else 0.0)


@in_place
def _odds_at(variant: Variant) -> int:
    """Return the position of log(π2 / π0), which follows the adult weight if there is one."""
    return 0 if variant.adult_at == ABSENT else 1


@in_place
def weights_of(state: Array, variant: Variant) -> tuple[float, float, float]:
    """Return the infant, adult and old-age weights: π0, π1 and π2."""
    adult, rest = 0.0, 1.0
    if variant.adult_at != ABSENT:
        adult = 1 / (1 + math.exp(-state[0]))
        rest = 1 / (1 + math.exp(state[0]))
    log_odds = state[_odds_at(variant)]
    return rest / (1 + math.exp(log_odds)), adult, rest / (1 + math.exp(-log_odds))


@in_place
def mix(state: Array, variant: Variant, masses: Array, mixed: Array) -> float:
    """Fill the mixture's cell masses, as in the paper's equation 3, and return what they are to be divided by."""
    infant, adult, old = weights_of(state, variant)
    total = 0.0
    for i in range(len(mixed)):
        mixed[i] = infant * masses[INFANT, i] + adult * masses[ADULT, i] + old * masses[OLD, i] + 1e-300
        total += mixed[i]
    return total if variant.truncate else 1.0


@in_place
def multinomial(deaths: Array, mixed: Array, total: float) -> float:
    """Return one year's log-likelihood, the sum of D log p."""
    loglik = 0.0
    for i in range(len(mixed)):
        loglik += deaths[i] * log(mixed[i] / total)
    return loglik


@in_place
def _fill_all(state: Array, variant: Variant, scratch: Scratch) -> float:
    """Fill the mixture's masses and their derivatives in every state, and return what they are to be divided by."""
    for which in range(3):
        fill_component(which, state, variant, scratch, True)
    total = mix(state, variant, scratch.masses, scratch.mixed)
    infant, adult, old = weights_of(state, variant)
    masses, jacobian, odds_at = scratch.masses, scratch.jacobian, _odds_at(variant)
    for row in range(odds_at + 1, len(state)):
        if row == variant.infant_at:
            _scale(jacobian[row], infant)
        else:
            _scale(jacobian[row], adult if row < variant.old_at else old)
    if variant.adult_at != ABSENT:
        for i in range(masses.shape[1]):
            jacobian[0, i] = adult * (masses[ADULT, i] - scratch.mixed[i])
    for i in range(masses.shape[1]):
        jacobian[odds_at, i] = infant * old / (infant + old) * (masses[OLD, i] - masses[INFANT, i])
    return total


@internal
def log_likelihood(population: Population, position: Array, with_value: bool) -> tuple[float, Array]:
    """Return what `hamiltonian` needs of a model."""
    # `bool` spares Numba from compiling a copy for a literal True.
    return _path_terms(position[1:-1], population.deaths, population.variant, bool(with_value))


@compiled
def _path_terms(path: Array, deaths: Array, variant: Variant, with_value: bool) -> tuple[float, Array]:
    """Return the log-likelihood, or 0 if it is not asked for, and its (year, state) gradient.

    With masses m that sum to M, and N deaths in all, the gradient is the sum over cells of (D / m - N / M) m'.
    """
    loglik = 0.0
    gradient, scratch = np.zeros(path.shape), scratch_for(variant, path.shape[1])
    by_mass = scratch.work[0]  # free for reuse each year, once `_fill_all` has finished with it
    for t in range(len(deaths)):
        count = total_of(deaths[t])
        if count == 0:
            continue
        total = _fill_all(path[t], variant, scratch)
        offset = count / total if variant.truncate else 0.0
        for i in range(deaths.shape[1]):
            by_mass[i] = deaths[t, i] / scratch.mixed[i] - offset
        for k in range(path.shape[1]):
            derivative = 0.0
            for i in range(deaths.shape[1]):
                derivative += by_mass[i] * scratch.jacobian[k, i]
            gradient[t, k] = derivative
        if with_value:
            loglik += multinomial(deaths[t], scratch.mixed, total)
    return loglik, gradient


@compiled
def _path_information(path: Array, deaths: Array, variant: Variant) -> Array:
    """Return each year's Fisher information, the sum over cells of w s s', where s is the gradient of log p.

    A cell's weight w is the mean of its expected and its observed deaths.
    """
    size = path.shape[1]
    scratch = scratch_for(variant, size)
    information = np.zeros((len(deaths), size, size))
    for t in range(len(deaths)):
        count = total_of(deaths[t])
        if count == 0:
            continue
        total = _fill_all(path[t], variant, scratch)
        jacobian, mixed = scratch.jacobian, scratch.mixed
        for k in range(size):
            shift = total_of(jacobian[k]) / total if variant.truncate else 0.0
            for i in range(len(mixed)):
                weight = (count * mixed[i] / total + deaths[t, i]) / 2
                jacobian[k, i] = (jacobian[k, i] / mixed[i] - shift) * math.sqrt(weight)
            for other in range(k + 1):
                product = 0.0
                for i in range(len(mixed)):
                    product += jacobian[k, i] * jacobian[other, i]
                information[t, k, other] = information[t, other, k] = product
    return information


@compiled
def probabilities(states: Array, variant: Variant) -> Array:
    """Return the (row, cell) distributions of deaths, given birth, of (row, state) values."""
    scratch = scratch_for(variant, states.shape[1])
    shares = np.empty((len(states), len(variant.edges)))
    for row in range(len(states)):
        for which in range(3):
            fill_component(which, states[row], variant, scratch, False)
        mix(states[row], variant, scratch.masses, shares[row])
        _scale(shares[row], 1 / total_of(shares[row]))
    return shares
