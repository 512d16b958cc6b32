"""What a model is fitted to: the observed values of one table, as an objective sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortlab.data import lifetable
from mortlab.data.actuarial import AgeGroups
from mortlab.data.table import Table
from mortlab.fitting.objectives import Objective
from mortlab.models.cells import Cells, yearly
from mortlab.models.model import Model
from mortlab.models.schedule import years_lived
from mortlab.support.arrays import RADIX, Array
from mortlab.support.compiling import compiled
from mortlab.support.errors import DataError
from mortlab.support.text import spans

_YEARS_IN_OPEN_GROUP = 25


@dataclass(frozen=True, eq=False)
class Target:
    """Contiguous groups, of which `used` count. A distribution of deaths always ends with an open cell."""

    objective: Objective
    groups: AgeGroups
    used: Array
    observed: Array
    weight: Array
    has_closing_cell: bool = False
    is_nominal: bool = False
    notes: tuple[str, ...] = ()

    @property
    def is_age_group(self) -> Array:
        """Which values used are the data's own groups, not the cell below age 0 or the one that closes a range."""
        return np.isfinite(self.groups.ages[self.used]) & (
            np.arange(len(self.used)) < len(self.used) - self.has_closing_cell
        )

    @property
    def span(self) -> tuple[float, float]:
        """The first and last exact ages that the data inform about."""
        rows = self.used[self.is_age_group]
        return float(self.groups.ages[rows[0]]), float(self.groups.ages[rows[-1]] + self.groups.widths[rows[-1]])

    @property
    def degrees_of_freedom(self) -> int:
        return int(self.is_age_group.sum()) - (self.objective.name == "multinomial" and not self.has_closing_cell)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Edges at most a year apart, and the first cell of each group."""
        ages, last = self.groups.ages, self.groups.widths[-1]
        if np.isinf(last):
            last = 0 if self.objective.column == "dx" else max(_YEARS_IN_OPEN_GROUP, 120 - ages[-1])
        edges = np.union1d(ages, yearly(np.array([ages[np.isfinite(ages)][0], ages[-1] + last])))
        return edges, np.searchsorted(edges, ages)

    def fitted(self, model: Model, theta: Array, slopes: bool = True) -> Cells:
        """The model's value in every group, and its slopes."""
        edges, firsts = self._cells
        column = self.objective.column
        values, by_parameter = (model._masses if column == "dx" else model._hazards)(theta, edges, slopes)
        if not values.min() >= 0:
            values = np.where(values >= 0, values, np.nan)
        if column == "dx":
            _normalise(values, by_parameter)
            return self._grouped(values), self._grouped(by_parameter)
        if column == "mx":
            return self._rates(values, by_parameter)
        values, by_parameter = self._grouped(values), self._grouped(by_parameter)
        return -np.expm1(-values), by_parameter * np.exp(-values)[:, None]

    def _grouped(self, cells: Array) -> Array:
        firsts = self._cells[1]
        return cells if len(firsts) == cells.shape[-1] else np.add.reduceat(cells, firsts, axis=-1)

    def _rates(self, hazard: Array, slopes: Array) -> Cells:
        """Deaths over person-years, with a constant hazard within each year of age."""
        edges, firsts = self._cells
        widths = np.diff(edges)
        rates, rate_slopes = hazard[:, firsts] / widths[firsts], slopes[..., firsts] / widths[firsts]
        for group, (start, stop) in enumerate(zip(firsts, [*firsts[1:], len(widths)])):
            if stop - start > 1:
                cells = slice(start, stop)
                is_open = np.isinf(self.groups.widths[group])
                rates[:, group], by_cell = _central_rate(hazard[:, cells], widths[cells], is_open)
                rate_slopes[..., group] = np.einsum("bkc,bc->bk", slopes[..., cells], by_cell)
        if edges[0] == 0 and self.groups.widths[0] == 1:
            # Infants die early in the year: the life table's a0 links their rate to their probability.
            dying, late = -np.expm1(-hazard[:, 0]), 1 - self._a0
            rates[:, 0] = dying / (1 - late * dying)
            rate_slopes[..., 0] *= ((1 - dying) / (1 - late * dying) ** 2)[:, None]
        return rates, rate_slopes

    @cached_property
    def _a0(self) -> float:
        infants = AgeGroups(self.groups.ages[:1], self.groups.widths[:1], self.groups.sex)
        return float(infants.ax(self.observed[:1] * (self.used[0] == 0))[0])


