"""A law's free parameters, and the two scales on which they are estimated.

The search moves in a *unit cube*, so that an optimum can lie on a bound. Each coordinate u runs from 0 at its
parameter's lower bound to 1 at its upper, evenly on that parameter's own linear, log or logit scale.

Priors and samplers use the *unconstrained* parameters z = Φ⁻¹(u). A standard normal z is a uniform prior on the cube.
"""

import math
from collections.abc import Mapping

import numpy as np
import scipy

from mortlab.models.model import Model, Values, require_known_names
from mortlab.models.parameter import SCALES, Parameter
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled_in_place
from mortlab.support.errors import DataError

Bounds = Mapping[str, tuple[float | None, float | None]]
Ranges = Mapping[str, tuple[float, float, str]]  # each parameter's bounds and scale
_LOG, _LOGIT = SCALES.index("log"), SCALES.index("logit")


class Space:
    """Maps between a law's parameters, the unit cube and the unconstrained scale. Arrays are (..., parameter).

    A *point* is a place in the cube. `theta` is a full vector of the law's parameters, the fixed ones among them, and
    `values` are the free ones alone.

    Attributes
    ----------
    parameters : dict of str to Parameter
        The free ones, with the bounds in force.
    free : array of int
        Their positions in `theta`.
    spans : array
        The length of each one's range on its own scale, which a regression calls its *link* scale.
    """

    def __init__(self, law: Model, bounds: Bounds | None = None, fixed: Values | None = None) -> None:
        bounds = bounds or {}
        fixed = held_parameters(law, bounds, fixed or {})
        require_known_names(law, [*bounds, *fixed])
        are_pairs = all(np.array(pair, dtype=object).shape == (2,) for pair in bounds.values())
        if not (are_pairs and np.isfinite(list(fixed.values())).all()):
            raise DataError("Give bounds as {'name': (lower, upper)} and fixed as {'name': value}.")
        every = {name: each.within(*bounds[name]) if name in bounds else each for name, each in law.parameters.items()}
        self.law = law
        self.parameters = {name: each for name, each in every.items() if name not in fixed}
        self.names = list(self.parameters)
        self.free = np.flatnonzero([name not in fixed for name in every])
        self._template = np.array([fixed.get(name, np.nan) for name in every], dtype=float)
        self._scales = np.array([SCALES.index(each.scale) for each in self.parameters.values()], dtype=np.int64)
        self._limits = _two_rows([(each.lower, each.upper) for each in self.parameters.values()])
        self._low, high = self._on_own_scale(self._limits)
        self.spans = high - self._low

    @classmethod
    def of_ranges(cls, ranges: Ranges) -> "Space":
        """Make the space of some parameters alone, with no law."""
        parameters = {name: Parameter(lower, upper, scale=scale) for name, (lower, upper, scale) in ranges.items()}
        return cls(Model("parameters alone", parameters, hazard=lambda x, **values: 0 * x))

    def __len__(self) -> int:
        return len(self.free)

    @property
    def ranges(self) -> Ranges:
        """The bounds and the scale of each free parameter."""
        return {name: (each.lower, each.upper, each.scale) for name, each in self.parameters.items()}

    def with_fixed(self, values: Array) -> Array:
        """Return full parameter vectors, as the law takes them."""
        theta = np.tile(self._template, (*values.shape[:-1], 1))
        theta[..., self.free] = values
        return theta

    def to_unit(self, theta: Array) -> Array:
        """Return the points of full parameter vectors. A value outside its bounds goes to the nearest."""
        values = np.clip(theta[..., self.free], *self._limits)
        return self.from_links(self._on_own_scale(values)).clip(0, 1)

    def from_links(self, links: Array) -> Array:
        """Return the points of free parameters that are given on their own scales. They may lie outside the cube."""
        return np.asarray((links - self._low) / self.spans)

    def to_model(self, points: Array) -> Array:
        """Return the full parameter vectors of a batch of points."""
        theta, _ = self.to_model_with_jacobian(points)
        return theta

    def to_model_with_jacobian(self, points: Array) -> tuple[Array, Array]:
        """Return the full parameter vectors, and the derivative of each free parameter in its coordinate."""
        values, jacobian = np.empty(points.shape), np.empty(points.shape)
        _fill_values(points, self._scales, self._low, self.spans, self._limits, values, jacobian)
        return (values if len(self) == len(self._template) else self.with_fixed(values)), jacobian

    def values(self, unconstrained: Array) -> Array:
        """Return the free parameters' values."""
        theta = self.to_model(to_cube(unconstrained).reshape(-1, len(self)))
        return theta[:, self.free].reshape(unconstrained.shape)

    def unconstrained(self, values: Array) -> Array:
        """Undo `values`."""
        return from_cube(self.to_unit(self.with_fixed(values)))

    def log_jacobian(self, unconstrained: Array) -> Array:
        """Return the log of each value's derivative in its unconstrained parameter, as (point, parameter)."""
        _, jacobian = self.to_model_with_jacobian(to_cube(unconstrained))
        return np.asarray(np.log(jacobian) - unconstrained**2 / 2 - np.log(2 * np.pi) / 2)

    def typical(self) -> Array:
        """Return the lowest and the highest corner of the box in which searches start."""
        ranges = _two_rows([each.typical or (each.lower, each.upper) for each in self.parameters.values()])
        return self.from_links(self._on_own_scale(ranges))

    @np.errstate(all="ignore")
    def _on_own_scale(self, values: Array) -> Array:
        logs, logits = np.log(values), np.log(values / (1 - values))
        return np.where(self._scales == _LOG, logs, np.where(self._scales == _LOGIT, logits, values))


def held_parameters(law: Model, bounds: Bounds, fixed: Values) -> dict[str, float]:
    """Return the parameters held: by the user, and by the law unless the user gave them bounds."""
    by_law = {name: value for name, value in law.fixed.items() if name not in bounds}
    return {**by_law, **fixed}


def to_cube(unconstrained: Array) -> Array:
    """Return the points of the unit cube."""
    return np.ascontiguousarray(scipy.special.ndtr(unconstrained))


def from_cube(points: Array) -> Array:
    """Undo `to_cube`."""
    farthest = 8.0  # beyond it lies the bound itself, to machine precision
    return np.asarray(np.clip(scipy.special.ndtri(points), -farthest, farthest))


def _two_rows(pairs: list[tuple[float, float]]) -> Array:
    return np.array(pairs, dtype=float).reshape(-1, 2).T.copy()


@compiled_in_place
def _fill_values(
    points: Array, scales: Array, low: Array, span: Array, limits: Array, values: Array, jacobian: Array
) -> None:
    for row in range(len(points)):
        for j in range(len(scales)):
            value = low[j] + span[j] * points[row, j]
            derivative = 1.0
            if scales[j] == _LOG:
                value = derivative = math.exp(value)
            elif scales[j] == _LOGIT:
                value = 1 / (1 + math.exp(-value))
                derivative = value * (1 - value)
            # A bound is given exactly, free of rounding.
            if points[row, j] <= 0:
                value = limits[0, j]
            elif points[row, j] >= 1:
                value = limits[1, j]
            values[row, j] = value
            jacobian[row, j] = derivative * span[j]
