"""`ml.fit`: one call for laws and for forecasters."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, Unpack, overload

import pandas as pd

from mortlab.api.restore import BUILT_IN_FORECASTERS, result_of
from mortlab.bayes.posterior import ForecastingPosterior, Posterior
from mortlab.bayes.sampled import SampledForecaster, SampledModel
from mortlab.data.mortality import Mortality, require_data, without_limiting_age
from mortlab.display.progress import shows_progress
from mortlab.fitting.objectives import Loss
from mortlab.fitting.regression.model import Regression
from mortlab.fitting.regression.result import RegressionFit, fit_regression
from mortlab.fitting.result import Fit
from mortlab.fitting.space import Bounds
from mortlab.fitting.specification import Keywords, Specification, make_options, with_unreached_knots_held
from mortlab.forecasting.estimation import estimate
from mortlab.forecasting.fitted import FittedForecaster, PanelFit
from mortlab.forecasting.forecaster import PanelForecaster, PanelModel, Run, State
from mortlab.models.model import BUILT_IN, Model, Values, find_model
from mortlab.support.errors import DataError, require_known, unknown
from mortlab.support.running import stoppable


@overload
def fit(
    model: str | Model,
    data: Mortality,
    *,
    objective: str | Loss | None = None,
    ages: tuple[float, float] | None = None,
    start: Values | None = None,
    bounds: Bounds | None = None,
    fixed: Values | None = None,
    total_deaths: float | None = None,
    truncate: bool | None = None,
    search: bool | float | None = None,
    seed: int | None = None,
) -> Fit: ...
@overload
def fit(
    model: Regression,
    data: Mortality,
    *,
    covariates: pd.DataFrame | None = None,
    seed: int | None = None,
    **options: Unpack[Keywords],
) -> RegressionFit: ...
@overload
def fit(
    model: SampledForecaster,
    data: Mortality,
    *,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: object,
) -> ForecastingPosterior: ...
@overload
def fit(
    model: SampledModel,
    data: Mortality,
    *,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: object,
) -> Posterior: ...
@overload
def fit(
    model: PanelForecaster[State],
    data: Mortality,
    *,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: object,
) -> FittedForecaster[State]: ...
@stoppable
@shows_progress("Fitting")
def fit(
    model: str | Model | Regression | PanelModel[Any],
    data: Mortality,
    *,
    covariates: object = None,
    objective: object = None,
    ages: object = None,
    start: object = None,
    bounds: object = None,
    fixed: object = None,
    total_deaths: object = None,
    truncate: object = None,
    search: object = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: object,
) -> Fit | RegressionFit | PanelFit[Any]:
    """Fit a law to one table, a regression to many, or a forecaster to a series of tables.

    A law needs no starting values, and its search draws no random numbers.

    Parameters
    ----------
    model : str, Model, Regression or forecaster
        A name from `ml.catalogue()`, a law of your own, `ml.Regression(law, formulas)`, `ml.Bayesian(law)`, or a
        forecaster such as `ml.LeeCarter()`.
    data : Mortality
        From `ml.load` or `ml.read`. For a law, select one population, sex and year.
    covariates : DataFrame, optional
        For a regression. Its index is the population. Covariates that vary by sex or year need a column of that name.
    objective : str or function, optional
        "multinomial", "poisson", "binomial", a loss such as "relative_qx", or your own `f(observed, fitted)` on qx.
        The default is that of the law's paper, or else "poisson" where there are counts and "multinomial" where not.
        A regression and a posterior take the latter rule for every law.
    ages : (float, float), optional
        The first and the last age to fit, both included. Every law and every forecaster takes it.
    start, bounds, fixed : dict, optional
        By parameter name: a value to try, a (lower, upper) pair, and a value to hold.
    total_deaths : float, optional
        The sample size of the multinomial, where the data have no deaths.
    truncate : bool, optional
        False gives the papers' likelihood, which keeps the mass below age 0. By default it is removed.
    search : bool or float, optional
        False descends from `start` alone. A number multiplies the usual number of starts.
    seed : int, optional
        For a model that draws. The same seed gives the same draws, for any number of workers.
    workers : int, optional
        How many threads a sampler uses. By default it uses every core.
    progress : bool
        Whether a long fit shows its progress.
    **options
        Changes to a forecaster's own options, such as `exclude_years`.

    Returns
    -------
    Fit, RegressionFit, Posterior or FittedForecaster
        For a law; for `ml.Regression`; for `ml.Bayesian`, `ml.Dynamic` or a DYSM; and for any other forecaster.

    Examples
    --------
    >>> men = ml.load("USA").select(sex="male")
    >>> fit = ml.fit("hn_2sn", men.select(year=1990))
    >>> fit.converged
    True
    >>> ml.fit(ml.LeeCarter(), men.select(year=range(1980, 2000))).forecast(2).years
    [2000, 2001]
    """
    data = without_limiting_age(require_data(data))
    if isinstance(model, type):
        prefix = "ml." if model.__module__.startswith("mortlab.") else ""
        raise DataError(f"Pass an instance, as in ml.fit({prefix}{model.__name__}(), data).")
    named = {
        "objective": objective,
        "ages": ages,
        "start": start,
        "bounds": bounds,
        "fixed": fixed,
        "total_deaths": total_deaths,
        "truncate": truncate,
        "search": search,
    }
    # The overloads above give each option's type, and the class that receives it checks its value.
    given: dict[str, Any] = {name: value for name, value in named.items() if value is not None} | options
    if isinstance(model, Regression):
        return fit_regression(model, data, covariates, make_options(given), seed)
    if covariates is not None:
        if not (isinstance(model, PanelModel) and "covariates" in model.options()):  # as a user's own may have
            raise DataError("covariates= needs a regression: ml.fit(ml.Regression(law, formulas), data, covariates=).")
        given["covariates"] = covariates
    if isinstance(model, PanelModel):
        require_known(f"option of {type(model).__name__}", given, model.options())
        model = replace(model, **given) if given else model
        return result_of(model, estimate(model, data, Run(seed, workers, progress)))
    if isinstance(model, str) and model not in BUILT_IN:
        _refuse_a_forecasters_name(model)
    if isinstance(model, str) and model not in BUILT_IN and len(data.years) > 1:
        hint = "Those are laws. A forecaster is made by a call, as in ml.fit(ml.LeeCarter(), data)."
        raise DataError(f"{unknown('model', model, BUILT_IN)} {hint}")
    law = find_model(model)
    specification = Specification(law, data, with_unreached_knots_held(law, data, make_options(given)))
    return Fit(specification, specification.solve())


def _refuse_a_forecasters_name(name: str) -> None:
    """Say how a forecaster is made, if that is what a name such as 'cbd' or 'Lee-Carter' means."""
    letters = re.sub(r"[\W_]", "", name).lower()
    for known in [*BUILT_IN_FORECASTERS, "Bayesian", "Dynamic"]:
        if letters == known.lower():
            law = '"siler"' if known in ("Bayesian", "Dynamic", "LawTrend") else ""
            raise DataError(f"{known} is no law. It is made by a call, as in ml.fit(ml.{known}({law}), data).")
