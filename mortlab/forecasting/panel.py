"""Tables arranged for forecasting: series by year by age."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from mortlab.data import lifetable
from mortlab.data.actuarial import AgeGroups, qx_from_dx
from mortlab.data.mortality import Mortality
from mortlab.data.plausibility import Doubt, summarise
from mortlab.data.table import Table
from mortlab.forecasting.time_grid import plain_grid, time_grid, years_covered
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError
from mortlab.support.text import shorten, spans

Series = tuple[str, str]  # population and sex
_ALMOST_CERTAIN = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays are (series, year, age), NaN in a missing year. The last age group is always open.

    `deaths` is each table's total, NaN if unknown. `exposure` is the real one, or failing that the life table's.
    If the tables cannot be closed, rates from the age `known_until` only fill the arrays, and are never shown.
    """

    series: tuple[Series, ...]
    years: Array
    step: int
    ages: Array
    mx: Array
    deaths: Array
    exposure: Array
    is_unreached: Array  # groups to which nobody survives
    known_until: Array  # an age for each series; infinite if its tables can be closed
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def observed(self) -> Array:
        return np.isfinite(self.mx[..., 0])

    def groups(self, row: int) -> AgeGroups:
        return age_groups(self.ages, self.series[row][1])

    def label(self, row: int) -> str:
        return ", ".join(self.series[row])

    def last_rates(self, row: int) -> Array:
        return self.mx[row, self.observed[row]][-1]

    def shown_columns(self, rates: Array, row: int) -> dict[str, Array]:
        """The life tables of one series' rates, as a user may see them."""
        return lifetable.hide_unknown(self.groups(row).from_rates(rates), self.ages, self.known_until[row])

    def years_lived(self, rates: Array, row: int) -> Array:
        """One number for a year's rates: life expectancy at the first age, or as much of it as the ages cover."""
        lived = self.groups(row).from_rates(rates)["Lx"]
        return lived[..., self.ages < self.known_until[row]].sum(axis=-1) / RADIX

    def name_of_years_lived(self, row: int) -> str:
        if np.isinf(self.known_until[row]):
            return f"life expectancy at age {self.ages[0]:g}"
        return f"the time lived between ages {self.ages[0]:g} and {self.known_until[row]:g}"

    def worth_of_one_percent(self, row: int) -> float:
        """The years of life that cutting all of a series' death rates by 1% would add."""
        typical = np.nanmean(self.mx[row], axis=0)
        return float(self.years_lived(0.99 * typical, row) - self.years_lived(typical, row))

    @cached_property
    def dx(self) -> Array:
        """Shares of deaths, which sum to one."""
        shares = np.array([self.groups(row).from_rates(rates)["dx"] for row, rates in enumerate(self.mx)]) / RADIX
        # No rate gives certain death in a wide group, so where a table dies out its last deaths spill onwards.
        spilt = (shares * self.is_unreached).sum(axis=-1, keepdims=True)
        is_last = np.diff(self.is_unreached, append=True)
        return np.where(self.is_unreached, 0, shares + spilt * is_last)

    def pools(self) -> list[Array]:
        """The rows that coherent models pool: the populations of each sex, or the sexes of a single population."""
        if len({population for population, _ in self.series}) == 1:
            return [np.arange(len(self.series))]
        sexes = np.array([sex for _, sex in self.series])
        return [np.flatnonzero(sexes == sex) for sex in dict.fromkeys(sexes)]

    def positive_rates(self, row: int, notes: list[str]) -> Array:
        """Rates that have logarithms: a zero is about half a death."""
        rates = self.mx[row]
        if not np.any(rates == 0):
            return rates
        smallest = np.where(rates > 0, rates, np.inf).min(axis=0)
        notes.append(
            f"{np.sum(self.mx == 0)} zero rates are replaced by half the smallest positive rate of their series "
            f"at that age."
        )
        return np.where(rates == 0, np.where(np.isfinite(smallest), smallest, smallest.min()) / 2, rates)

    def positive_shares(self, row: int, notes: list[str]) -> Array:
        """As `dx`, from positive rates, and with nobody's death certain before the open group."""
        groups, rates = self.groups(row), self.positive_rates(row, notes)
        qx = np.minimum(groups.qx(rates, groups.ax(rates)), np.where(np.isinf(groups.widths), 1, _ALMOST_CERTAIN))
        return groups.columns(qx, groups.ax(rates))["dx"] / RADIX

    def rates_from_shares(self, shares: Array, row: int) -> Array:
        return self.rates_from_qx(qx_from_dx(shares)[..., :-1], row)

    def rates_from_qx(self, qx: Array, row: int) -> Array:
        """From the closed groups' qx. The open group's rate keeps its observed ratio to the rate before it."""
        rates = self.groups(row).mx(
            np.concatenate([np.minimum(qx, _ALMOST_CERTAIN), np.ones_like(qx[..., :1])], axis=-1)
        )
        before, last = np.nanmean(self.mx[row, :, -2:], axis=0)
        rates[..., -1] = np.maximum(rates[..., -2] * last / before, last / 10) if before > 0 else last
        return rates

    def future(self, horizon: int) -> Array:
        return self.years[-1] + self.step * np.arange(1, horizon + 1)