@compiled
def _normalise(mass: Array, slopes: Array) -> None:
    for row in range(len(mass)):
        scale = 1 / mass[row].sum()
        for i in range(mass.shape[1]):
            mass[row, i] *= scale
        for j in range(slopes.shape[1]):
            total = slopes[row, j].sum()
            for i in range(mass.shape[1]):
                slopes[row, j, i] = (slopes[row, j, i] - mass[row, i] * total) * scale


def _central_rate(hazard: Array, widths: Array, is_open: bool) -> Cells:
    """One group's rate, and its slope in each cell's hazard."""
    hazard = np.maximum(hazard, 1e-12)
    leaving = np.exp(-np.cumsum(hazard, axis=1))
    entering = np.column_stack([np.ones(len(hazard)), leaving[:, :-1]])
    lived = entering * years_lived(hazard, widths)
    own = np.where(hazard > 1e-6, (leaving * widths - lived) / hazard, -entering * widths / 2)
    if is_open:
        lived[:, -1] = entering[:, -1] * widths[-1] / hazard[:, -1]
        own[:, -1] = -lived[:, -1] / hazard[:, -1]
    onward = np.cumsum(lived[:, ::-1], axis=1)[:, ::-1]
    survivors = np.zeros((len(hazard), 1)) if is_open else leaving[:, -1:]
    rate = (1 - survivors) / onward[:, :1]
    return rate[:, 0], (survivors - rate * (own - (onward - lived))) / onward[:, :1]


@np.errstate(all="ignore")
def make_target(
    table: Table, objective: Objective, ages: tuple[float, float] | None, total_deaths: float | None, truncate: bool
) -> Target:
    if total_deaths is not None and not 0 < total_deaths < np.inf:
        raise DataError(f"total_deaths must be a positive number, not {total_deaths!r}.")
    rows = _rows_in_range(table, ages)
    if objective.column == "dx":
        target = _distribution(table, objective, rows, total_deaths)
        if not truncate and target.groups.ages[0] == 0:
            target = _with_cell_below_zero(target)
    elif not truncate:
        raise DataError("truncate=False applies only to the multinomial and the losses on dx.")
    else:
        target = _by_age(table, objective, rows, total_deaths)
    if objective.needs_positive and np.any(zero := target.observed == 0):
        left_out = spans(target.groups.ages[target.used[zero]])
        note = f"Ages left out, as {objective.name} is undefined at a zero rate: {left_out}."
        kept = ~zero
        target = replace(
            target,
            used=target.used[kept],
            observed=target.observed[kept],
            weight=target.weight[kept],
            notes=(*target.notes, note),
        )
    if not np.any(target.observed[target.is_age_group] > 0):
        raise table.error("there are no deaths at the ages to be fitted.")
    return target


def _rows_in_range(table: Table, ages: tuple[float, float] | None) -> Array:
    if ages is None:
        return np.arange(len(table.ages))
    if np.shape(ages) != (2,):
        raise DataError(f"ages is the first and last age to fit, such as (30, 90), not {ages!r}.")
    rows = np.flatnonzero((table.ages >= ages[0]) & (table.ages <= ages[1]))
    if not len(rows):
        raise table.error(f"no age group starts within ages={ages}. They start at {spans(table.ages)}.")
    return rows


def _life_table_values(table: Table, rows: Array) -> tuple[Array, Array, list[str]]:
    notes: list[str] = []
    mx, qx = lifetable.observed(table, AgeGroups(table.ages, table.widths, table.sex), True, notes)
    is_smoothed = table.ages[rows[-1]] >= (table.smooth_from or 80)
    return mx, qx, notes if is_smoothed else []


def _distribution(table: Table, objective: Objective, rows: Array, total_deaths: float | None) -> Target:
    _, qx, notes = _life_table_values(table, rows)
    published = table.columns.get("dx", np.array([np.nan]))
    if table.is_open and np.isfinite(published).all():
        first, dying, survivors = 0, published, 0.0
    else:
        if table.is_open:
            qx[-1] = 1.0
        first, stop = _known_stretch(table, qx, rows, notes)
        alive = np.cumprod(np.append(1, 1 - qx[first:stop]))
        dying, survivors, rows = alive[:-1] * qx[first:stop], alive[-1], rows[(rows >= first) & (rows < stop)]
    inside, later = dying[rows - first], dying[rows[-1] - first + 1 :].sum() + survivors
    ages, widths = table.ages[rows], table.widths[rows]
    is_closed = bool(np.isfinite(widths[-1]))
    if is_closed:
        inside, ages, widths = (
            np.append(inside, later),
            np.append(ages, ages[-1] + widths[-1]),
            np.append(widths, np.inf),
        )
    if not inside.sum() > 0:
        raise table.error("nobody survives to the ages to be fitted.")
    total = total_deaths or table.total_deaths
    deaths = (total or RADIX) * inside.sum() / dying.sum()
    used = np.arange(len(ages) - (is_closed and not objective.is_likelihood))
    groups = AgeGroups(ages, widths, table.sex)
    observed, weight = (inside / inside.sum())[used], np.full(len(used), deaths)
    return Target(
        objective, groups, used, observed, weight, is_closed and objective.is_likelihood, not total, tuple(notes)
    )


