"""The predictor of an age-period-cohort model, its Jacobian, its constraints, and the cells that it is fitted to.

    log m(x, t), or logit q(x, t) = a(x) + sum over i of b_i(x) k_i(t) + b_0(x) gamma(t - x)

This is the family of Villegas, Kaishev and Millossovich (2018). Each b_i is either given or estimated.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.forecasting.history import History
from mortlab.forecasting.models.apc.links import LINKS, Link
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class CellCounts(NamedTuple):
    """The counts that are fitted, with each cell's position among the ages, years and cohorts that have any."""

    deaths: Array
    exposure: Array
    age: Array
    year: Array
    cohort: Array


class ApcTerms(NamedTuple):
    """`a` is (age), `b` (index, age), `k` (index, year) and `gamma` (cohort). A term that a model lacks is 0."""

    a: Array
    b: Array
    k: Array
    gamma: Array


class Expected(NamedTuple):
    """Each cell's expected deaths, and the derivatives of its Poisson log-likelihood with respect to the predictor."""

    deaths: Array
    score: Array  # the first derivative
    information: Array  # the mean of `curvature`
    curvature: Array  # minus the second derivative


@dataclass(frozen=True, eq=False)
class Structure:
    """A model on some cells. `shapes` is (index, age), with a row of NaN for a b that is estimated."""

    cells: CellCounts
    births: Array  # the year of birth of each cohort
    has_a: bool
    shapes: Array
    cohort_shape: Array | None
    level_cohorts: bool = False  # whether gamma is denied a straight trend, even if no other term could take it
    link: Link = LINKS["log"]

    @cached_property
    def free(self) -> Array:
        """The positions of the indices whose b is estimated."""
        return np.flatnonzero(np.isnan(self.shapes[:, 0]))

    @cached_property
    def places(self) -> ApcTerms:
        """Where each term stands in a vector of parameters. `b` has a row for each of the `free` indices."""
        indices, ages = self.shapes.shape
        years = self.cells.year.max() + 1
        cohorts = 0 if self.cohort_shape is None else len(self.births)
        sizes = [ages * self.has_a, len(self.free) * ages, indices * years, cohorts]
        a, b, k, gamma = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return ApcTerms(a, b.reshape(-1, ages), k.reshape(indices, years), gamma)

    @property
    def size(self) -> int:
        """How many parameters there are, before any constraint."""
        return sum(each.size for each in self.places)

    @property
    def free_parameters(self) -> int:
        """How many are left after the constraints."""
        return self.size - len(self.constraints(self.unpack(np.ones(self.size))))

    def unpack(self, vector: Array) -> ApcTerms:
        """Name the parts of a vector of parameters."""
        a, estimated_b, k, gamma = (vector[places] for places in self.places)
        b = self.shapes.copy()
        b[self.free] = estimated_b
        return ApcTerms(
            a if len(a) else np.zeros(b.shape[1]), b, k, gamma if len(gamma) else np.zeros(len(self.births))
        )

    def pack(self, terms: ApcTerms) -> Array:
        """Undo `unpack`."""
        vector = np.zeros(self.size)
        for places, values in zip(self.places, terms._replace(b=terms.b[self.free])):
            if places.size:
                vector[places] = values
        return vector

    def predictor(self, terms: ApcTerms) -> Array:
        """Return the predictor in each cell."""
        cells = self.cells
        values: Array = terms.a[cells.age] + np.sum(terms.b[:, cells.age] * terms.k[:, cells.year], axis=0)
        if self.cohort_shape is not None:
            values += self.cohort_shape[cells.age] * terms.gamma[cells.cohort]
        return values

    def expected(self, terms: ApcTerms) -> Expected:
        """Return the deaths that the model expects in each cell, with the derivatives of their log-likelihood."""
        predictor = self.predictor(terms)
        deaths = self.cells.exposure * np.exp(self.link.log_rates(predictor))
        first, second = self.link.derivatives(predictor)
        residuals, information = self.cells.deaths - deaths, deaths * first**2
        return Expected(deaths, residuals * first, information, information - residuals * second)

    def jacobian(self, terms: ApcTerms) -> csr_array:
        """Return the predictor's (cell, parameter) derivatives."""
        from scipy.sparse import csr_array

        cells, places = self.cells, self.places
        pairs = [(places.a[cells.age], np.ones(len(cells.age)))] if self.has_a else []
        pairs += [(row[cells.age], terms.k[index, cells.year]) for row, index in zip(places.b, self.free)]
        pairs += [(row[cells.year], b[cells.age]) for row, b in zip(places.k, terms.b)]
        if self.cohort_shape is not None:
            pairs.append((places.gamma[cells.cohort], self.cohort_shape[cells.age]))
        columns, values = (np.column_stack(each) for each in zip(*pairs))
        row_starts = np.arange(0, columns.size + 1, len(pairs))
        return csr_array((values.ravel(), columns.ravel(), row_starts), shape=(len(columns), self.size))

    def constraints(self, terms: ApcTerms) -> Array:
        """Return a row for each way in which the terms could change and leave every rate as it is.

        A step that is orthogonal to these rows keeps each k's sum, the scale of each b, and the `cohort_trends`.
        """
        pairs = [(row, np.ones(len(row))) for row in self.places.k if self.has_a]
        pairs += [(row, b) for row in self.places.b for b in terms.b]
        pairs += [(self.places.gamma, trend) for trend in self.cohort_trends]
        rows = np.zeros((len(pairs), self.size))
        for row, (places, values) in zip(rows, pairs):
            row[places] = values / np.linalg.norm(values)
        return rows

    @cached_property
    def cohort_trends(self) -> list[Array]:
        """The powers of the year of birth that the other terms could mimic, and that gamma therefore must not hold."""
        if self.cohort_shape is None:
            return []
        centred = (self.births - self.births.mean()) / np.ptp(self.births)
        trends = []
        highest_degree = 4
        for degree in range(highest_degree + 1):
            in_cells = self.cohort_shape[self.cells.age] * centred[self.cells.cohort] ** degree
            if (self.level_cohorts and degree == 1) or self._can_mimic(in_cells):
                trends.append(centred**degree)
        return trends

    def _can_mimic(self, values: Array) -> bool:
        """Say whether a and the indices with a given b can make these values in the cells."""
        jacobian, normal_inverse = self._linear_part
        remainder = values - jacobian @ (normal_inverse @ (jacobian.T @ values))
        return bool(np.linalg.norm(remainder) < 1e-6 * np.linalg.norm(values))

    @cached_property
    def _linear_part(self) -> tuple[csr_array, Array]:
        given = np.delete(self.shapes, self.free, axis=0)
        unit_length = given / np.linalg.norm(given, axis=1, keepdims=True)
        linear = Structure(self.cells, self.births, self.has_a, unit_length, None)
        if not linear.size:
            return self.jacobian(self.unpack(np.zeros(self.size))), np.zeros((self.size, self.size))
        jacobian = linear.jacobian(linear.unpack(np.zeros(linear.size)))
        return jacobian, np.linalg.pinv((jacobian.T @ jacobian).toarray(), 1e-10, hermitian=True)


