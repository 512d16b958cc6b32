"""What a model is fitted to: the observed values of one table, as an objective sees them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortlab.data import lifetable
from mortlab.data.old_ages import FIRST_SMOOTHED_AGE
from mortlab.data.table import Table
from mortlab.fitting.objectives import Objective
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, spans
from mortlab.support.findings import Finding, one_of_each_kind


@dataclass(frozen=True, eq=False)
class Target:
    """The values that a fit tries to match.

    Attributes
    ----------
    groups : AgeGroups
        Contiguous groups. For a distribution of deaths they end with an open one, and may start with one below age 0.
    used : array of int
        The positions of the groups that count. `observed` and `weight` have a value for each of these.
    has_closing_cell : bool
        Whether the last value used is that of all deaths after the ages fitted.
    is_nominal : bool
        Whether the radix stands in for an unknown number of deaths.
    """

    objective: Objective
    groups: AgeGroups
    used: Array
    observed: Array
    weight: Array
    has_closing_cell: bool = False
    is_nominal: bool = False
    notes: tuple[Finding, ...] = ()

    @property
    def is_age_group(self) -> Array:
        """Which values used are the data's own groups, not the cell below age 0 or the one that closes a range."""
        is_own: Array = np.isfinite(self.groups.ages[self.used])
        if self.has_closing_cell:
            is_own[-1] = False
        return is_own

    @property
    def ages_fitted(self) -> Array:
        """The first ages of the data's own groups that count."""
        ages: Array = self.groups.ages[self.used[self.is_age_group]]
        return ages

    @property
    def span(self) -> tuple[float, float]:
        """The first and last exact ages that the data inform about."""
        first, last = self.used[self.is_age_group][[0, -1]]
        return float(self.groups.ages[first]), float(self.groups.ages[last] + self.groups.widths[last])

    @property
    def degrees_of_freedom(self) -> int:
        """How many values are free to vary. Shares that must sum to one lose one."""
        count = len(self.ages_fitted)
        return count - 1 if self.objective.is_multinomial and not self.has_closing_cell else count


@np.errstate(all="ignore")
def make_target(
    table: Table, objective: Objective, ages: tuple[float, float] | None, total_deaths: float | None, truncate: bool
) -> Target:
    """Take from a table what the objective compares. The last three arguments are those of `ml.fit`."""
    if total_deaths is not None and not 0 < total_deaths < np.inf:
        raise DataError(f"total_deaths must be a positive number, not {total_deaths!r}.")
    rows = _rows_in_range(table, ages)
    total = total_deaths or table.total_deaths
    if objective.column == "dx":
        target = _distribution(table, objective, rows, total)
        if not truncate and target.groups.ages[0] == 0:
            target = _with_cell_below_zero(target)
    elif truncate:
        target = _by_age(table, objective, rows, total)
    else:
        raise DataError("truncate=False applies only to the multinomial and the losses on dx.")
    if objective.needs_positive:
        target = _without_zeros(target)
    return target


def ages_with_data(table: Table, ages: tuple[float, float] | None) -> tuple[float, float]:
    """Return the exact ages between which a table has data, within the `ages` of `ml.fit`. None gives (inf, 0)."""
    first, last = (0, np.inf) if ages is None else ages
    is_fitted = (table.ages >= first) & (table.ages <= last)
    if table.has_counts:
        is_fitted &= (table.columns["exposure"] > 0) & np.isfinite(table.columns["deaths"])
    ends = table.ages + table.widths
    return float(table.ages[is_fitted].min(initial=np.inf)), float(ends[is_fitted].max(initial=0))


def _rows_in_range(table: Table, ages: tuple[float, float] | None) -> Array:
    if ages is None:
        return np.arange(len(table.ages))
    first, last = ages
    rows = np.flatnonzero((table.ages >= first) & (table.ages <= last))
    if not len(rows):
        raise table.error(f"no age group starts within ages={ages}. They start at {spans(table.ages)}.")
    return rows


def _life_table_values(table: Table, rows: Array) -> lifetable.Observed:
    """Return the life table's rates, with its note on smoothing only if that reaches the ages fitted."""
    observed = lifetable.own_rates(table, table.groups, smooth=True)
    is_smoothed = table.ages[rows[-1]] >= (table.smooth_from or FIRST_SMOOTHED_AGE)
    return observed if is_smoothed else observed._replace(notes=[])


class _DeathShares(NamedTuple):
    """A life table's deaths: in each of the `rows` to be fitted, after them, and in all the groups that are known."""

    rows: Array
    inside: Array
    later: float
    known: float
    notes: list[Finding]


def _life_table_deaths(table: Table, rows: Array) -> _DeathShares:
    _, qx, notes = _life_table_values(table, rows)
    published = table.columns.get("dx", np.array([np.nan]))
    if table.is_open and np.isfinite(published).all():
        return _DeathShares(rows, published[rows], published[rows[-1] + 1 :].sum(), published.sum(), notes)
    if table.is_open:
        qx[-1] = 1.0
    first, stop = _known_stretch(table, qx, rows)
    is_known = (rows >= first) & (rows < stop)
    if not is_known.all():
        left_out = spans(table.ages[rows[~is_known]])
        text = f"Ages not fitted one by one, as their rates are missing or follow a gap: {left_out}."
        notes = [*notes, Finding("ages left out", text)]
    rows = rows[is_known]
    alive = np.cumprod(np.append(1, 1 - qx[first:stop]))
    dying = alive[:-1] * qx[first:stop]
    later = dying[rows[-1] - first + 1 :].sum() + alive[-1]
    return _DeathShares(rows, dying[rows - first], later, dying.sum(), notes)


