"""The result of fitting a model to a panel, and that of fitting a forecaster."""

# A fit answers through the `Forecast` of its own years, whose inner parts it therefore uses.
# ruff: noqa: SLF001

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Generic, Self, TypedDict, Unpack, cast

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality, methods_of_data
from mortlab.data.stored import pack_data
from mortlab.display import decompositions, style, trends
from mortlab.display.by_age import Look
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report
from mortlab.fitting.comparison import by_qaic
from mortlab.forecasting import goodness, terms, unusual_years
from mortlab.forecasting import paths as simulation
from mortlab.forecasting.estimation import Estimation, centred
from mortlab.forecasting.forecast import Forecast
from mortlab.forecasting.forecaster import JumpOffForecaster, PanelForecaster, PanelModel, Run, State
from mortlab.forecasting.panel import Panel, Selection, without_years
from mortlab.forecasting.paths import Paths
from mortlab.lifetable.labels import Labelled, Names, Years
from mortlab.lifetable.methods import Methods, about_seed
from mortlab.lifetable.result import Result
from mortlab.lifetable.tables import NOT_CONVERGED, LifeTables
from mortlab.support.arrays import Array
from mortlab.support.errors import ArgumentError, DataError, distinct, require_known, shorten, spans, unknown
from mortlab.support.findings import Finding, as_findings, pack_findings, warn
from mortlab.support.running import resumable, stoppable
from mortlab.support.source import is_built_in
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_FIT_NOT_FORECAST = Finding(
    "fit is not forecast",
    "AIC and BIC rank the fit to these years, and not the forecasts: the model that fits best may forecast worst. "
    "Read each forecast's warnings, and rank forecasts with ml.backtest.",
)


class PlotOptions(TypedDict, total=False):
    """The arguments of `Forecast.plot`."""

    column: str
    view: str
    age: float | None
    level: float | None
    population: Names
    sex: Names
    ax: Axes | None
    year: int | None
    label: str | None
    color: ColorType | None
    log: bool | None


