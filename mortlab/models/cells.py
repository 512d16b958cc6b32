"""What a model gives the fitter: its hazards or its masses in age cells, with their Jacobian in the parameters.

A cell runs from one of the `edges` to the next, and is at most a year wide. `theta` holds a batch of parameter vectors,
as (batch, parameter). With S the survival function, there are two views of a model:

- The hazard of cell i is H[i] = log S(edges[i]) - log S(edges[i + 1]).
- Its mass is the probability of dying in it. One more cell runs from the last edge to infinity.

Values are (batch, cell), and a Jacobian is (batch, parameter, cell). A negative or NaN value marks an invalid model.

This file turns either view into the other, wraps a compiled function as a `CellModel`, and combines cell models into
sums and mixtures. A combination's parameter vector is its own weights, if it has any, and then each part's parameters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, compiled_in_place
from mortlab.support.elementary import exp, log1p

Cells = tuple[Array, Array]  # values and their Jacobian
# Stands for "everyone dies" while keeping sums finite.
CERTAIN_DEATH = 700.0


class CellModel(Protocol):
    """Both views of a model. Unless `with_jacobian` is true, the Jacobian may have no rows."""

    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""

    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return values in proportion to the cells' probabilities, and exactly those if the edges start at birth."""


def cell_hazards(cells: CellModel, theta: Array, edges: Array) -> Array:
    """Return the hazards alone, which is quicker than with their Jacobian."""
    hazard, _ = cells.hazards(theta, edges, False)  # by position, since a user's kernel may name it otherwise
    return hazard


def cell_masses(cells: CellModel, theta: Array, edges: Array) -> Array:
    """Return the masses alone, as `cell_hazards` does the hazards."""
    mass, _ = cells.masses(theta, edges, False)
    return mass


@compiled
def masses_from_hazards(hazard: Array, jacobian: Array) -> Cells:
    """Return d[i] = S[i] (1 - exp(-H[i])), where S[i] = exp(-(H[0] + ... + H[i - 1])).

    By the product rule, its derivative is S[i + 1] H'[i] - d[i] (H'[0] + ... + H'[i - 1]).
    """
    batch, size, count = jacobian.shape
    mass = np.empty((batch, count + 1))
    mass_jacobian = np.empty((batch, size, count + 1))
    alive = np.empty(count + 1)
    for row in range(batch):
        alive[0] = 1.0
        for i in range(count):
            dying = -math.expm1(-hazard[row, i])
            mass[row, i] = alive[i] * dying
            # The subtraction is quicker, but loses its precision when nearly everyone dies.
            surviving = 1 - dying if dying < 0.99 else math.exp(-hazard[row, i])
            alive[i + 1] = alive[i] * surviving
        mass[row, count] = alive[count]
        for j in range(size):
            earlier = 0.0
            for i in range(count):
                mass_jacobian[row, j, i] = alive[i + 1] * jacobian[row, j, i] - mass[row, i] * earlier
                earlier += jacobian[row, j, i]
            mass_jacobian[row, j, count] = -alive[count] * earlier
    return mass, mass_jacobian


@compiled
def hazards_from_masses(mass: Array, jacobian: Array) -> Cells:
    """Return H[i] = log(1 + d[i] / later[i]), where later[i] is the mass of all cells after i."""
    batch, size, count = jacobian.shape
    hazard = np.empty((batch, count - 1))
    hazard_jacobian = np.empty((batch, size, count - 1))
    later = np.empty(count)
    by_own, by_later = np.empty(count), np.empty(count)  # the derivatives of H[i] in d[i] and in later[i]
    for row in range(batch):
        later[count - 2] = mass[row, count - 1]
        for i in range(count - 2, 0, -1):
            later[i - 1] = later[i] + mass[row, i]
        for i in range(count - 1):
            own = mass[row, i]
            is_last = later[i] < 1e-300 and own >= 0
            hazard[row, i] = CERTAIN_DEATH if is_last else log1p(own / later[i])
            by_own[i] = 0.0 if is_last else 1 / (own + later[i])
            by_later[i] = 0.0 if is_last else -by_own[i] * own / later[i]
        for j in range(size):
            later_derivative = jacobian[row, j, count - 1]
            for i in range(count - 2, -1, -1):
                hazard_jacobian[row, j, i] = by_own[i] * jacobian[row, j, i] + by_later[i] * later_derivative
                later_derivative += jacobian[row, j, i]
    return hazard, hazard_jacobian


