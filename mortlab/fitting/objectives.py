"""What a fit minimises.

Every objective is a sum over age groups. Its function takes observed and fitted values and a weight (the number at
risk), and returns each group's term with its slope and a positive curvature, both in the log of the fitted value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, unknown

Terms = tuple[Array, Array, Array]
Loss = Callable[[Array, Array], Any]


@dataclass(frozen=True)
class Objective:
    name: str
    column: str
    terms: Callable[[Array, Array, Array], Terms]
    is_likelihood: bool = False
    needs_positive: bool = False
    is_smooth: bool = True

    def skipping_zeros(self) -> "Objective":
        def terms(observed: Array, fitted: Array, weight: Array) -> Terms:
            value, slope, curvature = (
                np.where(observed > 0, each, 0.0) for each in self.terms(observed, fitted, weight)
            )
            return value, slope, curvature

        return replace(self, terms=terms)


def _xlogy(x: Array, y: Array) -> Array:
    return x * np.log(np.where(x > 0, y, 1.0))


def _counts(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Half the Poisson deviance. The multinomial shares it, as its fitted values sum to one."""
    seen, expected = observed * weight, fitted * weight
    return expected - seen + _xlogy(seen, observed / fitted), expected - seen, (expected + seen) / 2


def _binomial(observed: Array, fitted: Array, weight: Array) -> Terms:
    living = np.maximum(1 - fitted, 1e-15)
    deviance = _xlogy(observed, observed / fitted) + _xlogy(1 - observed, (1 - observed) / living)
    curvature = (observed + fitted) / 2 * (2 - observed - fitted) / 2 / living**2
    return weight * deviance, weight * (fitted - observed) / living, weight * curvature


def _relative(observed: Array, fitted: Array, weight: Array) -> Terms:
    ratio = fitted / observed
    return (1 - ratio) ** 2, 2 * ratio * (ratio - 1), 2 * ratio**2


def _log(observed: Array, fitted: Array, weight: Array) -> Terms:
    gap = np.log(fitted / observed)
    return gap**2, 2 * gap, np.full_like(gap, 2.0)


def _chi_square(observed: Array, fitted: Array, weight: Array) -> Terms:
    gap = fitted - observed
    return gap**2 / observed, 2 * gap * fitted / observed, 2 * fitted**2 / observed


def _squared(observed: Array, fitted: Array, weight: Array) -> Terms:
    gap = fitted - observed
    return gap**2, 2 * gap * fitted, 2 * fitted**2


def _kullback(observed: Array, fitted: Array, weight: Array) -> Terms:
    gap, log_ratio = fitted - observed, np.log(fitted / observed)
    return gap * log_ratio, gap + fitted * log_ratio, observed + fitted


def _absolute(observed: Array, fitted: Array, weight: Array) -> Terms:
    # Reweighted least squares: the parabola that touches |gap| here and lies above it elsewhere.
    gap = fitted - observed
    size = np.maximum(np.abs(gap), 1e-9 * fitted)
    return np.abs(gap), gap * fitted / size, fitted**2 / size


def _users(loss: Loss, observed: Array, fitted: Array, weight: Array) -> Terms:
    """Differences of the user's function, which may return a term per age or their sum."""
    step, terms, slopes = 1e-6, np.empty_like(fitted), np.empty_like(fitted)
    observed = np.broadcast_to(observed, fitted.shape)
    for row, (seen, values) in enumerate(zip(observed, fitted)):
        result = np.asarray(loss(seen, values), dtype=float)
        if result.shape == values.shape:
            terms[row] = result
            slopes[row] = (loss(seen, values * (1 + step)) - loss(seen, values * (1 - step))) / (2 * step)
        elif result.shape == ():
            terms[row] = result / len(values)
            nudged = values * (1 + step**1.25 * np.eye(len(values)))
            slopes[row] = (np.array([loss(seen, each) for each in nudged]) - result) / step**1.25
        else:
            raise DataError(f"An objective must return a number or one per age, not an array of shape {result.shape}.")
    # The curvature of a parabola with this slope and its minimum at the observed value.
    distance = np.where(observed > 0, np.abs(np.log(fitted / observed)), 1.0)
    return terms, slopes, np.abs(slopes) / np.maximum(distance, 1e-4)


_LOSSES = {
    "relative": _relative,
    "log": _log,
    "chi_square": _chi_square,
    "squared": _squared,
    "kullback": _kullback,
    "absolute": _absolute,
}
OBJECTIVES = {
    "multinomial": Objective("multinomial", "dx", _counts, is_likelihood=True),
    "poisson": Objective("poisson", "mx", _counts, is_likelihood=True),
    "binomial": Objective("binomial", "qx", _binomial, is_likelihood=True),
} | {
    f"{name}_{column}": Objective(
        f"{name}_{column}",
        column,
        terms,
        needs_positive=name not in ("squared", "absolute"),
        is_smooth=name != "absolute",
    )
    for name, terms in _LOSSES.items()
    for column in ("qx", "dx", "mx")
}


def find_objective(objective: str | Loss) -> Objective:
    """By name, where a loss without a column applies to qx; or from a function of observed and fitted qx."""
    if callable(objective):
        name = getattr(objective, "__name__", "function")
        return Objective(f"your {name} on qx", "qx", partial(_users, objective), is_smooth=False)
    found = OBJECTIVES.get(objective) or OBJECTIVES.get(f"{objective}_qx")
    if found is None:
        raise unknown("objective", objective, OBJECTIVES)
    return found
