"""What every forecaster has in common, before and after it is fitted."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.data.stored import pack_data
from mortlab.display.report import Report, Reportable
from mortlab.forecasting import health, unusual_years
from mortlab.forecasting.panel import Panel, make_panel, without_years
from mortlab.forecasting.paths import Forecast
from mortlab.forecasting.time_grid import years_covered
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, unknown
from mortlab.support.storage import Saved, Storable
from mortlab.support.text import shorten, spans

Parts = dict[str, Array]
_MOST_VALUES = 10**9
NOT_CONVERGED = "The fit behind this has NOT CONVERGED."


@dataclass(frozen=True, kw_only=True)
class Forecaster:
    """A forecaster holds only options. What it learns is an xarray Dataset, the `state`, so any result can be saved.

    A subclass gives `_state`, `_fitted` and `_simulate`. Rates are (path, series, year, age).
    """

    exclude_years: Collection[int] = ()

    _least_years: ClassVar[int] = 3
    _remark: ClassVar[str] = ""
    _takes_logarithms: ClassVar[bool] = False
    _why_invalid: ClassVar[str] = "the model gives no valid death rates"

    def __post_init__(self) -> None:
        given = self.exclude_years
        years = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
        if not all(isinstance(year, int | np.integer) for year in years):
            raise DataError(f"exclude_years takes whole years, such as [2020, 2021] or a range, not {given!r}.")
        object.__setattr__(self, "exclude_years", tuple(sorted({int(year) for year in years})))

    def _fit(
        self,
        data: Mortality,
        seed: int | None = None,
        workers: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> Any:
        model = replace(self, **options)
        training = model._training(data)
        return model._estimate(data, make_panel(training), seed, workers, progress)

    def _training(self, data: Mortality) -> Mortality:
        """The tables to learn from."""
        return without_years(data, self.exclude_years, self._least_years)

    def _rough(self) -> Self:
        """The same model, with settings that trade precision for speed."""
        return self

    def _estimate(
        self, data: Mortality, panel: Panel, seed: int | None, workers: int | None, progress: bool
    ) -> "FittedForecaster":
        notes: list[str] = []
        state = self._state(self._training(data), panel, notes)
        return FittedForecaster(self, data, state, tuple(dict.fromkeys(notes)), panel.step)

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
        super().__post_init__()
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
    _step: int
    _group: ClassVar[str] = "state"

    @property
    def converged(self) -> bool:
        return True

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this fit, in words. A forecast has further warnings of its own."""
        found = list(self._in_sample.warnings)
        if self._shocks:
            years = unusual_years.all_years(self._shocks)
            found.append(
                f"{unusual_years.describe(self._shocks, self._panel)} A forecast says how much they move it, and "
                f"{self._option_to_exclude(years)} leaves them out."
            )
        return found

    def forecast(self, horizon: int, *, seed: int | None = None, paths: int = 1000) -> Forecast:
        """Simulate `horizon` steps of the data's time grid, from the data's last year even if that was excluded."""
        forecast = self._simulate(horizon, seed, paths)
        if not self._shocks:
            return forecast
        effect, matters = self._effect_of_shocks(forecast, seed, paths)
        text = f"{unusual_years.describe(self._shocks, self._panel)} {effect}"
        if matters:
            return replace(forecast, _inherited_warnings=(*forecast._inherited_warnings, text))
        return replace(forecast, _notes=(*forecast._notes, text))

    def _simulate(self, horizon: int, seed: int | None, paths: int) -> Forecast:
        require_count("horizon", horizon)
        require_count("paths", paths)
        panel, skipped = self._panel, self._steps_excluded_at_end
        if (skipped + horizon) * paths * panel.mx[:, 0].size > _MOST_VALUES:
            raise DataError(
                f"This forecast would hold over {_MOST_VALUES:,} rates. Lower paths= or the horizon, or select "
                f"fewer series."
            )
        with np.errstate(over="ignore"):
            rates = self.model._simulate(self._state, panel, skipped + horizon, paths, np.random.default_rng(seed))
        warnings, notes = health.hold_invalid_paths(rates, panel, self.model._why_invalid)
        warnings += unusual_years.too_short_to_tell(panel)
        forecast = self._paths(panel.future(skipped + horizon)[skipped:], rates[:, :, skipped:], warnings)
        return replace(forecast, _notes=(*forecast._notes, *notes))

    @property
    def _steps_excluded_at_end(self) -> int:
        return (self.data.years[-1] - int(self._panel.years[-1])) // self._panel.step

    @cached_property
    def _shocks(self) -> list[unusual_years.Shock]:
        return unusual_years.find_shocks(self._panel)

    @cached_property
    def _without_shocks(self) -> "FittedForecaster":
        years = [*self.model.exclude_years, *unusual_years.all_years(self._shocks)]
        return self.model._rough()._fit(self.data, seed=0, progress=False, exclude_years=years)

    @property
    def _absent_years(self) -> set[int]:
        return set(self.model.exclude_years).difference(*map(years_covered, self.data._tables))

    def _option_to_exclude(self, years: list[int]) -> str:
        return f"exclude_years={sorted({*self.model.exclude_years, *years} - self._absent_years)}"

    def _effect_of_shocks(self, forecast: Forecast, seed: int | None, paths: int) -> tuple[str, bool]:
        """What leaving the unusual years out does to the forecast's last year, and whether that is much."""
        option = self._option_to_exclude(unusual_years.all_years(self._shocks))
        try:
            other = self._without_shocks._simulate(len(forecast.years), seed, paths)
        except DataError as error:
            return f"They may well bend the forecast, but it cannot be made with {option}: {error}", True
        effects = [
            unusual_years.effect(self._panel, row, forecast._last_years_lived(row), other._last_years_lived(row))
            for row in (shock.row for shock in self._shocks)
        ]
        largest = max(effects, key=lambda each: each.size)
        return f"In {forecast.years[-1]}, {largest.text} To leave them out, give the model {option}.", largest.size > 1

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
        return make_panel(self._training, self._step)

    @cached_property
    def _training(self) -> Mortality:
        return self.model._training(self.data)

    @cached_property
    def _in_sample(self) -> Forecast:
        return self._paths(self._panel.years, self.model._fitted(self._state, self._panel))

    def _paths(self, years: Array, rates: Array, warnings: Iterable[str] = ()) -> Forecast:
        if self.model._takes_logarithms:
            warnings = [*health.many_zeros(self._panel), *warnings]
        if not self.converged:
            warnings = [NOT_CONVERGED, *warnings]
        rates = rates.astype(np.float32, copy=False)
        return Forecast(self.model._label(), self._training, years, rates, tuple(warnings), self._notes, self._step)

    def _saved(self) -> Saved:
        meta = {"model": type(self.model).__name__, "options": self.model._options(), "notes": self._notes}
        meta["step"] = self._step
        return Saved("forecaster", meta, {self._group: self._state, "data": pack_data(self.data)})

    def _report(self) -> Report:
        panel = self._panel
        facts = {
            "series": shorten(" ".join(each) for each in panel.series),
            "years": spans(panel.years),
            "data": shorten(self.data.sources, 2),
        }
        notes = [*filter(None, [self.model._remark]), *self._notes, *self.data.notes, *panel.notes]
        if self._absent_years:
            notes.append(f"Years to exclude that are not in the data: {spans(self._absent_years)}.")
        title = f"{self.model._label()} fitted to {len(panel.series)} series"
        return Report(title, warnings=self.warnings, facts=facts, notes=notes)
