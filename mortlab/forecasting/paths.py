"""A forecast: simulated paths of death rates, and every life-table quantity that follows from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mortlab._common import Array, DataError, shorten, spans, tails, unknown
from mortlab._storage import Saved, Storable
from mortlab.data.actuarial import COLUMNS
from mortlab.data.lifetable import LifeTable, age_index
from mortlab.data.mortality import Mortality
from mortlab.data.stored import pack_data
from mortlab.display import fans
from mortlab.display.report import Report, Reportable
from mortlab.display.widgets import interact
from mortlab.forecasting.panel import Panel, Series, age_groups, make_panel

_YEARS_AT_ONCE = 10


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Reportable, Storable):
    """Estimates are medians over the paths, and intervals are their central quantiles."""

    model: str
    data: Mortality
    _years: Array
    _rates: Array
    warnings: tuple[str, ...]
    _notes: tuple[str, ...]

    @property
    def years(self) -> list[int]:
        return self._years.tolist()

    def to_frame(self, column: str = "dx", level: float = 0.9) -> pd.DataFrame:
        """Any life-table column: population, sex, year, age, estimate, lower, upper."""
        levels = [0.5, *tails(level)]
        quantiles = self._each(column, lambda values: np.quantile(values, levels, axis=0))
        return interval_frame(quantiles, self._panel.series, year=self._years, age=age_index(self._panel.ages))

    def life_expectancy(self, age: float = 0, level: float = 0.9) -> pd.DataFrame:
        """Period life expectancy: population, sex, year, estimate, lower, upper."""
        levels, at = [0.5, *tails(level)], self._age_row(age)
        quantiles = self._each("ex", lambda values: np.quantile(values[..., at], levels, axis=0))
        return interval_frame(quantiles, self._panel.series, year=self._years)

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
            quantiles.append(np.quantile(ex, [0.5, *tails(level)], axis=0))
        return interval_frame(np.stack(quantiles, axis=1), panel.series, year=followed)

    def life_table(
        self, *, population: str | None = None, sex: str | None = None, year: int | None = None
    ) -> pd.DataFrame:
        """The life table of the median rates of one series and year; by default the last year."""
        rows, year = self._rows(population, sex), self.years[-1] if year is None else year
        if len(rows) > 1 or year not in self.years:
            raise DataError(f"Choose one population= and sex=, and a year= among {spans(self._years)}.")
        rates = np.median(self._rates[:, rows[0], self.years.index(year)], axis=0).astype(float)
        return LifeTable(self._panel.ages, self._panel.groups(rows[0]).from_rates(rates)).to_frame()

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
        at, levels = self._age_row(panel.ages[0] if age is None else age), [0.5, *tails(level), *tails(level * 5 / 9)]
        series = {}
        for row in self._rows(population, sex):
            values = np.quantile(self._at_age(column, row, at), levels, axis=0)
            observed = pd.Series(panel.groups(row).from_rates(panel.mx[row])[column][:, at], panel.years)
            series[", ".join(panel.series[row])] = observed, pd.DataFrame(values.T, self._years)
        return fans.fan_chart(series, column, panel.ages[at], level, ax)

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
        return make_panel(self.data)

    def _each(self, column: str, summarise: Callable[[Array], Array], rows: Sequence[int] | None = None) -> Array:
        """Summarise a column's (path, year, age) values a few years at a time, to bound the memory used."""
        if column not in COLUMNS:
            raise unknown("life-table column", column, COLUMNS)
        results = []
        for row in range(len(self._panel.series)) if rows is None else rows:
            blocks = np.split(self._rates[:, row], range(_YEARS_AT_ONCE, len(self._years), _YEARS_AT_ONCE), axis=1)
            tables = (self._panel.groups(row).from_rates(block.astype(float)) for block in blocks)
            results.append(np.concatenate([summarise(table[column]) for table in tables], axis=1))
        return np.stack(results, axis=1)

    @cached_property
    def _at_age(self) -> Callable[[str, int, int], Array]:
        """A column's (path, year) values for one series and age, remembered so that sliders answer at once."""
        return lru_cache(64)(lambda column, row, at: self._each(column, lambda values: values[..., at], [row])[:, 0])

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
        meta = {"model": self.model, "warnings": self.warnings, "notes": self._notes}
        return Saved("forecast", meta, {"paths": rates, "data": pack_data(self.data)})

    def _report(self) -> Report:
        age = self._panel.ages[0]
        last = self.life_expectancy(age).groupby(["population", "sex"], sort=False).last().round(2)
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