def _with_cell_below_zero(target: Target) -> Target:
    """The papers' untruncated likelihood: the model may put mass below age 0, where no death is seen."""
    groups = AgeGroups(np.append(-np.inf, target.groups.ages), np.append(np.inf, target.groups.widths))
    if not target.objective.is_likelihood:
        return replace(target, groups=groups, used=target.used + 1)
    observed, weight = np.append(0, target.observed), np.append(target.weight[0], target.weight)
    return replace(target, groups=groups, used=np.arange(len(observed)), observed=observed, weight=weight)


def _known_stretch(table: Table, qx: Array, rows: Array, notes: list[str]) -> tuple[int, int]:
    """The unbroken run of known probabilities around the ages to be fitted."""
    missing = np.flatnonzero(np.isnan(qx))
    known = rows[~np.isnan(qx[rows])]
    if not len(known):
        raise table.error("there are no death rates at the ages to be fitted.")
    first = int(max(missing[missing < known[0]], default=-1)) + 1
    stop = int(min(missing[missing > known[0]], default=len(qx)))
    if stop <= known[-1] and table.ages[stop] < 80 and np.isfinite(table.widths[known[known > stop][0]]):
        raise table.error(
            "the rate is missing, so there is no distribution of deaths. Fit the ages on one side of it, or use "
            "objective='poisson' or a loss on qx, which leave such ages out.",
            stop,
        )
    if len(outside := rows[(rows < first) | (rows >= stop)]):
        notes.append(
            f"Ages not fitted one by one, as their rates are missing or follow a gap: {spans(table.ages[outside])}."
        )
    return first, stop


def _by_age(table: Table, objective: Objective, rows: Array, total_deaths: float | None) -> Target:
    if objective.column == "qx":
        rows = rows[np.isfinite(table.widths[rows])]
    if not len(rows):
        raise table.error("an open age group alone has no probability of dying to fit.")
    groups = AgeGroups(table.ages[rows], table.widths[rows], table.sex)
    notes: list[str] = []
    is_nominal = False
    if objective.is_likelihood and table.has_counts:
        observed, weight = from_counts(
            groups, objective, table.columns["deaths"][rows], table.columns["exposure"][rows]
        )
    elif objective.name == "poisson":
        raise table.error(
            f"the poisson objective needs deaths and exposure, but there is only {', '.join(table.columns)}. "
            "Use objective='multinomial' or a loss."
        )
    else:
        mx, qx, notes = _life_table_values(table, rows)
        alive = np.cumprod(np.append(1, 1 - np.nan_to_num(qx)))[:-1]
        total = total_deaths or table.total_deaths
        observed, weight, is_nominal = (
            (qx if objective.column == "qx" else mx)[rows],
            (total or RADIX) * alive[rows],
            not total,
        )
    used = np.flatnonzero(np.isfinite(observed) & (weight > 0))
    if len(used) < len(rows):
        notes.append(
            f"Ages left out, as nobody is at risk or the value is missing: {spans(np.delete(groups.ages, used))}."
        )
    return Target(objective, groups, used, observed[used], weight[used], is_nominal=is_nominal, notes=tuple(notes))


@np.errstate(all="ignore")
def from_counts(groups: AgeGroups, objective: Objective, deaths: Array, exposure: Array) -> tuple[Array, Array]:
    """Observed values and numbers at risk: person-years for rates, people entering the group for probabilities."""
    rates = np.where(exposure > 0, deaths / exposure, np.nan)
    if objective.column == "mx":
        return rates, np.broadcast_to(exposure, rates.shape)
    ax = groups.ax(rates)
    return groups.qx(rates, ax), np.maximum((exposure + (groups.widths - ax) * deaths) / groups.widths, deaths)
