"""DYSM's mixture and its multinomial likelihood, compiled.

A year's state is, in order: logit of the adult weight, log of the old-age over the infant weight, the adult mean and
log sd, the old-age parameters (xi, log omega, alpha; or a Beta's log a and log b), and a half-normal's log scale.
Those that a variant lacks are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlab.models.normal_cells import normal_cells, skew_cells
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal

INFANT, ADULT, OLD = 0, 1, 2
BETA_SUPPORT = 75.0, 110.0


class Layout(NamedTuple):
    """The cells and the variant. An index of -1 marks an absent parameter."""

    edges: Array
    truncate: bool
    adult_at: int
    old_at: int
    infant_at: int
    beta_nodes: Array  # rows: cell, log weight, log u, log (1 - u); no columns for the skew-normal


class Scratch(NamedTuple):
    masses: Array  # by component
    slopes: Array  # by parameter
    mixed: Array
    work: Array


def beta_nodes(edges: Array) -> Array:
    """Gauss-Legendre nodes in each cell of the Beta's support, crowded towards its two ends."""
    low, high = BETA_SUPPORT
    cuts = np.union1d(np.clip(edges, low, high), np.arange(low, high + 1))
    columns = []
    for left, right in zip(cuts, cuts[1:]):
        power, count = (4, 12) if left == low or right == high else (1, 4)
        t, weights = np.polynomial.legendre.leggauss(count)
        offsets, weights = (
            (right - left) * ((t + 1) / 2) ** power,
            (right - left) * power * ((t + 1) / 2) ** (power - 1) * weights,
        )
        above = high - right + offsets if right == high else high - left - offsets
        below = high - low - above if right == high else left - low + offsets
        cell = np.full(count, np.searchsorted(edges, left, side="right") - 1)
        columns.append([cell, np.log(weights), np.log(below / (high - low)), np.log(above / (high - low))])
    return np.hstack(columns)


@compiled
def scratch_for(layout: Layout, size: int) -> Scratch:
    count = len(layout.edges)
    return Scratch(np.zeros((3, count)), np.zeros((size, count)), np.empty(count), np.empty((10, count + 1)))


