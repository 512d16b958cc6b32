"""Tables arranged for forecasting: a `History` for each series, all on the same years and ages."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from mortlab.data import lifetable
from mortlab.data.actuarial import sum_onward
from mortlab.data.lifetable import LifeTable
from mortlab.data.mortality import Mortality
from mortlab.data.plausibility import summarise
from mortlab.data.table import Table
from mortlab.forecasting.history import History
from mortlab.forecasting.time_grid import TimeGrid, plain_grid, time_grid
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError
from mortlab.support.text import shorten, spans

Series = tuple[str, str]  # population and sex


@dataclass(frozen=True, eq=False)
class Panel:
    """Every series of some data, with what was assumed to align them and the warnings of their life tables."""

    data: Mortality
    histories: tuple[History, ...]
    years: Array
    step: int
    ages: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def series(self) -> list[Series]:
        """Each history's population and sex."""
        return [(history.population, history.sex) for history in self.histories]

    def pools(self) -> list[list[int]]:
        """Group the series as coherent models do: the populations of each sex, or the sexes of a single population."""
        if len(self.data.populations) == 1:
            return [list(range(len(self.histories)))]
        by_sex: dict[str, list[int]] = {}
        for row, history in enumerate(self.histories):
            by_sex.setdefault(history.sex, []).append(row)
        return list(by_sex.values())

    def future(self, horizon: int) -> Array:
        """Return the next years of the grid."""
        years: Array = self.years[-1] + self.step * np.arange(1, horizon + 1)
        return years

    def age_row(self, age: float) -> int:
        """Return the position of the group that starts at this age."""
        rows = np.flatnonzero(self.ages == age)
        if not len(rows):
            raise DataError(f"No age group starts at {age!r}. Groups start at {spans(self.ages)}.")
        return int(rows[0])


def without_years(data: Mortality, excluded: Collection[int], fewest: int) -> Mortality:
    """Keep the tables that cover none of these years. Every series must have the `fewest` left."""
    kept = tuple(table for table in data.tables if not set(table.years_covered) & set(excluded))
    counts = Counter(table.series for table in kept if table.year is not None)
    for series in dict.fromkeys(table.series for table in data.tables):
        if counts[series] < fewest:
            left = " left after exclude_years" if len(kept) < len(data) else ""
            raise DataError(
                f"{', '.join(series)} has {counts[series]} years{left}, but this forecaster needs {fewest}."
            )
    return data if len(kept) == len(data) else replace(data, tables=kept)


@lru_cache(maxsize=4)
def make_panel(data: Mortality, step: int | None = None) -> Panel:
    """Arrange the data. `step` is that of a saved result, whose arrays must keep the grid that they were made on."""
    proper = time_grid(data.tables)
    time = proper if step in (None, proper.step) else plain_grid(data.years)
    ages = reduce(np.intersect1d, map(_edges, data.tables))
    if len(ages) < 3:
        raise DataError("The tables share fewer than 3 age groups. Align them with regroup(), or forecast them apart.")
    lives = {table: lifetable.build(table) for table in data.tables}
    by_series: dict[Series, list[Table]] = {}
    for table in data.tables:
        by_series.setdefault(table.series, []).append(table)
    histories = [_history(replace(data, tables=tuple(own)), lives, time, ages) for own in by_series.values()]

    doubts = {table.label: life.doubts for table, life in lives.items()}
    warnings = [f"In the data, {text}" for text in summarise(doubts)]
    if time.step != proper.step:
        warnings.append(f"This was fitted on steps of {time.step}, but the periods last {proper.step} years. Refit it.")
    notes = _notes(lives, histories, ages)
    return Panel(data, tuple(histories), time.years, time.step, ages, tuple(notes), tuple(warnings))


def _history(data: Mortality, lives: Mapping[Table, LifeTable], time: TimeGrid, ages: Array) -> History:
    shape = len(time.years), len(ages)
    mx, exposure = np.full(shape, np.nan), np.full(shape, np.nan)
    deaths = np.full(len(time.years), np.nan)
    is_unreached = np.zeros(shape, dtype=bool)
    for table in data.tables:
        if table.year is None:
            raise table.error("it has no year. State one with ml.read(..., year=).")
        year = time.position(table.year)
        mx[year], exposure[year], is_unreached[year] = _on_shared_ages(table, lives[table], ages)
        deaths[year] = table.total_deaths or np.nan
    population, sex = data.tables[0].series
    known_until = min(lives[table].known_until for table in data.tables)
    arrays = frozen(mx), frozen(exposure), frozen(deaths)
    return History(population, sex, time.years, time.step, ages, *arrays, data, known_until, is_unreached)


def _on_shared_ages(table: Table, life: LifeTable, ages: Array) -> tuple[Array, Array, Array]:
    """Merge a table's groups. Return their rates, their exposures, and whether nobody reaches each."""
    rates, lived = _open_ended(table, life)
    firsts = np.searchsorted(_edges(table), ages)
    weights = lived + 1e-200  # a life table's tail can be empty, and its rates must survive that
    merged_rates = np.add.reduceat(rates * weights, firsts) / np.add.reduceat(weights, firsts)
    exposure = lived
    if "exposure" in table.columns:
        exposure = np.zeros(len(lived))
        exposure[: len(table.ages)] = np.nan_to_num(table.columns["exposure"])
    return merged_rates, np.add.reduceat(exposure, firsts), sum_onward(lived)[firsts] == 0


def _edges(table: Table) -> Array:
    """Return the groups' first ages, with one more group for those who outlive a closed table."""
    return table.ages if table.is_open else np.append(table.ages, table.ages[-1] + table.widths[-1])


def _open_ended(table: Table, life: LifeTable) -> tuple[Array, Array]:
    """Return the rates and person-years of the groups that `_edges` gives."""
    mx, lx, dx, lived, total, ex = (life.columns[name] for name in ("mx", "lx", "dx", "Lx", "Tx", "ex"))
    if table.is_open:
        return np.append(mx[:-1], 1 / ex[-1]), lived
    outliving = lx[-1] - dx[-1]
    lived_beyond = total[-1] - lived[-1]
    rate_beyond = outliving / lived_beyond if lived_beyond > 0 else mx[-1]
    return np.append(mx, rate_beyond), np.append(lived, lived_beyond)


def _notes(lives: Mapping[Table, LifeTable], histories: Sequence[History], ages: Array) -> list[str]:
    # Notes that differ only in their numbers are one.
    by_wording = {re.sub(r"\d+", "", note): note for life in lives.values() for note in life.notes}
    notes = [f"In some tables: {note}" for note in by_wording.values()]
    if any(len(_edges(table)) > len(ages) for table in lives):
        notes.append(
            f"The tables' age groups differ, so all use the {len(ages)} that they share, {ages[0]:g} to {ages[-1]:g}+."
        )
    gaps = [f"{each.label} in {spans(each.years[~each.observed])}" for each in histories if not each.observed.all()]
    if gaps:
        notes.append(f"Missing years: {shorten(gaps, 4)}.")
    return notes
