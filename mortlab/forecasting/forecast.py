"""A forecast: simulated paths of death rates, and every life-table quantity that follows from them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.data.actuarial import COLUMNS
from mortlab.data.lifetable import LifeTable, age_index
from mortlab.data.mortality import Mortality
from mortlab.data.plausibility import summarise
from mortlab.data.selection import Names
from mortlab.data.stored import pack_data
from mortlab.display import fans
from mortlab.display.report import Report, Reportable
from mortlab.display.widgets import interact
from mortlab.forecasting import cohorts, health, years_lived
from mortlab.forecasting.panel import Panel, Series
from mortlab.forecasting.paths import Paths
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, tails, unknown, warn
from mortlab.support.storage import Saved, Storable
from mortlab.support.text import shorten, spans

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from xarray import DataArray

_YEARS_AT_ONCE = 10
_MOST_REMEMBERED = 64


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Reportable, Storable):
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
    # (path, year) values by column, series and age, so that sliders answer at once.
    _remembered: dict[tuple[str, int, int], Array] = field(default_factory=dict)

    @property
    def data(self) -> Mortality:
        """The tables that the forecaster learnt from."""
        return self._panel.data

    @property
    def years(self) -> list[int]:
        """The years forecast."""
        return [int(year) for year in self._paths.years]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The reasons not to trust this forecast, in words."""
        is_future = self.years[-1] > self._panel.years[-1]
        check = health.check_forecast if is_future else health.check_fitted
        doubts = {
            history.label: check(history, self._paths.years, self._paths.rates[:, row], self._years_lived(row))
            for row, history in enumerate(self._panel.histories)
        }
        return (*self._paths.warnings, *self._panel.warnings, *summarise(doubts))

    def to_frame(self, column: str = "dx", level: float = 0.9) -> pd.DataFrame:
        """Tabulate one life-table column, at every age and in every year.

        Parameters
        ----------
        column : str
            One of mx, qx, ax, lx, dx, Lx, Tx and ex.
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, age, estimate, lower and upper.
        """
        by_series = [self._reduce(column, row, lambda values: interval(values, level)) for row in self._all_rows]
        frame = interval_frame(by_series, self._panel.series, year=self.years, age=age_index(self._panel.ages))
        return self._with_warnings(frame)

    def life_expectancy(self, age: float = 0, level: float = 0.9) -> pd.DataFrame:
        """Tabulate period life expectancy, which takes each year's rates as they stand.

        Parameters
        ----------
        age : number
            The first age of one of the groups.
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, estimate, lower and upper.
        """
        return self._with_warnings(self._life_expectancy(age, level))

    def cohort_life_expectancy(self, age: float = 0, level: float = 0.9) -> pd.DataFrame:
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
        first_row = self._panel.age_row(age)
        by_series = [
            interval(cohorts.life_expectancy(history, self._paths.rates[:, row], first_row), level)
            for row, history in enumerate(self._panel.histories)
        ]
        followed = self.years[: by_series[0].shape[1]]
        return self._with_warnings(interval_frame(by_series, self._panel.series, year=followed))

    def life_table(
        self, *, population: str | None = None, sex: str | None = None, year: int | None = None
    ) -> pd.DataFrame:
        """Make the life table of the median rates of one series and year.

        Parameters
        ----------
        population, sex : str, optional
            Needed if there are several.
        year : int, optional
            By default the last.

        Returns
        -------
        DataFrame
            As from `Mortality.life_table`.
        """
        rows = self._rows(population, sex)
        year = self.years[-1] if year is None else year
        if len(rows) > 1 or year not in self.years:
            raise DataError(f"Choose one population= and sex=, and a year= among {spans(self.years)}.")
        history = self._panel.histories[rows[0]]
        rates = np.median(self._paths.rates[:, rows[0], self.years.index(year)], axis=0)
        return self._with_warnings(LifeTable(history.groups, history.life_tables(rates)).to_frame())

    def paths(self, column: str = "mx") -> DataArray:
        """Return the simulated paths themselves.

        Parameters
        ----------
        column : str
            One of mx, qx, ax, lx, dx, Lx, Tx and ex.

        Returns
        -------
        xarray.DataArray
            By path, population, sex, year and age.
        """
        import xarray as xr

        by_series = [self._reduce(column, row, lambda values: values.astype(np.float32)) for row in self._all_rows]
        series = pd.MultiIndex.from_tuples(self._panel.series, names=["population", "sex"])
        coords = xr.Coordinates.from_pandas_multiindex(series, "series")
        coords = coords.assign(year=self._paths.years, age=age_index(self._panel.ages))
        array = xr.DataArray(np.stack(by_series, axis=1), coords, ("path", "series", "year", "age"))
        warn(self.warnings)
        return array.unstack("series").transpose("path", "population", "sex", ...).rename(column)

    def plot(
        self,
        column: str = "ex",
        age: float | None = None,
        *,
        level: float = 0.9,
        population: Names = None,
        sex: Names = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a fan chart of one life-table column at one age, after the observed values.

        Parameters
        ----------
        column : str
            Such as "ex", "qx" or "mx".
        age : number, optional
            By default the first.
        level : float
            The coverage of the outer band.
        population, sex : str or list of str, optional
            The series to draw. By default all.
        ax : Axes, optional
            Where to draw. Several forecasts can share one.

        Returns
        -------
        Axes
        """
        panel = self._panel
        at = 0 if age is None else panel.age_row(age)
        series = {}
        for row in self._rows(population, sex):
            history, values = panel.histories[row], self._at_age(column, row, at)
            observed = pd.Series(history.life_tables(history.mx)[column][:, at], panel.years)
            outer, inner = interval(values, level), interval(values, level * fans.INNER_BAND)
            series[history.label] = fans.Fan(observed, self._paths.years, outer[0], outer[1:], inner[1:])
        if all(np.isnan(fan.median).all() for fan in series.values()):
            warn([f"These ages give no {column} to draw. Try plot('qx', age=...)."])
        warn(self.warnings)
        return fans.fan_chart(series, self.model, column, panel.ages[at], level, ax)

    def explore(self) -> Widget:
        """Show the fan chart, with menus and sliders for the series, column, age, horizon and level.

        Returns
        -------
        widget
        """
        panel = self._panel

        def draw(ax: Axes, series: Series, column: str, age: float, horizon: int, level: float) -> str:
            population, sex = series
            year = self.years[horizon - 1]
            self.plot(column, age, level=level, population=population, sex=sex, ax=ax)
            ax.set_xlim(panel.years[0] - panel.step / 2, year + panel.step / 2)
            values = self._at_age(column, panel.series.index(series), panel.age_row(age))
            median, lower, upper = interval(values[:, horizon - 1], level)
            return f"{year}: {median:.4g}, with a {level:.0%} interval from {lower:.4g} to {upper:.4g}"

        return interact(
            draw,
            series={", ".join(each): each for each in panel.series},
            column=["ex", "qx", "mx", "dx", "lx"],
            age=age_index(panel.ages).tolist(),
            horizon=range(1, len(self.years) + 1),
            level=(0.5, 0.99, 0.01, 0.9),
        )

    @property
    def _all_rows(self) -> range:
        return range(len(self._panel.histories))

    def _rows(self, population: Names, sex: Names) -> list[int]:
        chosen = {table.series for table in self.data.select(population=population, sex=sex).tables}
        return [row for row, series in enumerate(self._panel.series) if series in chosen]

    def _reduce(self, column: str, row: int, reduce: Callable[[Array], Array]) -> Array:
        """Reduce one series' (path, year, age) values of a column, a few years at a time to bound the memory used."""
        if column not in COLUMNS:
            raise unknown("life-table column", column, COLUMNS)
        history, rates = self._panel.histories[row], self._paths.rates[:, row]
        blocks = np.split(rates, range(_YEARS_AT_ONCE, len(self.years), _YEARS_AT_ONCE), axis=1)
        return np.concatenate([reduce(history.life_tables(block)[column]) for block in blocks], axis=1)

    def _at_age(self, column: str, row: int, at: int) -> Array:
        """Return a column's (path, year) values for one series and age."""
        key = column, row, at
        if key not in self._remembered:
            if len(self._remembered) >= _MOST_REMEMBERED:
                del self._remembered[next(iter(self._remembered))]
            self._remembered[key] = self._reduce(column, row, lambda values: values[..., at].copy())
        return self._remembered[key]

    def _years_lived(self, row: int) -> Array:
        history = self._panel.histories[row]
        if np.isinf(history.known_until):
            return self._at_age("ex", row, 0)
        return years_lived.of(history, self._paths.rates[:, row])

    def _life_expectancy(self, age: float, level: float) -> pd.DataFrame:
        at = self._panel.age_row(age)
        by_series = [interval(self._at_age("ex", row, at), level) for row in self._all_rows]
        return interval_frame(by_series, self._panel.series, year=self.years)

    def _with_warnings(self, frame: pd.DataFrame) -> pd.DataFrame:
        warn(self.warnings)
        frame.attrs["warnings"] = self.warnings
        return frame

    def _saved(self) -> Saved:
        import xarray as xr

        paths, panel = self._paths, self._panel
        variables = {"mx": (("path", "series", "year", "age"), paths.rates)}
        rates = xr.Dataset(variables, coords={"year": paths.years, "age": panel.ages})
        meta = {"model": self.model, "warnings": paths.warnings, "notes": paths.notes, "step": panel.step}
        return Saved("forecast", meta, {"paths": rates, "data": pack_data(self.data)})

    def _report(self) -> Report:
        age = self._panel.ages[0]
        last_year = self._life_expectancy(age, 0.9).groupby(["population", "sex"], sort=False).last()
        facts = {
            "years": spans(self.years),
            "paths": f"{len(self._paths.rates):,}",
            "data": shorten(self.data.sources, 2),
            "shown": f"life expectancy at age {age:g} in the last year, with a 90% interval",
        }
        return Report(
            title=f"Paths of {self.model}",
            warnings=self.warnings,
            facts=facts,
            table=last_year.round(2).head(24),
            notes=self._paths.notes,
        )


def interval(values: Array, level: float) -> Array:
    """Return the median and the ends of a central interval, over the first axis and in its place."""
    return np.quantile(values, [0.5, *tails(level)], axis=0)


def interval_frame(by_series: Iterable[Array], series: Sequence[Series], **axes: Iterable[object]) -> pd.DataFrame:
    """Make a tidy frame from each series' `interval`, whose further axes are named by `axes`."""
    index = pd.MultiIndex.from_product([range(len(series)), *axes.values()], names=["series", *axes])
    places = index.to_frame(index=False)
    keys = pd.DataFrame(series, columns=["population", "sex"]).take(places.pop("series")).reset_index(drop=True)
    estimate, lower, upper = np.stack(list(by_series), axis=1)
    return keys.join(places).assign(estimate=estimate.ravel(), lower=lower.ravel(), upper=upper.ravel())
