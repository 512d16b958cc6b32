"""Fitting many tables in parallel, and what a saved file holds of the outcomes."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mortlab.data.mortality import Mortality, only_table
from mortlab.display.progress import progress_bar
from mortlab.fitting import diagnostics, search, stored
from mortlab.fitting.diagnostics import curvature_at
from mortlab.fitting.result import Fit
from mortlab.fitting.search import Solution
from mortlab.fitting.space import Space
from mortlab.fitting.specification import Options, Specification
from mortlab.lifetable.labels import gathered
from mortlab.models.model import Model, Values
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding, pack_findings, unpack_findings
from mortlab.support.running import resumable, stoppable
from mortlab.support.storage import to_json

if TYPE_CHECKING:
    from xarray import Dataset

_TABLES_PER_TASK = 20
_LEAST_JUMP = 0.1  # of a parameter's range


class Outcome(NamedTuple):
    """What became of one table. `row` is its row in `Fits.to_frame`, which holds the error if there is no solution."""

    solution: Solution | None
    row: Mapping[str, Any]
    warnings: Sequence[Finding] = ()


class _Searched(NamedTuple):
    """An outcome, with the points of the table's other optima and the names of their coordinates."""

    outcome: Outcome
    local_optima: Sequence[Array] = ()
    free: Sequence[str] = ()


@stoppable
def fit_all(
    model: Model, data: Mortality, options: Options, branch: Values | None, workers: int | None, progress: bool
) -> tuple[Outcome, ...]:
    """Fit every table: each at its best optimum, or with a `branch`, each series from that start onwards."""
    tables = list(data)
    if branch is None:
        batches = [tables[first : first + _TABLES_PER_TASK] for first in range(0, len(tables), _TABLES_PER_TASK)]
    else:
        batches = [list(years) for _, years in groupby(tables, lambda each: only_table(each).series)]
    fitted: list[_Searched] = []
    with (
        resumable("fit_each", model, data, options, branch) as work,
        progress_bar(len(tables), f"Fitting {model.name}", progress) as bar,
    ):
        for batch in work.tasks(_fit_batch, [(model, batch, options, branch) for batch in batches], workers):
            fitted += batch
            bar.update(len(batch))
        return _with_jumps(data, fitted)


def rechecked(model: Model, data: Mortality, options: Options, outcomes: Sequence[Outcome]) -> tuple[Outcome, ...]:
    """Find the warnings of outcomes that were saved with only some of them, as they were before format 5."""
    fitted = [
        _Searched(outcome)
        if outcome.solution is None
        else _checked(Specification(model, one, options), outcome.solution)
        for one, outcome in zip(data, outcomes)
    ]
    kept_rows = [each._replace(outcome=each.outcome._replace(row=old.row)) for each, old in zip(fitted, outcomes)]
    return _with_jumps(data, kept_rows)


def _fit_batch(model: Model, tables: list[Mortality], options: Options, branch: Values | None) -> list[_Searched]:
    fitted = []
    for data in tables:
        specification = Specification(model, data, replace(options, start=branch, search=False) if branch else options)
        try:
            fitted.append(_checked(specification, specification.solve()))
        except Exception as error:  # a user's formula may raise anything
            fitted.append(_Searched(Outcome(None, {"converged": False, "error": str(error)})))
        solution = fitted[-1].outcome.solution
        if branch is not None and solution is not None:
            branch = dict(zip(model.parameters, solution.theta))
    return fitted


def _checked(specification: Specification, solution: Solution) -> _Searched:
    fit, likelihood = Fit(specification, solution), specification.likelihood
    on_bound = [name for name, at in zip(likelihood.space.parameters, solution.point) if at in (0, 1)]
    row = {
        **dict(zip(fit.model.parameters, solution.theta)),
        "converged": fit.converged,
        "loglik": fit.loglik,
        "aic": fit.aic,
        "loss": fit.loss,
        "on_bound": ", ".join(on_bound),
    }
    local_optima = search.local_optima(likelihood, solution)
    warnings = diagnostics.warnings(specification, solution, curvature_at(likelihood, solution.point), local_optima)
    return _Searched(
        Outcome(solution, row, warnings), [optimum.point for optimum in local_optima], list(likelihood.space.parameters)
    )


def _with_jumps(data: Mortality, fitted: Sequence[_Searched]) -> tuple[Outcome, ...]:
    """Add a warning wherever the best optimum is of another family than that of the table before it in time."""
    of_table = dict(zip(data.tables, fitted))
    outcomes = {table: each.outcome for table, each in of_table.items()}
    in_time = sorted((table for table in data.tables if table.year is not None), key=lambda table: table.year or 0)
    for series in gathered(in_time, lambda table: table.series).values():
        for before, after in pairwise(series):
            if moves := _jump(of_table[before], of_table[after]):
                text = (
                    f"The best optimum jumps from one to another after {before.when}: {moves}. Mortality itself "
                    "may hardly have changed. branch=True follows one optimum, and ml.Dynamic links the years."
                )
                outcomes[after] = outcomes[after]._replace(warnings=[*outcomes[after].warnings, Finding("jump", text)])
    return tuple(outcomes.values())


def _jump(before: _Searched, after: _Searched) -> str:
    """Describe the largest moves, if either table's best optimum is much nearer to a local one of the other."""
    first, second = before.outcome.solution, after.outcome.solution
    if first is None or second is None or not len(first.point):
        return ""
    moves = np.abs(second.point - first.point)
    to_local_optima = [
        *(np.abs(second.point - optimum).max() for optimum in before.local_optima),
        *(np.abs(first.point - optimum).max() for optimum in after.local_optima),
    ]
    if moves.max() < _LEAST_JUMP or min(to_local_optima, default=np.inf) > moves.max() / 2:
        return ""
    largest = [before.free[index] for index in np.argsort(-moves)[:3]]
    return ", ".join(f"{name} from {before.outcome.row[name]:.3g} to {after.outcome.row[name]:.3g}" for name in largest)


def pack_outcomes(model: Model, options: Options, outcomes: Sequence[Outcome]) -> Dataset:
    """Put every table's optima end to end. A JSON description has the rest, and says how many are each table's."""
    import xarray as xr

    space = Space(model, options.bounds, options.fixed)
    none = np.empty((0, len(model.parameters)))
    optima = [none if each.solution is None else stored.optima_of(space, each.solution) for each in outcomes]
    heads = [
        {"optima": len(own), "row": each.row, "warnings": pack_findings(each.warnings)}
        for each, own in zip(outcomes, optima)
    ]
    variables = {"estimate": (("optimum", "parameter"), np.concatenate(optima))}
    return xr.Dataset(variables, {"parameter": list(model.parameters)}, attrs={"description": to_json(heads)})


def unpack_outcomes(model: Model, options: Options, dataset: Dataset) -> tuple[Outcome, ...]:
    """Undo `pack_outcomes`."""
    space = Space(model, options.bounds, options.fixed)
    heads = json.loads(dataset.attrs["description"])
    ends = np.cumsum([head["optima"] for head in heads])
    outcomes = []
    for head, optima in zip(heads, np.split(dataset["estimate"].to_numpy(), ends[:-1])):
        solution = stored.solution_from(space, optima, head["row"]["converged"]) if len(optima) else None
        warnings = unpack_findings(head["warnings"] if "warnings" in head else head["doubts"])  # as before format 6
        outcomes.append(Outcome(solution, head["row"], warnings))
    return tuple(outcomes)