def age_groups(ages: Array, sex: str) -> AgeGroups:
    return AgeGroups(ages, np.append(np.diff(ages), np.inf), sex)


def without_years(data: Mortality, excluded: Collection[int], least: int) -> Mortality:
    """The tables that cover none of these years. Every series must keep at least `least`."""
    kept = tuple(table for table in data._tables if not set(years_covered(table)) & set(excluded))
    counts = Counter(table.key[:2] for table in kept if table.year is not None)
    for key in dict.fromkeys(table.key[:2] for table in data._tables):
        if counts[key] < least:
            left = " left after exclude_years" if len(kept) < len(data) else ""
            raise DataError(f"{', '.join(key)} has {counts[key]} years{left}, but this forecaster needs {least}.")
    return data if len(kept) == len(data) else replace(data, _tables=kept)


@lru_cache(maxsize=4)
def make_panel(data: Mortality, step: int | None = None) -> Panel:
    """`step` is that of a saved result, whose arrays must keep the grid that they were made on."""
    tables = data._tables
    series = tuple(dict.fromkeys(table.key[:2] for table in tables))
    proper = time_grid(tables)
    time = proper if step in (None, proper.step) else plain_grid(data.years)
    years = time.years
    grids = [_open_edges(table) for table in tables]
    ages = reduce(np.intersect1d, grids)
    if len(ages) < 3:
        raise DataError("The tables share fewer than 3 age groups. Align them with regroup(), or forecast them apart.")
    mx, exposure = np.full((2, len(series), len(years), len(ages)), np.nan)
    deaths, rows = np.full(mx.shape[:2], np.nan), {key: row for row, key in enumerate(series)}
    is_unreached = np.zeros(mx.shape, dtype=bool)
    notes: dict[str, str] = {}
    doubts: dict[str, tuple[Doubt, ...]] = {}
    known_until = np.full(len(series), np.inf)
    for table, grid in zip(tables, grids):
        if table.year is None:
            raise table.error("it has no year. State one with ml.read(..., year=).")
        life, place = lifetable.build(table), (rows[table.key[:2]], time.position(table.year))
        doubts[table.label] = life.doubts
        known_until[place[0]] = min(known_until[place[0]], life.known_until)
        (rates, lived), firsts = _open_ended(life, len(grid)), np.searchsorted(grid, ages)
        # A life table's tail can be empty, and its rates must survive that.
        weights = lived + 1e-200
        mx[place] = np.add.reduceat(rates * weights, firsts) / np.add.reduceat(weights, firsts)
        is_unreached[place] = np.cumsum(lived[::-1])[::-1][firsts] == 0
        real = np.nan_to_num(table.columns["exposure"]) if "exposure" in table.columns else lived
        exposure[place] = np.add.reduceat(np.append(real, np.zeros(len(grid) - len(real))), firsts)
        deaths[place] = table.total_deaths or np.nan
        notes |= {re.sub(r"\d+", "", note): note for note in life.notes}
    found = [f"In some tables: {note}" for note in notes.values()]
    if any(len(grid) > len(ages) for grid in grids):
        found.append(
            f"The tables' age groups differ, so all use the {len(ages)} that they share, {ages[0]:g} to {ages[-1]:g}+."
        )
    gaps = [f"{', '.join(key)} in {spans(years[row])}" for key, row in zip(series, np.isnan(mx[..., 0])) if row.any()]
    if gaps:
        found.append(f"Missing years: {shorten(gaps, 4)}.")
    warnings = [f"In the data, {text}" for text in summarise(doubts)]
    if time.step != proper.step:
        warnings.append(f"This was fitted on steps of {time.step}, but the periods last {proper.step} years. Refit it.")
    return Panel(
        series, years, time.step, ages, mx, deaths, exposure, is_unreached, known_until, tuple(found), tuple(warnings)
    )


def _open_edges(table: Table) -> Array:
    return table.ages if table.is_open else np.append(table.ages, table.ages[-1] + table.widths[-1])


def _open_ended(life: lifetable.LifeTable, count: int) -> tuple[Array, Array]:
    """Rates and person-years, with those who outlive a closed last group as one more, open, group."""
    columns = life.columns
    mx, lived, lx = columns["mx"], columns["Lx"], columns["lx"]
    if len(mx) == count:
        return np.append(mx[:-1], 1 / columns["ex"][-1]), lived
    outliving, beyond = lx[-1] - columns["dx"][-1], columns["Tx"][-1] - lived[-1]
    return np.append(mx, outliving / beyond if beyond > 0 else mx[-1]), np.append(lived, beyond)
