"""A forecast: simulated paths of death rates, and every life-table quantity that follows from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality, methods_of_data
from mortlab.data.stored import pack_data, unpack_data
from mortlab.data.table import Table
from mortlab.display import uncertainty
from mortlab.display.by_age import Look
from mortlab.display.profile import Profile, age_in_words
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report
from mortlab.forecasting import diagnostics
from mortlab.forecasting.history import History, lived_under, own_columns, shown_columns
from mortlab.forecasting.panel import NO_STEP, NO_YEAR, Panel, Selection, Series, make_panel, rates_on, unpack_selection
from mortlab.forecasting.paths import Paths
from mortlab.forecasting.rebase import Improvements, about_excluded_years, rebased
from mortlab.lifetable import cohorts
from mortlab.lifetable.actuarial import COLUMNS, AgeGroups, age_index
from mortlab.lifetable.draws import median_of_draws
from mortlab.lifetable.labels import Label, Labelled, Names, Years, choose, gathered, names_of
from mortlab.lifetable.methods import Methods
from mortlab.lifetable.plausibility import ROOM_FOR_PROGRESS
from mortlab.lifetable.result import Level, Result, Rows, interval_rows, joined, methods_of
from mortlab.lifetable.tables import Future, LifeTables, interval
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, require_known, shorten, spans
from mortlab.support.findings import (
    Finding,
    Findings,
    about_only,
    as_findings,
    collected_warnings,
    pack_findings,
    summarise,
    unpack_findings,
    warn,
)
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
    from xarray import DataArray


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result, Storable):
    """Simulated futures, from `fitted.forecast()`. Estimates are medians over the paths, and intervals their quantiles.

    Whatever gives numbers also issues each of the `warnings` as a UserWarning.

    Attributes
    ----------
    model : str
        The forecaster's name and options.

    Examples
    --------
    >>> women = ml.load("USA").select(sex="female", year=range(1990, 2020))
    >>> forecast = ml.fit(ml.LeeCarter(), women).forecast(10, seed=1)
    >>> list(forecast.life_expectancy(65))
    ['population', 'sex', 'year', 'estimate', 'lower', 'upper']
    """

    model: str
    _panel: Panel
    _paths: Paths
    _excluded: tuple[Table, ...] = ()  # the tables that it did not learn from
    _how_made: Methods = Methods()
    _selection: Selection = Selection()
    _past: Callable[[], Array] | None = None  # gives the (series, year, age) rates that the paths continue

    _usual_level = 0.9

    @property
    def data(self) -> Mortality:
        """The tables that the forecaster learnt from."""
        return self._selection.of_data(self._panel.data, self._panel.step)

    @property
    def years(self) -> list[int]:
        """The years forecast."""
        return [int(year) for year in self._paths.years[self._steps]]

    @shows_progress("Following the cohorts")
    def cohort_life_expectancy(self, age: float = 0, level: float | None = 0.9) -> pd.DataFrame:
        """Tabulate the life expectancy of those who reach an age in each year, as they live through the forecast.

        Parameters
        ----------
        age, level
            As for `life_expectancy`.

        Returns
        -------
        DataFrame
            As from `life_expectancy`, for the cohorts that the forecast follows to the open age group.
        """
        self._require_periods()
        self._panel.age_row(age)

        def rows_of(tables: LifeTables) -> list[Rows]:
            followed = self._with_future(tables).ahead_of(age, np.inf)
            return [interval_rows(followed.labels, interval(followed.at_age("ex", 0), level))]

        return self._tabulate(rows_of, level)

    @shows_progress("Following the cohort")
    def cohort(self, born: int, column: str = "ex", level: float | None = 0.9) -> pd.DataFrame:
        """Tabulate one column of a birth cohort's life table: observed while the data last, and forecast after that.

        Years that were excluded from the fit count as observed. Any that have no table are interpolated.

        Parameters
        ----------
        born : int
            The year of birth. The table starts at the first age that the cohort reached in the years fitted.
        column, level
            As for `to_frame`.

        Returns
        -------
        DataFrame
            The columns are population, sex, cohort, age, estimate, lower and upper.
        """
        require_known("life-table column", [column], COLUMNS)
        self._require_periods()
        parts, notes, warnings = [], [], []
        for row in self._rows():
            history = self._panel.histories[row]
            tables, between = _cohort_tables(history, born, self._rates_by_year(row), len(self._paths.rates))
            intervals = interval(tables.shown[column], level)
            parts.append(interval_rows(tables.labels, intervals, age=age_index(tables.groups.ages)))
            if between:
                text = f"{history.label} has no table for {spans(between)}, so those rates are interpolated."
                notes.append(Finding("interpolated years", text, history.label))
            if between and between[0] < history.last(history.years):
                warnings.append(notes[-1])  # the years between its data and the forecast are rightly modelled
        frame = joined(parts).rename(columns={"year": "cohort"})
        frame.attrs.update(notes=Findings(notes), warnings=self.warnings + warnings)
        warn(frame.attrs["warnings"])
        return frame

    @shows_progress("Rebasing")
    def rebase(self, base: Result, *, year: float | None = None) -> Forecast:
        """Apply these paths of improvement to other rates, such as those of a pension scheme.

        Each rate becomes the base's, times the forecast's change at that age since the base's year. Each of the base's
        tables follows the forecast for its own sex.

        Parameters
        ----------
        base : Mortality, Fit, Posterior or any other result
            One table for each population and sex. The draws of a fit or a posterior are added to the uncertainty, and
            an observed table counts as exact.
        year : number, optional
            The year that the base describes. By default it is the middle of its period.

        Returns
        -------
        Forecast
            For the base's populations and ages. Its `data` are the base's rates.

        Examples
        --------
        >>> men = ml.load("DNK").select(sex="male")
        >>> forecast = ml.fit(ml.LeeCarter(), men).forecast(40, seed=1)
        >>> scheme = forecast.rebase(men.select(year=2012).scale(0.85))
        >>> print(f"{scheme.annuity(65, interest=0.03, frequency=12)['estimate'][0]:.1f}")
        14.3
        """
        self._require_periods()
        if not self._is_future:
            raise DataError("These are the years fitted, which have no improvements to come. Rebase a forecast().")
        rows = {self._panel.series[row]: row for row in self._rows()}
        panel, paths = rebased(Improvements(self._panel, self._paths, self._past_rates, rows), base, year)
        of_base = methods_of(base)
        methods = self._methods().then(
            f"The improvements in each path since {panel.in_words(panel.years)} were applied to a base table, which "
            "was made as follows.",
            *of_base.sentences,
            *paths.notes,
            citing=of_base.citations,
        )
        inherited = [each.worded(f"In the forecast that was rebased: {each}") for each in self.warnings]
        of_years = about_excluded_years(base, self._excluded)
        paths = paths._replace(
            warnings=(*paths.warnings, *of_years, *inherited), notes=(*self._paths.notes, *paths.notes)
        )
        selection = Selection(years=self._selection.years)
        return Forecast(f"{self.model}, rebased", panel, paths, (), methods, selection)

    @shows_progress("Computing")
    def paths(
        self, column: str = "mx", *, population: Names = None, sex: Names = None, year: int | None = None
    ) -> DataArray:
        """Return the simulated paths themselves.

        Parameters
        ----------
        column : str
            One of mx, qx, ax, lx, dx, Lx, Tx and ex.
        population, sex, year : optional
            Which to return. By default all.

        Returns
        -------
        xarray.DataArray
            By path, population, sex, year and age.
        """
        import xarray as xr

        if year is not None and year not in self.years:
            raise DataError(f"Choose a year= among {spans(self.years)}, not {year!r}.")
        rows = self._rows(population, sex)
        steps = [step for step in self._steps if year in (None, self._paths.years[step])]
        by_series = [
            self._of_series[row].take(steps).reduce(column, lambda each: each.astype(np.float32)) for row in rows
        ]
        series = pd.MultiIndex.from_tuples([self._panel.series[row] for row in rows], names=["population", "sex"])
        coords = xr.Coordinates.from_pandas_multiindex(series, "series")
        coords = coords.assign(year=self._paths.years[steps], age=age_index(self._panel.ages))
        array = xr.DataArray(np.stack(by_series, axis=1), coords, ("path", "series", "year", "age"))
        warn(self.warnings)
        return array.unstack("series").transpose("path", "population", "sex", ...).rename(column)

    @shows_progress("Drawing")
    def plot(  # type: ignore[override]  # it was released with these arguments first
        self,
        column: str = "ex",
        age: float | Axes | None = None,
        *,
        view: str | None = None,
        level: Level = "auto",
        population: Names = None,
        sex: Names = None,
        ax: Axes | None = None,
        year: int | None = None,
        label: str | None = None,
        color: ColorType | None = None,
        log: bool | None = None,
    ) -> Axes:
        """Draw a fan chart of one life-table column: at one age through the years, or in one year through the ages.

        Parameters
        ----------
        column, view : str
            Such as "ex", "qx" or "mx". "e0" is another name for "ex".
        age : number, optional
            By default the first. The fan follows the values observed at that age. Axes in this place are taken as `ax`.
        level : float or None
            The coverage of the outer band. None draws the median alone.
        population, sex : str or list of str, optional
            The series to draw. By default all.
        ax : Axes, optional
            Where to draw. Forecasts and data can share one.
        year : int, optional
            Draw this year by age instead, with dots if it was observed.
        label, color, log
            As for `Fit.plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> men = ml.load("USA").select(sex="male", year=range(1990, 2020))
        >>> forecast = ml.fit(ml.LeeCarter(), men).forecast(30, seed=1)
        >>> ax = forecast.plot("ex", 65)
        >>> ax = forecast.plot("mx", year=2049, ax=men.select(year=2019).plot("mx"))
        """
        column = {"e0": "ex", "survival": "lx"}.get(view or column, view or column)
        if not isinstance(age, Real | None):
            age, ax = None, cast("Axes", age)
        level = self._coverage(level)
        rows, times = self._rows(population, sex), self._panel.times(self.years)
        if year is None:
            at = 0 if age is None else self._panel.age_row(float(age))
            facts = {"age": age_in_words(column, self._panel.ages[at], self._panel.histories[0].groups.widths[at])}
            drawn = [self._fan_by_year(column, row, at, level) for row in rows]
        elif year in self.years and age is None:
            facts = {"year": "" if year == NO_YEAR else times.name(year)}
            drawn = [self._fan_by_age(column, row, year, level) for row in rows]
        else:
            raise DataError(f"Give either an age, or a year= among {spans(self.years)}.")
        if all(np.isnan(fan.median).all() for fan in drawn):
            warn([Finding("plot", f"These ages give no {column} to draw. Try plot('qx', age=...).")])
        warn(self.warnings)
        by_series = {self._panel.series[row]: fan for row, fan in zip(rows, drawn)}
        return uncertainty.fan_chart(ax, by_series, column, self.model, times, facts, level, Look(label, color, log))

    def explore(self) -> Widget:
        """Show one age through the years beside one year through the ages, with controls for what is drawn.

        Returns
        -------
        widget
        """
        from mortlab.display.explorers.fan_charts import ForecastSource, forecast_explorer

        panel = self._panel

        def observed(series: Series, column: str) -> Array:
            return shown_columns(panel.histories[panel.series.index(series)])[column]

        def ranked(series: Series, column: str) -> Array:
            tables = self._of_series[panel.series.index(series)].take(self._steps)
            return tables.reduce(column, lambda values: np.sort(values, axis=0))

        widths = panel.histories[0].groups.widths
        series, years = [panel.series[row] for row in self._rows()], (panel.years, np.array(self.years))
        return forecast_explorer(
            ForecastSource(series, *years, panel.times(self.years), panel.ages, widths, self.warnings, observed, ranked)
        )

    @cached_property
    def _labels(self) -> Sequence[Label]:
        every = (self._panel.labels(row, self._paths.years) for row in range(len(self._panel.histories)))
        return [label for labels in every for label in labels.values() if self._selection.has(*label.key)]

    def _batches(self, labels: Sequence[Labelled]) -> list[Sequence[Labelled]]:
        return list(gathered(labels, lambda label: label.series).values())

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        tables = self._of_series[self._panel.series.index(labels[0].series)]
        if len(labels) == len(tables.labels):
            return tables
        return tables.take(self._steps_of(labels))

    def _choose(self, population: Names, sex: Names, year: Years) -> Self:
        return replace(self, _selection=self._selection.narrowed(self._labels, population, sex, year))

    def _with_every_year(self) -> Self:
        return replace(self, _selection=self._selection._replace(years=None))

    @property
    def _source_of_draws(self) -> object:
        return self._paths

    @property
    def _plot_name(self) -> str:
        return self.model

    def _all_warnings(self) -> Sequence[Finding]:
        return self._standing_warnings

    @cached_property
    @shows_progress("Checking")
    def _standing_warnings(self) -> Sequence[Finding]:
        check = diagnostics.check_forecast if self._is_future else diagnostics.check_fitted
        years, times = self._paths.years, self._panel.times(self._paths.years)
        by_series = {}
        for row in self._rows():
            history, tables = self._panel.histories[row], self._of_series[row]
            found = check(history, times, years, _as_checked(history, tables, self._paths.rates[:, row]))
            by_series[history.label] = [
                each for each in found if each.kind != "narrowing" or not self._paths.may_narrow
            ]
        chosen = names_of(self.data.tables)
        return [*about_only([*self._paths.warnings, *self._panel.warnings], chosen), *summarise(by_series)]

    def _standing_warnings_for(self, label: Labelled) -> Sequence[Finding]:
        of_its_series = [table for table in self.data.tables if table.series == label.series]
        return about_only(self._standing_warnings, names_of(of_its_series))

    def _methods(self) -> Methods:
        methods = self._how_made
        if not methods.sentences:  # a file from before format 6 holds none
            methods = methods_of_data(self._panel.data).then(f"The model is {self.model}.")
        chosen = self._selection.in_words()
        return methods.then(f"Results are reported for {chosen}." if chosen else "")

    @cached_property
    def _of_series(self) -> list[LifeTables]:
        """Each series' life tables in every year of the paths, whatever is selected."""
        panel, paths = self._panel, self._paths
        by_series = []
        for row, history in enumerate(panel.histories):
            rates, labels = paths.rates[:, row], panel.labels(row, paths.years)
            own = own_columns(history, rates, None if paths.ax is None else paths.ax[:, row])
            absent = Label(history.population, history.sex, None, has_data=False)
            tables = LifeTables(
                [labels.get(step, absent) for step in range(len(paths.years))],
                history.groups,
                own["mx"] if own else rates,
                own,
                notes=tuple(as_findings(paths.notes)),
                known_until=history.known_until,
                fitted_until=panel.fitted_until,
                data_end=panel.ends_at,
                room=ROOM_FOR_PROGRESS if self._is_future else 0,
            )
            by_series.append(self._with_future(tables) if self._is_future and not panel.is_of_cohorts else tables)
        return by_series

    def _with_future(self, tables: LifeTables) -> LifeTables:
        """Let a person be followed from each of these tables through the later ones."""
        rates = self._paths.rates[:, self._panel.series.index(tables.labels[0].series)]
        return replace(tables, future=Future(rates, self._panel.step, self._steps_of(tables.labels)))

    def _steps_of(self, labels: Sequence[Labelled]) -> Array:
        return np.searchsorted(self._paths.years, [label.year or NO_YEAR for label in labels])

    @cached_property
    def _past_rates(self) -> Array:
        """The model's own if it is at hand. A file from before format 7 has only the observed ones."""
        return self._past() if self._past else np.array([history.positive_mx for history in self._panel.histories])

    @property
    def _is_future(self) -> bool:
        return bool(self._paths.years[-1] > self._panel.years[-1])

    @property
    def _steps(self) -> list[int]:
        """The positions of the years that are selected."""
        chosen = self._selection.years
        return [step for step, year in enumerate(self._paths.years) if chosen is None or (year or None) in chosen]

    def _rows(self, population: Names = None, sex: Names = None) -> list[int]:
        chosen = {label.series for label in choose(self._labels, population, sex)[0]}
        return [row for row, series in enumerate(self._panel.series) if series in chosen]

    def _rates_by_year(self, row: int) -> dict[int, Array]:
        """Return one series' rates in each calendar year that has any: those of the paths, or else those observed.

        Years that were excluded from the fit are among the observed, since a cohort lived through them all the same.
        """
        panel, paths, history = self._panel, self._paths, self._panel.histories[row]
        observed = {table.years_covered: history.mx[panel.place_of(table)[1]] for table in history.data.tables}
        for table in self._excluded:
            if table.series == panel.series[row] and (rates := rates_on(table, panel.ages)) is not None:
                observed[table.years_covered] = rates
        times = panel.times(paths.years)
        modelled = {
            range(year, times.last_years.get(year, year) + 1): rates
            for year, rates in zip(paths.years.tolist(), paths.rates[:, row].swapaxes(0, 1))
            if np.isfinite(rates).any()
        }
        return cohorts.by_calendar_year(observed) | cohorts.by_calendar_year(modelled)

    def _fan_by_year(self, column: str, row: int, at: int, level: float | None) -> uncertainty.Fan:
        bands = uncertainty.bands(self._of_series[row].at_age(column, at)[:, self._steps], level)
        observed = shown_columns(self._panel.histories[row])[column][:, at]
        times = self._panel.times(self.years)
        return uncertainty.Fan(times.middles(self._panel.years), observed, times.middles(self.years), *bands)

    def _fan_by_age(self, column: str, row: int, year: int, level: float | None) -> uncertainty.Fan:
        history = self._panel.histories[row]
        values = self._of_series[row].take(np.flatnonzero(self._paths.years == year)).reduce(column, np.asarray)[:, 0]
        observed = np.full(len(history.ages), np.nan)
        if year in history.years:
            observed = shown_columns(history)[column][list(history.years).index(year)]
        profile = Profile(column, history.ages, history.groups.widths, observed)
        return uncertainty.Fan(
            profile.x, profile.y(observed), profile.x, *map(profile.y, uncertainty.bands(values, level))
        )

    def _require_periods(self) -> None:
        """Refuse to follow a cohort through tables that are not linked calendar years."""
        if self._panel.is_of_cohorts:
            raise DataError(
                "These are cohort tables already, whose year is that of birth. life_expectancy() gives each cohort's, "
                "and life_table(year=) its table."
            )
        if self._panel.step == NO_STEP:
            raise DataError("These tables stand alone, so no cohort runs through them. Use ml.Dynamic or a forecaster.")

    def _saved(self) -> Saved:
        import xarray as xr

        paths, panel = self._paths, self._panel
        arrays = {"mx": paths.rates, "ax": paths.ax}
        variables = {
            name: (("path", "series", "year", "age"), each) for name, each in arrays.items() if each is not None
        }
        rates = xr.Dataset(variables, coords={"year": paths.years, "age": panel.ages})
        meta = {
            "model": self.model,
            "warnings": pack_findings(paths.warnings),
            "notes": pack_findings(paths.notes),
            "step": panel.step,
        }
        meta |= {"methods": self._how_made, "selection": self._selection}
        if paths.may_narrow:
            meta["may_narrow"] = True
        if paths.has_noise_by_age:
            meta["has_noise_by_age"] = True
        if any(history.is_raw for history in panel.histories):
            meta["is_raw"] = True
        if np.isfinite(panel.hidden_from):
            meta["known_until"] = panel.hidden_from
        if np.isfinite(panel.fitted_until):
            meta["fitted_until"] = panel.fitted_until
        groups = {"paths": rates, "data": pack_data(panel.data)}
        if self._past:
            groups["past"] = xr.Dataset({"mx": (("series", "year", "age"), self._past_rates)})
        if self._excluded:
            groups["excluded"] = pack_data(Mortality(self._excluded))
        return Saved("forecast", meta, groups)

    def _report(self) -> Report:
        age = self._panel.ages[0]
        with collected_warnings():
            last_year = self.life_expectancy(age).groupby(["population", "sex"], sort=False).last()
        facts = {
            "years": self._panel.in_words(self.years),
            "paths": f"{len(self._paths.rates):,}",
            "data": shorten(self.data.sources, 2),
            "shown": f"life expectancy at age {age:g} in the last year, with a 90% interval",
        }
        last_year["year"] = self._panel.named(last_year["year"])
        return Report(
            title=f"Paths of {self.model}",
            warnings=self.warnings,
            facts=facts,
            table=last_year.round(2).head(24),
            notes=self._paths.notes,
        )


def _as_checked(history: History, tables: LifeTables, rates: Array) -> diagnostics.SeriesPaths:
    """Give one series' paths the summaries that their checks need."""
    if np.isfinite(history.known_until):
        return diagnostics.SeriesPaths(rates, median_of_draws(rates), lived_under(history, rates))
    if tables.own_columns:  # whose mx are not quite the paths' rates
        return diagnostics.SeriesPaths(rates, median_of_draws(rates), tables.at_age("ex", 0))
    lived, median_rates = tables.ex_and_median_rates()
    return diagnostics.SeriesPaths(rates, median_rates, lived)


def _cohort_tables(
    history: History, born: int, by_year: Mapping[int, Array], paths: int
) -> tuple[LifeTables, list[int]]:
    """Return a birth cohort's life table in every path, and the years whose rates are interpolated."""
    require_count("The year of birth", born)
    between = cohorts.bridged(by_year, after=min(by_year))
    found = cohorts.of_those_born(born, history.ages, history.groups.widths, {**by_year, **between}, history.label)
    if not found.is_whole:
        raise DataError(
            f"Following those born in {born} needs a forecast that reaches {born + history.ages[-1] + 1:g}."
        )
    label = Label(history.population, history.sex, born, is_cohort=True)
    rates = np.broadcast_to(found.rates, (paths, len(found.ages)))[:, None]
    tables = LifeTables(
        [label], AgeGroups(found.ages, found.widths, history.sex), rates, known_until=history.known_until
    )
    return tables, [year for year in between if born + found.ages[0] <= year <= born + found.ages[-1] + 1]


def unpack_forecast(saved: Saved) -> Forecast:
    """Undo `Forecast.save`."""
    meta, arrays = saved.meta, saved.groups["paths"]
    known_until = meta.get("known_until", np.inf)
    panel = make_panel(unpack_data(saved.groups["data"]), meta["step"], meta.get("is_raw", False), known_until)
    panel = replace(panel, fitted_until=meta.get("fitted_until", np.inf))
    paths = Paths(
        arrays["year"].to_numpy(),
        arrays["mx"].to_numpy(),
        unpack_findings(meta["warnings"]),
        unpack_findings(meta["notes"]),
        may_narrow=meta.get("may_narrow", False),
        has_noise_by_age=meta.get("has_noise_by_age", False),
        ax=arrays["ax"].to_numpy() if "ax" in arrays else None,
    )
    excluded = unpack_data(saved.groups["excluded"]).tables if "excluded" in saved.groups else ()
    methods = Methods(*meta.get("methods", ()))
    past = saved.groups["past"]["mx"].to_numpy if "past" in saved.groups else None
    return Forecast(meta["model"], panel, paths, excluded, methods, unpack_selection(meta), past)


def share_of_noise_held(forecast: Forecast, series: Series, table: Table) -> float:
    """Return the share of a table's Poisson variance that the paths of one series hold already.

    The variance of a rate is inversely proportional to its exposure, so they hold all of it for their own population,
    and little for a much smaller one.
    """
    panel, paths = forecast._panel, forecast._paths  # noqa: SLF001  # this module's own class
    if not paths.has_noise_by_age or series not in panel.series:
        return 0.0
    history = panel.histories[panel.series.index(series)]
    is_shared = (history.ages >= table.ages[0]) & (history.ages < table.end)
    own_yearly = np.nansum(history.last(history.exposure)[is_shared]) / panel.period_length
    yearly = np.nansum(table.columns["exposure"][table.ages >= history.ages[0]]) / len(table.years_covered)
    return float(min(yearly / own_yearly, 1)) if own_yearly > 0 else 0.0
