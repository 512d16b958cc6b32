"""Everything that defines a fit before it is solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.fitting import search
from mortlab.fitting.objectives import Loss, find_objective
from mortlab.fitting.problem import Problem, Space
from mortlab.fitting.target import make_target
from mortlab.models.model import Model
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `ml.fit` for a law."""

    objective: str | Loss | None = None
    ages: tuple[float, float] | None = None
    start: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    total_deaths: float | None = None
    truncate: bool = True
    search: bool | float = True

    def __post_init__(self) -> None:
        # Copies, so that the caller's later edits cannot reach a result.
        for name in ("start", "bounds", "fixed"):
            given = getattr(self, name)
            object.__setattr__(self, name, {} if given is None else dict(given))
        if isinstance(self.ages, range):
            object.__setattr__(self, "ages", (self.ages[0], self.ages[-1]))
        if self.objective is not None:
            find_objective(self.objective)
        if not self.search >= 0:
            raise DataError(f"search is True, False, or a multiple of the usual number of starts, not {self.search!r}.")


@dataclass(frozen=True, eq=False)
class Specification:
    model: Model
    data: Mortality
    options: Options

    @property
    def table(self) -> Table:
        return self.data._only()

    @property
    def fixed(self) -> dict[str, float]:
        always = {name: value for name, value in self.model._fixed.items() if name not in self.options.bounds}
        return {**always, **self.options.fixed}

    @cached_property
    def problem(self) -> Problem:
        options, table = self.options, self.table
        objective = find_objective(options.objective or self.model.objective or default_objective(table))
        target = make_target(table, objective, options.ages, options.total_deaths, options.truncate)
        space = Space(self.model, options.bounds, self.fixed)
        if len(space) > target.degrees_of_freedom:
            raise table.error(
                f"{self.model.name} has more parameters ({len(space)}) than the ages can determine "
                f"({target.degrees_of_freedom}). Widen ages=, hold some with fixed=, or choose a simpler model."
            )
        return Problem(self.model, target, space)

    def solve(self) -> search.Solution:
        problem = self.problem
        if not (self.options.search and len(problem.space)):
            return search.follow(problem, self._start())
        return search.search(problem, self._start(), float(self.options.search))

    def _start(self) -> Array:
        start, space = self.options.start, self.problem.space
        self.model._check_names(start)
        for name, each in space.parameters.items():
            slack = 1e-9 * (each.upper - each.lower)
            if name in start and not each.lower - slack <= start[name] <= each.upper + slack:
                raise DataError(
                    f"The start {name}={start[name]:g} lies outside its bounds ({each.lower:g}, {each.upper:g}). "
                    "Move it, or widen them with bounds=."
                )
        return space.to_unit(np.array([start.get(name, np.nan) for name in self.model.parameters], dtype=float))


def default_objective(table: Table) -> str:
    return "poisson" if table.has_counts else "multinomial"


def require_data(data: Any) -> Mortality:
    if not isinstance(data, Mortality):
        raise DataError(
            f"The data must come from ml.load or ml.read, not be a {type(data).__name__}. Try ml.read(data)."
        )
    return data
