"""Everything that defines a fit before it is solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from mortlab.data.mortality import Mortality, only_table
from mortlab.data.table import Table
from mortlab.fitting import search
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.objectives import Loss, find_objective
from mortlab.fitting.search import with_penalty
from mortlab.fitting.space import Bounds, Space, held_parameters
from mortlab.fitting.target import ages_with_data, make_target
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.lifetable.methods import about_options
from mortlab.models.model import Model, Values, require_known_names
from mortlab.models.semiparametric import Spline, Topals, require_rates_from
from mortlab.support.arrays import Array, first_and_last
from mortlab.support.errors import DataError, require_known

_FEWEST_FOR_A_SPLINE = 4


class Keywords(TypedDict, total=False):
    """The fields of `Options`, as the keyword arguments of a function that passes them on."""

    objective: str | Loss | None
    ages: tuple[float, float] | None
    start: Values
    bounds: Bounds
    fixed: Values
    total_deaths: float | None
    truncate: bool
    search: bool | float


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `ml.fit` for a law, which says what each means."""

    objective: str | Loss | None = None
    ages: tuple[float, float] | None = None
    start: Values = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    fixed: Values = field(default_factory=dict)
    total_deaths: float | None = None
    truncate: bool = True
    search: bool | float = True

    def __post_init__(self) -> None:
        # Copies, so that the caller's later edits cannot reach a result.
        for name in ("start", "bounds", "fixed"):
            given: Mapping[str, object] | None = getattr(self, name)
            object.__setattr__(self, name, {} if given is None else dict(given))
        object.__setattr__(self, "ages", first_and_last(self.ages))
        if self.objective is not None:
            find_objective(self.objective)
        if not self.search >= 0:
            raise DataError(f"search is True, False, or a multiple of the usual number of starts, not {self.search!r}.")

    def in_words(self, law: Model) -> str:
        """Write the sentence on those that differ from their defaults, other than the objective and the ages."""
        usual = vars(Options())
        changed = {name: value for name, value in vars(self).items() if name != "objective" and value != usual[name]}
        # A restored fit lists every bound, even those that are the law's own.
        own_bounds = {name: (each.lower, each.upper) for name, each in law.parameters.items()}
        changed["bounds"] = {name: tuple(pair) for name, pair in self.bounds.items() if tuple(pair) != own_bounds[name]}
        return about_options({name: value for name, value in changed.items() if name != "ages" and value != {}})


def make_options(given: Mapping[str, Any]) -> Options:
    """Collect a user's keyword arguments, and explain any that is not an option."""
    require_known("option", given, [each.name for each in fields(Options)])
    return Options(**given)


@dataclass(frozen=True, eq=False)
class Specification:
    """A law, one table and the options. From them come the `likelihood`, and by `solve` its solution."""

    model: Model
    data: Mortality
    options: Options

    @property
    def table(self) -> Table:
        """The one table of the data."""
        return only_table(self.data)

    @property
    def groups(self) -> AgeGroups:
        """The table's age groups, from the first one fitted."""
        first_age, _ = self.likelihood.target.span
        return self.table.groups.take(self.table.ages >= first_age)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are not estimated."""
        return held_parameters(self.model, self.options.bounds, self.options.fixed)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The loss that the search minimises."""
        options, table = self.options, self.table
        objective = find_objective(options.objective or self.model.objective or default_objective(table))
        target = make_target(table, objective, options.ages, options.total_deaths, options.truncate)
        if not np.any(target.observed[target.is_age_group] > 0):
            raise table.error("there are no deaths at the ages to be fitted.")
        require_rates_from(self.model, target.groups.ages[np.isfinite(target.groups.ages)][0])
        space = Space(self.model, options.bounds, options.fixed)
        if isinstance(self.model, Spline):
            if target.degrees_of_freedom < _FEWEST_FOR_A_SPLINE:
                raise table.error(f"a spline needs at least {_FEWEST_FOR_A_SPLINE} age groups.")
            return with_penalty(Likelihood.of_table(space, target), self.model)
        if len(space) > target.degrees_of_freedom:
            raise table.error(
                f"{self.model.name} has more parameters ({len(space)}) than the ages can determine "
                f"({target.degrees_of_freedom}). Widen ages=, hold some with fixed=, or choose a simpler model."
            )
        return Likelihood.of_table(space, target)

    @property
    def problem(self) -> Likelihood:
        """The `likelihood`, under its earlier name."""
        return self.likelihood

    def solve(self) -> search.Solution:
        """Search for the best optimum or, with `search=False`, descend from the start."""
        if self.likelihood.penalty:
            return search.follow(self.likelihood, self.likelihood.penalty.optimum)
        start = start_in_cube(self.likelihood.space, self.options.start)
        if self.options.search and len(self.likelihood.space) > 0:
            return search.search(self.likelihood, start, float(self.options.search))
        return search.follow(self.likelihood, start)


def start_in_cube(space: Space, start: Values) -> Array:
    """Return the user's start as a point in the cube, with NaN for a parameter that it does not give."""
    require_known_names(space.law, start)
    for name, each in space.parameters.items():
        slack = 1e-9 * (each.upper - each.lower)
        if name in start and not each.lower - slack <= start[name] <= each.upper + slack:
            raise DataError(
                f"The start {name}={start[name]:g} lies outside its bounds ({each.lower:g}, {each.upper:g}). "
                "Move it, or widen them with bounds=."
            )
    return space.to_unit(np.array([start.get(name, np.nan) for name in space.law.parameters], dtype=float))


def with_unreached_knots_held(model: Model, data: Mortality, options: Options) -> Options:
    """Hold the knots of TOPALS that no age fitted depends on, so that they stay at the standard and do not count."""
    if not isinstance(model, Topals):
        return options
    spans = [ages_with_data(table, options.ages) for table in data.tables]
    first_age, end = min(first for first, _ in spans), max(end for _, end in spans)
    unreached = model.unreached(first_age, end) if first_age < end else []
    return replace(options, fixed={**dict.fromkeys(unreached, 0.0), **options.fixed})


def default_objective(table: Table) -> str:
    """Name the objective for a law whose paper names none."""
    return "poisson" if table.has_counts else "multinomial"
