"""One series' past, as a forecaster sees it, and the one number that sums up a year's mortality."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.lifetable.actuarial import AgeGroups, Columns, hide_unknown, qx_from_dx
from mortlab.models.schedule import ALMOST_CERTAIN
from mortlab.support.arrays import RADIX, Array


@dataclass(frozen=True, eq=False)
class History:
    """The tables of one population and sex, on a regular grid of years. The last age group is always open.

    Attributes
    ----------
    population, sex : str
    years : array
        Every step of the grid, `step` years apart, whether or not it has data.
    ages : array
        The first age of each group.
    mx : array, (year, age)
        The life tables' death rates. A missing or excluded year is a row of NaN.
    exposure : array, (year, age)
        The real exposure, or failing that the life table's.
    deaths : array, (year)
        Each table's total deaths, NaN if unknown.
    data : Mortality
        The tables themselves.
    known_until : float
        If the tables end too young to be closed, the age from which rates only fill the arrays. Otherwise infinite.
    is_raw : bool
        Whether `mx` is plain deaths over exposure, with no smoothing and NaN where nobody is at risk. That is so only
        for `ml.Bayesian`, and in a small population for `ml.Dynamic` and `ml.CoherentTrend`.
    """

    population: str
    sex: str
    years: Array
    step: int
    ages: Array
    mx: Array
    exposure: Array
    deaths: Array
    data: Mortality
    known_until: float
    _is_unreached: Array  # by year and age: the groups to which nobody survives
    is_raw: bool = False
    _ax_shift: Array | float = 0.0  # by age: how far the last table's own ax is from the rule, in coarse groups

    @property
    def label(self) -> str:
        """The population and sex, in words."""
        return f"{self.population}, {self.sex}"

    @cached_property
    def groups(self) -> AgeGroups:
        """The age groups, with the life-table rules for this sex."""
        return AgeGroups.starting_at(self.ages, self.sex)

    @property
    def observed(self) -> Array:
        """Whether each year has data."""
        return np.asarray(np.isfinite(self.mx).any(axis=1))

    @cached_property
    def positive_mx(self) -> Array:
        """Rates that are safe to take logarithms of: a zero becomes half the smallest positive rate at its age."""
        smallest = np.where(self.mx > 0, self.mx, np.inf).min(axis=0)
        smallest = np.where(np.isfinite(smallest), smallest, smallest.min())
        rates = np.where(self.mx == 0, smallest / 2, self.mx)
        rates.flags.writeable = False
        return rates

    @cached_property
    def dx(self) -> Array:
        """Each year's shares of deaths by age, which sum to one."""
        shares = self.groups.from_rates(self.mx)["dx"] / RADIX
        # No rate gives certain death in a wide group, so where a table dies out its last deaths spill onwards.
        spilt = (shares * self._is_unreached).sum(axis=-1, keepdims=True)
        is_last_reached = np.diff(self._is_unreached, append=True)
        return np.where(self._is_unreached, 0, shares + spilt * is_last_reached)

    @cached_property
    def positive_dx(self) -> Array:
        """Shares that are safe to take logarithms of: from `positive_mx`, with no certain death in a closed group."""
        ax = self.groups.ax(self.positive_mx)
        highest_qx = np.where(np.isinf(self.groups.widths), 1, ALMOST_CERTAIN)
        qx = np.minimum(self.groups.qx(self.positive_mx, ax), highest_qx)
        return self.groups.columns(qx, ax)["dx"] / RADIX

    def last(self, values: Array) -> Array:
        """Pick the last year with data.

        Parameters
        ----------
        values : array, (year, ...)

        Returns
        -------
        array
        """
        row: Array = values[self.observed][-1]
        return row

    def rates_from_dx(self, dx: Array) -> Array:
        """Turn distributions of deaths into rates.

        Parameters
        ----------
        dx : array, (..., age)
            On any scale, since only their proportions count.

        Returns
        -------
        array, (..., age)
        """
        return self.rates_from_qx(qx_from_dx(dx)[..., :-1])

    def rates_from_qx(self, qx: Array) -> Array:
        """Turn probabilities into rates. The open group's rate keeps its observed ratio to the rate before it.

        Parameters
        ----------
        qx : array, (..., closed age group)

        Returns
        -------
        array, (..., age)
        """
        with_open_group = np.concatenate([np.minimum(qx, ALMOST_CERTAIN), np.ones_like(qx[..., :1])], axis=-1)
        rates = self.groups.mx(with_open_group)
        before, last = np.nanmean(self.mx[:, -2:], axis=0)
        rates[..., -1] = np.maximum(rates[..., -2] * last / before, last / 10) if before > 0 else last
        return rates

    def life_tables(self, rates: Array, ax: Array | None = None) -> Columns:
        """Make life tables on this series' ages.

        Parameters
        ----------
        rates : array, (..., age)
        ax : array, (..., age), optional
            A law's own, which replaces the life table's rule wherever it is not NaN. qx stays as the rule has it.

        Returns
        -------
        dict of str to array
            The life-table columns, with NaN for whatever rests on ages that the data do not cover.
        """
        columns = own_columns(self, rates, ax) or self.groups.from_rates(rates.astype(float))
        return hide_unknown(columns, self.ages, self.known_until)


