"""The life tables of a fitted law, on any ages, and their warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mortlab.data import closure, lifetable
from mortlab.data.old_ages import FIRST_SMOOTHED_AGE
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Specification
from mortlab.lifetable import plausibility
from mortlab.lifetable.actuarial import OLDEST_AGE, AgeGroups, Columns, without_life_expectancy
from mortlab.lifetable.labels import Labelled
from mortlab.lifetable.tables import ABOUT_THE_END, NOT_CONVERGED, LifeTables
from mortlab.models import schedule
from mortlab.models.cells import yearly
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError
from mortlab.support.findings import Finding, merge, warn

FEW_RESIDUAL_DF = 5
# A law that has seen no adults older than this knows nothing of old age.
END_OF_YOUTH = 30
_LAST_SINGLE_AGE = 130


@dataclass(frozen=True, eq=False, kw_only=True)
class LawTables(LifeTables):
    """The life tables of a fit, and of any refits. The law itself gives them at any ages, with no interpolation.

    `thetas` has a row of parameters for each draw, and `about_fit` the warnings that hold at any ages. The
    columns are at first those of the estimate alone. Every question starts with `on_ages`, which adds the draws'.
    """

    specification: Specification
    thetas: Array
    about_fit: tuple[Finding, ...]

    def with_group_at(self, age: float) -> tuple[Self, int]:
        """Return the tables from this exact age on."""
        if not (np.ndim(age) == 0 and 0 <= age < OLDEST_AGE):
            raise DataError(
                f"age must be one number from 0 to below {OLDEST_AGE}, not {age!r}. to_frame() has all ages."
            )
        ages = self.groups.ages
        return self.on_ages([age, *ages[ages > age]]), 0

    def on_ages(self, ages: Sequence[float] | None) -> Self:
        """Return the tables on any groups, or refuse a law that is invalid at ages that people reach."""
        groups = self.groups if ages is None else AgeGroups.asked_for(ages, self.groups.sex)
        found = _one_table(self.specification, self.thetas[0], groups, check=True)
        warnings = merge(self.about_fit, plausibility.check(groups.ages, found))
        if _is_of_youth_alone(self.specification):
            warnings.append(closure.missing_closure(self.fitted_until))
        notes, is_risky = _extrapolation(self.specification, groups, found["lx"])
        warnings += notes if is_risky else []
        by_draw = {name: values[None] for name, values in found.items()}
        if len(self.thetas) > 1:
            by_draw = columns(self.specification, self.thetas, groups)
        return replace(self, groups=groups, **_of_one_table(by_draw), notes=tuple(notes), warnings=tuple(warnings))

    def in_finest_groups(self, first_age: float) -> Self:
        """Return the tables of every year from one age on, to beyond any that is lived."""
        tables = self.on_ages(np.arange(first_age, max(_LAST_SINGLE_AGE, first_age) + 1).tolist())
        if not _is_of_youth_alone(self.specification):
            return tables
        complete = schedule.life_table(self.specification.model, self.thetas, tables.groups, check=False)
        return replace(tables, **_of_one_table(complete), known_until=self.fitted_until)

    def in_rates(self, until: float = 0) -> LifeTables:
        """Return the law's rates at single ages, up to an open group that few reach."""
        open_age = max(plausibility.YOUNG_OPEN_GROUP, until, self.groups.ages[-1])
        return LifeTables.in_rates(self.on_ages(np.arange(self.groups.ages[0], open_age + 1).tolist()))

    def ahead_of(self, age: float, last_age: float) -> Self:
        """Return the tables as they are, since a law has rates at every age."""
        return self

    def survival(self, starts: Array, ends: Array) -> Array:
        """Return the law's own (draw, table, pair) probabilities of living from each exact age to its end."""
        ages, law = np.union1d(starts, ends), self.specification.model
        if len(ages) < 2:
            return np.ones((len(self.thetas), 1, len(starts)))
        self.warn_of_ages(ages)
        edges = yearly(ages)
        schedule.valid_hazards(law, self.thetas[:1], edges, check=True)
        hazards = schedule.valid_hazards(law, self.thetas, edges, check=False)
        cumulative = np.pad(np.cumsum(hazards, axis=1), [(0, 0), (1, 0)])
        at_start, at_end = (cumulative[:, None, np.searchsorted(edges, each)] for each in (starts, ends))
        return np.asarray(np.exp(at_start - at_end))

    def warn_of_ages(self, ages: Array) -> None:
        """Issue the warnings that bear on the law's values at these ages. Those about old age may not."""
        if not ages.size:
            return
        if ages.max() >= OLDEST_AGE:
            raise DataError(f"Ages must be below {OLDEST_AGE}, not {ages.max():g}.")
        first_age, last_age = self.specification.likelihood.target.span
        warnings = list(self.about_fit)
        if ages.min() >= FIRST_SMOOTHED_AGE:
            # A tail that is negligible from birth counts from its own age.
            onward = AgeGroups.starting_at(np.array([ages.min()]), self.groups.sex)
            found = _one_table(self.specification, self.thetas[0], onward, check=False)
            warnings = merge(warnings, plausibility.check(onward.ages, found))
        if first_age <= ages.min() and ages.max() <= last_age:
            warn(warning for warning in warnings if warning.kind not in ABOUT_THE_END)
        else:
            warn([*warnings, _extrapolates(self.specification, "This")])


