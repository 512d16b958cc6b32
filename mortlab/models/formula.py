"""From a law that is stated in plain NumPy to the cells that the fitter needs.

A hazard is integrated by quadrature, and the Jacobian comes from finite differences.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mortlab.models.cells import (
    CERTAIN_DEATH,
    CellModel,
    Cells,
    MixtureCells,
    SumCells,
    masses_from_hazards,
    with_empty_first_cell,
)
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import ArgumentError, DataError

LawFunction = Callable[..., ArrayLike]  # of an array of ages, and then the parameters by name


@dataclass(frozen=True, eq=False)
class Formula:
    """A `CellModel` made from a function, whose `kind` is "hazard", "qx", "survival" or "cdf".

    `arguments` are the function's names for the `parameters`, which a model may show under other names.
    """

    kind: str
    function: LawFunction
    arguments: Sequence[str]
    parameters: Sequence[Parameter]
    is_rough: bool = False  # see `with_rough_jacobian`

    @np.errstate(all="ignore")
    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        if edges[0] < 0 and self.kind != "cdf":
            return with_empty_first_cell(self.hazards(theta, edges[1:], with_jacobian))
        if self.is_rough and self.kind == "hazard" and with_jacobian and self.parameters:
            return self._with_rough_jacobian(theta, edges)
        return self._values_and_jacobian(lambda points: self._hazards(points, edges), theta, with_jacobian)

    @np.errstate(all="ignore")
    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        if self.kind == "cdf":
            return self._values_and_jacobian(
                lambda points: np.diff(self._evaluate(edges, points), append=1), theta, with_jacobian
            )
        return masses_from_hazards(*self.hazards(theta, edges, with_jacobian))

    def _with_rough_jacobian(self, theta: Array, edges: Array) -> Cells:
        """Take one-sided differences of the midpoint rule, with more nodes only where that rule misses the hazard."""
        values = self._hazards(theta, edges)
        is_young = edges[:-1] < 5  # where a hazard falls fast

        def differences(rows: Array, has_more_nodes: Array) -> Cells:
            at_points = partial(self._integrate, edges=edges, has_more_nodes=has_more_nodes)
            return _differentiate(at_points, rows, self.parameters, is_one_sided=True)

        rough, jacobian = differences(theta, is_young)
        is_missed = (np.abs(rough - values) > 0.01 * values) & (values < 1)  # few survive a higher hazard
        if (is_sharp := is_missed.any(axis=1)).any():
            _, jacobian[is_sharp] = differences(theta[is_sharp], is_young | is_missed.any(axis=0))
        return values, jacobian

    def _values_and_jacobian(self, function: Callable[[Array], Array], theta: Array, with_jacobian: bool) -> Cells:
        if with_jacobian and self.parameters:
            return _differentiate(function, theta, self.parameters, is_one_sided=False)
        values = function(theta)
        return values, np.empty((len(theta), 0, values.shape[1]))

    def _hazards(self, theta: Array, edges: Array) -> Array:
        if self.kind == "hazard":
            return self._integrate(theta, edges, has_more_nodes=np.ones(len(edges) - 1, bool))
        if self.kind == "qx":
            # The hazard is constant within each year of age.
            qx = np.minimum(self._evaluate(np.floor(edges[:-1]), theta), 1)
            hazard = -np.log1p(-qx) * np.diff(edges)
        else:
            values = self._evaluate(edges, theta)
            hazard = _from_survival(values if self.kind == "survival" else 1 - values)
        return np.asarray(np.minimum(hazard, CERTAIN_DEATH))

    def _integrate(self, theta: Array, edges: Array, has_more_nodes: Array) -> Array:
        nodes, weights, first_nodes = _quadrature(edges, has_more_nodes)
        values = self._evaluate(nodes, theta)
        hazard = np.minimum(np.add.reduceat(values * weights, first_nodes, axis=1), CERTAIN_DEATH)
        if values.min() >= 0:
            return np.asarray(hazard)
        # One negative node makes its cell invalid, whatever the integral.
        return np.where(np.minimum.reduceat(values, first_nodes, axis=1) < 0, -1.0, hazard)

    def _evaluate(self, ages: Array, theta: Array) -> Array:
        """Call the function for a batch of parameter sets: at once by broadcasting, or one by one if it cannot."""
        try:
            columns = dict(zip(self.arguments, theta.T[:, :, None]))
            # Multiplying makes None an error, which the calls one by one then explain.
            values = np.multiply(self.function(ages, **columns), 1.0)
            values = np.broadcast_to(values, (len(theta), len(ages)))
            if len(theta) == 1 or self._agrees(ages, theta[-1], values[-1]):
                return values
        except (ValueError, TypeError, IndexError):
            pass
        return np.array([self._evaluate_one(ages, row) for row in theta])

    def _evaluate_one(self, ages: Array, theta: Array) -> Array:
        try:
            values = self.function(ages, **dict(zip(self.arguments, theta)))
        except DataError:
            raise
        except (TypeError, ValueError) as error:
            raise ArgumentError(
                f"The model's {self.kind} function fails on an array of ages, which is what a law gets. Use np.exp "
                f"for math.exp, and np.where(x < 20, a, b) for if and else. Python says: {error}"
            ) from error
        if values is None:
            raise DataError(f"The model's {self.kind} function gives None. Does it lack a return?")
        return np.broadcast_to(np.asarray(values, dtype=float), ages.shape)

    def _agrees(self, ages: Array, theta: Array, batched: Array) -> bool:
        """Check one row of a batch, since a formula that sums or accumulates would mix the rows without raising."""
        alone = self._evaluate_one(ages, theta)
        return np.array_equal(alone, batched) or np.allclose(alone, batched, rtol=1e-9, atol=0, equal_nan=True)


def _from_survival(alive: Array) -> Array:
    before, after = alive[:, :-1], alive[:, 1:]
    nobody_is_left = (after <= 1e-300) & (after > -1e-12)
    hazard = np.where(nobody_is_left, np.inf, np.log(before / after))
    # Rounding can lift a flat survival by a hair.
    return np.where((hazard < 0) & (hazard > -1e-14), 0.0, hazard)


def with_rough_jacobian(cells: CellModel) -> CellModel:
    """Return a model with the same values, in which each hazard's formula gives a Jacobian that is good to about 1%.

    That needs far fewer values of the formula, and suits a search's early steps.
    """
    if isinstance(cells, Formula):
        return replace(cells, is_rough=True)
    if isinstance(cells, SumCells | MixtureCells):
        return replace(cells, parts=[part._replace(cells=with_rough_jacobian(part.cells)) for part in cells.parts])
    return cells


def _quadrature(edges: Array, has_more_nodes: Array) -> tuple[Array, Array, Array]:
    """Return Gauss-Legendre nodes and weights, and the position of each cell's first node. A cell has one, or more."""
    starts, widths = edges[:-1], np.diff(edges)
    rules = np.where(starts == 0, _AT_BIRTH, np.where(has_more_nodes, _ORDINARY, _MIDPOINT))
    cells, columns = np.nonzero(rules[:, None] == _RULE_OF_EACH_NODE)
    places, weights = _NODES[:, columns]
    return (
        starts[cells] + widths[cells] * places,
        widths[cells] * weights,
        np.searchsorted(cells, np.arange(len(rules))),
    )


