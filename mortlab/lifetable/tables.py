"""`LifeTables`: the life tables behind every result, and the questions that are answered from them.

Every array is (draw, table, age group), or (draw, table) at one age. Observed data have one draw. A method that answers
a user's question also issues the warnings that bear on its answer.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mortlab.lifetable import cohorts, plausibility
from mortlab.lifetable.actuarial import COLUMNS, AgeGroups, Columns, age_index, hide_unknown
from mortlab.lifetable.draws import in_fortran_order, median_in_place, median_of_draws, quantiles_of_draws
from mortlab.lifetable.interpolation import SurvivalCurve, survival_curve
from mortlab.lifetable.labels import Labelled
from mortlab.lifetable.lifespan import lifespan_measures
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_known, tails
from mortlab.support.findings import Finding, Findings, merge, one_of_each_kind, warn

# The kinds of warning that concern only how a table is closed, and so not the ages before that.
ABOUT_THE_END = ("open group", "no closure", "early closure", "missing rates", "limiting age")
MANY_REACH_IT = 0.05  # the share of people from which an assumption about their later ages matters
NOT_CONVERGED = Finding("not converged", "The fit behind this has NOT CONVERGED.")


class Future(NamedTuple):
    """A forecast's (draw, step, age) rates, `step` years apart, and the place of each table among the steps."""

    rates: Array
    step: int
    places: Array


