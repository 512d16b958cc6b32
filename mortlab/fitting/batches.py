"""Fitting many tables in parallel, and what a saved file holds of the outcomes."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mortlab.data.mortality import Mortality, only_table
from mortlab.data.plausibility import Doubt
from mortlab.display.progress import progress_bar
from mortlab.fitting import life_tables, stored
from mortlab.fitting.result import Fit
from mortlab.fitting.search import Solution
from mortlab.fitting.space import Space
from mortlab.fitting.specification import Options, Specification, held_parameters
from mortlab.models.model import Model, Values
from mortlab.support.parallel import run_tasks
from mortlab.support.storage import to_json

if TYPE_CHECKING:
    from xarray import Dataset

_TABLES_PER_TASK = 20


class Outcome(NamedTuple):
    """What became of one table. `row` is its row in `Fits.to_frame`, which holds the error if there is no solution."""

    solution: Solution | None
    row: Mapping[str, Any]
    doubts: Sequence[Doubt] = ()


def fit_all(
    model: Model, data: Mortality, options: Options, branch: Values | None, workers: int | None, progress: bool
) -> tuple[Outcome, ...]:
    """Fit every table: each at its best optimum, or with a `branch`, each series from that start onwards."""
    tables = list(data)
    if branch is None:
        batches = [tables[first : first + _TABLES_PER_TASK] for first in range(0, len(tables), _TABLES_PER_TASK)]
    else:
        batches = [list(years) for _, years in groupby(tables, lambda each: only_table(each).series)]
    outcomes: list[Outcome] = []
    with progress_bar(len(tables), f"Fitting {model.name}", progress) as bar:
        for batch in run_tasks(_fit_batch, [(model, batch, options, branch) for batch in batches], workers):
            outcomes += batch
            bar.update(len(batch))
    return tuple(outcomes)


def _fit_batch(model: Model, tables: list[Mortality], options: Options, branch: Values | None) -> list[Outcome]:
    outcomes = []
    for data in tables:
        own_options = replace(options, start=branch, search=False) if branch else options
        try:
            outcome = _fit_one(Specification(model, data, own_options))
        except Exception as error:  # a user's formula may raise anything
            outcome = Outcome(None, {"converged": False, "error": str(error)})
        outcomes.append(outcome)
        if branch is not None and outcome.solution is not None:
            branch = dict(zip(model.parameters, outcome.solution.theta))
    return outcomes


def _fit_one(specification: Specification) -> Outcome:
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
    return Outcome(solution, row, life_tables.doubts_about(specification, solution.theta))


def pack_outcomes(model: Model, options: Options, outcomes: Sequence[Outcome]) -> Dataset:
    """Put every table's optima end to end. A JSON description has the rest, and says how many are each table's."""
    import xarray as xr

    space = Space(model, options.bounds, held_parameters(model, options))
    none = np.empty((0, len(model.parameters)))
    optima = [none if each.solution is None else stored.optima_of(space, each.solution) for each in outcomes]
    heads = [{"optima": len(own), "row": each.row, "doubts": each.doubts} for each, own in zip(outcomes, optima)]
    variables = {"estimate": (("optimum", "parameter"), np.concatenate(optima))}
    return xr.Dataset(variables, {"parameter": list(model.parameters)}, attrs={"description": to_json(heads)})


def unpack_outcomes(model: Model, options: Options, dataset: Dataset) -> tuple[Outcome, ...]:
    """Undo `pack_outcomes`."""
    space = Space(model, options.bounds, held_parameters(model, options))
    heads = json.loads(dataset.attrs["description"])
    ends = np.cumsum([head["optima"] for head in heads])
    outcomes = []
    for head, optima in zip(heads, np.split(dataset["estimate"].to_numpy(), ends[:-1])):
        solution = stored.solution_from(space, optima, head["row"]["converged"]) if len(optima) else None
        outcomes.append(Outcome(solution, head["row"], [Doubt(*each) for each in head["doubts"]]))
    return tuple(outcomes)
