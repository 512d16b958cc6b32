"""What a fit minimises, and what an objective gives the search.

Every objective is a sum over age groups. It compares observed values o with fitted values f, in one life-table column,
and may use a weight w, the number at risk. Its `terms` function takes (batch, group) arrays and returns three more:
each group's term, its derivative in log f, and a positive curvature in log f, from which the search takes its steps.

To add a built-in objective, write such a function and list it in `OBJECTIVES`. From a notebook, pass `ml.fit` a
function of o and f as `objective=`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled_in_place
from mortlab.support.elementary import log
from mortlab.support.errors import DataError, unknown

Terms = tuple[Array, Array, Array]  # values, derivatives and curvatures
Loss = Callable[[Array, Array], ArrayLike]  # a user's function of the observed and fitted qx


@dataclass(frozen=True)
class Objective:
    """One way to compare a model with data.

    Attributes
    ----------
    column : "qx", "dx" or "mx"
        What is compared. For "dx" the values are shares of all deaths.
    terms : function of (observed, fitted, weight)
        What the search minimises. For a likelihood it is half the deviance, which differs from minus the
        log-likelihood by a constant, and is near zero at a good fit.
    loglik : function of (observed, fitted, weight), or None for a loss
        Each group's log-likelihood, as reported.
    needs_positive : bool
        Whether it is undefined at an observed zero, so that such ages must be left out.
    is_smooth : bool
        Whether its derivative is continuous, so that Newton's method can finish the search.
    """

    name: str
    column: str
    terms: Callable[[Array, Array, Array], Terms]
    loglik: Callable[[Array, Array, Array], Array] | None = None
    needs_positive: bool = False
    is_smooth: bool = True

    @property
    def is_likelihood(self) -> bool:
        """Whether it has an AIC and standard errors from its curvature."""
        return self.loglik is not None

    @property
    def is_multinomial(self) -> bool:
        """Whether it shares out a fixed number of deaths among the ages."""
        return self.is_likelihood and self.column == "dx"

    @property
    def uses_raw_counts(self) -> bool:
        """Whether it takes each age's deaths as counted, with no smoothing, where the data have them."""
        return self.is_likelihood and self.column != "dx"

    def total(self, observed: Array, fitted: Array, weight: Array) -> Array:
        """Return the sum of each batch's terms, without their derivatives."""
        if self.terms is not _count_terms:
            return np.asarray(self.terms(observed, fitted, weight)[0].sum(axis=1))
        # A sampler asks for this one millions of times.
        totals = np.empty(len(fitted))
        _fill_count_totals(np.atleast_2d(observed), np.ascontiguousarray(fitted), np.atleast_2d(weight), totals)
        return totals

    def skipping_zeros(self) -> "Objective":
        """Return the same objective, with nothing from a group whose observed value is zero."""

        def terms(observed: Array, fitted: Array, weight: Array) -> Terms:
            every = self.terms(observed, fitted, weight)
            value, derivative, curvature = (np.where(observed > 0, each, 0.0) for each in every)
            return value, derivative, curvature

        return replace(self, terms=terms)


def multinomial_loglik(observed: Array, fitted: Array, weight: Array) -> Array:
    """Return D log p, where D is the life table's share of deaths times the year's total, and p is the model's share.

    This is the likelihood of the mixture papers. As there, the multinomial coefficient is left out.
    """
    deaths = observed * weight
    loglik: Array = deaths * np.log(fitted)
    return loglik


def poisson_loglik(observed: Array, fitted: Array, weight: Array) -> Array:
    """Return D log(E m) - E m - log D!, for D deaths in an exposure E at the model's rate m."""
    from scipy.special import gammaln

    deaths, expected = observed * weight, fitted * weight
    loglik: Array = deaths * np.log(expected) - expected - gammaln(deaths + 1)
    return loglik


def binomial_loglik(observed: Array, fitted: Array, weight: Array) -> Array:
    """Return D log q + (N - D) log(1 - q) + log(N choose D), for D deaths among N people."""
    from scipy.special import gammaln

    deaths = observed * weight
    survivors = weight - deaths
    log_choices = gammaln(weight + 1) - gammaln(deaths + 1) - gammaln(survivors + 1)
    loglik: Array = deaths * np.log(fitted) + survivors * np.log(np.maximum(1 - fitted, 1e-15)) + log_choices
    return loglik


def _x_log_y(x: Array, y: Array) -> Array:
    """Return x log y, which is 0 where x is."""
    return x * np.log(np.where(x > 0, y, 1.0))


