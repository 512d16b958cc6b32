"""What every forecaster has in common, before and after it is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mortlab._common import Array, DataError, require_count, shorten, spans, unknown
from mortlab._storage import Saved, Storable
from mortlab.data.mortality import Mortality
from mortlab.data.stored import pack_data
from mortlab.display.report import Report, Reportable
from mortlab.forecasting.panel import Panel, make_panel, require_years
from mortlab.forecasting.paths import Forecast

Parts = dict[str, Array]
_MOST_VALUES = 10**9


@dataclass(frozen=True, kw_only=True)
class Forecaster:
    """A forecaster holds only options. What it learns is an xarray Dataset, the `state`, so any result can be saved.

    A subclass gives `_state`, `_fitted` and `_simulate`. Rates are (path, series, year, age).
    """

    _least_years: ClassVar[int] = 3
    _remark: ClassVar[str] = ""

    def _fit(
        self,
        data: Mortality,
        seed: int | None = None,
        workers: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> Any:
        model = replace(self, **options)
        require_years(data, self._least_years)
        return model._estimate(data, make_panel(data), seed, workers, progress)

    def _estimate(
        self, data: Mortality, panel: Panel, seed: int | None, workers: int | None, progress: bool
    ) -> "FittedForecaster":
        notes: list[str] = []
        return FittedForecaster(self, data, self._state(data, panel, notes), tuple(dict.fromkeys(notes)))

    def _result_type(self) -> type["FittedForecaster"]:
        return FittedForecaster

    def _state(self, data: Mortality, panel: Panel, notes: list[str]) -> Any:
        raise NotImplementedError

    def _fitted(self, state: Any, panel: Panel) -> Array:
        raise NotImplementedError

    def _simulate(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        options = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: dict(value) if isinstance(value, Mapping) else value for name, value in options.items()}

    def _fingerprint(self) -> str:
        return repr(self._options())

    def _label(self) -> str:
        defaults = {each.name: each.default for each in fields(self)}
        changed = [f"{name}={value!r}" for name, value in self._options().items() if value != defaults[name]]
        return type(self).__name__ + f"({', '.join(changed)})" * bool(changed)


@dataclass(frozen=True, kw_only=True)
class SeriesForecaster(Forecaster):
    """Learns named arrays from each series in turn, `fitted` rates among them, and projects from those."""

    jump_off: str = "observed"

    def __post_init__(self) -> None:
        if self.jump_off not in ("observed", "fitted"):
            raise unknown("jump_off", self.jump_off, ["observed", "fitted"])

    @property
    def _observed(self) -> bool:
        return self.jump_off == "observed"

    def _learn(self, data: Mortality, panel: Panel, row: int, notes: list[str]) -> Parts:
        raise NotImplementedError

    def _project(
        self, parts: Parts, panel: Panel, row: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        raise NotImplementedError

    def _state(self, data: Mortality, panel: Panel, notes: list[str]) -> Any:
        import xarray as xr

        learnt = [self._learn(data, panel, row, notes) for row in range(len(panel.series))]
        stacks = {name: np.array([parts[name] for parts in learnt]) for name in learnt[0]}
        return xr.Dataset(
            {
                name: (["series", *(f"{name}_{axis}" for axis in range(1, each.ndim))], each)
                for name, each in stacks.items()
            }
        )

    def _parts(self, state: Any, row: int) -> Parts:
        return {name: variable.to_numpy()[row] for name, variable in state.items()}

    def _fitted(self, state: Any, panel: Panel) -> Array:
        return state["fitted"].to_numpy()[None]

    def _simulate(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        rates = np.empty((paths, len(panel.series), horizon, len(panel.ages)), np.float32)
        for row in range(len(panel.series)):
            rates[:, row] = self._project(self._parts(state, row), panel, row, horizon, paths, rng)
        return rates


@dataclass(frozen=True, eq=False, repr=False)
class FittedForecaster(Reportable, Storable):
    """`ml.fit` of a forecaster makes one. Its tables describe the years fitted; `forecast` goes beyond them."""

    model: Any
    data: Mortality
    _state: Any
    _notes: tuple[str, ...]
    _group: ClassVar[str] = "state"

    @property
    def converged(self) -> bool:
        return True

    def forecast(self, horizon: int, *, seed: int | None = None, paths: int = 1000) -> Forecast:
        """Simulate `horizon` steps of the data's time grid."""
        require_count("horizon", horizon)
        require_count("paths", paths)
        panel = self._panel
        if horizon * paths * panel.mx[:, 0].size > _MOST_VALUES:
            raise DataError(
                f"This forecast would hold over {_MOST_VALUES:,} rates. Lower paths= or the horizon, or select "
                f"fewer series."
            )
        rates = self.model._simulate(self._state, panel, horizon, paths, np.random.default_rng(seed))
        return self._paths(panel.future(horizon), rates)

    def fitted(self) -> Forecast:
        """The model's account of the years fitted, in the form of a forecast."""
        return self._in_sample

    def to_frame(self, column: str = "dx", level: float = 0.9) -> pd.DataFrame:
        return self._in_sample.to_frame(column, level)

    def life_expectancy(self, age: float = 0, level: float = 0.9) -> pd.DataFrame:
        return self._in_sample.life_expectancy(age, level)

    def life_table(self, **selection: Any) -> pd.DataFrame:
        return self._in_sample.life_table(**selection)

    def plot(self, *arguments: Any, **options: Any) -> Any:
        return self._in_sample.plot(*arguments, **options)

    def explore(self, horizon: int = 30, *, seed: int | None = 0) -> Any:
        """The explorer of a forecast this far ahead."""
        return self.forecast(horizon, seed=seed, paths=400).explore()

    @cached_property
    def _panel(self) -> Panel:
        return make_panel(self.data)

    @cached_property
    def _in_sample(self) -> Forecast:
        return self._paths(self._panel.years, self.model._fitted(self._state, self._panel))

    def _paths(self, years: Array, rates: Array) -> Forecast:
        warned = ("The fit behind this has NOT CONVERGED.",) * (not self.converged)
        return Forecast(
            self.model._label(), self.data, years, rates.astype(np.float32, copy=False), warned, self._notes
        )

    def _saved(self) -> Saved:
        meta = {"model": type(self.model).__name__, "options": self.model._options(), "notes": self._notes}
        return Saved("forecaster", meta, {self._group: self._state, "data": pack_data(self.data)})

    def _report(self) -> Report:
        panel = self._panel
        facts = {
            "series": shorten(" ".join(each) for each in panel.series),
            "years": spans(panel.years),
            "data": shorten(self.data.sources, 2),
        }
        notes = [*filter(None, [self.model._remark]), *self._notes, *self.data.notes, *panel.notes]
        return Report(f"{self.model._label()} fitted to {len(panel.series)} series", facts=facts, notes=notes)
