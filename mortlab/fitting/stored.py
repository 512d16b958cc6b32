"""Fits as saved files hold them. Formulas are code, so a file names its model and never contains it."""

from dataclasses import fields
from typing import Any

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.fitting.objectives import Loss
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Options, Specification
from mortlab.models.catalogue import BUILT_IN
from mortlab.models.model import Model
from mortlab.support.errors import DataError


def describe_model(model: Model) -> dict[str, Any]:
    return {"name": model.name, "built_in": BUILT_IN.get(model.name) is model, "parameters": list(model.parameters)}


def find_saved_model(description: dict[str, Any], given: Model | None) -> Model:
    model = BUILT_IN[description["name"]] if description["built_in"] else given
    if not isinstance(model, Model) or list(model.parameters) != description["parameters"]:
        raise DataError(
            f"This file uses your own model {description['name']!r}, with parameters {description['parameters']}. "
            "Define it again and pass it: ml.restore(path, model=...)."
        )
    return model


def describe_options(model: Model, options: Options) -> dict[str, Any]:
    """Every bound is written out, so that a later change of defaults cannot move a saved estimate."""
    described = {each.name: getattr(options, each.name) for each in fields(options)}
    free = {name: each for name, each in model.parameters.items() if name not in model._fixed}
    described["bounds"] = {**{name: (each.lower, each.upper) for name, each in free.items()}, **options.bounds}
    described["own_objective"] = callable(options.objective)
    return {**described, "objective": None if described["own_objective"] else options.objective}


def find_saved_options(described: dict[str, Any], objective: Loss | None) -> Options:
    options = {name: value for name, value in described.items() if name != "own_objective"}
    if described["own_objective"] and not callable(objective):
        raise DataError(
            "This file uses your own objective. Define it again and pass it: ml.restore(path, objective=...)."
        )
    return Options(**{**options, "objective": objective} if described["own_objective"] else options)


def pack_solution(specification: Specification, solution: Solution) -> Any:
    """Row 0 is the estimate; the rest are the search's other candidates."""
    import xarray as xr

    theta = specification.problem.space.to_model(np.vstack([solution.point, solution.candidates]))[0]
    coords = {"parameter": list(specification.model.parameters)}
    return xr.Dataset({"estimate": (("optimum", "parameter"), theta)}, coords, {"converged": int(solution.converged)})


def unpack_solution(specification: Specification, theta: Any, converged: bool) -> Solution:
    points = np.ascontiguousarray(specification.problem.space.to_unit(np.asarray(theta)))
    return Solution(points[0], bool(converged), points[1:])


def saved_specification(
    meta: dict[str, Any], data: Mortality, model: Model | None, objective: Loss | None
) -> Specification:
    return Specification(find_saved_model(meta["model"], model), data, find_saved_options(meta["options"], objective))