def own_columns(history: History, rates: Array, ax: Array | None) -> Columns | None:
    """Return every column, if ax is a law's or the last table's own. Give None if the usual rule holds."""
    groups, shift = history.groups, history._ax_shift  # noqa: SLF001  # this module's own class
    if ax is None and not np.any(shift):
        return None
    rates = rates.astype(float)
    by_rule = groups.ax(rates)
    if ax is not None:
        return groups.columns(groups.qx(rates, by_rule), np.where(np.isnan(ax), by_rule, ax))
    shifted = np.clip(by_rule + shift, 0, groups.widths)
    return groups.columns(groups.qx(rates, shifted), shifted)


def shown_columns(history: History) -> Columns:
    """Return the observed life tables, as plots show them."""
    columns = history.life_tables(history.mx)
    if history.is_raw:
        # Plain rates are worth seeing even where they give no life table.
        columns |= {"mx": history.mx, "ex": np.where(np.isfinite(columns["ex"]), columns["ex"], np.nan)}
    return columns


def lived_under(history: History, rates: Array) -> Array:
    """Return the years lived under (..., age) rates: life expectancy at the first age, or as much as the ages cover."""
    lived = history.life_tables(rates)["Lx"]
    years: Array = lived[..., history.ages < history.known_until].sum(axis=-1) / RADIX
    return years


def observed_years_lived(history: History) -> Array:
    """Return the years lived in each year that has data."""
    return lived_under(history, history.mx[history.observed])


def name_of_years_lived(history: History) -> str:
    """Name the number, for a message."""
    if np.isinf(history.known_until):
        return f"life expectancy at age {history.ages[0]:g}"
    return f"the time lived between ages {history.ages[0]:g} and {history.known_until:g}"


def worth_of_one_percent(history: History) -> float:
    """Return the years of life that cutting all of a series' death rates by 1% would add."""
    typical = np.ma.masked_invalid(history.mx).mean(axis=0).filled(np.nan)  # an age may have no rate in any year
    return gain_from_one_percent(history, typical)


def gain_from_one_percent(history: History, rates: Array) -> float:
    """Return the same for these rates by age."""
    return float(lived_under(history, 0.99 * rates) - lived_under(history, rates))


def age_kernel(ages: Array, bandwidth: float = 2.0) -> Array:
    """Return the (age, age) Gaussian weights that average neighbouring ages. `bandwidth` is their sd, in years."""
    return np.asarray(np.exp(-(((ages[:, None] - ages) / bandwidth) ** 2) / 2))
