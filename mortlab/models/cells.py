"""The two views of a model on age cells, and the passage between them.

Hazards: -log of the share surviving each cell between edges. Masses: the probability of dying in each cell, with one
more cell that runs from the last edge to infinity. Values are (batch, cell); slopes are (batch, parameter, cell).
"""

import math

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled

Cells = tuple[Array, Array]
# Stands for "everyone dies" while keeping sums finite.
CERTAIN_DEATH = 700.0

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_BIRTH_NODES, _BIRTH_WEIGHTS = np.polynomial.legendre.leggauss(21)


@compiled
def masses_from_hazards(hazard: Array, slopes: Array) -> Cells:
    batch, size, count = slopes.shape
    mass, out = np.empty((batch, count + 1)), np.empty((batch, size, count + 1))
    alive = np.empty(count + 1)
    for row in range(batch):
        alive[0] = 1.0
        for i in range(count):
            dying = -math.expm1(-hazard[row, i])
            mass[row, i] = alive[i] * dying
            alive[i + 1] = alive[i] * (1 - dying if dying < 0.99 else math.exp(-hazard[row, i]))
        mass[row, count] = alive[count]
        for j in range(size):
            before = 0.0
            for i in range(count):
                out[row, j, i] = alive[i + 1] * slopes[row, j, i] - mass[row, i] * before
                before += slopes[row, j, i]
            out[row, j, count] = -alive[count] * before
    return mass, out


@compiled
def hazards_from_masses(mass: Array, slopes: Array) -> Cells:
    batch, size, count = slopes.shape
    hazard, out = np.empty((batch, count - 1)), np.empty((batch, size, count - 1))
    by_own, by_later = np.empty(count), np.empty(count)
    for row in range(batch):
        later = mass[row, count - 1]
        for i in range(count - 2, -1, -1):
            own = mass[row, i]
            if later < 1e-300 and own >= 0:
                hazard[row, i], by_own[i], by_later[i] = CERTAIN_DEATH, 0.0, 0.0
            else:
                hazard[row, i], by_own[i] = math.log1p(own / later), 1 / (own + later)
                by_later[i] = -by_own[i] * own / later
            later += own
        for j in range(size):
            later = slopes[row, j, count - 1]
            for i in range(count - 2, -1, -1):
                out[row, j, i] = by_own[i] * slopes[row, j, i] + by_later[i] * later
                later += slopes[row, j, i]
    return hazard, out


def quadrature(edges: Array) -> tuple[Array, Array, Array]:
    """Nodes, weights and each cell's first node. A cell at birth gets many, crowded where hazards can be infinite."""
    widths = np.diff(edges)[:, None]
    nodes, weights = edges[:-1, None] + widths * (_NODES + 1) / 2, widths * _WEIGHTS / 2
    firsts = np.arange(len(widths)) * len(_NODES)
    if edges[0] != 0:
        return nodes.ravel(), weights.ravel(), firsts
    t = (_BIRTH_NODES + 1) / 2
    firsts[1:] += len(t) - len(_NODES)
    return np.append(widths[0] * t**4, nodes[1:]), np.append(widths[0] * 2 * t**3 * _BIRTH_WEIGHTS, weights[1:]), firsts


def yearly(edges: Array) -> Array:
    """The same edges, with every whole age between them."""
    return np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
