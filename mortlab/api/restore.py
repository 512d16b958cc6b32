"""`ml.restore`: the results that `save` wrote."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data.stored import unpack_data
from mortlab.fitting import stored
from mortlab.fitting.objectives import Loss
from mortlab.fitting.result import Fit
from mortlab.forecasting.backtest_result import Backtest
from mortlab.forecasting.dysm.coherent import CoherentDYSM
from mortlab.forecasting.dysm.model import DYSM
from mortlab.forecasting.factor_models import HyndmanUllah, LeeCarter, LiLee, Oeppen
from mortlab.forecasting.law_trend import LawTrend
from mortlab.forecasting.maximum_entropy import MEM5
from mortlab.forecasting.paths import Forecast
from mortlab.forecasting.time_grid import plain_grid
from mortlab.models.model import Model
from mortlab.support import storage
from mortlab.support.errors import DataError
from mortlab.support.files import PathLike

_FORECASTERS = {
    each.__name__: each for each in (CoherentDYSM, DYSM, HyndmanUllah, LawTrend, LeeCarter, LiLee, MEM5, Oeppen)
}


def restore(path: PathLike, *, model: Model | None = None, objective: Loss | None = None) -> Any:
    """Open a saved fit, posterior, forecast or backtest. A model or objective of your own must be passed again."""
    saved = storage.read(path)
    try:
        if saved.format_version == 1:
            saved = _from_format_1(saved)
        return _RESTORERS[saved.kind](saved.meta, saved.groups, model, objective)
    except (KeyError, TypeError, IndexError) as error:
        raise DataError(f"{Path(path).name} is incomplete or altered: {error!r}.") from None


def _from_format_1(saved: storage.Saved) -> storage.Saved:
    """Format 1 did not store the time step. It was always the coarsest that held every year."""
    if saved.kind not in ("forecaster", "forecast"):
        return saved
    step = plain_grid(unpack_data(saved.groups["data"]).years).step
    return saved._replace(meta={**saved.meta, "step": step})


def _fit(meta: dict[str, Any], groups: dict[str, Any], model: Model | None, objective: Loss | None) -> Fit:
    specification = stored.saved_specification(meta, unpack_data(groups["data"]), model, objective)
    fit = Fit(
        specification,
        stored.unpack_solution(specification, groups["fit"]["estimate"], groups["fit"].attrs["converged"]),
    )
    # The estimates are the file's own, untouched by the rounding of a trip through the unit cube.
    vars(fit)["_theta"] = groups["fit"]["estimate"].to_numpy()[0]
    if (model or objective) and not np.isclose(fit.loss, meta["loss"], rtol=1e-6):
        raise DataError("The model or objective passed is not the one that was saved: it gives another loss.")
    return fit


def _forecaster(meta: dict[str, Any], groups: dict[str, Any], model: Model | None, objective: Loss | None) -> Any:
    law = {"law": stored.find_saved_model(meta["options"]["law"], model)} if "law" in meta["options"] else {}
    forecaster = _FORECASTERS[meta["model"]](**{**meta["options"], **law})
    kind = forecaster._result_type()
    return kind(forecaster, unpack_data(groups["data"]), groups[kind._group], tuple(meta["notes"]), meta["step"])


def _forecast(meta: dict[str, Any], groups: dict[str, Any], model: Model | None, objective: Loss | None) -> Forecast:
    rates = groups["paths"]["mx"]
    data = unpack_data(groups["data"])
    warnings, notes = tuple(meta["warnings"]), tuple(meta["notes"])
    return Forecast(meta["model"], data, rates["year"].to_numpy(), rates.to_numpy(), warnings, notes, meta["step"])


def _backtest(meta: dict[str, Any], groups: dict[str, Any], model: Model | None, objective: Loss | None) -> Backtest:
    rows = groups["scores"].to_dataframe().reset_index(drop=True)
    return Backtest(rows, pd.DataFrame(meta["failures"]), meta["settings"], meta["sources"], meta["notes"])


_RESTORERS = {"backtest": _backtest, "fit": _fit, "forecaster": _forecaster, "forecast": _forecast}