class ChosenCells(NamedTuple):
    """A (year, age) mask, its cells, and the places of their ages, years and cohorts on the series' own grids."""

    is_fitted: Array
    cells: CellCounts
    ages: Array
    years: Array
    cohorts: Array


def cohort_grid(history: History) -> Array:
    """Return every cohort's year of birth, which is its year minus its age."""
    count = len(history.years) + len(history.ages) - 1
    births: Array = history.years[-1] - history.ages[0] - history.step * np.arange(count)[::-1]
    return births


def cohort_places(history: History, years: Array) -> Array:
    """Return the (year, age) places on `cohort_grid` of these positions in time, which may lie beyond the data."""
    places: Array = years[:, None] + np.arange(len(history.ages))[::-1]
    return places


def require_cohorts(history: History, why: str) -> None:
    """Refuse age groups through which a cohort does not move one at a step."""
    widths = np.unique(np.diff(history.ages))
    if np.any(widths != history.step):
        raise DataError(
            f"{why} needs age groups as wide as the time step, to follow each cohort. Here the step is {history.step} "
            f"and the widths are {', '.join(f'{width:g}' for width in widths)}. Select ages of one width, or use "
            "ml.CoherentTrend(), which takes any."
        )


def select(history: History, deaths: Array, exposure: Array, *, clip: int, has_a: bool, has_gamma: bool) -> ChosenCells:
    """Leave out the `clip` first and last cohorts, and whatever has a term of its own but no deaths to estimate it."""
    is_fitted = exposure > 0
    cohorts = cohort_places(history, np.arange(len(history.years)))
    if not has_a:
        is_fitted[:, -1] = False  # the open group's rate lies on no line through the others
    if clip:
        present = np.unique(cohorts[is_fitted])
        is_fitted &= np.isin(cohorts, present[clip:-clip])
    has_deaths = is_fitted & (deaths > 0)
    fewest_years_with_deaths = 3  # for an age to have a level of its own
    if has_a:
        is_fitted &= has_deaths.sum(axis=0) >= fewest_years_with_deaths
    has_deaths &= is_fitted
    is_fitted &= has_deaths.any(axis=1, keepdims=True)
    if has_gamma:
        is_fitted &= np.isin(cohorts, cohorts[has_deaths])

    year_places, age_places = np.nonzero(is_fitted)
    ages, age = np.unique(age_places, return_inverse=True)
    years, year = np.unique(year_places, return_inverse=True)
    kept_cohorts, cohort = np.unique(cohorts[is_fitted], return_inverse=True)
    if min(len(ages), len(years)) < 3:
        raise DataError(
            f"{history.label} has deaths at only {len(ages)} ages and in {len(years)} years, and the model needs 3 of "
            "each. Lower clip=, or use ml.CoherentTrend(), which suits sparse data."
        )
    return ChosenCells(
        is_fitted, CellCounts(deaths[is_fitted], exposure[is_fitted], age, year, cohort), ages, years, kept_cohorts
    )
