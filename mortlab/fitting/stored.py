"""Fits as saved files hold them. Formulas are code, so a file names its model and never contains it."""

from dataclasses import fields

import numpy as np

from mortlab.data.stored import pack_data, unpack_data
from mortlab.fitting.likelihood import scores_at
from mortlab.fitting.objectives import Loss
from mortlab.fitting.search import Solution
from mortlab.fitting.space import Space
from mortlab.fitting.specification import Options, Specification
from mortlab.models.model import BUILT_IN, Model
from mortlab.models.semiparametric import Spline
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.storage import Json, Saved


def describe_model(model: Model) -> Json:
    """Say enough to find a built-in model again, or to recognise a user's own."""
    described = {
        "name": model.name,
        "built_in": BUILT_IN.get(model.name) is model,
        "parameters": list(model.parameters),
    }
    return {**described, "smoothing": model.smoothing} if isinstance(model, Spline) else described


def find_saved_model(description: Json, given: object) -> Model:
    """Undo `describe_model`. A user's own model must be `given`."""
    if "smoothing" in description:
        return Spline(description["smoothing"])
    model = BUILT_IN[description["name"]] if description["built_in"] else given
    if not isinstance(model, Model) or list(model.parameters) != description["parameters"]:
        raise DataError(
            f"This file uses your own model {description['name']!r}, with parameters {description['parameters']}. "
            "Define it again and pass it: ml.restore(path, model=...)."
        )
    return model


def pack_fit(specification: Specification, solution: Solution) -> Saved:
    """Return a fit's file. Row 0 of its estimates is the fit's own, and the rest are the search's other candidates."""
    import xarray as xr

    model, likelihood = specification.model, specification.likelihood
    optima = xr.Dataset(
        {"estimate": (("optimum", "parameter"), optima_of(likelihood.space, solution))},
        coords={"parameter": list(model.parameters)},
        attrs={"converged": int(solution.converged)},
    )
    meta = {
        "model": describe_model(model),
        "options": describe_options(model, specification.options),
        "loss": scores_at(likelihood, solution.theta).loss,
    }
    return Saved("fit", meta, {"fit": optima, "data": pack_data(specification.data)})


def unpack_fit(saved: Saved, model: object, objective: Loss | None) -> tuple[Specification, Solution]:
    """Undo `pack_fit`, with the user's own model and objective if the fit had them."""
    law = find_saved_model(saved.meta["model"], model)
    options = find_saved_options(saved.meta["options"], objective)
    specification = Specification(law, unpack_data(saved.groups["data"]), options)
    optima = saved.groups["fit"]
    solution = solution_from(specification.likelihood.space, optima["estimate"].to_numpy(), optima.attrs["converged"])
    if model or objective:
        require_same_loss(scores_at(specification.likelihood, solution.theta).loss, saved.meta["loss"])
    return specification, solution


def optima_of(space: Space, solution: Solution) -> Array:
    """Return a solution's parameters, and under them those of its candidates."""
    return np.vstack([solution.theta, space.to_model(solution.candidates)])


def solution_from(space: Space, optima: Array, converged: bool) -> Solution:
    """Undo `optima_of`."""
    points = np.ascontiguousarray(space.to_unit(optima))
    # The estimates are the file's own, untouched by the rounding of a trip through the unit cube.
    return Solution(points[0], optima[0], bool(converged), points[1:])


def require_same_loss(loss: float, saved_loss: float) -> None:
    """Check that the code which the user passed again is that which was fitted."""
    if not np.isclose(loss, saved_loss, rtol=1e-6):
        raise DataError("The model or objective passed is not the one that was saved: it gives another loss.")


def describe_options(model: Model, options: Options) -> Json:
    """Return the options as plain values."""
    described = {each.name: getattr(options, each.name) for each in fields(options)}
    # Every bound is written out, so that a later change of defaults cannot move a saved estimate.
    defaults = {name: (each.lower, each.upper) for name, each in model.parameters.items() if name not in model.fixed}
    described["bounds"] = {**defaults, **options.bounds}
    described["own_objective"] = callable(options.objective)
    if callable(options.objective):
        described["objective"] = None
    return described


def find_saved_options(described: Json, objective: Loss | None) -> Options:
    """Undo `describe_options`. An objective of the user's must be given."""
    options = dict(described)
    if options.pop("own_objective"):
        if not callable(objective):
            raise DataError(
                "This file uses your own objective. Define it again and pass it: ml.restore(path, objective=...)."
            )
        options["objective"] = objective
    return Options(**options)
