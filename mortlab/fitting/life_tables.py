"""The life table of a fitted law, and the reasons to doubt it."""

from collections.abc import Sequence

import numpy as np

from mortlab.data import closure, lifetable, plausibility
from mortlab.data.actuarial import AgeGroups, Columns
from mortlab.data.lifespan import lifespan_measures
from mortlab.data.lifetable import LifeTable
from mortlab.data.plausibility import Doubt
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Specification
from mortlab.models import schedule
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError

FEW_SPARE_POINTS = 5
# A law that has seen no adults older than this knows nothing of old age.
_END_OF_YOUTH = 30
_LAST_SINGLE_AGE = 130


def groups_for(specification: Specification, ages: Sequence[float] | None) -> AgeGroups:
    """Return the groups that start at these ages, or by default the data's own from the first one fitted."""
    if ages is None:
        return specification.groups
    starts = np.asarray(ages, dtype=float)
    is_rising = starts.ndim == 1 and len(starts) > 0 and np.all(np.diff(starts) > 0)
    if not (is_rising and starts[0] >= 0 and starts[-1] < 200):
        raise DataError("ages must be the rising first ages of the groups, below 200, such as range(0, 111).")
    return AgeGroups.starting_at(starts, specification.table.sex)


def columns(specification: Specification, theta: Array, groups: AgeGroups, check: bool = False) -> Columns:
    """Return every column, as (batch, age). A law fitted to the young alone gives no life expectancy."""
    found = schedule.life_table(specification.model, theta, groups, check)
    return lifetable.without_life_expectancy(found) if _is_of_youth_alone(specification) else found


def lifespans(specification: Specification, theta: Array) -> dict[str, Array]:
    """Summarise the ages at death for a batch of parameter vectors, on single ages."""
    single_ages = np.arange(specification.groups.ages[0], _LAST_SINGLE_AGE + 1)
    groups = AgeGroups.starting_at(single_ages, specification.table.sex)
    return lifespan_measures(columns(specification, theta, groups, check=len(theta) == 1), groups)


def build(specification: Specification, solution: Solution, ages: Sequence[float] | None = None) -> LifeTable:
    """Make one fit's life table on any groups, with the doubts about the fit and about this use of it."""
    groups = groups_for(specification, ages)
    found = _one_table(specification, solution.theta, groups, check=True)
    doubts = doubts_about(specification, solution.theta)
    if not solution.converged:
        doubts.append(Doubt("not converged", "The fit behind this has NOT CONVERGED."))
    doubts = plausibility.merge(doubts, plausibility.check(groups.ages, found))
    if _is_of_youth_alone(specification):
        _, last_age = specification.problem.target.span
        doubts.append(closure.missing_closure(last_age))
    note, is_risky = _extrapolation(specification, groups, found["lx"])
    if is_risky:
        doubts.append(Doubt("extrapolation", note))
    return LifeTable(groups, found, (note,) if note else (), tuple(doubts))


def doubts_about(specification: Specification, theta: Array) -> list[Doubt]:
    """Check that a fit gives a plausible life table, rests on enough deaths, and agrees with the data's own table."""
    table, groups = specification.table, specification.groups
    found = _one_table(specification, theta, groups, check=False)
    _, last_age = specification.problem.target.span
    is_fitted = groups.ages < last_age
    rows = np.flatnonzero(table.ages >= groups.ages[0])
    deaths = np.where(is_fitted, table.columns["deaths"][rows], 0) if "deaths" in table.columns else None
    doubts = lifetable.reading_doubts(table) if is_fitted[-1] else []
    doubts += plausibility.check(groups.ages, found, deaths)
    try:
        observed = lifetable.build(table)
    except DataError:
        return doubts
    doubts += [doubt for doubt in observed.doubts if doubt.kind in ("spike", "false zeros")]
    # With every parameter fixed, the law is only being evaluated, and claims nothing about these data.
    if observed.doubts or len(specification.problem.space) == 0:
        return doubts
    years_observed = observed.columns["Lx"][rows[is_fitted]].sum() / max(observed.columns["lx"][rows[0]], 1e-300)
    years_fitted = found["Lx"][is_fitted].sum() / RADIX
    return doubts + plausibility.check_agreement(years_fitted, years_observed, "The years lived at the ages fitted")


def _one_table(specification: Specification, theta: Array, groups: AgeGroups, check: bool) -> Columns:
    return {name: values[0] for name, values in columns(specification, theta[None], groups, check).items()}


def _is_of_youth_alone(specification: Specification) -> bool:
    _, last_age = specification.problem.target.span
    return last_age < _END_OF_YOUTH


def _extrapolation(specification: Specification, groups: AgeGroups, lx: Array) -> tuple[str, bool]:
    """Return a note if a life table leaves the ages fitted, and whether so much rests on that as to need a warning."""
    problem = specification.problem
    first, last = problem.target.span
    is_younger = groups.ages[0] < first
    if not is_younger and np.isinf(last):
        return "", False
    most_outlive_the_data = np.interp(last, groups.ages, lx) / RADIX > 0.5 and last < 85
    fitted = f"from {first:g}" if np.isinf(last) else f"{first:g} to {last:g}"
    note = (
        f"The life table extrapolates: {specification.model.name} was fitted to {len(problem.target.ages_fitted)} age "
        f"groups, at ages {fitted}, and everything outside them is the formula alone."
    )
    return note, bool(is_younger or problem.spare_points < FEW_SPARE_POINTS or most_outlive_the_data)
