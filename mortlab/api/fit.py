"""`ml.fit` and `ml.compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.fitting.result import Fit
from mortlab.fitting.specification import Options, Specification, default_objective, require_data
from mortlab.models.catalogue import model as find_model
from mortlab.models.model import Model
from mortlab.support.errors import DataError


def fit(model: Any, data: Mortality, *, seed: int | None = None, **options: Any) -> Any:
    """Fit a law (a name from `ml.catalogue()`, or a `Model`) to one table, or a forecaster to a series of tables.

    A law needs no starting values, and its search draws no random numbers. Its options:

    objective: "multinomial", "poisson", "binomial", a loss such as "relative_qx", or f(observed, fitted) on qx.
    ages: the first and last age to fit, both included.
    start, bounds, fixed: by parameter name; a value, a (lower, upper) pair and a value.
    total_deaths: the sample size of the multinomial, where the data have no deaths.
    truncate: False gives the papers' likelihood, which keeps mass below age 0.
    search: False descends from `start` alone; a number multiplies the usual number of starts.

    A forecaster's options are in its own docstring.
    """
    require_data(data)
    if isinstance(model, type):
        raise DataError(f"Pass an instance, as in ml.fit(ml.{model.__name__}(), data).")
    if hasattr(model, "_fit"):
        return model._fit(data, seed=seed, **options)
    specification = Specification(find_model(model), data, Options(**options))
    return Fit(specification, specification.solve())


def compare(models: Sequence[str | Model] | Mapping[str, str | Model], data: Mortality, **options: Any) -> pd.DataFrame:
    """Fit several laws under one objective, and rank them. The options are those of `ml.fit`.

    By default the objective is the one that the models' papers agree on, or else the default for a law.
    """
    laws = [find_model(each) for each in (models.values() if isinstance(models, Mapping) else models)]
    names = list(models) if isinstance(models, Mapping) else [law.name for law in laws]
    if not laws or len(set(names)) < len(names):
        raise DataError("ml.compare needs models with distinct names. A dictionary can name them.")
    preferred = {law.objective for law in laws} - {None}
    shared = preferred.pop() if len(preferred) == 1 else default_objective(require_data(data)._only())
    options["objective"] = options.get("objective") or shared
    fits = [fit(law, data, **options) for law in laws]
    rows = [
        {
            "objective": each.objective,
            "parameters": len(each._specification.problem.space),
            **{name: getattr(each, name) for name in ("converged", "loglik", "aic", "bic", "loss")},
            "warnings": "; ".join(warning.split(". ")[0] for warning in each.warnings),
        }
        for each in fits
    ]
    table = pd.DataFrame(rows, index=pd.Index(names, name="model"))
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values(["aic", "loss"])
