"""A forecast: simulated paths of death rates, and every life-table quantity that follows from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data.actuarial import COLUMNS
from mortlab.data.lifetable import LifeTable, age_index
from mortlab.data.mortality import Mortality
from mortlab.data.plausibility import summarise
from mortlab.data.stored import pack_data
from mortlab.display import fans
from mortlab.display.report import Report, Reportable
from mortlab.display.widgets import interact
from mortlab.forecasting import health
from mortlab.forecasting.panel import Panel, Series, age_groups, make_panel
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, tails, unknown, warn
from mortlab.support.storage import Saved, Storable
from mortlab.support.text import shorten, spans

_YEARS_AT_ONCE = 10


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Reportable, Storable):
    """Estimates are medians over the paths, and intervals are their central quantiles.

    Whatever gives numbers also issues each of the `warnings` as a UserWarning.
    """

    model: str
    data: Mortality
    _years: Array
    _rates: Array
    _inherited_warnings: tuple[str, ...]  # what only the fit and the simulation could know
    _notes: tuple[str, ...]
    _step: int

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The reasons not to trust this forecast, in words."""
        panel, doubts = self._panel, {}
        for row in range(len(panel.series)):
            rates, lived = self._rates[:, row], self._years_lived(row)
            if self._years[-1] > panel.years[-1]:
                doubts[panel.label(row)] = health.check_forecast(panel, row, self._years, rates, lived)
            else:
                doubts[panel.label(row)] = health.check_fitted(panel, row, rates, lived)
        return (*self._inherited_warnings, *panel.warnings, *summarise(doubts))

    @property
    def years(self) -> list[int]:
        return self._years.tolist()

    def to_frame(self, column: str = "dx", level: float = 0.9) -> pd.DataFrame:
        """Any life-table column: population, sex, year, age, estimate, lower, upper."""
        levels = [0.5, *tails(level)]
        quantiles = self._each(column, lambda values: np.quantile(values, levels, axis=0))
        frame = interval_frame(quantiles, self._panel.series, year=self._years, age=age_index(self._panel.ages))
        return self._with_warnings(frame)

    def life_expectancy(self, age: float = 0, level: float = 0.9) -> pd.DataFrame:
        """Period life expectancy: population, sex, year, estimate, lower, upper."""
        return self._with_warnings(self._life_expectancy(age, level))

    def cohort_life_expectancy(self, age: float = 0, level: float = 0.9) -> pd.DataFrame:
        """For those who reach this age in each year, as far as the forecast follows them to the open age group."""
        panel, at = self._panel, self._age_row(age)
        widths = panel.groups(0).widths[at:]
        # A cohort meets each group's rate in the year that it is half-way through the group.
        delays = panel.ages[at:] - age + np.where(np.isfinite(widths), (widths - 1) / 2, 0)
        followed = self._years[self._years + delays[-1] <= self._years[-1]]
        if not len(followed):
            needed = int(np.ceil(delays[-1] / panel.step)) + 1
            raise DataError(f"Following age {age:g} to the last age group needs a horizon of at least {needed}.")
        position = (followed[:, None] + delays - self._years[0]) / panel.step
        before, after, columns = (
            np.floor(position).astype(int),
            np.ceil(position).astype(int),
            np.arange(at, len(panel.ages)),
        )
        quantiles = []
        for row, (_, sex) in enumerate(panel.series):
            rates, share = self._rates[:, row], position - before
            diagonal = rates[:, before, columns] * (1 - share) + rates[:, after, columns] * share
            ex = age_groups(panel.ages[at:], sex).from_rates(diagonal)["ex"][..., 0]
            if np.isfinite(panel.known_until[row]):
                ex = np.full_like(ex, np.nan)
            quantiles.append(np.quantile(ex, [0.5, *tails(level)], axis=0))
        return self._with_warnings(interval_frame(np.stack(quantiles, axis=1), panel.series, year=followed))

    def life_table(
        self, *, population: str | None = None, sex: str | None = None, year: int | None = None
    ) -> pd.DataFrame:
        """The life table of the median rates of one series and year; by default the last year."""
        rows, year = self._rows(population, sex), self.years[-1] if year is None else year
        if len(rows) > 1 or year not in self.years:
            raise DataError(f"Choose one population= and sex=, and a year= among {spans(self._years)}.")
        rates = np.median(self._rates[:, rows[0], self.years.index(year)], axis=0).astype(float)
        table = LifeTable(self._panel.groups(rows[0]), self._panel.shown_columns(rates, rows[0]))
        return self._with_warnings(table.to_frame())

    def paths(self, column: str = "mx") -> Any:
        """The simulated paths of a life-table column, as an xarray by path, population, sex, year and age."""
        import xarray as xr

        series = pd.MultiIndex.from_tuples(self._panel.series, names=["population", "sex"])
        coords = xr.Coordinates.from_pandas_multiindex(series, "series").assign(
            year=self._years, age=age_index(self._panel.ages)
        )
        array = xr.DataArray(
            self._each(column, lambda values: values.astype(np.float32)), coords, ("path", "series", "year", "age")
        )
        warn(self.warnings)
        return array.unstack("series").transpose("path", "population", "sex", ...).rename(column)

    def plot(
        self,
        column: str = "ex",
        age: float | None = None,
        *,
        level: float = 0.9,
        population: Any = None,
        sex: Any = None,
        ax: Any = None,
    ) -> Any:
        """A fan chart of one column at one age (by default the first), after the observed values."""
        panel = self._panel
        if column in ("ex", "Tx") and np.isfinite(panel.known_until).all():
            warn([f"These ages give no {column} to draw. Try plot('qx', age=...)."])
        at, levels = self._age_row(panel.ages[0] if age is None else age), [0.5, *tails(level), *tails(level * 5 / 9)]
        series = {}
        for row in self._rows(population, sex):
            values = np.quantile(self._at_age(column, row, at), levels, axis=0)
            observed = pd.Series(panel.shown_columns(panel.mx[row], row)[column][:, at], panel.years)
            series[", ".join(panel.series[row])] = observed, pd.DataFrame(values.T, self._years)
        warn(self.warnings)
        return fans.fan_chart(series, self.model, column, panel.ages[at], level, ax)

    def explore(self) -> Any:
        """Menus and sliders for the series, column, age, horizon and level."""
        panel = self._panel

        def draw(ax: Any, series: Series, column: str, age: float, horizon: int, level: float) -> str:
            self.plot(column, age, level=level, population=series[0], sex=series[1], ax=ax)
            ax.set_xlim(panel.years[0] - panel.step / 2, self._years[horizon - 1] + panel.step / 2)
            values = self._at_age(column, panel.series.index(series), self._age_row(age))[:, horizon - 1]
            median, lower, upper = np.quantile(values, [0.5, *tails(level)])
            return (
                f"{self._years[horizon - 1]}: {median:.4g}, with a {level:.0%} interval from {lower:.4g} to {upper:.4g}"
            )

        menus = {"series": {", ".join(each): each for each in panel.series}, "column": ["ex", "qx", "mx", "dx", "lx"]}
        sliders = {"horizon": range(1, len(self._years) + 1), "level": (0.5, 0.99, 0.01, 0.9)}
        return interact(draw, size=(8, 4), panels=1, **menus, age=age_index(panel.ages).tolist(), **sliders)

    @cached_property
    def _panel(self) -> Panel:
        return make_panel(self.data, self._step)

    def _with_warnings(self, frame: pd.DataFrame) -> pd.DataFrame:
        warn(self.warnings)
        frame.attrs["warnings"] = self.warnings
        return frame

    def _life_expectancy(self, age: float, level: float) -> pd.DataFrame:
        levels, at = [0.5, *tails(level)], self._age_row(age)
        quantiles = [np.quantile(self._at_age("ex", row, at), levels, axis=0) for row in range(len(self._panel.series))]
        return interval_frame(np.stack(quantiles, axis=1), self._panel.series, year=self._years)

    def _years_lived(self, row: int) -> Array:
        """(path, year): life expectancy at the first age, or as much of it as the ages cover."""
        if np.isinf(self._panel.known_until[row]):
            return self._at_age("ex", row, 0)
        return self._panel.years_lived(self._rates[:, row].astype(float), row)

    def _last_years_lived(self, row: int) -> Array:
        return self._panel.years_lived(self._rates[:, row, -1].astype(float), row)

    def _each(self, column: str, reduce: Callable[[Array], Array], rows: Sequence[int] | None = None) -> Array:
        """Summarise a column's (path, year, age) values a few years at a time, to bound the memory used."""
        if column not in COLUMNS:
            raise unknown("life-table column", column, COLUMNS)
        results = []
        for row in range(len(self._panel.series)) if rows is None else rows:
            blocks = np.split(self._rates[:, row], range(_YEARS_AT_ONCE, len(self._years), _YEARS_AT_ONCE), axis=1)
            tables = (self._panel.shown_columns(block.astype(float), row) for block in blocks)
            results.append(np.concatenate([reduce(table[column]) for table in tables], axis=1))
        return np.stack(results, axis=1)

    @cached_property
    def _at_age(self) -> Callable[[str, int, int], Array]:
        """A column's (path, year) values for one series and age, remembered so that sliders answer at once."""
        return lru_cache(64)(
            lambda column, row, at: self._each(column, lambda values: values[..., at].copy(), [row])[:, 0]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_at_age"}

    def _age_row(self, age: float) -> int:
        rows = np.flatnonzero(self._panel.ages == age)
        if not len(rows):
            raise DataError(f"No age group starts at {age!r}. Groups start at {spans(self._panel.ages)}.")
        return int(rows[0])

    def _rows(self, population: Any, sex: Any) -> list[int]:
        chosen = {table.key[:2] for table in self.data.select(population=population, sex=sex)._tables}
        return [row for row, key in enumerate(self._panel.series) if key in chosen]

    def _saved(self) -> Saved:
        import xarray as xr

        rates = xr.Dataset(
            {"mx": (("path", "series", "year", "age"), self._rates)}, {"year": self._years, "age": self._panel.ages}
        )
        meta = {"model": self.model, "warnings": self._inherited_warnings, "notes": self._notes, "step": self._step}
        return Saved("forecast", meta, {"paths": rates, "data": pack_data(self.data)})

    def _report(self) -> Report:
        age = self._panel.ages[0]
        last = self._life_expectancy(age, 0.9).groupby(["population", "sex"], sort=False).last().round(2)
        facts = {
            "years": spans(self._years),
            "paths": f"{len(self._rates):,}",
            "data": shorten(self.data.sources, 2),
            "shown": f"life expectancy at age {age:g} in the last year, with a 90% interval",
        }
        return Report(f"Paths of {self.model}", "", True, self.warnings, facts, last.head(24), self._notes)


def interval_frame(quantiles: Array, series: Sequence[Series], **axes: Any) -> pd.DataFrame:
    """From (median, lower, upper) by series and the further axes, to a tidy frame."""
    frame = pd.MultiIndex.from_product([range(len(series)), *axes.values()], names=["series", *axes]).to_frame(
        index=False
    )
    keys = pd.DataFrame(series, columns=["population", "sex"]).take(frame.pop("series")).reset_index(drop=True)
    return keys.join(frame).assign(
        **{name: values.ravel() for name, values in zip(("estimate", "lower", "upper"), quantiles)}
    )