@internal
def _scale(values: Array, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@internal
def _beta_cells(a: float, b: float, nodes: Array, mass: Array, slopes: Array) -> None:
    mass[:], slopes[:] = 0.0, 0.0
    constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    for j in range(nodes.shape[1]):
        cell, piece = int(nodes[0, j]), math.exp(constant + nodes[1, j] + (a - 1) * nodes[2, j] + (b - 1) * nodes[3, j])
        mass[cell] += piece
        slopes[0, cell] += piece * a * nodes[2, j]
        slopes[1, cell] += piece * b * nodes[3, j]
    scale = 1 / mass.sum()
    _scale(mass, scale)
    for row in range(2):
        total = slopes[row].sum()
        for i in range(len(mass)):
            slopes[row, i] = (slopes[row, i] - mass[i] * total) * scale


@internal
def fill_component(which: int, state: Array, layout: Layout, scratch: Scratch, slopes: bool) -> None:
    """One component's cell masses, and their slopes in its own parameters."""
    mass, edges = scratch.masses[which], layout.edges
    if which == INFANT and layout.infant_at < 0:
        mass[0] = 1.0
    elif which == INFANT:
        scale, both = math.exp(state[layout.infant_at]), np.empty((2, len(edges)))
        normal_cells(0.0, scale, np.maximum(edges, 0.0), mass, both)
        for i in range(len(edges)):
            mass[i], scratch.slopes[layout.infant_at, i] = 2 * mass[i], 2 * scale * both[1, i]
    elif which == ADULT and layout.adult_at >= 0:
        at = layout.adult_at
        sd = math.exp(state[at + 1])
        normal_cells(state[at], sd, edges, mass, scratch.slopes[at : at + 2 * slopes])
        _scale(scratch.slopes[at + 1], sd if slopes else 0.0)
    elif which == OLD and layout.beta_nodes.shape[1]:
        at = layout.old_at
        _beta_cells(math.exp(state[at]), math.exp(state[at + 1]), layout.beta_nodes, mass, scratch.slopes[at : at + 2])
    elif which == OLD:
        at = layout.old_at
        omega = math.exp(state[at + 1])
        skew_cells(
            state[at], omega, state[at + 2], 0.0, edges, mass, scratch.slopes[at : at + 3 * slopes], scratch.work
        )
        _scale(scratch.slopes[at + 1], omega if slopes else 0.0)


@internal
def weights_of(state: Array, layout: Layout) -> tuple[float, float, float]:
    has_adult = int(layout.adult_at >= 0)
    adult, rest = (1 / (1 + math.exp(-state[0])), 1 / (1 + math.exp(state[0]))) if has_adult else (0.0, 1.0)
    return rest / (1 + math.exp(state[has_adult])), adult, rest / (1 + math.exp(-state[has_adult]))


@internal
def mix(state: Array, layout: Layout, masses: Array, mixed: Array) -> float:
    """Fill the mixture's cell masses, and return what they are divided by."""
    infant, adult, old = weights_of(state, layout)
    total = 0.0
    for i in range(len(mixed)):
        mixed[i] = infant * masses[INFANT, i] + adult * masses[ADULT, i] + old * masses[OLD, i] + 1e-300
        total += mixed[i]
    return total if layout.truncate else 1.0


@internal
def multinomial(deaths: Array, mixed: Array, total: float) -> float:
    value = 0.0
    for i in range(len(mixed)):
        value += deaths[i] * math.log(mixed[i] / total)
    return value


@internal
def _fill_all(state: Array, layout: Layout, scratch: Scratch) -> float:
    """The mixture's masses and their slopes in the whole state."""
    for which in range(3):
        fill_component(which, state, layout, scratch, True)
    total = mix(state, layout, scratch.masses, scratch.mixed)
    infant, adult, old = weights_of(state, layout)
    masses, slopes, has_adult = scratch.masses, scratch.slopes, int(layout.adult_at >= 0)
    for row in range(has_adult + 1, len(state)):
        _scale(slopes[row], infant if row == layout.infant_at else adult if row < layout.old_at else old)
    for i in range(masses.shape[1]):
        slopes[0, i] = adult * (masses[ADULT, i] - scratch.mixed[i])
    for i in range(masses.shape[1]):
        slopes[has_adult, i] = infant * old / (infant + old) * (masses[OLD, i] - masses[INFANT, i])
    return total


@compiled
def path_terms(path: Array, deaths: Array, layout: Layout, scratch: Scratch, gradient: Array, value: bool) -> float:
    """Fill the gradient of the log-likelihood in each year's state; return the log-likelihood if asked."""
    loglik, pull = 0.0, scratch.work[0]
    for t in range(len(deaths)):
        count = deaths[t].sum()
        if count == 0:
            gradient[t] = 0.0
            continue
        total = _fill_all(path[t], layout, scratch)
        offset = count / total if layout.truncate else 0.0
        for i in range(deaths.shape[1]):
            pull[i] = deaths[t, i] / scratch.mixed[i] - offset
        for k in range(path.shape[1]):
            slope = 0.0
            for i in range(deaths.shape[1]):
                slope += pull[i] * scratch.slopes[k, i]
            gradient[t, k] = slope
        if value:
            loglik += multinomial(deaths[t], scratch.mixed, total)
    return loglik


@compiled
def path_information(path: Array, deaths: Array, layout: Layout, scratch: Scratch) -> Array:
    """Each year's Fisher information, with cells weighted by the mean of their expected and observed deaths."""
    size = path.shape[1]
    information = np.zeros((len(deaths), size, size))
    for t in range(len(deaths)):
        count = deaths[t].sum()
        if count == 0:
            continue
        total, slopes, mixed = _fill_all(path[t], layout, scratch), scratch.slopes, scratch.mixed
        for k in range(size):
            shift = slopes[k].sum() / total if layout.truncate else 0.0
            for i in range(len(mixed)):
                slopes[k, i] = (slopes[k, i] / mixed[i] - shift) * math.sqrt(
                    (count * mixed[i] / total + deaths[t, i]) / 2
                )
            for other in range(k + 1):
                product = 0.0
                for i in range(len(mixed)):
                    product += slopes[k, i] * slopes[other, i]
                information[t, k, other] = information[t, other, k] = product
    return information


@compiled
def probabilities(states: Array, layout: Layout) -> Array:
    """Each state's distribution of deaths over the cells, given birth."""
    scratch, shares = scratch_for(layout, states.shape[1]), np.empty((len(states), len(layout.edges)))
    for row in range(len(states)):
        for which in range(3):
            fill_component(which, states[row], layout, scratch, False)
        mix(states[row], layout, scratch.masses, shares[row])
        _scale(shares[row], 1 / shares[row].sum())
    return shares
