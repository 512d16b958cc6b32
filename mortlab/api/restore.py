"""`ml.restore`: the results that `save` wrote, in this format or an earlier one."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortlab.bayes.bayesian import Bayesian
from mortlab.bayes.dynamic import Dynamic
from mortlab.bayes.dysm.coherent import CoherentDYSM
from mortlab.bayes.dysm.model import DYSM
from mortlab.bayes.law_model import LawModel
from mortlab.bayes.posterior import ForecastingPosterior, Posterior
from mortlab.bayes.prior import Prior, prior_from_json
from mortlab.bayes.sampled import SampledForecaster, SampledModel
from mortlab.data.stored import unpack_data
from mortlab.display.progress import shows_progress
from mortlab.fitting import stored
from mortlab.fitting.many_fits import Fits, unpack_fits
from mortlab.fitting.objectives import Loss
from mortlab.fitting.regression.model import Regression
from mortlab.fitting.regression.result import RegressionFit, unpack_regression
from mortlab.fitting.result import Bootstrap, Fit
from mortlab.forecasting.backtest import AnyForecaster
from mortlab.forecasting.backtest_result import Backtest, Settings
from mortlab.forecasting.estimation import Estimation, unpack_estimation
from mortlab.forecasting.fitted import FittedForecaster, PanelFit
from mortlab.forecasting.forecast import Forecast, unpack_forecast
from mortlab.forecasting.forecaster import PanelForecaster, PanelModel
from mortlab.forecasting.models.apc.model import APC, CBD, M6, M7, Plat, RenshawHaberman
from mortlab.forecasting.models.factor_models import HyndmanUllah, LiLee
from mortlab.forecasting.models.law_trend import LawTrend
from mortlab.forecasting.models.lee_carter import LeeCarter, Oeppen
from mortlab.forecasting.models.maximum_entropy import MEM5
from mortlab.forecasting.models.trend.model import CoherentTrend
from mortlab.forecasting.panel import Selection, plain_grid, unpack_selection
from mortlab.models.model import Model
from mortlab.models.semiparametric import Relational
from mortlab.support import storage
from mortlab.support.errors import DataError
from mortlab.support.findings import unpack_findings
from mortlab.support.storage import Json, PathLike, Saved

BUILT_IN_FORECASTERS: dict[str, type[AnyForecaster]] = {
    each.__name__: each
    for each in (
        CoherentDYSM,
        CoherentTrend,
        DYSM,
        HyndmanUllah,
        LawTrend,
        LeeCarter,
        LiLee,
        MEM5,
        Oeppen,
        APC,
        CBD,
        M6,
        M7,
        Plat,
        RenshawHaberman,
    )
}
_LAW_MODELS: dict[str, type[LawModel]] = {"Bayesian": Bayesian, "Dynamic": Dynamic}

Restored = Fit | Bootstrap | Fits | RegressionFit | PanelFit[Any] | Forecast | Backtest | Prior
OwnModel = Model | Regression | PanelModel[Any] | None


@shows_progress("Restoring")
def restore(path: PathLike, *, model: OwnModel = None, objective: Loss | None = None) -> Restored:
    """Open a saved fit, bootstrap, set of fits, regression, fitted forecaster, posterior, prior, forecast or backtest.

    Parameters
    ----------
    path : str or path
        A file that a result's `save` wrote, with this or an earlier release.
    model : Model or Forecaster, optional
        A file holds no code, so a law or a forecaster of your own must be passed again.
    objective : function, optional
        Likewise, an objective of your own.

    Returns
    -------
    The result that was saved.
    """
    saved = storage.read(path)
    try:
        return _unpack(*_migrated(saved, model), objective)
    except (KeyError, TypeError, IndexError) as error:
        raise DataError(f"{Path(path).name} is incomplete or altered: {error!r}.") from None


def _migrated(saved: Saved, model: OwnModel) -> tuple[Saved, OwnModel]:
    if saved.format_version < 5 and isinstance(model, Relational):
        model = model.as_before_format_5()
    return _from_format_1(saved) if saved.format_version == 1 else saved, model


def _unpack(saved: Saved, model: OwnModel, objective: Loss | None) -> Restored:
    if saved.kind == "fit":
        return Fit(*stored.unpack_fit(saved, model, objective))
    if saved.kind == "bootstrap":
        return _bootstrap(saved, Fit(*stored.unpack_fit(saved, model, objective)))
    if saved.kind == "fits":
        return unpack_fits(saved, model, objective)
    if saved.kind == "regression":
        return unpack_regression(saved, model)
    if saved.kind == "forecaster":
        forecaster = _find_forecaster(saved.meta, model)
        return result_of(forecaster, unpack_estimation(forecaster, saved), unpack_selection(saved.meta))
    if saved.kind == "prior":
        return prior_from_json(saved.meta)
    return unpack_forecast(saved) if saved.kind == "forecast" else _backtest(saved)


def result_of(model: PanelModel[Any], estimation: Estimation[Any], selection: Selection | None = None) -> PanelFit[Any]:
    """Put what a model has learnt in the right kind of result."""
    selection = selection or Selection()
    if isinstance(model, SampledForecaster):
        return ForecastingPosterior(model, estimation, selection)
    if isinstance(model, SampledModel):
        return Posterior(model, estimation, selection)
    assert isinstance(model, PanelForecaster)
    return FittedForecaster(model, estimation, selection)


def _from_format_1(saved: Saved) -> Saved:
    """Add the time step, which format 1 did not store. It was always the coarsest that held every year."""
    if saved.kind not in ("forecaster", "forecast"):
        return saved
    step = plain_grid(unpack_data(saved.groups["data"]).years).step
    return saved._replace(meta={**saved.meta, "step": step})


def _find_forecaster(meta: Json, given: object) -> PanelModel[Any]:
    if "own" in meta:
        if not isinstance(given, PanelModel) or given.label() != meta["own"]:
            raise DataError(
                f"This file uses your own forecaster, {meta['own']}. Define it again and pass it, with the same "
                "options: ml.restore(path, model=...)."
            )
        return given
    options = dict(meta["options"])
    if meta["model"] in _LAW_MODELS:
        return _LAW_MODELS[meta["model"]].from_options(options, given)
    if "law" in options:
        options["law"] = stored.find_saved_model(options["law"], given)
    return BUILT_IN_FORECASTERS[meta["model"]](**options)


def _bootstrap(saved: Saved, fit: Fit) -> Bootstrap:
    refits = saved.groups["refits"]["estimate"].to_numpy()
    return Bootstrap(fit, saved.meta["method"], saved.meta["failures"], refits, saved.meta.get("seed"))


def _backtest(saved: Saved) -> Backtest:
    meta = saved.meta
    rows = saved.groups["scores"].to_dataframe().reset_index(drop=True)
    for score in ("mx_coverage", "interval_score"):
        if score not in rows:
            rows[score] = np.nan  # it was not always scored
    failures, settings = pd.DataFrame(meta["failures"]), Settings(**meta["settings"])
    warnings = unpack_findings(meta.get("warnings", []))  # format 1 has none
    return Backtest(rows, failures, settings, meta["sources"], unpack_findings(meta["notes"]), warnings)