@dataclass(frozen=True, eq=False, repr=False)
class PanelFit(Result, Storable, Generic[State]):
    """A model with what it learnt from a series of tables, or from several. Its own tables describe the years fitted.

    After `select`, its tables, terms and residuals are those chosen. Its scores are still those of the whole fit.
    """

    model: PanelModel[State]
    _estimation: Estimation[State]
    _selection: Selection = Selection()
    _whole: PanelFit[State] | None = None  # that which it was selected from, whose fitted rates it shares

    _usual_level = 0.9

    @property
    def data(self) -> Mortality:
        """All the tables given, any excluded years among them."""
        return self._selection.of_data(self._estimation.data, self.panel.step)

    @property
    def panel(self) -> Panel:
        """The tables that it learnt from, as a `History` for each series."""
        return self._estimation.panel

    @property
    def state(self) -> State:
        """What it learnt. For an `ml.Forecaster`, that is a list of what `learn` returned for each series."""
        return self._estimation.state

    @property
    def converged(self) -> bool:
        """Whether the estimation finished."""
        return self.model.delegate().has_converged(self.state)

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the cells fitted, summed over the series. Cells with no deaths count too."""
        return self._score(self._goodness.deviance)

    @property
    def aic(self) -> float:
        """Akaike's criterion, for a model fitted by Poisson maximum likelihood. Lower is better."""
        return self._score(self._goodness.aic)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of cells as the sample size. Lower is better."""
        return self._score(self._goodness.bic)

    def terms(self, kind: str = "age") -> pd.DataFrame:
        """Tabulate the model's terms, such as Lee-Carter's a, b and k, under the usual constraints.

        Parameters
        ----------
        kind : "age", "period" or "cohort"

        Returns
        -------
        DataFrame
            The columns are population, sex, the age, year or year of birth, and one for each term.

        Examples
        --------
        >>> men = ml.load("DNK").select(sex="male")
        >>> list(ml.fit(ml.LeeCarter(), men).terms("age"))
        ['population', 'sex', 'age', 'a', 'b']
        """
        frames = self._terms
        if kind not in frames:
            raise unknown(f"kind of terms of {self.model.label()}", kind, frames)
        if not self.converged:
            warn([NOT_CONVERGED])
        return self._selection.of_frame(frames[kind])

    def residuals(self) -> pd.DataFrame:
        """Tabulate the deviance residuals. Under a true model and Poisson deaths they are near standard normal.

        Returns
        -------
        DataFrame
            A row for each cell fitted: population, sex, year, age, cohort, deaths, expected and residual.
        """
        if not self.panel.has_counts:
            warn([goodness.NO_COUNTS])
        return self._selection.of_frame(self._goodness.to_frame())

    def fitted(self) -> Forecast:
        """Return the model's account of the years fitted.

        Returns
        -------
        Forecast
            The same kind of object as a forecast, on those years.
        """
        return self._in_sample

    def plot(  # type: ignore[override]  # it was released with these arguments
        self, *arguments: str | float | Axes | None, **options: Unpack[PlotOptions]
    ) -> Axes:
        """Draw the years fitted beside the data. `plot("terms")` and `plot("residuals")` draw those instead.

        A posterior also draws any of its parameters, by name, and for a mixture its components' "shares" of deaths.
        The default for `ml.Bayesian` is one table's death rates by age, or the life expectancies of several tables.

        Parameters
        ----------
        *arguments, **options
            column and age, and then level, population, sex, ax, year, label, color and log, as for `Forecast.plot`.

        Returns
        -------
        Axes
            Or an array of them, for several terms or for the residuals of several series.
        """
        return self._plot_named(_by_name(arguments, options))

    def _plot_named(self, options: PlotOptions) -> Axes:
        if options.get("column") in ("terms", "residuals"):
            return self._plot_workings(options["column"], options)
        return self._in_sample.plot(**options)

    @property
    def _labels(self) -> Sequence[Labelled]:
        return self._in_sample._labels

    @property
    def _standing_warnings(self) -> Sequence[Finding]:
        return self._in_sample._standing_warnings

    def _standing_warnings_for(self, label: Labelled) -> Sequence[Finding]:
        return self._in_sample._standing_warnings_for(label)

    def _batches(self, labels: Sequence[Labelled]) -> list[Sequence[Labelled]]:
        return self._in_sample._batches(labels)

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        return self._in_sample._life_tables(labels, with_draws=with_draws)

    def _choose(self, population: Names, sex: Names, year: Years) -> Self:
        selection = self._selection.narrowed(self._labels, population, sex, year)
        return replace(self, _selection=selection, _whole=self._whole or self)

    @property
    def _source_of_draws(self) -> object:
        return self._in_sample._source_of_draws

    def _all_warnings(self) -> Sequence[Finding]:
        return self._standing_warnings

    def _methods(self) -> Methods:
        return self._in_sample._methods()

    def _how_made(self) -> Methods:
        of_model = self.model.methods(self.state, self.panel)
        advice = ("approximation", "advice")  # kinds of note that speak to the user, and state no method
        notes = [note for note in as_findings([*self.panel.notes, *self._all_notes]) if note.kind not in advice]
        return methods_of_data(self._estimation.data).then(*of_model.sentences, *notes, citing=of_model.citations)

    def _plot_workings(self, view: str, options: PlotOptions) -> Axes:
        require_known(f"option of plot({view!r})", options, ("column", "population", "sex", "ax", "label", "color"))
        chosen = self.data.select(population=options.get("population"), sex=options.get("sex"))
        series = [each for each in self.panel.series if each in {table.series for table in chosen.tables}]
        look = Look(options.get("label"), options.get("color"))
        if view == "terms":
            panels = decompositions.plot_terms(options.get("ax"), self._terms, series, self.model.label(), look)
        else:
            drawn = [self._goodness.surface(each, look.label or self.model.label()) for each in series]
            panels = trends.plot_surfaces(
                options.get("ax"),
                drawn,
                "Deviance residual",
                "signed",
                look.color or "RdBu_r",
                grey_means="not fitted",
                least_range=3,
            )
        return cast("Axes", style.one_or_all(panels))

    @cached_property
    def _terms(self) -> dict[str, pd.DataFrame]:
        by_series = self.model.delegate().terms_by_series(self.state, self.panel)
        if not by_series:
            raise DataError(f"{self.model.label()} has no terms by age, period or cohort, as ml.LeeCarter() has.")
        return terms.frames(by_series, self.panel.series)

    @cached_property
    def _goodness(self) -> goodness.Goodness:
        model = self.model.delegate()
        rates = np.median(model.in_sample(self.state, self.panel), axis=0)
        return goodness.Goodness(self.model.label(), self.panel, rates, model.counted(self.state, self.panel))

    def _score(self, value: float) -> float:
        if not self.converged:
            warn([NOT_CONVERGED])
        if not self.panel.has_counts:
            warn([goodness.NO_COUNTS])
        return value

    @cached_property
    @shows_progress("Computing the fitted rates")
    def _in_sample(self) -> Forecast:
        if self._whole:
            return replace(self._whole._in_sample, _selection=self._selection)
        paths = simulation.in_sample(self.model, self.state, self.panel)
        if moved := self._estimation.centred:
            paths = paths._replace(rates=paths.rates / moved.factors.astype(np.float32))
        return self._as_forecast(paths, self._how_made(), self._selection)

    @property
    def _all_notes(self) -> tuple[str, ...]:
        notes, moved = self._estimation.notes, self._estimation.centred
        return (*notes, moved.note) if moved else notes

    def _as_forecast(self, paths: Paths, methods: Methods, selection: Selection) -> Forecast:
        warnings = (*self.model.delegate().warnings(self.state, self.panel), *paths.warnings)
        if not self.converged:
            warnings = (NOT_CONVERGED, *warnings)
        notes = (*self._all_notes, *paths.notes)
        learnt_from = {table.key for table in self.panel.data.tables}
        excluded = tuple(table for table in self._estimation.data.tables if table.key not in learnt_from)
        paths = paths._replace(warnings=warnings, notes=notes)
        return Forecast(self.model.label(), self._estimation.observed, paths, excluded, methods, selection)

    @property
    def _absent_years(self) -> set[int]:
        """The years to exclude that the data do not have."""
        return set(self.model.exclude_years).difference(
            *(table.years_covered for table in self._estimation.data.tables)
        )

    def _saved(self) -> Saved:
        model, estimation = self.model, self._estimation
        meta = {
            "model": type(model).__name__,
            "notes": pack_findings(estimation.notes),
            "step": self.panel.step,
            "is_centred": bool(estimation.centred),
            "seed": estimation.seed,
            "selection": self._selection,
        }
        # A forecaster of the user's is code, so the file only names it, and `ml.restore` asks for it again.
        identity = {"options": model.options()} if is_built_in(type(model)) else {"own": model.label()}
        groups = {model.saved_group: model.to_dataset(self.state), "data": pack_data(estimation.data)}
        return Saved("forecaster", {**meta, **identity}, groups)

    def _report(self) -> Report:
        panel = self.panel
        facts = {
            "series": shorten(" ".join(series) for series in panel.series),
            "years": panel.in_words(panel.years),
            "data": shorten(self.data.sources, 2),
        }
        if chosen := self._selection.in_words():
            facts["selected"] = chosen
        if self.model.delegate().counted(self.state, panel):
            facts["fit"] = self._goodness.in_words()
        notes = [self.model.remark] if self.model.remark else []
        notes += [*self._all_notes, *self.data.notes, *panel.notes]
        if self._absent_years:
            notes.append(f"Years to exclude that are not in the data: {spans(self._absent_years)}.")
        title = f"{self.model.label()} fitted to {len(panel.series)} series"
        return Report(title, warnings=self.warnings, facts=facts, notes=distinct(notes))


@dataclass(frozen=True, eq=False, repr=False)
class FittedForecaster(PanelFit[State]):
    """A forecaster with what it learnt, from `ml.fit`. Its tables describe the years fitted, and `forecast` goes on.

    Attributes
    ----------
    model : Forecaster
    """

    model: PanelForecaster[State]

    @stoppable
    @shows_progress("Forecasting")
    def forecast(self, horizon: int, *, seed: int | None = None, paths: int = 1000) -> Forecast:
        """Simulate the future.

        Parameters
        ----------
        horizon : int
            How many steps of the data's time grid to go beyond their last year, even if that year was excluded. It
            is a count of steps, and no calendar year.
        seed : int, optional
            The same seed gives the same paths.
        paths : int
            How many futures to simulate.

        Returns
        -------
        Forecast
        """
        last_year = self._last_year
        simulation.require_horizon(horizon, self.panel, last_year)
        with resumable("forecast", self, horizon, paths, seed) as work:
            # A call that resumes must draw the same numbers, so one without a seed keeps the seed that it picks.
            own_seed = work.once("seed", secrets.randbits, 128) if seed is None else seed
            future = simulation.future(
                self.model, self.state, self.panel, after=last_year, horizon=horizon, count=paths, seed=own_seed
            )
        steps = simulation.steps_until(self.panel, last_year) + horizon
        of_model = self.model.delegate().forecast_warnings(self.state, self.panel, steps)
        future = future._replace(warnings=(*future.warnings, *of_model))
        about_the_end = unusual_years.about_the_last_period(self._estimation.observed, self._shocks)
        future = future._replace(warnings=(*about_the_end, *future.warnings))
        if self._shocks:
            future = self._with_effect_of_shocks(future, seed)
        methods = self._how_made().then(
            f"The forecast for {self.panel.in_words(future.years)} is from {paths:,} simulated paths, "
            f"{about_seed(seed)}. Estimates are their medians, and intervals their quantiles."
        )
        return replace(self._as_forecast(future, methods, self._selection._replace(years=None)), _past=self._past_rates)

    def explore(self, horizon: int = 30, *, seed: int | None = 0) -> Widget:
        """Make a forecast, and show its explorer.

        Parameters
        ----------
        horizon, seed
            As for `forecast`.

        Returns
        -------
        widget
        """
        return self.forecast(horizon, seed=seed, paths=400).explore()

    def _all_warnings(self) -> Sequence[Finding]:
        found = list(super()._all_warnings())
        shocks = [shock for shock in self._shocks if self._selection.has_series(self.panel.series[shock.row])]
        if shocks and self.model.is_bent_by_shocks:
            text = (
                f"{unusual_years.describe(shocks)} A forecast says how much they move it, and "
                f"exclude_years={self._years_to_exclude} leaves them out."
            )
            found.append(Finding("unusual years", text))
        return found

    def _past_rates(self) -> Array:
        """Return the median fitted rates, moved to meet the jump-off from which the paths start."""
        model = self.model.delegate()
        rates = np.median(model.in_sample(self.state, self.panel), axis=0)
        for own, history in zip(rates, self.panel.histories):
            residuals = np.log(history.positive_mx / np.maximum(own, 1e-12))
            if isinstance(model, JumpOffForecaster):
                own *= np.exp(model.jump_off_residuals(residuals, history))
            elif getattr(model, "jump_off", None) == "observed":  # an option of a user's own forecaster
                own *= np.exp(history.last(residuals))
        return np.asarray(rates)

    @property
    def _last_year(self) -> int:
        """The data's, even if it was excluded. A horizon counts from it."""
        return self._estimation.data.years[-1]

    @cached_property
    def _shocks(self) -> list[unusual_years.Shock]:
        return [] if self.model.expects_shocks else unusual_years.find_shocks(self.panel)

    @property
    def _years_to_exclude(self) -> list[int]:
        """The unusual years, and those already excluded."""
        return sorted({*self.model.exclude_years, *unusual_years.all_years(self._shocks)} - self._absent_years)

    @cached_property
    def _without_shocks(self) -> tuple[State, Panel]:
        panel = self.model.arrange(
            without_years(self._estimation.data, self._years_to_exclude, self.model.fewest_years)
        )
        if moved := centred(panel):
            panel = self.model.arrange(moved.data)
        state, _ = self.model.delegate().rough().estimate(panel, Run(seed=0, progress=False))
        return state, panel

    def _with_effect_of_shocks(self, future: Paths, seed: int | None) -> Paths:
        """Forecast again without the unusual years, and report the difference: in a warning if it matters."""
        found = unusual_years.describe(self._shocks)
        option = f"exclude_years={self._years_to_exclude}"
        try:
            state, panel = self._without_shocks
            other = simulation.future(
                self.model,
                state,
                panel,
                after=self._last_year,
                horizon=len(future.years),
                count=len(future.rates),
                seed=seed,
            )
        except DataError as error:
            text = f"{found} They may well bend the forecast, but it cannot be made with {option}: {error}"
            return future._replace(warnings=(*future.warnings, Finding("unusual years", text)))
        effect = unusual_years.largest_effect(self._shocks, future.rates[:, :, -1], other.rates[:, :, -1], panel)
        last_time = self.panel.in_words(future.years[-1:])
        text = Finding(
            "unusual years", f"{found} In {last_time}, {effect.text} To leave them out, give the model {option}."
        )
        if effect.size > 1:
            return future._replace(warnings=(*future.warnings, text))
        return future._replace(notes=(*future.notes, text))


