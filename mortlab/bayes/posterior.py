"""The result of fitting a model that is sampled: a law with a prior, a law through time, or DYSM."""

# A posterior draws its own selections, whose inner parts it therefore uses.
# ruff: noqa: SLF001

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from mortlab.bayes import views
from mortlab.bayes.draws import Draws
from mortlab.bayes.law_model import LawModel
from mortlab.bayes.sampled import SampledForecaster, SampledModel
from mortlab.bayes.views import LawViews
from mortlab.display import uncertainty
from mortlab.display.by_age import Look
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report, rounded
from mortlab.forecasting.fitted import FittedForecaster, PanelFit, PlotOptions
from mortlab.forecasting.forecast import Forecast
from mortlab.forecasting.forecaster import NO_FUTURE
from mortlab.forecasting.panel import NO_STEP, NO_YEAR, Selection
from mortlab.forecasting.paths import Paths, require_horizon, steps_until
from mortlab.lifetable.actuarial import COLUMNS
from mortlab.lifetable.labels import KEYS, names_of
from mortlab.lifetable.methods import Methods, about_seed
from mortlab.lifetable.result import Sheets
from mortlab.lifetable.tables import NOT_CONVERGED, interval
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, MissingMethodError, noun, require_count, require_known
from mortlab.support.findings import Finding, about_only, collected_warnings, warn

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
    from xarray import Dataset

