"""Direct and indirect standardisation, which take a population's age structure out of its death rate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.comparing.expected import expected_deaths, merged_rates, shared_groups
from mortlab.comparing.sources import Choice, Source, Tables, require_source, tables_of
from mortlab.data.mortality import Mortality, only_table, require_data
from mortlab.data.table import KEYS, Table
from mortlab.data.tabulating import tabulate
from mortlab.fitting.result import Fit
from mortlab.forecasting.fitted import FittedForecaster
from mortlab.forecasting.forecast import Forecast
from mortlab.reading.language.ages import AgeGroup
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, collected_warnings, require_known, tails, warn
from mortlab.support.text import distinct

PER = 100_000
# People by the first age of their group: Eurostat's European standard of 2013, and WHO's world standard of 2000-2025.
_STANDARDS = {
    "european": dict(zip(
        (0, 1, *range(5, 100, 5)),
        (1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000, 2500,
         1500, 800, 200),
    )),
    "who": dict(zip(
        range(0, 105, 5),
        (8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210, 1520, 910, 440,
         150, 40, 5),
    )),
}  # fmt: skip


class _Standard(NamedTuple):
    """The `people` in the groups that start at `ages`, of which the last stops at `end`."""

    ages: Array
    people: Array
    end: float

    def merged(self, ages: Array, end: float) -> tuple[Array, Array]:
        """Return the first ages of the groups that it shares with these, and its share of people in each."""
        shared = shared_groups(ages, end, self.ages, self.end, "the standard")
        merged = np.add.reduceat(self.people[self.ages < end], np.searchsorted(self.ages, shared))
        return shared, merged / merged.sum()


def standardised_rate(
    source: Source, standard: "str | Mortality | Mapping[float, float] | pd.Series" = "european", *, level: float = 0.95
) -> pd.DataFrame:
    """Find the deaths per 100,000 that each table's rates would give in a standard population.

    Parameters
    ----------
    source : Mortality, Fit, Posterior, FittedForecaster or Forecast
        If it covers only some ages, so does the standard.
    standard : "european", "who", Mortality, dict or Series
        Eurostat's standard of 2013, WHO's of 2000-2025, the exposure of one table, or people by the first age of their
        group. Groups are merged to those that the standard and the source share.
    level : float
        The intervals' coverage. Counts get Fay and Feuer's gamma interval, a fit that of a bootstrap, and a posterior
        or a forecast that of its draws. Rates with no counts get none.

    Returns
    -------
    DataFrame
        The columns are population, sex, year, the ages covered, estimate, lower and upper.

    Examples
    --------
    >>> rate = ml.standardised_rate(ml.load("DNK").select(sex="male", year=2012))
    >>> print(f"{rate['estimate'].item():.0f}")
    1318
    """
    tails(level)
    people = _standard(standard)
    if isinstance(source, Mortality):
        return tabulate(source.tables, lambda table: _observed_rate(table, people, level))
    with collected_warnings() as texts:
        rows = [_modelled_rate(source, choice, people, level) for choice in _every_table(source)]
    warn(distinct(texts))
    return pd.concat(rows, ignore_index=True)


def smr(data: Mortality, reference: Source, *, level: float = 0.95, select: Choice = None) -> pd.DataFrame:
    """Find each table's standardised mortality ratio: its deaths over those expected at the reference's rates.

    Parameters
    ----------
    data : Mortality
        Any number of tables with deaths and exposures.
    reference : Mortality, Fit, Posterior, FittedForecaster or Forecast
        Its rates count as exact. If it has several sexes or years, each table meets its own.
    level : float
        The coverage of the exact Poisson interval.
    select : dict, optional
        Which population, sex and year of the reference to take, as in `{"year": 2010}`.

    Returns
    -------
    DataFrame
        The columns are population, sex, year, deaths, expected, estimate, lower and upper. 1 means as expected.

    Examples
    --------
    >>> denmark = ml.load("DNK").select(year=2012)
    >>> ratio = ml.smr(denmark.select(sex="male"), denmark.select(sex="female"))
    >>> print(f"{ratio['estimate'].item():.2f}")
    1.46
    """
    tails(level)
    keys = pd.DataFrame(_every_table(reference))
    varying = [name for name in ("sex", "year") if keys[name].nunique() > 1]

    def row(table: Table) -> pd.DataFrame:
        own = {name: getattr(table, name) for name in varying}
        _, actual, expected = expected_deaths(table, tables_of(reference, {**own, **(select or {})}, with_draws=False))
        if not expected.sum() > 0:
            raise table.error("no deaths are expected, so there is no ratio.")
        ratio = gamma_interval(np.array([actual.sum()]), np.array([1 / expected.sum()]), level)
        return pd.DataFrame({"deaths": [actual.sum()], "expected": [expected.sum()]}).join(_row(ratio))

    return tabulate(require_data(data).tables, row)


def gamma_interval(deaths: Array, weights: Array, level: float) -> tuple[float, float, float]:
    """Return a weighted sum of Poisson counts, with Fay and Feuer's (1997) limits: exact for equal weights."""
    from scipy.stats import gamma

    low, high = tails(level)
    total, variance, largest = float(deaths @ weights), float(deaths @ weights**2), weights.max()
    lower = gamma.ppf(low, total**2 / variance, scale=variance / total) if total > 0 else 0.0
    # The upper limit allows for one more death where it would count most.
    raised, raised_variance = total + largest, variance + largest**2
    return total, lower, gamma.ppf(high, raised**2 / raised_variance, scale=raised_variance / raised)