def _count_terms(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return half the Poisson deviance, μ - D + D log(D / μ), for D deaths where μ are expected.

    The multinomial shares it: its fitted shares sum to one, so the sum of μ - D is zero.
    """
    deaths, expected = observed * weight, fitted * weight
    value = expected - deaths + _x_log_y(deaths, observed / fitted)
    # The exact curvature is μ. Its mean with D is the same near the optimum, and steadier far from it.
    return value, expected - deaths, (expected + deaths) / 2


@compiled_in_place
def _fill_count_totals(observed: Array, fitted: Array, weight: Array, totals: Array) -> None:
    """Add up the values of `_count_terms`. All the batch may share one row of observed values, and one of weights."""
    for row in range(len(fitted)):
        o, f, w = observed[row % len(observed)], fitted[row], weight[row % len(weight)]
        total = 0.0
        for i in range(len(f)):
            total += w[i] * (f[i] - o[i] + (o[i] * log(o[i] / f[i]) if o[i] > 0 else 0.0))
        totals[row] = total


def _binomial_terms(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return half the binomial deviance, N [o log(o / f) + (1 - o) log((1 - o) / (1 - f))]."""
    surviving = np.maximum(1 - fitted, 1e-15)
    deviance = _x_log_y(observed, observed / fitted) + _x_log_y(1 - observed, (1 - observed) / surviving)
    curvature = (observed + fitted) / 2 * (2 - observed - fitted) / 2 / surviving**2
    return weight * deviance, weight * (fitted - observed) / surviving, weight * curvature


def _relative(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return (1 - f / o)², the loss of Carriere (1992)."""
    ratio = fitted / observed
    return (1 - ratio) ** 2, 2 * ratio * (ratio - 1), 2 * ratio**2


def _log(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return log²(f / o)."""
    gap = np.log(fitted / observed)
    return gap**2, 2 * gap, np.full_like(gap, 2.0)


def _chi_square(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return (f - o)² / o."""
    gap = fitted - observed
    return gap**2 / observed, 2 * gap * fitted / observed, 2 * fitted**2 / observed


def _squared(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return (f - o)²."""
    gap = fitted - observed
    return gap**2, 2 * gap * fitted, 2 * fitted**2


def _kullback(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return (f - o) log(f / o)."""
    gap = fitted - observed
    log_ratio = np.log(fitted / observed)
    return gap * log_ratio, gap + fitted * log_ratio, observed + fitted


def _absolute(observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return |f - o|, with the curvature of the parabola that touches it here and lies above it elsewhere."""
    gap = fitted - observed
    size = np.maximum(np.abs(gap), 1e-9 * fitted)
    return np.abs(gap), gap * fitted / size, fitted**2 / size


def _users_terms(loss: Loss, observed: Array, fitted: Array, weight: Array) -> Terms:
    """Return the user's loss, with derivatives by finite differences."""
    observed = np.broadcast_to(observed, fitted.shape)
    terms, derivatives = np.empty_like(fitted), np.empty_like(fitted)
    for row in range(len(fitted)):
        terms[row], derivatives[row] = _differences(loss, observed[row], fitted[row])
    # The curvature of a parabola with this derivative and its minimum at the observed value.
    distance = np.where(observed > 0, np.abs(np.log(fitted / observed)), 1.0)
    return terms, derivatives, np.abs(derivatives) / np.maximum(distance, 1e-4)


def _differences(loss: Loss, observed: Array, fitted: Array) -> tuple[Array, Array]:
    """Return the terms and derivatives of a function that gives a term for each age, or else their sum."""
    step = 1e-6
    returned = loss(observed, fitted)
    if returned is None:
        raise DataError("The objective gives None. Does it lack a return?")
    result = np.asarray(returned, dtype=float)
    if result.shape == fitted.shape:
        change = np.subtract(loss(observed, fitted * (1 + step)), loss(observed, fitted * (1 - step)))
        return result, change / (2 * step)
    if result.shape != ():
        raise DataError(f"An objective must return a number or one per age, not an array of shape {result.shape}.")
    # A sum needs a call for each age, so its differences are one-sided, and take a smaller step.
    step = step**1.25
    nudged = fitted * (1 + step * np.eye(len(fitted)))
    changes = np.array([loss(observed, each) for each in nudged]) - result
    return result / len(fitted), changes / step


def _on_every_column(
    name: str, terms: Callable[[Array, Array, Array], Terms], needs_positive: bool = True, is_smooth: bool = True
) -> list[Objective]:
    return [
        Objective(f"{name}_{column}", column, terms, needs_positive=needs_positive, is_smooth=is_smooth)
        for column in ("qx", "dx", "mx")
    ]


OBJECTIVES = {
    each.name: each
    for each in [
        Objective("multinomial", "dx", _count_terms, multinomial_loglik),
        Objective("poisson", "mx", _count_terms, poisson_loglik),
        Objective("binomial", "qx", _binomial_terms, binomial_loglik),
        *_on_every_column("relative", _relative),
        *_on_every_column("log", _log),
        *_on_every_column("chi_square", _chi_square),
        *_on_every_column("squared", _squared, needs_positive=False),
        *_on_every_column("kullback", _kullback),
        *_on_every_column("absolute", _absolute, needs_positive=False, is_smooth=False),
    ]
}


def find_objective(objective: str | Loss) -> Objective:
    """Look up a name, where a loss without a column applies to qx, or wrap a function of observed and fitted qx."""
    if callable(objective):
        name = getattr(objective, "__name__", "function")
        return Objective(f"your {name} on qx", "qx", partial(_users_terms, objective), is_smooth=False)
    found = OBJECTIVES.get(objective) or OBJECTIVES.get(f"{objective}_qx")
    if found is None:
        raise unknown("objective", objective, OBJECTIVES)
    return found
