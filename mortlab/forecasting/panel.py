"""Tables arranged for forecasting: series by year by age."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np

from mortlab._common import RADIX, Array, DataError, shorten, spans
from mortlab.data import lifetable
from mortlab.data.actuarial import AgeGroups, qx_from_dx
from mortlab.data.mortality import Mortality
from mortlab.data.table import Table

Series = tuple[str, str]  # population and sex
_ALMOST_CERTAIN = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays are (series, year, age), NaN in a missing year. The last age group is always open.

    `deaths` is each table's total, NaN if unknown. `exposure` is the real one, or failing that the life table's.
    """

    series: tuple[Series, ...]
    years: Array
    ages: Array
    mx: Array
    deaths: Array
    exposure: Array
    is_unreached: Array  # groups to which nobody survives
    notes: tuple[str, ...]

    @property
    def step(self) -> int:
        return int(self.years[1] - self.years[0])

    @property
    def observed(self) -> Array:
        return np.isfinite(self.mx[..., 0])

    def groups(self, row: int) -> AgeGroups:
        return age_groups(self.ages, self.series[row][1])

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


def require_years(data: Mortality, least: int) -> None:
    counts = Counter(table.key[:2] for table in data._tables if table.year is not None)
    for key in dict.fromkeys(table.key[:2] for table in data._tables):
        if counts[key] < least:
            raise DataError(f"{', '.join(key)} has {counts[key]} years, but this forecaster needs {least}.")


@lru_cache(maxsize=4)
def make_panel(data: Mortality) -> Panel:
    tables = data._tables
    series = tuple(dict.fromkeys(table.key[:2] for table in tables))
    known = np.array(data.years)
    years = np.arange(known[0], known[-1] + 1, np.gcd.reduce(np.diff(known)))
    grids = [_open_edges(table) for table in tables]
    ages = reduce(np.intersect1d, grids)
    if len(ages) < 3:
        raise DataError("The tables share fewer than 3 age groups. Align them with regroup(), or forecast them apart.")
    mx, exposure = np.full((2, len(series), len(years), len(ages)), np.nan)
    deaths, rows = np.full(mx.shape[:2], np.nan), {key: row for row, key in enumerate(series)}
    is_unreached = np.zeros(mx.shape, dtype=bool)
    notes: dict[str, str] = {}
    for table, grid in zip(tables, grids):
        if table.year is None:
            raise table.error("it has no year. State one with ml.read(..., year=).")
        life, place = lifetable.build(table), (rows[table.key[:2]], np.searchsorted(years, table.year))
        (rates, lived), firsts = _open_ended(life.columns, len(grid)), np.searchsorted(grid, ages)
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
    found += [f"Missing years: {shorten(gaps, 4)}."] * bool(gaps)
    return Panel(series, years, ages, mx, deaths, exposure, is_unreached, tuple(found))


def _open_edges(table: Table) -> Array:
    return table.ages if table.is_open else np.append(table.ages, table.ages[-1] + table.widths[-1])


def _open_ended(columns: dict[str, Array], count: int) -> tuple[Array, Array]:
    """Rates and person-years, with those who outlive a closed last group as one more, open, group."""
    mx, lived, lx = columns["mx"], columns["Lx"], columns["lx"]
    if len(mx) == count:
        return np.append(mx[:-1], 1 / columns["ex"][-1]), lived
    outliving, beyond = lx[-1] - columns["dx"][-1], columns["Tx"][-1] - lived[-1]
    return np.append(mx, outliving / beyond if beyond > 0 else mx[-1]), np.append(lived, beyond)
