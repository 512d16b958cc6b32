"""`Likelihood`: a law, an objective and tables, as a function of the law's parameters.

Its value is a *loss*. For a true likelihood that is half the deviance: minus the log-likelihood, measured from that of
a perfect fit. It comes with its gradient and its Gauss-Newton curvature, for a whole batch of points in one call of the
law. The points may all belong to one table, as in a search, or each to its own, as in a bootstrap or a random walk.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mortlab.fitting.space import Space, to_cube
from mortlab.fitting.target import Target
from mortlab.models.cells import CellModel, Cells, yearly
from mortlab.models.formula import with_rough_jacobian
from mortlab.models.model import Model
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled_in_place
from mortlab.support.elementary import total_of
from mortlab.support.newton import Evaluation

_SMALLEST = 1e-300  # fitted value, so that its log is finite


class Samples(NamedTuple):
    """Resampled data on a target's own groups, as (sample, group). All may share one row of weights."""

    observed: Array
    weight: Array


class Penalty(NamedTuple):
    """Half of θ' `matrix` θ, on parameters with linear scales, and what is known of the fit that has it."""

    weight: float
    matrix: Array
    optimum: Array  # a point
    effective_parameters: float


class _Stack(NamedTuple):
    """Tables that one call of the law can serve. Each array has a row for every table, and `is_member` picks these."""

    predictor: Predictor
    observed: Array
    weight: Array
    is_member: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Make one with `of_table` or `of_tables`. An invalid point has an infinite loss.

    The methods take (point, parameter) arrays. Their `tables` says which table each point belongs to. By default
    point i belongs to table i. If there is only one table, all belong to that.

    Attributes
    ----------
    deaths, degrees_of_freedom : array
        Those of each table.
    dispersions : array
        What each table's loss is divided by.
    """

    space: Space
    stacks: tuple[_Stack, ...]
    deaths: Array
    degrees_of_freedom: Array
    dispersions: Array
    penalty: Penalty | None = None

    @classmethod
    def of_table(cls, space: Space, target: Target, penalty: Penalty | None = None) -> Likelihood:
        """Make that of one table. The law need be valid only in the age groups that the table uses."""
        stack = _Stack(Predictor(space.law.cells, target), target.observed[None], target.weight[None], np.ones(1, bool))
        deaths = np.array([target.observed @ target.weight])
        return cls(space, (stack,), deaths, np.array([target.degrees_of_freedom]), np.ones(1), penalty)

    @classmethod
    def of_tables(cls, space: Space, targets: Sequence[Target | None]) -> Likelihood:
        """Make that of tables on any age groups. None stands for a year without data, whose loss is 0."""
        count = len(targets)
        alike: dict[object, dict[int, Target]] = defaultdict(dict)
        deaths, degrees_of_freedom = np.zeros(count), np.zeros(count)
        for row, target in enumerate(targets):
            if target is not None:
                alike[_signature(target)][row] = target
                deaths[row], degrees_of_freedom[row] = target.observed @ target.weight, target.degrees_of_freedom
        stacks = tuple(_stacked(space.law, by_row, count) for by_row in alike.values())
        return cls(space, stacks, deaths, degrees_of_freedom, np.ones(count))

    def with_samples(self, samples: Samples) -> Likelihood:
        """Return the likelihood that has a table for each sample, in place of this one's only table."""
        observed, weight = np.broadcast_arrays(*samples)
        count = len(observed)
        stack = _Stack(self.predictor, observed, weight, np.ones(count, bool))
        deaths, degrees_of_freedom = np.sum(observed * weight, axis=1), np.repeat(self.degrees_of_freedom, count)
        return Likelihood(self.space, (stack,), deaths, degrees_of_freedom, np.ones(count), self.penalty)

    def dispersed(self, dispersions: Array | float) -> Likelihood:
        """Return the same, as if each table had its deaths and its people divided by these numbers."""
        return replace(self, dispersions=dispersions * np.ones(self.table_count))

    def with_rough_gradient(self) -> Likelihood:
        """Return the same loss. For a law that is a formula, its derivatives are less precise, and far quicker."""
        rough = with_rough_jacobian(self.model.cells)
        stacks = (stack._replace(predictor=Predictor(rough, stack.predictor.target)) for stack in self.stacks)
        return replace(self, stacks=tuple(stacks))

    def with_perfect_fit(self, points: Array) -> Likelihood:
        """Return the same, as if each table had just the deaths that the law expects at its own point."""
        stacks = (stack._replace(observed=self._fitted_in(stack, points)) for stack in self.stacks)
        return replace(self, stacks=tuple(stacks))

    def pooled(self, is_chosen: Array) -> Likelihood:
        """Add up some tables into one. If their age groups differ, those with the most deaths stand for all."""
        stack = max(self.stacks, key=lambda each: np.sum((self.deaths + 1)[each.is_member & is_chosen]))
        weight, deaths = stack.weight[is_chosen].sum(axis=0), (stack.weight * stack.observed)[is_chosen].sum(axis=0)
        used = np.flatnonzero(weight > 0)
        target = replace(stack.predictor.target, used=used, observed=deaths[used] / weight[used], weight=weight[used])
        return Likelihood.of_table(self.space, target, self.penalty)

    @property
    def table_count(self) -> int:
        """How many tables there are."""
        return len(self.deaths)

    @property
    def model(self) -> Model:
        """The law."""
        return self.space.law

    @property
    def predictor(self) -> Predictor:
        """What gives the law's values in the first table's age groups."""
        return self.stacks[0].predictor

    @property
    def target(self) -> Target:
        """What the law is compared with in the first table."""
        return self.predictor.target

    @property
    def parameters(self) -> float:
        """How many parameters are free. Under a penalty, they count as fewer."""
        return self.penalty.effective_parameters if self.penalty else len(self.space)

    @property
    def residual_df(self) -> float:
        """The residual degrees of freedom: how many more values the first table has than there are free parameters."""
        return int(self.degrees_of_freedom[0]) - self.parameters

    def evaluate(self, points: Array, tables: Array | None = None) -> Evaluation:
        """Return the loss, its gradient and its Gauss-Newton curvature at points of the unit cube."""
        return self._evaluate(points, tables, with_gradient=True)

    def loss(self, points: Array, tables: Array | None = None) -> Array:
        """Return the loss alone, which is quicker."""
        return self._evaluate(points, tables, with_gradient=False).loss

    def evaluate_unconstrained(self, unconstrained: Array, tables: Array | None = None) -> Evaluation:
        """Do as `evaluate` does, in the unconstrained parameters. An invalid point has no gradient or curvature."""
        loss, gradient, hessian = self.evaluate(to_cube(unconstrained), tables)
        is_invalid = ~np.isfinite(loss)
        gradient[is_invalid], hessian[is_invalid] = 0.0, 0.0
        jacobian = np.exp(-(unconstrained**2) / 2) / np.sqrt(2 * np.pi)  # of the cube's coordinates
        return Evaluation(loss, gradient * jacobian, hessian * jacobian[:, :, None] * jacobian[:, None, :])

    def loss_unconstrained(self, unconstrained: Array, tables: Array | None = None) -> Array:
        """Do as `loss` does, in the unconstrained parameters."""
        return self.loss(to_cube(unconstrained), tables)

    def information(self, points: Array) -> Array:
        """Return each table's expected (Fisher) information at its own point."""
        return self.with_perfect_fit(points).evaluate(points).hessian

    @np.errstate(all="ignore")
    def pearson_residuals(self, points: Array) -> tuple[Array, Array]:
        """Return those of all the tables' cells, end to end, and the deaths expected in each."""
        residuals, expected = [], []
        for stack in self.stacks:
            is_used = stack.weight > 0
            fitted, weight = self._fitted_in(stack, points)[is_used], stack.weight[is_used]
            variance = fitted * np.maximum(1 - fitted, 1e-9) if self.target.objective.column == "qx" else fitted
            residuals.append((stack.observed[is_used] - fitted) * np.sqrt(weight / variance))
            expected.append(fitted * weight)
        return np.concatenate(residuals), np.concatenate(expected)

    def overdispersion(self, unconstrained: Array) -> Array:
        """Return each table's deviance per residual degree of freedom, or 1 if that is more. Chance alone gives 1."""
        deviance = 2 * self.loss_unconstrained(unconstrained) * self.dispersions
        return np.asarray(np.maximum(deviance / np.maximum(self.degrees_of_freedom - self.parameters, 1), 1))

    @np.errstate(all="ignore")
    def fitted(self, theta: Array) -> Array:
        """Return the law's values in the groups that the first table uses, for a batch of full parameter vectors."""
        values, _ = self.predictor(theta, with_jacobian=False)
        return _in_groups_used(values, self.target)

    def resolution(self, loss: Array) -> Array:
        """Return the change of loss that is as telling as one unit of log-likelihood."""
        if self.target.objective.is_likelihood:
            return np.maximum(1.0, 1e-9 * loss)
        # As if the terms were squares of normal errors, whose variance the loss estimates.
        twice_variance: Array = 2 * np.abs(loss) / len(self.target.used) + 1e-24
        return twice_variance

    @np.errstate(all="ignore")
    def _fitted_in(self, stack: _Stack, points: Array) -> Array:
        """Return the (table, group) values of a stack's own tables, each at its own point."""
        values, _ = stack.predictor(self.space.to_model(points[stack.is_member]), with_jacobian=False)
        fitted = np.zeros_like(stack.observed)
        fitted[stack.is_member] = _in_groups_used(values, stack.predictor.target)
        return fitted

    def _evaluate(self, points: Array, tables: Array | None, with_gradient: bool) -> Evaluation:
        """Share the points out among the stacks."""
        count, most_at_once = len(points), 400  # few enough for their cells to stay in the processor's cache
        if self.table_count == 1 and count <= most_at_once:
            return self._evaluate_stack(self.stacks[0], points, 0, with_gradient)
        if self.table_count == 1:
            tables = np.zeros(count, int)
        elif tables is None:
            tables = np.arange(count)

        size = len(self.space) if with_gradient else 0
        loss, gradient, hessian = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        for stack in self.stacks:
            own_rows = np.flatnonzero(stack.is_member[tables])
            for first in range(0, len(own_rows), most_at_once):
                rows = own_rows[first : first + most_at_once]
                part = self._evaluate_stack(stack, points[rows], tables[rows], with_gradient)
                loss[rows], gradient[rows], hessian[rows] = part
        return Evaluation(loss, gradient, hessian)

    @np.errstate(all="ignore")
    def _evaluate_stack(self, stack: _Stack, points: Array, tables: Array | int, with_gradient: bool) -> Evaluation:
        """Go from the cube to the law's parameters, to its fitted values, to the loss, and back by the chain rule."""
        target = stack.predictor.target
        theta, space_jacobian = self.space.to_model_with_jacobian(points)
        values, law_jacobian = stack.predictor(theta, with_gradient)
        fitted = _in_groups_used(values, target)
        weight = stack.weight[tables] / self.dispersions[tables, None]
        free = self.space.free if with_gradient else np.empty(0, dtype=np.int64)
        gradient, hessian = np.empty((len(points), len(free))), np.empty((len(points), len(free), len(free)))
        if with_gradient:
            terms, derivative, curvature = target.objective.terms(stack.observed[tables], fitted, weight)
            loss, work = terms.sum(axis=1), np.empty((len(free) + 1, len(target.used)))
            if len(free) < law_jacobian.shape[1] or len(target.used) < law_jacobian.shape[2]:
                law_jacobian = law_jacobian[:, free].take(target.used, axis=2)
            law_jacobian = np.ascontiguousarray(law_jacobian)
            _chain_rule(loss, fitted, law_jacobian, derivative, curvature, space_jacobian, gradient, hessian, work)
        else:
            loss = target.objective.total(stack.observed[tables], fitted, weight)
            loss[~np.isfinite(loss)] = np.inf
        if self.penalty:
            penalty_gradient = theta @ self.penalty.matrix
            loss += np.sum(penalty_gradient * theta, axis=1) / 2
            if with_gradient:
                gradient += penalty_gradient[:, free] * space_jacobian
                hessian += self.penalty.matrix[np.ix_(free, free)] * space_jacobian[:, None] * space_jacobian[..., None]
        return Evaluation(loss, gradient, hessian)


