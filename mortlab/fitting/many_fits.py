"""`ml.fit_each`: one law over many tables, at the best optimum or along one branch."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality, only_table, require_data
from mortlab.data.plausibility import Doubt, summarise
from mortlab.data.table import key_frame
from mortlab.display.progress import progress_bar
from mortlab.display.report import Report, Reportable
from mortlab.fitting import life_tables
from mortlab.fitting.result import Fit
from mortlab.fitting.search import Solution
from mortlab.fitting.space import Space
from mortlab.fitting.specification import Keywords, Options, Specification, make_options
from mortlab.models.model import Model, Values, require_known_names
from mortlab.models.registry import find_model
from mortlab.support.errors import DataError
from mortlab.support.parallel import run_tasks
from mortlab.support.text import shorten

_TABLES_PER_TASK = 20
# Two optima differ if their log-likelihoods are this far apart, or their losses by this share.
_DIFFERENT_LOGLIK, _DIFFERENT_LOSS = 0.05, 1e-3


class _Outcome(NamedTuple):
    """What became of one table. `row` is its row in `Fits.to_frame`, which holds the error if there is no solution."""

    solution: Solution | None
    row: Mapping[str, object]
    doubts: Sequence[Doubt] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Reportable):
    """A fit for each table, from `ml.fit_each`.

    Index it with [population, sex, year], or iterate over the fits that succeeded.

    Attributes
    ----------
    model : Model
    data : Mortality
    """

    model: Model
    data: Mortality
    _options: Options
    _branch: Values | None  # where the branch starts, which is empty for the first year's best optimum
    _outcomes: tuple[_Outcome, ...]

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[Fit]:
        for data, outcome in zip(self.data, self._outcomes):
            if outcome.solution is not None:
                yield self._fit(data, outcome.solution)

    def __getitem__(self, key: tuple[str, str, int | None]) -> Fit:
        population, sex, year = key
        data = self.data.select(population=population, sex=sex, year=year)
        outcome = self._outcomes[self.data.tables.index(only_table(data))]
        if outcome.solution is None:
            raise DataError(outcome.row["error"])
        return self._fit(data, outcome.solution)

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust some of these fits, in words. Each fit's own `warnings` say more."""
        frame = self.to_frame()
        errors = frame["error"].dropna()
        stalled = (~frame["converged"] & frame["error"].isna()).sum()
        bounded = frame["on_bound"].fillna("").ne("").sum()
        off_best = 0 if self._branch is None else len(self.differences())
        found = []
        if len(errors):
            found.append(f"{len(errors)} failed. The first: {errors.iloc[0]}")
        if stalled:
            found.append(f"{stalled} did not converge.")
        if bounded:
            found.append(f"{bounded} have a parameter on a bound.")
        if off_best:
            found.append(f"The branch is not the best optimum in {off_best} tables; see differences().")
        return found + summarise({table.label: each.doubts for table, each in zip(self.data.tables, self._outcomes)})

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the fits.

        Returns
        -------
        DataFrame
            A row for each population, sex and year: the parameters, the scores, the names of any parameters
            `on_bound`, and the `error` of a table that failed.
        """
        columns = [*self.model.parameters, "converged", "loglik", "aic", "loss", "on_bound", "error"]
        rows = pd.DataFrame([outcome.row for outcome in self._outcomes], columns=columns)
        return key_frame(self.data.tables).join(rows)

    def differences(self) -> pd.DataFrame:
        """Find the tables in which the branch is not the best optimum.

        Without `branch=`, the branch is the one that starts at the first year's best optimum.

        Returns
        -------
        DataFrame
            A row for each such table: both losses, and how much worse the branch is.
        """
        best, branch = self.to_frame(), self._other_way.to_frame()
        if self._branch is not None:
            best, branch = branch, best
        worse_by = branch["loss"] - best["loss"]
        frame = key_frame(self.data.tables).assign(best=best["loss"], branch=branch["loss"], worse_by=worse_by)
        least = np.where(best["loglik"].notna(), _DIFFERENT_LOGLIK, _DIFFERENT_LOSS * best["loss"].abs())
        return frame[worse_by.abs() > least]

    @cached_property
    def _other_way(self) -> "Fits":
        """The branch if these are the best optima, and the best optima if these are a branch."""
        branch: Values | None = {} if self._branch is None else None
        return _run(self.model, self.data, self._options, branch, workers=None, progress=True)

    def _fit(self, data: Mortality, solution: Solution) -> Fit:
        options = self._options if self._branch is None else replace(self._options, search=False)
        return Fit(Specification(self.model, data, options), solution)

    def _report(self) -> Report:
        warnings = self.warnings
        optimum = "one branch, followed from year to year"
        if self._branch is None:
            optimum = "the best in each year; differences() shows where it leaves a branch"
        return Report(
            title=f"{self.model.name} fitted to {len(self):,} tables",
            verdict=f"{self.to_frame()['converged'].sum():,} of {len(self):,} converged",
            healthy=not warnings,
            warnings=warnings,
            facts={"optimum": optimum, "data": shorten(self.data.sources, 2)},
            notes=self.data.notes,
        )


def fit_each(
    model: str | Model,
    data: Mortality,
    *,
    branch: Values | bool | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Fits:
    """Fit a law to every table. A table that fails is reported, and the rest are kept.

    Parameters
    ----------
    model : str or Model
        A name from `ml.catalogue()`, or a law of your own.
    data : Mortality
        Any number of tables.
    branch : dict or bool, optional
        Parameters from which to follow one optimum through the years of each population and sex. True starts at the
        first year's best optimum. By default every year takes its own best.
    workers : int, optional
        How many processes to use. By default a long job uses every core.
    progress : bool
        Whether a long job shows a progress bar.
    **options
        Those of `ml.fit` for a law.

    Returns
    -------
    Fits

    Examples
    --------
    >>> fits = ml.fit_each("siler", ml.load("DNK").select(sex="male", year=range(2000, 2005)))
    >>> len(fits.to_frame()), fits["DNK", "male", 2002].converged
    (5, True)
    """
    law, settings = find_model(model), make_options(options)
    start: Values | None = None
    if branch is True:
        start = {}
    elif branch is not None and branch is not False:
        start = dict(branch)
    # A mistake in the options is the caller's, not one table's, so it is raised here.
    Space(law, settings.bounds, settings.fixed)
    require_known_names(law, [*settings.start, *(start or {})])
    return _run(law, require_data(data), settings, start, workers, progress)


def _run(
    model: Model, data: Mortality, options: Options, branch: Values | None, workers: int | None, progress: bool
) -> Fits:
    tables = list(data)
    if branch is None:
        batches = [tables[first : first + _TABLES_PER_TASK] for first in range(0, len(tables), _TABLES_PER_TASK)]
    else:
        batches = [list(years) for _, years in groupby(tables, lambda each: only_table(each).series)]
    outcomes: list[_Outcome] = []
    with progress_bar(len(tables), f"Fitting {model.name}", progress) as bar:
        for batch in run_tasks(_fit_batch, [(model, batch, options, branch) for batch in batches], workers):
            outcomes += batch
            bar.update(len(batch))
    return Fits(model, data, options, branch, tuple(outcomes))


def _fit_batch(model: Model, tables: list[Mortality], options: Options, branch: Values | None) -> list[_Outcome]:
    outcomes = []
    for data in tables:
        own_options = replace(options, start=branch, search=False) if branch else options
        try:
            outcome = _fit_one(Specification(model, data, own_options))
        except Exception as error:  # a user's formula may raise anything
            outcome = _Outcome(None, {"converged": False, "error": str(error)})
        outcomes.append(outcome)
        if branch is not None and outcome.solution is not None:
            branch = dict(zip(model.parameters, outcome.solution.theta))
    return outcomes


def _fit_one(specification: Specification) -> _Outcome:
    solution = specification.solve()
    fit = Fit(specification, solution)
    on_bound = [name for name, at in zip(specification.problem.space.parameters, solution.point) if at in (0, 1)]
    row = {
        **dict(zip(fit.model.parameters, solution.theta)),
        "converged": fit.converged,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "loss": fit.loss,
        "on_bound": ", ".join(on_bound),
    }
    return _Outcome(solution, row, life_tables.doubts_about(specification, solution.theta))
