"""`ml.fit_each`: one law over many tables, at the best optimum or along one branch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.data.plausibility import summarise
from mortlab.data.table import KEYS
from mortlab.display.progress import progress_bar
from mortlab.display.report import Report, Reportable
from mortlab.fitting.problem import Space
from mortlab.fitting.result import Fit
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Options, Specification, require_data
from mortlab.models.catalogue import model as find_model
from mortlab.models.model import Model
from mortlab.support.errors import DataError
from mortlab.support.parallel import run_tasks
from mortlab.support.text import shorten

_TABLES_PER_TASK = 20
_DIFFERENT = 0.05  # units of log-likelihood
# A solution with its row of scores, or the reason why there is none.
Outcome = tuple[Solution | None, dict[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Reportable):
    """A fit per table. Index it with (population, sex, year), or iterate over the fits that succeeded."""

    model: Model
    data: Mortality
    _options: Options
    _branch: Mapping[str, float] | None
    _outcomes: tuple[Outcome, ...]

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[Fit]:
        return (self._fit(data, solution) for data, (solution, _) in zip(self.data, self._outcomes) if solution)

    def __getitem__(self, key: tuple[str, str, int | None]) -> Fit:
        population, sex, year = key
        data = self.data.select(population=population, sex=sex, year=year)
        solution, row = self._outcomes[self.data._tables.index(data._only())]
        if solution is None:
            raise DataError(row["error"])
        return self._fit(data, solution)

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust some of these fits, in words. Each fit's own `warnings` say more."""
        frame, found = self.to_frame(), []
        errors = frame["error"].dropna()
        if len(errors):
            found.append(f"{len(errors)} failed. The first: {errors.iloc[0]}")
        if stalled := int((~frame["converged"] & frame["error"].isna()).sum()):
            found.append(f"{stalled} did not converge.")
        if bounded := int(frame["on_bound"].fillna("").ne("").sum()):
            found.append(f"{bounded} have a parameter on a bound.")
        if self._branch is not None and (apart := len(self.differences())):
            found.append(f"The branch is not the best optimum in {apart} tables; see differences().")
        doubts = {table.label: row.get("doubts", []) for table, (_, row) in zip(self.data._tables, self._outcomes)}
        return found + summarise(doubts)

    def to_frame(self) -> pd.DataFrame:
        """A row per population, sex and year: parameters, scores, `on_bound`, and `error` for a table that failed."""
        columns = [*self.model.parameters, "converged", "loglik", "aic", "loss", "on_bound", "error"]
        return self.data._keys().join(pd.DataFrame([row for _, row in self._outcomes], columns=columns))

    def differences(self) -> pd.DataFrame:
        """The tables in which the branch is not the best optimum, with how much worse it is.

        Without `branch=`, the branch is the one that starts at the first year's best optimum.
        """
        best, branch = (self, self._other) if self._branch is None else (self._other, self)
        best_loss, branch_loss = best.to_frame()["loss"], branch.to_frame()["loss"]
        frame = self.data._keys().assign(best=best_loss, branch=branch_loss, worse_by=branch_loss - best_loss)
        is_likelihood = best.to_frame()["loglik"].notna()
        return frame[frame["worse_by"].abs() > np.where(is_likelihood, _DIFFERENT, 1e-3 * best_loss.abs())]

    @cached_property
    def _other(self) -> "Fits":
        return _run(self.model, self.data, self._options, {} if self._branch is None else None, None, True)

    def _fit(self, data: Mortality, solution: Solution) -> Fit:
        options = self._options if self._branch is None else replace(self._options, search=False)
        return Fit(Specification(self.model, data, options), solution)

    def _report(self) -> Report:
        warned, converged = self.warnings, int(self.to_frame()["converged"].sum())
        facts = {"optimum": "the best in each year; differences() shows where it leaves a branch"}
        if self._branch is not None:
            facts = {"optimum": "one branch, followed from year to year"}
        verdict = f"{converged:,} of {len(self):,} converged"
        facts["data"] = shorten(self.data.sources, 2)
        return Report(
            f"{self.model.name} fitted to {len(self):,} tables",
            verdict,
            not warned,
            warned,
            facts,
            notes=self.data.notes,
        )


def fit_each(
    model: str | Model,
    data: Mortality,
    *,
    branch: Mapping[str, float] | bool | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Fits:
    """Fit a law to every table. A table that fails is reported, and the rest are kept.

    branch: parameters from which to follow one optimum through the years of each population and sex; True starts at
    the first year's best optimum. By default every year takes its own best. Other options are those of `ml.fit`.
    """
    law, settings = find_model(model), Options(**options)
    start = None if branch is None or branch is False else {} if branch is True else dict(branch)
    # A mistake in the options is the caller's, not one table's.
    Space(law, settings.bounds, settings.fixed)
    law._check_names({**settings.start, **(start or {})})
    return _run(law, require_data(data), settings, start, workers, progress)


def _run(
    model: Model,
    data: Mortality,
    options: Options,
    branch: Mapping[str, float] | None,
    workers: int | None,
    progress: bool,
) -> Fits:
    tables = list(data)
    if branch is None:
        batches = [tables[first : first + _TABLES_PER_TASK] for first in range(0, len(tables), _TABLES_PER_TASK)]
    else:
        batches = [list(years) for _, years in groupby(tables, lambda each: each._only().key[: len(KEYS) - 1])]
    outcomes: list[Outcome] = []
    with progress_bar(len(tables), f"Fitting {model.name}", progress) as bar:
        for batch in run_tasks(_fit_batch, [(model, batch, options, branch) for batch in batches], workers):
            outcomes += batch
            bar.update(len(batch))
    return Fits(model, data, options, branch, tuple(outcomes))


def _fit_batch(
    model: Model, tables: list[Mortality], options: Options, branch: Mapping[str, float] | None
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for data in tables:
        specification = Specification(model, data, replace(options, start=branch, search=False) if branch else options)
        try:
            fit = Fit(specification, specification.solve())
            bounded = [
                name for name, at in zip(specification.problem.space.parameters, fit._solution.point) if at in (0, 1)
            ]
            scores = {name: getattr(fit, name) for name in ("converged", "loglik", "aic", "loss")}
            doubts = fit._doubts
        except Exception as error:  # a user's formula may raise anything
            outcomes.append((None, {"converged": False, "error": str(error)}))
            continue
        params = dict(zip(model.parameters, fit._theta))
        outcomes.append((fit._solution, {**params, **scores, "on_bound": ", ".join(bounded), "doubts": doubts}))
        branch = None if branch is None else params
    return outcomes