_TABLES_SHOWN = 12
_TRACED = ["state", "initial", "drift", "innovation_sd"]


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(PanelFit[Draws]):
    """Draws from the posterior, and their diagnostics. `ml.fit` makes one."""

    model: SampledModel

    @property
    def draws(self) -> Dataset:
        """An xarray Dataset by chain, draw, population, sex, year and parameter, which ArviZ accepts."""
        dataset, selection = self.state.dataset, self._selection
        rows = selection.rows_in(self.panel)
        chosen = dataset.isel(series=rows).sel(year=[year or NO_YEAR for year in selection.years or self.panel.years])
        unstacked = chosen.set_index(series=["population", "sex"]).unstack("series")
        return unstacked.copy(deep=True).transpose("chain", "draw", "population", "sex", ...)

    @property
    def converged(self) -> bool:
        """Whether every sampled quantity has R-hat <= 1.01 and bulk ESS >= 400, or Laplace's method found its mode."""
        return self.state.converged

    @shows_progress("Diagnosing")
    def diagnostics(self) -> pd.DataFrame:
        """Diagnose the chains: all of them, even after `select`.

        Returns
        -------
        DataFrame
            A row for each sampled quantity: rhat, ess_bulk and ess_tail.
        """
        return self.state.diagnostics.copy()

    @shows_progress("Summarising")
    def summary(self, level: float = 0.9, *, horizon: int = 0, seed: int | None = None) -> pd.DataFrame:
        """Tabulate the parameters in each year. A DYSM's include the old-age mean and sd.

        Parameters
        ----------
        level : float
            The intervals' coverage.
        horizon : int
            How many steps to go on into the future.
        seed : int, optional
            The seed of that future.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, parameter, estimate, lower and upper. An estimate is a median.
        """
        return self._summary(level, horizon, seed)

    @shows_progress("Summarising")
    def components(self, level: float | None = 0.9) -> pd.DataFrame:
        """Describe each component of a law that is a mixture, in each year, from 200 of the draws.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, component, quantity, estimate, lower and upper. The quantities are
            those of `Fit.components`: share, mode, mean, sd, skewness and e0_contribution.
        """
        frame = self._selection.of_frame(self._views.components(level))
        warn(self.warnings)
        return frame

    def plot_prior(
        self,
        what: str | None = None,
        ax: Axes | Collection[Axes] | None = None,
        *,
        population: str | None = None,
        sex: str | None = None,
        year: int | None = None,
    ) -> Axes | Array:
        """Draw a law's prior and its posterior together, for one table.

        Parameters
        ----------
        what : str, optional
            A parameter, or a life-table column such as "mx". By default every parameter gets a panel.
        ax : Axes or array of Axes, optional
            Where to draw.
        population, sex, year : optional
            Which table, if there are several. The year is by default the last.

        Returns
        -------
        Axes, or an array of them
        """
        return views.prior_and_posterior(self._views, what, ax, (population, sex, year))

    def explore(self, horizon: int = 30, *, seed: int | None = 0) -> Widget:
        """Move through a law's tables and parameters.

        Parameters
        ----------
        horizon, seed
            These have no effect on tables that stand alone.

        Returns
        -------
        widget
        """
        require_count("horizon", horizon, 0)
        return self._views.explorer(self.warnings, None)

    def plot_trace(
        self,
        parameter: str = "xi",
        quantity: str = "innovation_sd",
        series: int = 0,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        color: ColorType | None = None,
    ) -> Axes:
        """Draw each chain's draws of one quantity. Chains that have converged overlap.

        Parameters
        ----------
        parameter : str
            One of the model's states, such as "xi" or "log_omega". A law without "xi" has its first as the default.
        quantity : "state", "initial", "drift" or "innovation_sd"
            The state is that of the last year. `ml.Bayesian` has no other quantity, so there it is the default.
        series : int
            Which population and sex, counting from 0 in the order of the repr, among those that are selected.
        ax : Axes, optional
            Where to draw.
        label, color
            As for `Fit.plot`.

        Returns
        -------
        Axes
        """
        dataset, names = self.state.dataset, self.model.state_names
        parameter = names[0] if parameter == "xi" and parameter not in names else parameter
        quantity = "state" if quantity == "innovation_sd" and quantity not in dataset else quantity
        require_known("quantity", [quantity], [name for name in _TRACED if name in dataset])
        require_known("state", [parameter], names)
        rows = self._selection.rows_in(self.panel)
        if not -len(rows) <= series < len(rows):
            raise DataError(f"There is no series {series}: this result has {len(rows)}, counted from 0.")
        series = rows[series]
        variable = dataset[quantity].sel(parameter=parameter).isel(series=series)
        if "year" in variable.dims:
            last = [label for label in self._labels if label.series == self.panel.series[series]][-1]
            variable = variable.sel(year=last.year or NO_YEAR)
        look = Look(label, color)
        return uncertainty.trace(ax, variable.to_numpy(), self.panel.series[series], f"{quantity} of {parameter}", look)

    def _summary(self, level: float | None, horizon: int = 0, seed: int | None = None) -> pd.DataFrame:
        require_count("horizon", horizon, 0)
        values, years = self.state.spaced("state", self.state.chains * self.state.length), self.panel.years
        selection = self._selection
        if horizon > 0:
            future, later_years = self._future_states(horizon, len(values), seed)
            values, years = np.concatenate([values, future], axis=2), np.append(years, later_years)
            selection = selection._replace(years=selection.years and [*selection.years, *later_years])
        warn(self.warnings)
        parameters = self.model.parameters(values)
        intervals = np.stack([interval(each, level) for each in parameters.values()], axis=-1)
        return selection.of_frame(self.panel.frame(intervals, years, parameter=list(parameters)))

    def _plot_named(self, options: PlotOptions) -> Axes:
        """Draw a parameter or a column. Tables that stand alone are drawn by age, or at one age side by side."""
        what, age = options.get("column"), options.get("age")
        is_parameter = what not in COLUMNS and what in self.model.parameters(self.state.spaced("state", 1))
        is_shares = what == "shares" and not is_parameter
        if not (is_parameter or is_shares) and self.panel.step != NO_STEP:
            return super()._plot_named(options)

        chosen = self.select(population=options.get("population"), sex=options.get("sex"), year=options.get("year"))
        look = Look(options.get("label"), options.get("color"), options.get("log"))
        request = self._request(what, options.get("ax"), age, options.get("level", "auto"), look)
        if is_shares:
            return cast("Axes", views.shares(chosen.components(request.level), self.panel, request))
        if is_parameter:
            return views.parameter(chosen._summary(request.level), self.panel, self.model, request)
        if request.is_at_one_age or (what in (None, "ex") and len(chosen._labels) > 1):
            return chosen._plot_at_age(request)
        by_age: PlotOptions = {**options, "column": what or "mx", "year": chosen._labels[-1].year or NO_YEAR}
        return self.fitted().plot(**by_age)

    @property
    def _plot_name(self) -> str:
        return "posterior median"

    @cached_property
    def _views(self) -> LawViews:
        if not isinstance(self.model, LawModel):
            raise DataError("This is for ml.Bayesian and ml.Dynamic. A DYSM's summary() describes its components.")
        return LawViews(self.model, self.state, self.panel, self._selection)

    if not TYPE_CHECKING:  # a type checker would take any name for an attribute

        def __getattr__(self, name: str) -> object:
            if name == "forecast":
                raise MissingMethodError(NO_FUTURE)
            return object.__getattribute__(self, name)

    def _future_states(self, horizon: int, count: int, seed: int | None) -> tuple[Array, Array]:
        """Return (path, series, year, state) values up to a horizon, and their years."""
        raise DataError(NO_FUTURE)

    def _all_warnings(self) -> Sequence[Finding]:
        about_chains, others = self.state.warnings, super()._all_warnings()
        if about_chains:  # which say more than that the fit has not converged
            others = [warning for warning in others if warning.kind != NOT_CONVERGED.kind]
        chosen = names_of(self.data.tables)
        return [*about_chains, *others, *about_only(self.state.component_warnings, chosen)]

    def _how_made(self) -> Methods:
        return super()._how_made().then(f"The chains were run {about_seed(self._estimation.seed)}.")

    def _sheets(self) -> Sheets:
        return {**super()._sheets(), "parameters": self.summary()}

    def _as_forecast(self, paths: Paths, methods: Methods, selection: Selection) -> Forecast:
        paths = paths._replace(warnings=(*self.state.model_warnings, *paths.warnings))
        return super()._as_forecast(paths, methods, selection)

    def _report(self) -> Report:
        report, state = super()._report(), self.state
        verdict = "Approximate, by Laplace's method" if state.is_approximate else "Converged"
        verdict += ", but read on" if report.warnings else ""
        facts = {"draws": f"{state.chains} chains of {state.length:,}"}
        if not state.is_approximate:
            table = state.diagnostics
            facts["worst"] = f"R-hat {table['rhat'].max():.3f}, bulk ESS {table['ess_bulk'].min():,.0f}"
        report = replace(
            report,
            verdict=verdict if self.converged else "NOT CONVERGED: do not rely on these results",
            is_sound=self.converged and not report.warnings,
            facts={**facts, **self.model.facts(state), **report.facts},
        )
        return self._with_estimates(report) if self.panel.step == NO_STEP else report

    def _with_estimates(self, report: Report) -> Report:
        """Add the life expectancy of tables that stand alone, and the parameters of a single one."""
        count, age = len(self._labels), self.panel.ages[0]
        with collected_warnings():
            expectancies, parameters = self.life_expectancy(age), self.summary()
        expectancies["year"] = self.panel.named(expectancies["year"])
        if count == 1:
            table = pd.concat([expectancies.assign(parameter=f"e{age:g}"), parameters]).set_index("parameter")
            shown = f"life expectancy at age {age:g} and the parameters"
        else:
            table, shown = (
                expectancies.set_index(KEYS if self.data.years else ["population", "sex"]).head(_TABLES_SHOWN),
                f"life expectancy at age {age:g}",
            )
            shown += f" of the first {_TABLES_SHOWN} tables" if count > _TABLES_SHOWN else ""
        table = table[["estimate", "lower", "upper"]].rename_axis([None] * table.index.nlevels)
        rough_sd = (table["upper"] - table["lower"]) / 3.3
        return replace(
            report,
            title=f"{self.model.label()} fitted to {count:,} {noun('table', count)}",
            facts={**report.facts, "shown": f"{shown}, as medians with 90% intervals"},
            table=rounded(table.assign(se=rough_sd)).drop(columns="se"),
        )


@dataclass(frozen=True, eq=False, repr=False)
class ForecastingPosterior(Posterior, FittedForecaster[Draws]):
    """The posterior of `ml.Dynamic` or of a DYSM. It also forecasts, from the posterior predictive."""

    model: SampledForecaster

    def explore(self, horizon: int = 30, *, seed: int | None = 0) -> Widget:
        """Move through a law's years and parameters. For a DYSM, make a forecast and show its explorer.

        Parameters
        ----------
        horizon, seed
            How many steps to go into the future, and the seed of that future.

        Returns
        -------
        widget
        """
        if not isinstance(self.model, LawModel):
            return FittedForecaster.explore(self, horizon, seed=seed)
        future = self._future_states(horizon, self.state.chains * self.state.length, seed)
        return self._views.explorer(self.warnings, future)

    def _future_states(self, horizon: int, count: int, seed: int | None) -> tuple[Array, Array]:
        require_horizon(horizon, self.panel, self._last_year, least=0)
        steps = steps_until(self.panel, self._last_year) + horizon
        states = self.model.future_states(self.state, self.panel, steps, count, np.random.default_rng(seed))
        return states, self.panel.future(steps)