def _observed_rate(table: Table, people: _Standard, level: float) -> pd.DataFrame:
    if not table.has_counts:
        tables = tables_of(Mortality((table,)), None, with_draws=False)
        return _with_ages(_row((_rates(tables, people).item(), np.nan, np.nan)), table.ages[0], table.end)
    ages, shares = people.merged(table.ages, table.end)
    rows = np.searchsorted(table.ages, ages)
    deaths, exposure = (np.add.reduceat(table.columns[name], rows) for name in ("deaths", "exposure"))
    is_unusable = ~(exposure > 0) | np.isnan(deaths)
    if is_unusable.any():
        raise table.error(
            "there is nobody at risk, or a count is missing. Merge ages with regroup(), or use ml.smr.",
            int(rows[np.argmax(is_unusable)]),
        )
    return _with_ages(_row(gamma_interval(deaths, PER * shares / exposure, level)), table.ages[0], table.end)


def _modelled_rate(source: Source, choice: dict[str, object], people: _Standard, level: float) -> pd.DataFrame:
    tables = tables_of(source, choice, with_draws=True)
    drawn = _rates(tables, people)
    # A fit has an estimate of its own, where a posterior or a forecast has the median of its draws.
    central = _rates(tables_of(source, choice, with_draws=False), people) if isinstance(source, Fit) else drawn
    row = _row((np.median(central), *np.quantile(drawn, tails(level))))
    return pd.DataFrame([choice]).join(_with_ages(row, tables.ages[0], tables.end))


def _rates(tables: Tables, people: _Standard) -> Array:
    ages, shares = people.merged(tables.ages, tables.end)
    return np.asarray(PER * merged_rates(tables, ages, tables.end) @ shares)


def _standard(given: object) -> _Standard:
    if isinstance(given, Mortality):
        table = only_table(given)
        if "exposure" not in table.columns:
            raise table.error("it has no exposure, so it cannot be a standard population.")
        return _Standard(table.ages, np.nan_to_num(table.columns["exposure"]), table.end)
    if isinstance(given, str):
        require_known("standard", [given], _STANDARDS)
        given = _STANDARDS[given]
    pairs = given.items() if isinstance(given, Mapping | pd.Series) else []
    try:
        ages, people = np.array(sorted(pairs), dtype=float).reshape(-1, 2).T
    except (TypeError, ValueError):
        ages = people = np.array([])
    if not (np.all(people >= 0) and people.sum() > 0):
        raise DataError("A standard is a name, a table, or people by first age, such as {0: 20, 15: 65, 65: 15}.")
    return _Standard(ages, people, np.inf)


def _every_table(source: Source) -> list[dict[str, object]]:
    require_source(source)
    if isinstance(source, FittedForecaster):
        return _every_table(source.fitted())
    data = source if isinstance(source, Mortality) else source.data
    keys = [table.key for table in data.tables]
    if isinstance(source, Forecast) and source.years[0] > max(data.years, default=0):
        # It is of the future, and not a model's account of the data's own years.
        keys = [
            (*series, year) for series in dict.fromkeys(table.series for table in data.tables) for year in source.years
        ]
    return [dict(zip(KEYS, key)) for key in keys]


def _row(values: tuple[float, ...]) -> pd.DataFrame:
    return pd.DataFrame([values], columns=["estimate", "lower", "upper"])


def _with_ages(row: pd.DataFrame, first: float, end: float) -> pd.DataFrame:
    return pd.DataFrame({"ages": [str(AgeGroup(first, end - first))]}).join(row)