def _in_groups_used(values: Array, target: Target) -> Array:
    if len(target.used) < values.shape[1]:
        values = values.take(target.used, axis=1)
    return np.maximum(values, _SMALLEST)


def _signature(target: Target) -> tuple[object, ...]:
    """Return what tables must share to be in one stack."""
    groups = target.groups
    # The law's infant rate depends on a0, and so a little on the table's level: by under 0.5% within such a step.
    is_high = target.objective.column == "mx" and groups.starts_with_infants and target.observed[0] > 0.04
    infant_level = min(round(target.observed[0] / 0.02), 4) if is_high else 0
    return target.objective.name, groups.ages.tobytes(), groups.widths[-1], infant_level


def _stacked(law: Model, by_row: dict[int, Target], count: int) -> _Stack:
    """Give every table all the age groups, with no weight on those that it lacks."""
    first_row, first = next(iter(by_row.items()))
    size = len(first.groups.ages)
    observed, weight = np.zeros((count, size)), np.zeros((count, size))
    for row, target in by_row.items():
        observed[row, target.used], weight[row, target.used] = target.observed, target.weight
    whole = replace(first, used=np.arange(size), observed=observed[first_row], weight=weight[first_row])
    return _Stack(Predictor(law.cells, whole), observed, weight, np.isin(np.arange(count), list(by_row)))