def _by_name(arguments: Sequence[object], options: PlotOptions) -> PlotOptions:
    """Name the arguments of `plot` that came by position. The second is an age, or else the axes."""
    is_age = len(arguments) < 2 or isinstance(arguments[1], Real | None)
    if len(arguments) > 2:
        raise ArgumentError("plot takes a column and an age by position. Give the rest by name, such as ax=.")
    named = {**dict(zip(["column", "age" if is_age else "ax"], arguments)), **options}
    if "view" in named:
        named["column"] = named.pop("view")
    return cast(PlotOptions, {name: value for name, value in named.items() if value is not None or name == "level"})


def ranking(fits: Sequence[PanelFit[Any]], names: Sequence[str] | None, criterion: str) -> pd.DataFrame:
    """Rank forecasters that were fitted to the same cells by maximum likelihood."""
    table = goodness.ranking([fit._goodness for fit in fits], names or [fit.model.label() for fit in fits])
    table["converged"] = [fit.converged for fit in fits]
    warn([_FIT_NOT_FORECAST])
    table.attrs["warnings"] = (_FIT_NOT_FORECAST,)
    if criterion == "qaic":
        cells = len(fits[0]._goodness.to_frame())
        return by_qaic(table, table["deviance"] / (cells - table["parameters"]))
    return table.sort_values("aic")