def with_empty_first_cell(cells: Cells) -> Cells:
    """Add the cell below age 0, for a law in which nobody dies before birth."""
    values, jacobian = cells
    return np.insert(values, 0, 0, axis=-1), np.insert(jacobian, 0, 0, axis=-1)


def yearly(edges: Array) -> Array:
    """Return the same edges, with every whole age between them."""
    return np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))


WORK_ROWS = 8  # of a kernel's working array


@dataclass(frozen=True)
class _Kernel:
    """`function(theta, edges, values, jacobian, work)` fills the values, and their exact Jacobian if that has rows.

    `work` is room for its own use, as (WORK_ROWS, edge + 1).
    """

    function: Callable[[Array, Array, Array, Array, Array], None]

    def _filled(self, theta: Array, edges: Array, count: int, with_jacobian: bool) -> Cells:
        batch, size = theta.shape
        values, jacobian = np.empty((batch, count)), np.empty((batch, size if with_jacobian else 0, count))
        self.function(theta, edges, values, jacobian, np.empty((WORK_ROWS, len(edges) + 1)))
        return values, jacobian


class HazardKernel(_Kernel):
    """A `CellModel` whose function gives the cells' hazards."""

    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        if edges[0] < 0:
            return with_empty_first_cell(self.hazards(theta, edges[1:], with_jacobian))
        return self._filled(theta, edges, len(edges) - 1, with_jacobian)

    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        return masses_from_hazards(*self.hazards(theta, edges, with_jacobian))


class MassKernel(_Kernel):
    """A `CellModel` whose function gives the cells' masses."""

    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        return hazards_from_masses(*self.masses(theta, edges, with_jacobian))

    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        return self._filled(theta, edges, len(edges), with_jacobian)


@dataclass(frozen=True, eq=False)
class LogLinearCells:
    """A `CellModel` whose log hazard is constant within each year of age, and linear in the parameters.

    The hazard at age x is level[x] exp(basis[x] θ). The last row of both holds for all later ages.
    """

    level: Array
    basis: Array

    @np.errstate(all="ignore")
    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        ages = np.clip(edges[:-1], 0, len(self.level) - 1).astype(int)
        basis, widths = self.basis[ages].T.copy(), np.diff(np.maximum(edges, 0))
        hazard = theta @ basis
        _scaled_exponentials(hazard, np.where(widths > 0, self.level[ages] * widths, 0.0))
        if not with_jacobian:
            return hazard, np.empty((len(theta), 0, len(ages)))
        return hazard, np.where(hazard == CERTAIN_DEATH, 0.0, hazard)[:, None] * basis

    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        return masses_from_hazards(*self.hazards(theta, edges, with_jacobian))


@compiled_in_place
def _scaled_exponentials(values: Array, scales: Array) -> None:
    """Replace each (batch, cell) value by its exponential times the cell's scale, up to certain death."""
    for row in range(len(values)):
        for i in range(len(scales)):
            hazard = scales[i] * exp(values[row, i])
            values[row, i] = CERTAIN_DEATH if hazard > CERTAIN_DEATH else hazard


class Submodel(NamedTuple):
    """One part of a combination, and where its parameters lie in the whole vector."""

    cells: CellModel
    span: slice

    def own(self, theta: Array) -> Array:
        """Return this part's columns of a batch."""
        return np.ascontiguousarray(theta[:, self.span])


