"""What the built-in forecasters of single series share: a choice of jump-off, and rates fitted as they learn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypedDict, TypeVar

from mortlab.forecasting.forecaster import Forecaster
from mortlab.forecasting.history import History
from mortlab.support.arrays import Array
from mortlab.support.errors import require_known


class WithFitted(TypedDict):
    """`fitted` holds the model's rates in the years fitted, as (year, age)."""

    fitted: Array


LearntWithFitted = TypeVar("LearntWithFitted", bound=WithFitted)


@dataclass(frozen=True, kw_only=True)
class JumpOffForecaster(Forecaster[LearntWithFitted]):
    """A forecaster whose paths start from the "observed" or from the "fitted" last year."""

    jump_off: str = "observed"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known("jump_off", [self.jump_off], ("observed", "fitted"))

    def fitted_rates(self, learnt: LearntWithFitted, history: History) -> Array:
        """Return the rates that `learn` fitted."""
        return learnt["fitted"]

    def _origin(self, mean: Array, residuals: Array, history: History) -> Array:
        """Return the level by age to which a forecast adds its factors. From the data, it has their last residual."""
        return mean + history.last(residuals) if self.jump_off == "observed" else mean