@dataclass(frozen=True, eq=False)
class LifeTables:
    """Life tables on the same age groups: one observed table, a fit with its refits, or the years of a forecast.

    Attributes
    ----------
    labels : sequence of Labelled
        Each table's population, sex and year.
    groups : AgeGroups
    mx : array, (draw, table, age)
    own_columns : dict of arrays, optional
        Every column, if ax is a publisher's or a law's own. Otherwise they follow from mx by the life table's rules.
    notes, warnings : tuple of Finding
    has_estimate : bool
        Whether the first draw is the estimate, as in a bootstrap. Otherwise an estimate is the median of the draws.
    is_observed : bool
        Whether the rates are data, and not a model's.
    known_until : float
        If the tables end too young to be closed, the age from which their columns are a guess, which is hidden.
    observed_until, fitted_until : float
        The age from which a curve stands in for the data's rates, and that from which a law was not fitted.
    data_end : float
        Where the data's last group ends. A forecast of closed tables has one more, for those who outlive them.
    may_be_open : bool
        Whether everybody dies in a last group that is only assumed to be closed.
    future : Future, optional
        If these are years to come, the rates that a person lives through after each.
    room : float
        By how many years a life expectancy may plausibly exceed those on record.
    """

    labels: Sequence[Labelled]
    groups: AgeGroups
    mx: Array
    own_columns: Columns | None = None
    notes: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    has_estimate: bool = False
    is_observed: bool = False
    known_until: float = np.inf
    observed_until: float = np.inf
    fitted_until: float = np.inf
    data_end: float = np.inf
    may_be_open: bool = False
    future: Future | None = None
    room: float = 0.0
    _at_ages: dict[tuple[str, int], Array] = field(default_factory=dict, init=False)  # so that sliders answer at once

    # The columns

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        """Every column, complete even where it is a guess. For many draws and tables, `reduce` takes less memory."""
        return self.own_columns or self.groups.lazily_from_rates(self.mx.astype(float))

    @property
    def shown(self) -> Mapping[str, Array]:
        """The columns as a user may see them."""
        if np.isinf(self.known_until):
            return self.columns
        return hide_unknown(self.columns, self.groups.ages, self.known_until)

    @cached_property
    def curve(self) -> SurvivalCurve:
        """Survival at any exact age."""
        return survival_curve(self.groups, self.columns)

    def estimate(self, position: int = 0, *, hidden: bool = True) -> Columns:
        """Return the (age) columns that stand for all the draws of one table: the estimate's, or the median rates'."""
        columns = {name: values[position] for name, values in self._estimates.items()}
        return hide_unknown(columns, self.groups.ages, self.known_until) if hidden else columns

    def reduce(self, column: str, reduce: Callable[[Array], Array]) -> Array:
        """Apply a function that keeps the axis of the tables to one column."""
        require_known("life-table column", [column], COLUMNS)
        return np.concatenate([reduce(part.shown[column]) for part in self.in_parts()], axis=1)

    def at_age(self, column: str, row: int) -> Array:
        """Return a column's (draw, table) values in one age group."""
        most_remembered = 16
        if (column, row) not in self._at_ages:
            if len(self._at_ages) >= most_remembered:
                del self._at_ages[next(iter(self._at_ages))]
            self._at_ages[column, row] = self._computed_at_age(column, row)
        return self._at_ages[column, row]

    def ex_and_median_rates(self) -> tuple[Array, Array]:
        """Return the (draw, table) ex at the first age and the (table, age) median mx, from one copy of the rates."""
        if not self._is_plain or ("ex", 0) in self._at_ages:
            return self.at_age("ex", 0), median_of_draws(self.mx)
        ex, medians = [], []
        for mx in self._copies_of_rates():
            ex.append(self.groups.life_expectancy(mx, 0))
            medians.append(median_in_place(mx.T).T)
        self._at_ages["ex", 0] = np.concatenate(ex, axis=1)
        return self._at_ages["ex", 0], np.concatenate(medians)

    def _computed_at_age(self, column: str, row: int) -> Array:
        if column != "ex" or not self._is_plain:
            return self.reduce(column, lambda values: values[..., row].copy())
        return np.concatenate([self.groups.life_expectancy(mx, row) for mx in self._copies_of_rates()], axis=1)

    @property
    def _is_plain(self) -> bool:
        """Whether every column follows from mx by the usual rules, and none is hidden."""
        return not self.own_columns and bool(np.isinf(self.known_until))

    def _copies_of_rates(self) -> Iterator[Array]:
        """Yield the mx of a few tables at a time, in Fortran order."""
        most_schedules = 10_000  # enough to repay a loop over the ages, and few enough to stay in cache
        return (in_fortran_order(self.mx[:, run]) for run in self._in_runs(most_schedules))

    def interval(self, values: Array, level: float | None) -> Array:
        """Replace the axis of the draws by the estimate and, with a `level`, the ends of a central interval."""
        if not self.has_estimate:
            return interval(values, level)
        return values[:1] if level is None else around_estimate(values, level)

    # The same tables, arranged for a question. A law does this exactly, at any ages: see `LawTables`.

    def take(self, positions: Sequence[int] | Array) -> Self:
        """Keep some of the tables."""
        own = self.own_columns and {name: values[:, positions] for name, values in self.own_columns.items()}
        future = self.future and self.future._replace(places=self.future.places[positions])
        labels = [self.labels[position] for position in positions]
        return replace(self, labels=labels, mx=self.mx[:, positions], own_columns=own, future=future)

    def row_of(self, age: float) -> int:
        """Return the position of the group that starts at this age."""
        return self.groups.row_of(age, self.labels[0].label if len(self.labels) == 1 else "")

    def with_group_at(self, age: float) -> tuple[Self, int]:
        """Return tables in which a group starts at this age, and that group's position."""
        return self, self.row_of(age)

    def on_ages(self, ages: Sequence[float] | None) -> Self:
        """Merge the estimates' groups into those that start at these ages, of which the last is open.

        None keeps the tables as they are.
        """
        if ages is None:
            return self
        groups = AgeGroups.asked_for(ages, self.groups.sex)
        rows = [self.row_of(age) for age in groups.ages]
        columns = groups.from_survivors(*(self._estimates[name][None, :, rows] for name in ("lx", "ex")))
        known_until = self.known_until
        if np.isfinite(known_until):  # a group that reaches beyond it is hidden whole
            known_until = max(groups.ages[groups.ages <= known_until], default=0)
        return replace(self, groups=groups, mx=columns["mx"], own_columns=columns, known_until=known_until, future=None)

    def in_finest_groups(self, first_age: float) -> Self:
        """Return the tables in the narrowest age groups that they have, from this age or earlier."""
        return self

    def in_rates(self, until: float = 0) -> LifeTables:
        """Return them as rates alone, which give the same qx by the usual rules, and with an open last group.

        A law has single ages, at least `until` this one.
        """
        groups, columns = self.groups, self.columns
        closed = np.isfinite(groups.widths)
        almost_certain = 1 - 1e-6  # no rate gives a closed group a qx of 1
        rates = groups.mx(np.minimum(columns["qx"], almost_certain))[..., closed]
        mx = np.concatenate([rates, self.curve.beyond[..., None]], axis=-1)
        groups = AgeGroups.starting_at(self.curve.edges, groups.sex)
        return LifeTables(self.labels, groups, mx, None, self.notes, self.warnings, self.has_estimate, self.is_observed)

    def ahead_of(self, age: float, last_age: float) -> Self:
        """Return the rates that a person of this age meets until another: in a forecast, those of the years to come.

        A table is left out if the forecast ends before that person's last age.
        """
        ages = self.groups.ages
        if age < ages[0]:
            raise DataError(f"The table starts at age {ages[0]:g}, so it says nothing of age {age:g}.")
        if self.own_columns and not self.future:
            return self
        first = int(np.searchsorted(ages, age, side="right")) - 1
        rows = slice(first, max(int(np.searchsorted(ages, last_age)), first + 1))
        groups = self.groups.take(rows)
        if not self.future:
            return replace(self, groups=groups, mx=self.mx[..., rows])
        rates, step, places = self.future
        by_cohort = cohorts.of_those_aged(age, groups, rates[..., rows], step)
        followed = np.flatnonzero(places < by_cohort.shape[1])
        if not len(followed):
            raise DataError(
                f"The forecast ends before those aged {age:g} in these years reach {groups.ages[-1]:g}. Lengthen its "
                f"horizon by at least {places.min() + 1 - by_cohort.shape[1]}."
            )
        mx = by_cohort[:, places[followed]]
        return replace(self.take(followed), groups=groups, mx=mx, own_columns=None, future=None)

    # The questions

    def life_expectancy(self, age: float) -> Array:
        """Return ex. A tail that is negligible from birth is checked again from its own age."""
        tables, row = self.with_group_at(age)

        def check_onward(columns: Columns) -> list[Finding]:
            onward = {name: values[row:] for name, values in columns.items()}
            return plausibility.check(tables.groups.ages[row:], onward, room=self.room)

        from_there = tables.check_each(check_onward) if row else []
        warn(merge(tables.warnings, from_there + tables.about_last_group(age)))
        return tables.at_age("ex", row)

    def survival(self, starts: Array, ends: Array) -> Array:
        """Return the (draw, table, pair) probabilities of living from each exact age to its end."""
        warn(self.warnings_between(starts, ends))
        last_age, end = ends.max(), self.curve.edges[-1]
        if last_age > self.known_until:
            text = f"Survival to age {last_age:g} is missing: the usable rates end at age {self.known_until:g}."
            warn([Finding("no answer", text)])
        elif last_age > end and self.curve.is_reached(end):
            text = f"Survival beyond age {end:g} assumes a hazard that stops rising there, so it may be far off."
            warn([Finding("constant hazard", text)])
        return self.where_known(self.curve.survival(starts, ends), ends)

    def lifespan(self) -> dict[str, Array]:
        """Return each measure of the ages at death."""
        tables = self.in_finest_groups(self.groups.ages[0])
        warn(tables.warnings)
        by_part = [lifespan_measures(part.shown, tables.groups) for part in tables.in_parts()]
        return {name: np.concatenate([each[name] for each in by_part], axis=1) for name in by_part[0]}

    def measure(self, quantity: str | Callable[[pd.DataFrame], float]) -> Array:
        """Return each draw of the first table's value: one of `lifespan`, or a user's function of the life table."""
        if isinstance(quantity, str):
            measures = self.lifespan()
            require_known("quantity", [quantity], measures)
            return measures[quantity][:, 0]
        warn(self.warnings_at_every_age())
        by_draw = np.stack([self.shown[name][:, 0] for name in COLUMNS], axis=-1)
        return np.array([quantity(pd.DataFrame(rows, age_index(self.groups.ages), list(COLUMNS))) for rows in by_draw])

    def to_frame(self) -> pd.DataFrame:
        """Return the first table as a user gets it. A data frame has no repr of ours, so the warnings are issued."""
        warnings = self.warnings_at_every_age()
        warn(warnings)
        frame = pd.DataFrame(self.estimate(), index=age_index(self.groups.ages))
        frame.attrs.update(notes=Findings(self.notes), warnings=Findings(warnings))
        return frame

    # Their warnings

    def warnings_at_every_age(self) -> list[Finding]:
        """List the warnings about tables that are shown whole. A model is checked even at ages that few reach."""
        if self.is_observed:
            return list(self.warnings)
        ages, room = self.groups.ages, self.room
        return merge(self.warnings, self.check_each(lambda each: plausibility.check_every_age(ages, each["ex"], room)))

    def warnings_between(self, starts: Array, ends: Array) -> list[Finding]:
        """List the warnings that bear on following people from these exact ages to those."""
        curve, oldest_start = self.curve, float(starts.max())
        if not curve.is_reached(oldest_start):
            text = f"Nobody in this table lives to age {oldest_start:g}, so values from that age mean nothing."
            about_ages = [Finding("age not reached", text)]
        else:
            about_ages = curve.warnings_at(np.append(starts, ends))
            about_ages += self.about_last_group(oldest_start) if ends.max() > self.groups.ages[-1] else []
        does_end_matter = ends.max() > curve.edges[-1] and curve.is_reached(curve.edges[-1])
        return about_ages + [each for each in self.warnings if does_end_matter or each.kind not in ABOUT_THE_END]

    def about_last_group(self, age: float) -> list[Finding]:
        """Warn of an answer from this age, if it depends on whether the last group is open."""
        if not self.may_be_open:
            return []
        last_age = self.groups.ages[-1]
        if not self.curve.survival(np.array([min(age, last_age)]), np.array([last_age])).max() >= MANY_REACH_IT:
            return []
        text = (
            f"The last row, age {last_age:g}, has qx = 1, and is read as closed: nobody outlives it. If it holds "
            "everyone older, they live longer. Say which it is with ml.read(..., open_last=True or False)."
        )
        return [Finding("limiting age", text)]

    def where_known(self, values: Array, ends: Array) -> Array:
        """Put NaN for the (draw, table, pair) values that rest on a missing rate, or on hidden ages."""
        has_rates = ~np.isnan(self.mx).any(axis=-1, keepdims=True)
        return np.where(has_rates & (ends <= self.known_until), values, np.nan)

    def check_each(self, check: Callable[[Columns], list[Finding]]) -> list[Finding]:
        """Check each table's estimate. Of several tables, the last that fails a check stands for the others."""
        if len(self.labels) == 1:
            return check(self.estimate())
        return one_of_each_kind(
            warning.worded(f"In {label.when}: {warning}")
            for position, label in enumerate(self.labels)
            for warning in check(self.estimate(position))
        )

    @cached_property
    def _estimates(self) -> Columns:
        """The (table, age) columns behind `estimate`."""
        if self.has_estimate:
            return {name: values[0] for name, values in self.columns.items()}
        if self.own_columns:
            return self.groups.columns(*(median_of_draws(self.own_columns[name]) for name in ("qx", "ax")))
        return self.groups.from_rates(median_of_draws(self.mx).astype(float))

    def in_parts(self) -> Iterator[Self]:
        """Yield a few tables at a time, since every column of a long forecast would take gigabytes."""
        most_schedules, positions = 1000, range(len(self.labels))  # so few that their columns stay in cache
        if self.own_columns:
            yield self
        else:
            yield from (self.take(positions[run]) for run in self._in_runs(most_schedules))

    def _in_runs(self, most_schedules: int) -> list[slice]:
        """Split the tables into runs of about so many schedules of rates. Each table has one for each draw."""
        length = max(most_schedules // len(self.mx), 1)
        return [slice(first, first + length) for first in range(0, len(self.labels), length)]


def interval(values: Array, level: float | None) -> Array:
    """Return the median and the ends of any central interval, over the first axis and in its place."""
    return quantiles_of_draws(values, [0.5] if level is None else [0.5, *tails(level)])


def around_estimate(values: Array, level: float) -> Array:
    """Return the first of the values, and the ends of a central interval over the others."""
    by_draw = pd.DataFrame(values[1:].reshape(len(values) - 1, -1))  # pandas skips a draw that gives NaN
    return np.concatenate([values[:1], by_draw.quantile(tails(level)).to_numpy().reshape(2, *values.shape[1:])])