@dataclass(frozen=True, eq=False)
class SumCells:
    """A `CellModel` whose hazard is the sum of its parts' hazards: competing causes of death."""

    parts: Sequence[Submodel]

    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        terms, term_jacobians = zip(*(part.cells.hazards(part.own(theta), edges, with_jacobian) for part in self.parts))
        # A term that is no hazard by itself makes the sum invalid.
        is_invalid = np.any(np.array(terms) < 0, axis=0)
        total = np.where(is_invalid, -1.0, np.sum(terms, axis=0))
        if not with_jacobian:
            return total, np.empty((len(theta), 0, total.shape[1]))
        return total, np.concatenate(term_jacobians, axis=1)

    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        return masses_from_hazards(*self.hazards(theta, edges, with_jacobian))


@dataclass(frozen=True, eq=False)
class MixtureCells:
    """A `CellModel` whose masses are a weighted mean of its parts' masses. The last part takes the remaining share.

    If `nested`, each weight is a share of what the earlier ones leave. Otherwise it is a share of the whole.
    """

    parts: Sequence[Submodel]
    nested: bool

    def shares(self, theta: Array) -> Cells:
        """Return each part's share of births, as (batch, part), and its Jacobian, as (batch, weight, part)."""
        size = len(self.parts) - 1
        shares, jacobian = np.empty((len(theta), size + 1)), np.zeros((len(theta), size, size + 1))
        _fill_shares(np.ascontiguousarray(theta[:, :size]), self.nested, shares, jacobian)
        return shares, jacobian

    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        return hazards_from_masses(*self.masses(theta, edges, with_jacobian))

    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        if edges[0] > 0:
            # The weights are shares of births, whatever the first age.
            younger = yearly(np.array([0.0, edges[0]]))[:-1]
            mass, mass_jacobian = self.masses(theta, np.append(younger, edges), with_jacobian)
            return mass[:, len(younger) :].copy(), mass_jacobian[..., len(younger) :].copy()
        shares = self.shares(theta)
        mass = np.zeros((len(theta), len(edges)))
        mass_jacobian = np.zeros((len(theta), theta.shape[1] if with_jacobian else 0, len(edges)))
        for index, part in enumerate(self.parts):
            own = part.cells.masses(part.own(theta), edges, with_jacobian)
            _add_part((mass, mass_jacobian), own, shares, index, part.span.start)
        return mass, mass_jacobian


@compiled_in_place
def _fill_shares(weights: Array, nested: bool, shares: Array, jacobian: Array) -> None:
    batch, size = weights.shape
    for row in range(batch):
        # The last column holds what is left so far, and its derivatives.
        rest = 1.0
        for j in range(size):
            weight = weights[row, j]
            whole = rest if nested else 1.0
            shares[row, j] = weight * whole
            if nested:
                for earlier in range(j):
                    jacobian[row, earlier, j] = weight * jacobian[row, earlier, size]
                    jacobian[row, earlier, size] *= 1 - weight
            jacobian[row, j, j] = whole
            jacobian[row, j, size] = -whole
            rest -= shares[row, j]
        shares[row, size] = rest if rest >= 0 else np.nan


@compiled_in_place
def _add_part(total: Cells, part: Cells, weighting: Cells, index: int, first_parameter: int) -> None:
    """Add share times mass to the total, in place, with the product rule for the Jacobian."""
    mass, jacobian = total
    own, own_jacobian = part
    shares, share_jacobian = weighting
    batch, count = mass.shape
    for row in range(batch):
        share = shares[row, index]
        for i in range(count):
            mass[row, i] += share * own[row, i] if own[row, i] >= -1e-15 else -np.inf
        if jacobian.shape[1] == 0:
            continue
        for j in range(share_jacobian.shape[1]):
            by_weight = share_jacobian[row, j, index]
            for i in range(count):
                jacobian[row, j, i] += by_weight * own[row, i]
        for j in range(own_jacobian.shape[1]):
            for i in range(count):
                jacobian[row, first_parameter + j, i] = share * own_jacobian[row, j, i]