@compiled_in_place
def _chain_rule(
    loss: Array,
    fitted: Array,
    law_jacobian: Array,
    derivative: Array,
    curvature: Array,
    space_jacobian: Array,
    gradient: Array,
    hessian: Array,
    work: Array,
) -> None:
    """Fill the gradient J s and the Gauss-Newton curvature J C J', and make an invalid point's loss infinite.

    s and C are the objective's `derivative` and `curvature` in the log fitted values. J is those logs' Jacobian in the
    cube's coordinates: the `law_jacobian`, over the `fitted` values, times the `space_jacobian`.
    """
    _, size, count = law_jacobian.shape
    jacobian, inverse = work, work[size]
    for row in range(len(loss)):
        everything = loss[row]  # a sum that is finite only if every number of this point is
        for i in range(count):
            inverse[i] = 1 / fitted[row, i] if fitted[row, i] > _SMALLEST else 0.0
        for j in range(size):
            for i in range(count):
                jacobian[j, i] = law_jacobian[row, j, i] * inverse[i] * space_jacobian[row, j]
            total = 0.0
            for i in range(count):
                total += derivative[row, i] * jacobian[j, i]
            gradient[row, j] = total
            for other in range(j + 1):
                total = 0.0
                for i in range(count):
                    total += curvature[row, i] * jacobian[j, i] * jacobian[other, i]
                hessian[row, j, other] = hessian[row, other, j] = total
            everything += gradient[row, j] + hessian[row, j, j]
        if not math.isfinite(everything):
            loss[row] = np.inf


