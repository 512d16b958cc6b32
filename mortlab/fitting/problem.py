"""A model and a target as the optimiser sees them: a loss on the unit cube."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mortlab.fitting.target import Target
from mortlab.models.model import Model
from mortlab.models.parameter import SCALES
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled
from mortlab.support.errors import DataError

_LOG, _LOGIT = SCALES.index("log"), SCALES.index("logit")
_SMALLEST = 1e-300
Data = tuple[Array, Array]  # observed values and weights, a row per point


class Space:
    """Maps the unit cube to the free parameters' ranges, each on its own scale."""

    def __init__(self, model: Model, bounds: Mapping[str, Any], fixed: Mapping[str, float]) -> None:
        model._check_names({**bounds, **fixed})
        if not all(np.shape(pair) == (2,) for pair in bounds.values()) or not np.isfinite(list(fixed.values())).all():
            raise DataError("Give bounds as {'name': (lower, upper)} and fixed as {'name': value}.")
        every = {
            name: each.within(*bounds[name]) if name in bounds else each for name, each in model.parameters.items()
        }
        self.parameters = {name: each for name, each in every.items() if name not in fixed}
        self.free = np.flatnonzero([name not in fixed for name in every])
        self.template = np.array([fixed.get(name, np.nan) for name in every], dtype=float)
        self.scales = np.array([SCALES.index(each.scale) for each in self.parameters.values()], dtype=np.int64)
        self.limits = (
            np.array([[each.lower, each.upper] for each in self.parameters.values()], float).reshape(-1, 2).T.copy()
        )
        self.low, high = self._straighten(self.limits)
        self.span = high - self.low

    def __len__(self) -> int:
        return len(self.free)

    @np.errstate(all="ignore")
    def _straighten(self, values: Array) -> Array:
        return np.where(
            self.scales == _LOG, np.log(values), np.where(self.scales == _LOGIT, np.log(values / (1 - values)), values)
        )

    def to_unit(self, theta: Array) -> Array:
        return np.clip((self._straighten(np.clip(theta[..., self.free], *self.limits)) - self.low) / self.span, 0, 1)

    def to_model(self, points: Array) -> tuple[Array, Array]:
        """Full parameter vectors, and the slope of each free parameter in its coordinate."""
        return _to_model(points, self.template, self.free, self.scales, self.low, self.span, self.limits)

    def typical(self) -> Array:
        """The corners of the box in which searches start."""
        ranges = [each.typical or (each.lower, each.upper) for each in self.parameters.values()]
        return (self._straighten(np.array(ranges, float).reshape(-1, 2).T) - self.low) / self.span


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    target: Target
    space: Space

    def evaluate(self, points: Array, data: Data | None = None, slopes: bool = True) -> tuple[Array, Array, Array]:
        """Loss, gradient and Gauss-Newton curvature at each point. An invalid point has an infinite loss."""
        theta, stretch = self.space.to_model(points)
        with np.errstate(all="ignore"):
            values, by_parameter = self.target.fitted(self.model, theta, slopes)
            fitted = self._used(values)
            observed, weight = data or (self.target.observed, self.target.weight)
            terms, slope, curvature = self.target.objective.terms(observed, fitted, weight)
            loss = terms.sum(axis=1)
        free = self.space.free[: len(self.space) * slopes]
        return _normal_equations(loss, fitted, by_parameter, slope, curvature, self.target.used, free, stretch)

    def _used(self, values: Array) -> Array:
        used = self.target.used
        return np.maximum(values if len(used) == values.shape[1] else values.take(used, axis=1), _SMALLEST)

    @np.errstate(all="ignore")
    def fitted(self, theta: Array) -> Array:
        """The model's values in the groups used, for full parameter vectors."""
        return self._used(self.target.fitted(self.model, theta, False)[0])

    def resolution(self, loss: Array) -> Array:
        """The change of loss that is as telling as one unit of log-likelihood."""
        if self.target.objective.is_likelihood:
            return np.maximum(1.0, 1e-9 * loss)
        return 2 * np.abs(loss) / len(self.target.used) + 1e-24


@compiled
def _to_model(
    points: Array, template: Array, free: Array, scales: Array, low: Array, span: Array, limits: Array
) -> tuple[Array, Array]:
    theta, stretch = np.empty((len(points), len(template))), np.empty(points.shape)
    for row in range(len(points)):
        for j in range(len(template)):
            theta[row, j] = template[j]
        for j in range(len(free)):
            value, slope = low[j] + span[j] * points[row, j], 1.0
            if scales[j] == _LOG:
                value = slope = math.exp(value)
            elif scales[j] == _LOGIT:
                value = 1 / (1 + math.exp(-value))
                slope = value * (1 - value)
            if points[row, j] <= 0 or points[row, j] >= 1:
                value = limits[int(points[row, j] >= 1), j]
            theta[row, free[j]], stretch[row, j] = value, slope * span[j]
    return theta, stretch


@compiled
def _normal_equations(
    loss: Array, fitted: Array, slopes: Array, slope: Array, curvature: Array, used: Array, free: Array, stretch: Array
) -> tuple[Array, Array, Array]:
    size, count = len(free), len(used)
    gradient, hessian = np.empty((len(loss), size)), np.empty((len(loss), size, size))
    log_slopes, inverse = np.empty((size, count)), np.empty(count)
    for row in range(len(loss)):
        check = loss[row]
        for i in range(count):
            inverse[i] = 1 / fitted[row, i] if fitted[row, i] > _SMALLEST else 0.0
        for j in range(size):
            total = 0.0
            for i in range(count):
                log_slopes[j, i] = slopes[row, free[j], used[i]] * inverse[i] * stretch[row, j]
            for i in range(count):
                total += slope[row, i] * log_slopes[j, i]
            gradient[row, j] = total
            for other in range(j + 1):
                total = 0.0
                for i in range(count):
                    total += curvature[row, i] * log_slopes[j, i] * log_slopes[other, i]
                hessian[row, j, other] = hessian[row, other, j] = total
            check += gradient[row, j] + total
        if not math.isfinite(check):
            loss[row] = np.inf
    return loss, gradient, hessian
