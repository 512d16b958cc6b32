"""The life table of a fitted law, and the reasons to doubt it."""

import numpy as np

from mortlab.data import closure, lifetable, plausibility
from mortlab.data.actuarial import AgeGroups
from mortlab.data.lifetable import LifeTable
from mortlab.data.plausibility import Doubt
from mortlab.fitting.specification import Specification
from mortlab.models import schedule
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError

FEW_SPARE_POINTS = 5
# A law that has seen no adults older than this knows nothing of old age.
_END_OF_YOUTH = 30


def own_groups(specification: Specification) -> AgeGroups:
    """The data's age groups, from the first one fitted."""
    table = specification.table
    rows = table.ages >= specification.problem.target.span[0]
    return AgeGroups(table.ages[rows], table.widths[rows], table.sex)


def columns(specification: Specification, theta: Array, groups: AgeGroups, check: bool = False) -> dict[str, Array]:
    """Every column, as (batch, age). A law fitted to the young alone gives no life expectancy."""
    found = schedule.life_table(specification.model, theta, groups, check)
    return lifetable.without_life_expectancy(found) if is_of_youth_alone(specification) else found


def is_of_youth_alone(specification: Specification) -> bool:
    return specification.problem.target.span[1] < _END_OF_YOUTH


def build(specification: Specification, theta: Array, groups: AgeGroups, known: list[Doubt]) -> LifeTable:
    """One fit's life table on any groups. `known` are the doubts about the fit itself."""
    found = {name: values[0] for name, values in columns(specification, theta[None], groups, check=True).items()}
    doubts = plausibility.merge(known, plausibility.check(groups.ages, found))
    note, is_risky = _extrapolation(specification, groups, found["lx"])
    if is_of_youth_alone(specification):
        doubts.append(closure.missing_closure(specification.problem.target.span[1]))
    if is_risky:
        doubts.append(Doubt("extrapolation", note))
    return LifeTable(groups, found, (note,) if note else (), tuple(doubts))


def doubts_about(specification: Specification, theta: Array) -> list[Doubt]:
    """Whether the fit gives a plausible life table, rests on enough deaths, and agrees with the data's own table."""
    table, groups = specification.table, own_groups(specification)
    found = {name: values[0] for name, values in columns(specification, theta[None], groups).items()}
    is_fitted = groups.ages < specification.problem.target.span[1]
    deaths = None
    if "deaths" in table.columns:
        deaths = np.where(is_fitted, table.columns["deaths"][-len(groups.ages) :], 0)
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
    rows = np.flatnonzero(table.ages >= groups.ages[0])[is_fitted]
    years_observed = observed.columns["Lx"][rows].sum() / max(observed.columns["lx"][rows[0]], 1e-300)
    years_fitted = found["Lx"][is_fitted].sum() / RADIX
    return doubts + plausibility.check_agreement(years_fitted, years_observed, "The years lived at the ages fitted")


def _extrapolation(specification: Specification, groups: AgeGroups, lx: Array) -> tuple[str, bool]:
    """A note if a life table leaves the ages fitted, and whether so much rests on that as to need a warning."""
    problem = specification.problem
    first, last = problem.target.span
    is_younger = groups.ages[0] < first
    if not is_younger and np.isinf(last):
        return "", False
    outliving = np.interp(last, groups.ages, lx) / RADIX
    is_thin = problem.target.degrees_of_freedom - len(problem.space) < FEW_SPARE_POINTS
    fitted = f"from {first:g}" if np.isinf(last) else f"{first:g} to {last:g}"
    note = (
        f"The life table extrapolates: {specification.model.name} was fitted to "
        f"{int(problem.target.is_age_group.sum())} age groups, at ages {fitted}, and everything outside them is the "
        "formula alone."
    )
    return note, bool(is_younger or is_thin or (outliving > 0.5 and last < 85))
