"""From a forecaster and data to the right kind of result: by fitting, or from a saved file."""

from typing import Any

from mortlab.data.mortality import Mortality
from mortlab.data.stored import unpack_data
from mortlab.forecasting.fitted import FittedForecaster
from mortlab.forecasting.forecaster import PanelForecaster, Run, State
from mortlab.forecasting.posterior import Posterior
from mortlab.forecasting.sampled import SampledModel
from mortlab.support.storage import Saved


def fit_forecaster(model: PanelForecaster[State], data: Mortality, run: Run) -> FittedForecaster[State]:
    """Arrange the years that the model is to learn from, and let it learn."""
    panel = model.arrange(data)
    state, notes = model.delegate().estimate(panel, run)
    return _result_type(model)(model, data, panel, state, tuple(notes))


def restore_forecaster(model: PanelForecaster[State], saved: Saved) -> FittedForecaster[State]:
    """Give the model back what it had learnt."""
    data = unpack_data(saved.groups["data"])
    panel = model.arrange(data, saved.meta["step"])
    state = model.from_dataset(saved.groups[model.saved_group])
    return _result_type(model)(model, data, panel, state, tuple(saved.meta["notes"]))


def _result_type(model: object) -> type[FittedForecaster[Any]]:
    return Posterior if isinstance(model, SampledModel) else FittedForecaster