class Scores(NamedTuple):
    """The log-likelihood, which is NaN for a loss, and the value minimised."""

    loglik: float
    loss: float


@np.errstate(all="ignore")
def scores_at(likelihood: Likelihood, theta: Array) -> Scores:
    """Score one parameter vector."""
    target = likelihood.target
    fitted = likelihood.fitted(theta[None])[0]
    if target.objective.loglik is None:
        return Scores(np.nan, float(_terms(likelihood, fitted).sum()))
    loglik = float(target.objective.loglik(target.observed, fitted, target.weight).sum())
    return Scores(loglik, -loglik)


def residuals_at(likelihood: Likelihood, theta: Array) -> Array:
    """Return, for the ages fitted, the signed root of each group's deviance, or of its term in a loss."""
    target = likelihood.target
    fitted = likelihood.fitted(theta[None])[0]
    terms = _terms(likelihood, fitted)
    squares = 2 * terms if target.objective.is_likelihood else terms
    values = np.sign(target.observed - fitted) * np.sqrt(np.maximum(squares, 0))
    of_age_groups: Array = values[target.is_age_group]
    return of_age_groups


def dispersion_at(likelihood: Likelihood, theta: Array) -> float:
    """Return the deviance over its degrees of freedom, or 1 where there are no real counts to judge by."""
    return 1.0 if likelihood.target.is_nominal else mean_deviance_at(likelihood, theta)