def _gauss_legendre(count: int, power: int = 1) -> Array:
    """Return nodes and weights from 0 to 1, as two rows. The substitution x = t^power crowds them towards 0."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    t = (roots + 1) / 2
    return np.array([t**power, power * t ** (power - 1) * weights / 2])


# A hazard can be infinite at birth, so that cell gets many nodes.
_MIDPOINT, _ORDINARY, _AT_BIRTH = range(3)
_RULES = _gauss_legendre(1), _gauss_legendre(4), _gauss_legendre(21, power=4)
_NODES, _RULE_OF_EACH_NODE = np.hstack(_RULES), np.repeat(range(3), [rule.shape[1] for rule in _RULES])


def _differentiate(
    function: Callable[[Array], Array], theta: Array, parameters: Sequence[Parameter], is_one_sided: bool
) -> Cells:
    """Return a batched function's values and central differences, one-sided on a bound or where a side is invalid."""
    batch, size = theta.shape
    lower = np.array([each.lower for each in parameters], dtype=float)
    upper = np.array([each.upper for each in parameters], dtype=float)
    is_linear = np.array([each.scale == "linear" for each in parameters])
    # The step is relative to the value, but on a linear scale it must not vanish near zero.
    linear_size = np.minimum(upper - lower, np.abs(theta) + 1e-2 * (upper - lower))
    relative_step = 1e-5  # near the cube root of the rounding error, which suits central differences
    step = relative_step * np.where(is_linear | (theta == 0), linear_size, np.abs(theta))
    up = np.where(theta == upper, 0, step)
    down = np.where(theta == lower, 0, step)

    def at_point_and_after(*steps: Array) -> Array:
        """Evaluate, in one call, the point itself and then each parameter moved alone by each of the steps."""
        shifts = np.concatenate([np.zeros((batch, 1, size)), *(each[:, None] * np.eye(size) for each in steps)], axis=1)
        return function((theta[:, None] + shifts).reshape(-1, size)).reshape(batch, shifts.shape[1], -1)

    if is_one_sided:
        inward = np.where(up > 0, up, -down)
        values = at_point_and_after(inward)
        is_valid = values >= 0
        if np.all(is_valid | ~is_valid[:, :1]):  # or else the other side must stand in
            return values[:, 0].copy(), (values[:, 1:] - values[:, :1]) / inward[..., None]

    values = at_point_and_after(up, -down)
    centre, above, below = np.split(values, [1, size + 1], axis=1)
    if values.min() >= 0:
        return centre[:, 0].copy(), (above - below) / (up + down)[..., None]
    change = np.where(above >= 0, above, centre) - np.where(below >= 0, below, centre)
    distance = np.where(above >= 0, up[..., None], 0) + np.where(below >= 0, down[..., None], 0)
    return centre[:, 0].copy(), np.nan_to_num(change / distance)