def _distribution(table: Table, objective: Objective, rows: Array, total: float | None) -> Target:
    """Make the shares of deaths, given survival to the first age fitted. Later deaths form one closing cell."""
    deaths = _life_table_deaths(table, rows)
    cells, ages, widths = deaths.inside, table.ages[deaths.rows], table.widths[deaths.rows]
    is_closed = bool(np.isfinite(widths[-1]))
    if is_closed:
        cells = np.append(cells, deaths.later)
        ages = np.append(ages, ages[-1] + widths[-1])
        widths = np.append(widths, np.inf)
    if not cells.sum() > 0:
        raise table.error("nobody survives to the ages to be fitted.")
    # A likelihood needs the closing cell. A loss compares the data's own groups alone.
    used = np.arange(len(cells) - 1 if is_closed and not objective.is_likelihood else len(cells))
    sample_size = (total or RADIX) * cells.sum() / deaths.known
    return Target(
        objective,
        AgeGroups(ages, widths, table.sex),
        used,
        observed=(cells / cells.sum())[used],
        weight=np.full(len(used), sample_size),
        has_closing_cell=is_closed and objective.is_likelihood,
        is_nominal=not total,
        notes=tuple(deaths.notes),
    )


def _with_cell_below_zero(target: Target) -> Target:
    """Give the papers' untruncated likelihood: the model may put mass below age 0, where no death is seen."""
    groups = AgeGroups(np.append(-np.inf, target.groups.ages), np.append(np.inf, target.groups.widths))
    if not target.objective.is_likelihood:
        return replace(target, groups=groups, used=target.used + 1)
    observed = np.append(0, target.observed)
    weight = np.append(target.weight[0], target.weight)
    return replace(target, groups=groups, used=np.arange(len(observed)), observed=observed, weight=weight)


def _without_zeros(target: Target) -> Target:
    is_zero = target.observed == 0
    if not is_zero.any():
        return target
    left_out = spans(target.groups.ages[target.used[is_zero]])
    note = f"Ages left out, as {target.objective.name} is undefined at a zero rate: {left_out}."
    return replace(
        target,
        used=target.used[~is_zero],
        observed=target.observed[~is_zero],
        weight=target.weight[~is_zero],
        notes=(*target.notes, Finding("zero rates left out", note)),
    )


def _known_stretch(table: Table, qx: Array, rows: Array) -> tuple[int, int]:
    """Find where the unbroken run of known probabilities around the ages to be fitted starts and stops."""
    missing = np.flatnonzero(np.isnan(qx))
    known = rows[~np.isnan(qx[rows])]
    if not len(known):
        raise table.error("there are no death rates at the ages to be fitted.")
    first = int(max(missing[missing < known[0]], default=-1)) + 1
    stop = int(min(missing[missing > known[0]], default=len(qx)))
    after_gap = known[known > stop]
    if len(after_gap) and table.ages[stop] < FIRST_SMOOTHED_AGE and np.isfinite(table.widths[after_gap[0]]):
        raise table.error(
            "the rate is missing, so there is no distribution of deaths. Fit the ages on one side of it, or use "
            "objective='poisson' or a loss on qx, which leave such ages out.",
            stop,
        )
    return first, stop


def _by_age(table: Table, objective: Objective, rows: Array, total: float | None) -> Target:
    """Make each age's rate or probability, with the number at risk."""
    if objective.column == "qx":
        rows = rows[np.isfinite(table.widths[rows])]
    if not len(rows):
        raise table.error("an open age group alone has no probability of dying to fit.")
    groups = table.groups.take(rows)
    notes: list[Finding] = []
    has_counts = objective.uses_raw_counts and table.has_counts
    if has_counts:
        deaths, exposure = table.columns["deaths"][rows], table.columns["exposure"][rows]
        observed, weight = from_counts(groups, objective, deaths, exposure)
    elif objective.name == "poisson":
        raise table.error(
            f"the poisson objective needs deaths and exposure, but there is only {', '.join(table.columns)}. "
            "Use objective='multinomial' or a loss."
        )
    else:
        mx, qx, notes = _life_table_values(table, rows)
        alive = np.cumprod(np.append(1, 1 - np.nan_to_num(qx)))[:-1]
        observed = qx[rows] if objective.column == "qx" else mx[rows]
        weight = (total or RADIX) * alive[rows]
    used = np.flatnonzero(np.isfinite(observed) & (weight > 0))
    if len(used) < len(rows):
        left_out = spans(np.delete(groups.ages, used))
        text = f"Ages left out, as nobody is at risk or the value is missing: {left_out}."
        notes = [*notes, Finding("ages left out", text)]
    is_nominal = not (has_counts or total)
    return Target(objective, groups, used, observed[used], weight[used], is_nominal=is_nominal, notes=tuple(notes))


@np.errstate(all="ignore")
def from_counts(groups: AgeGroups, objective: Objective, deaths: Array, exposure: Array) -> tuple[Array, Array]:
    """Return observed values and numbers at risk: person-years for rates, or people entering the group for qx."""
    mx = np.where(exposure > 0, deaths / exposure, np.nan)
    if objective.column == "mx":
        return mx, np.broadcast_to(exposure, mx.shape)
    ax = groups.ax(mx)
    entering = (exposure + (groups.widths - ax) * deaths) / groups.widths
    return groups.qx(mx, ax), np.maximum(entering, deaths)


def notes_on(targets: Iterable[Target]) -> list[Finding]:
    """Gather the targets' notes. One stands for each kind."""
    notes = [note for target in targets for note in target.notes]
    if len(set(notes)) == 1:
        return notes[:1]
    return [note.worded(f"In some tables: {note}") for note in one_of_each_kind(notes)]