def mean_deviance_at(likelihood: Likelihood, theta: Array) -> float:
    """Return the deviance over its degrees of freedom, even if the radix stands in for the deaths. A loss gives 1."""
    if not likelihood.target.objective.is_likelihood or likelihood.residual_df == 0:
        return 1.0
    return float((residuals_at(likelihood, theta) ** 2).sum() / likelihood.residual_df)


@np.errstate(all="ignore")
def _terms(likelihood: Likelihood, fitted: Array) -> Array:
    target = likelihood.target
    terms, _, _ = target.objective.terms(target.observed, fitted[None], target.weight)
    return terms.ravel()


# An open group's rate comes from the cells up to this age, and from at least this many years of them.
_END_OF_OPEN_GROUP, _YEARS_IN_OPEN_GROUP = 120, 25


@dataclass(frozen=True, eq=False)
class Predictor:
    """Gives a model's counterpart to each of a target's groups, so that any model works on any age groups."""

    model: CellModel
    target: Target

    @cached_property
    def edges(self) -> Array:
        """The groups' edges, with more between them so that no cell is wider than a year."""
        ages, last_width = self.target.groups.ages, self.target.groups.widths[-1]
        if np.isinf(last_width):
            # A distribution's last cell already runs to infinity.
            is_distribution = self.target.objective.column == "dx"
            last_width = 0 if is_distribution else max(_YEARS_IN_OPEN_GROUP, _END_OF_OPEN_GROUP - ages[-1])
        first_age = ages[np.isfinite(ages)][0]
        return np.union1d(ages, yearly(np.array([first_age, ages[-1] + last_width])))

    def __call__(self, theta: Array, with_jacobian: bool = True) -> Cells:
        """Return the values, as (batch, group), and their Jacobian, as (batch, parameter, group)."""
        column = self.target.objective.column
        view = self.model.masses if column == "dx" else self.model.hazards
        values, jacobian = view(theta, self.edges, with_jacobian)
        if not values.min() >= 0:
            values = np.where(values >= 0, values, np.nan)
        if column == "dx":
            _normalise(values, jacobian)
            return self._grouped(values), self._grouped(jacobian)
        if column == "mx":
            return self._rates(values, jacobian)
        hazard = self._grouped(values)
        return -np.expm1(-hazard), self._grouped(jacobian) * np.exp(-hazard)[:, None]

    @cached_property
    def _first_cells(self) -> Array:
        return np.searchsorted(self.edges, self.target.groups.ages)

    def _grouped(self, cells: Array) -> Array:
        if len(self._first_cells) == cells.shape[-1]:
            return cells
        return np.add.reduceat(cells, self._first_cells, axis=-1)

    def _rates(self, hazard: Array, jacobian: Array) -> Cells:
        """Return deaths over person-years, with a constant hazard within each year of age."""
        groups, firsts = self.target.groups, self._first_cells
        widths = np.diff(self.edges)
        rates, rate_jacobian = hazard.take(firsts, axis=1), jacobian.take(firsts, axis=2)
        if self._has_short_cells:
            rates, rate_jacobian = rates / widths[firsts], rate_jacobian / widths[firsts]
        for wide, cells in self._wide_groups:
            rates[:, wide], by_cell = _central_rates(
                hazard[:, cells], widths[cells], np.isinf(groups.widths[wide[0]]), with_derivative=jacobian.shape[1] > 0
            )
            rate_jacobian[..., wide] = np.einsum("bkcg,bcg->bkg", jacobian[..., cells], by_cell)
        if groups.starts_with_infants:
            # Infants die early in the year: m = q / (1 - (1 - a0) q), with the life table's a0.
            qx = -np.expm1(-hazard[:, 0])
            lived = 1 - (1 - self._a0) * qx
            rates[:, 0] = qx / lived
            rate_jacobian[..., 0] *= ((1 - qx) / lived**2)[:, None]
        return rates, rate_jacobian

    @cached_property
    def _has_short_cells(self) -> bool:
        return bool(np.any(np.diff(self.edges)[self._first_cells] != 1))

    @cached_property
    def _wide_groups(self) -> list[tuple[Array, Array]]:
        """The groups of several cells, in sets of one size. Each set has its groups, and their (cell, group) cells."""
        firsts, is_open = self._first_cells, np.isinf(self.target.groups.widths)
        sizes = np.diff(firsts, append=len(self.edges) - 1)
        is_wide = sizes > 1
        kinds = set(zip(sizes[is_wide], is_open[is_wide]))
        sets = []
        for size, is_set_open in sorted(kinds):
            wide = np.flatnonzero((sizes == size) & (is_open == is_set_open))
            sets.append((wide, firsts[wide] + np.arange(size)[:, None]))
        return sets

    @cached_property
    def _a0(self) -> float:
        target = self.target
        m0 = target.observed[0] if target.used[0] == 0 else 0.0
        return float(target.groups.take(slice(1)).ax(np.array([m0]))[0])