def law_tables(specification: Specification, solution: Solution) -> LawTables:
    """Make a fit's life table, on the data's own groups from the first one fitted."""
    theta = solution.theta
    about_fit = (*warnings_about(specification, theta), *([] if solution.converged else [NOT_CONVERGED]))
    return replace(tables_at(specification, theta[None], specification.table), about_fit=about_fit)


def tables_at(specification: Specification, thetas: Array, label: Labelled) -> LawTables:
    """Make the life tables of an estimate and any draws after it, on those same groups, with no warnings yet."""
    groups = replace(specification.groups, sex=label.sex)
    return LawTables(
        [label],
        groups,
        **_of_one_table(columns(specification, thetas[:1], groups)),
        has_estimate=True,
        fitted_until=specification.likelihood.target.span[1],
        data_end=specification.table.end,
        specification=specification,
        thetas=thetas,
        about_fit=(),
    )


def with_refits(tables: LawTables, refits: Array, warnings: Sequence[Finding]) -> LawTables:
    """Add a bootstrap's refits as further draws, with the warnings about them."""
    return replace(tables, thetas=np.vstack([tables.thetas, refits]), about_fit=(*tables.about_fit, *warnings))


def columns(specification: Specification, theta: Array, groups: AgeGroups, check: bool = False) -> Columns:
    """Return every column, as (batch, age). A law fitted to the young alone gives no life expectancy."""
    found = schedule.life_table(specification.model, theta, groups, check)
    return without_life_expectancy(found) if _is_of_youth_alone(specification) else found


def warnings_about(specification: Specification, theta: Array) -> list[Finding]:
    """Check that a fit gives a plausible life table, rests on enough deaths, and agrees with the data's own table."""
    table, groups = specification.table, specification.groups
    found = _one_table(specification, theta, groups, check=False)
    _, last_age = specification.likelihood.target.span
    is_fitted = groups.ages < last_age
    rows = np.flatnonzero(table.ages >= groups.ages[0])
    deaths = np.where(is_fitted, table.columns["deaths"][rows], 0) if "deaths" in table.columns else None
    warnings = lifetable.source_warnings(table) if is_fitted[-1] else []
    warnings += schedule.about_integration(specification.model, theta[None], *specification.likelihood.target.span)
    # Long lives are no fault of a law for some of the causes. Its life table still warns of them.
    warnings += plausibility.check(groups.ages, found, deaths, room=np.inf if table.causes else 0)
    try:
        observed = lifetable.build(table)
    except DataError:
        return warnings
    warnings += [warning for warning in observed.warnings if warning.kind in lifetable.FAULTS_OF_CELLS]
    # With every parameter fixed, the law is only being evaluated, and claims nothing about these data.
    if observed.warnings or len(specification.likelihood.space) == 0:
        return warnings
    own = observed.estimate(hidden=False)
    years_observed = own["Lx"][rows[is_fitted]].sum() / max(own["lx"][rows[0]], 1e-300)
    years_fitted = found["Lx"][is_fitted].sum() / RADIX
    return warnings + plausibility.check_agreement(years_fitted, years_observed, "The years lived at the ages fitted")


def _of_one_table(by_draw: Columns) -> dict[str, Any]:
    """Turn (draw, age) columns into the fields of `LifeTables` that hold them."""
    own_columns = {name: values[:, None] for name, values in by_draw.items()}
    return {"mx": own_columns["mx"], "own_columns": own_columns}


def _one_table(specification: Specification, theta: Array, groups: AgeGroups, check: bool) -> Columns:
    return {name: values[0] for name, values in columns(specification, theta[None], groups, check).items()}


def _is_of_youth_alone(specification: Specification) -> bool:
    _, last_age = specification.likelihood.target.span
    return last_age < END_OF_YOUTH


def _extrapolation(specification: Specification, groups: AgeGroups, lx: Array) -> tuple[list[Finding], bool]:
    """Return a note if a life table leaves the ages fitted, and whether so much rests on that as to need a warning."""
    likelihood = specification.likelihood
    first, last = likelihood.target.span
    is_younger = groups.ages[0] < first
    if not is_younger and np.isinf(last):
        return [], False
    most_outlive_the_data = np.interp(last, groups.ages, lx) / RADIX > 0.5 and last < 85
    is_risky = is_younger or likelihood.residual_df < FEW_RESIDUAL_DF or most_outlive_the_data
    return [_extrapolates(specification, "The life table")], bool(is_risky)


def _extrapolates(specification: Specification, subject: str) -> Finding:
    target = specification.likelihood.target
    first, last = target.span
    fitted = f"from {first:g}" if np.isinf(last) else f"{first:g} to {last:g}"
    text = (
        f"{subject} extrapolates: {specification.model.name} was fitted to {len(target.ages_fitted)} age groups, at "
        f"ages {fitted}, and everything outside them is the formula alone."
    )
    return Finding("extrapolation", text)