@compiled_in_place
def _normalise(mass: Array, jacobian: Array) -> None:
    """Divide the masses by their total, in place, with the quotient rule for the Jacobian."""
    for row in range(len(mass)):
        scale = 1 / total_of(mass[row])
        for i in range(mass.shape[1]):
            mass[row, i] *= scale
        for j in range(jacobian.shape[1]):
            total_derivative = total_of(jacobian[row, j])
            for i in range(mass.shape[1]):
                jacobian[row, j, i] = (jacobian[row, j, i] - mass[row, i] * total_derivative) * scale


def _central_rates(hazard: Array, widths: Array, is_open: bool, with_derivative: bool) -> Cells:
    """Return each group's rate, (1 - survivors) / years lived, and its derivative in each (batch, cell, group) hazard.

    Unless `with_derivative`, that is left at zero.
    """
    hazard = np.maximum(hazard, 1e-12)
    dying = -np.expm1(-hazard)
    leaving = np.cumprod(1 - dying, axis=1)
    entering = np.concatenate([np.ones_like(leaving[:, :1]), leaving[:, :-1]], axis=1)
    lived = entering * dying * widths / hazard
    survivors = leaving[:, -1:]
    if is_open:
        lived[:, -1] = entering[:, -1] * widths[-1] / hazard[:, -1]
        survivors = np.zeros_like(survivors)
    total = lived.sum(axis=1, keepdims=True)
    rate = (1 - survivors) / total
    if not with_derivative:
        return rate[:, 0], np.zeros_like(hazard)

    # The derivative of a cell's years lived in its own hazard. Near zero the exact form cancels.
    own_derivative = np.where(hazard > 1e-6, (leaving * widths - lived) / hazard, -entering * widths / 2)
    if is_open:
        own_derivative[:, -1] = -lived[:, -1] / hazard[:, -1]
    # A cell's hazard also thins out all the years lived after it.
    lived_later = np.cumsum(lived[:, ::-1], axis=1)[:, ::-1] - lived
    return rate[:, 0], (survivors - rate * (own_derivative - lived_later)) / total
