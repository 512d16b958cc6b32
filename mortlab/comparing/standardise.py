"""Direct and indirect standardisation, which take a population's age structure out of its death rate."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.comparing.causes import without_causes
from mortlab.comparing.sources import (
    AS_GOOD_AS_OPEN,
    Choice,
    Compared,
    compared,
    expected_deaths,
    merged_rates,
    reference_for,
    require_complete,
    require_result,
    shared_groups,
    tables_in,
)
from mortlab.data.mortality import Mortality, only_table, require_data, without_limiting_age
from mortlab.data.old_ages import FIRST_SMOOTHED_AGE
from mortlab.data.regroup import merged_rates_of_a_cause
from mortlab.data.table import ALL_CAUSE_YEARS, Table
from mortlab.display.progress import shows_progress, with_progress
from mortlab.lifetable.labels import Labelled, by_population, key_frame
from mortlab.lifetable.result import Result, tabulate_each
from mortlab.reading.language.ages import AgeGroup
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_known, spans, tails
from mortlab.support.findings import Finding, collected_warnings, summarise, warn

PER = 100_000
_NOTABLE_SHARE = 0.002  # of a standard's people. At the oldest ages, so few have about 5% of its deaths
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

    def last_edge(self, ages: Array, limit: float) -> float:
        """Return the oldest age, up to a limit, at which both one of its groups and one of these start."""
        if limit >= AS_GOOD_AS_OPEN:
            return limit
        shared = np.intersect1d(self.ages, ages[1:])
        return float(max(shared[shared <= limit], default=limit))


class _Rate(NamedTuple):
    """One table's row of the answer."""

    ages: str
    estimate: float
    lower: float
    upper: float


@shows_progress("Standardising")
def standardised_rate(
    source: Result, standard: str | Mortality | Mapping[float, float] | pd.Series = "european", *, level: float = 0.95
) -> pd.DataFrame:
    """Find the deaths per 100,000 that each table's rates would give in a standard population.

    Parameters
    ----------
    source : Mortality, Fit, Posterior, FittedForecaster or Forecast
        If it covers only some ages, or was fitted to only some, so does the standard.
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
    people, source = _standard(standard), without_causes(source)
    if isinstance(source, Mortality):
        observed = without_limiting_age(source).tables
        return tabulate_each(observed, lambda table: pd.DataFrame([_observed_rate(table, people, level)]))
    tables = tables_in(source)
    with collected_warnings() as warnings:  # so that each is issued once
        rates = [_modelled_rate(source, table, people, level) for table in with_progress(tables, "Standardising")]
    warn(warnings)
    return key_frame(tables).join(pd.DataFrame(rates))


@shows_progress("Standardising")
def smr(
    data: Mortality,
    reference: Result,
    *,
    level: float = 0.95,
    select: Choice = None,
    total_deaths: float | Mapping[str, float] | pd.Series | None = None,
) -> pd.DataFrame:
    """Find each table's standardised mortality ratio: its deaths over those expected at the reference's rates.

    Parameters
    ----------
    data : Mortality
        Any number of tables with exposures by age. Their deaths may be by age, or only a total.
    reference : Mortality, Fit, Posterior, FittedForecaster or Forecast
        Its rates count as exact, with a warning if they are far from that. If it has several populations, sexes or
        years, each table meets its own. A period meets the reference's rates pooled over its years.
    level : float
        The coverage of the exact Poisson interval.
    select : dict, optional
        Which population, sex and year of the reference to take, as in `{"year": 2010}`.
    total_deaths : number, dict or Series, optional
        The deaths at all ages, where the data have none by age or hide some: a number for one table, or one for each
        population. A total in a file's own row of totals is used without this.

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
    require_result(reference)
    reference = without_causes(reference)
    if isinstance(reference, Mortality):
        reference = without_limiting_age(reference)
    totals = _totals(require_data(data), total_deaths)
    about_reference: dict[str, list[Finding]] = {}

    def row(table: Table) -> pd.DataFrame:
        with collected_warnings() as texts:
            rates = reference_for(table, reference, select)
        about_reference[rates.label] = texts
        by_age, spread = expected_deaths(table, rates)
        expected = by_age.expected.sum()
        if not expected > 0:
            raise table.error("no deaths are expected, so there is no ratio.")
        about_reference[rates.label] += _about_uncertain_reference(expected, spread.variance)
        deaths = totals.get(table.population, table.stated_deaths)
        if deaths is None:
            require_complete(table, "deaths", "Give the deaths at all ages with total_deaths=.")
            deaths = table.columns["deaths"].sum()
        ratio = gamma_interval(np.array([deaths]), np.array([1 / expected]), level)
        return pd.DataFrame({"deaths": [deaths], "expected": [expected]}).join(_row(ratio))

    ratios = tabulate_each(data.tables, row)
    of_reference = summarise(about_reference, lead="In the reference, ")
    warn(of_reference)
    ratios.attrs["warnings"] += of_reference
    return ratios


def _about_uncertain_reference(expected: float, variance: float) -> list[Finding]:
    """Warn if the error of the expected deaths would widen the interval by over a quarter."""
    widening = np.sqrt(1 + variance / expected)
    if not widening > 1.25:
        return []
    text = (
        f"Its rates are uncertain, and the interval takes them as exact. Allowing for that, it would be about "
        f"{widening:.1f} times as wide. ml.excess does so."
    )
    return [Finding("uncertain reference", text)]


def _totals(data: Mortality, given: object) -> dict[str, float]:
    """Return the user's total of deaths for each population."""
    if given is None:
        return {}
    if len(data) > (1 if isinstance(given, Real) else len(data.populations)):
        raise DataError(
            f"total_deaths= is a number for one table, or a dict for one table of each population, but there are "
            f"{len(data)} tables. Narrow them with select(), or add them up with pool()."
        )
    named = {data.populations[0]: given} if isinstance(given, Real) else given
    totals: dict[str, float] = {}
    for population, total in by_population(named, data.populations, "total_deaths=").items():
        if not (isinstance(total, Real) and 0 <= float(total) < np.inf):
            raise DataError(f"total_deaths= must be a count of deaths, but for {population} it is {total!r}.")
        totals[population] = float(total)
    return totals


def gamma_interval(deaths: Array, weights: Array, level: float) -> tuple[float, float, float]:
    """Return a weighted sum of Poisson counts, with Fay and Feuer's (1997) limits: exact for equal weights."""
    from scipy.stats import gamma

    low, high = tails(level)
    total, variance, largest = float(deaths @ weights), float(deaths @ weights**2), weights.max()
    lower = gamma.ppf(low, total**2 / variance, scale=variance / total) if total > 0 else 0.0
    # The upper limit allows for one more death where it would count most.
    raised, raised_variance = total + largest, variance + largest**2
    return total, lower, gamma.ppf(high, raised**2 / raised_variance, scale=raised_variance / raised)


def _observed_rate(table: Table, people: _Standard, level: float) -> _Rate:
    if not table.has_counts:
        if ALL_CAUSE_YEARS in table.columns:  # one cause, whose own life table would mean nothing here
            ages, shares = people.merged(table.ages, table.end)
            rate = PER * merged_rates_of_a_cause(table, ages)["mx"] @ shares
        else:
            tables = compared(Mortality((table,)), table, with_draws=False, until=table.end)
            rate = _rates(tables, people, table.end).item()
        return _Rate(_ages_in_words(table.ages[0], table.end), rate, np.nan, np.nan)

    for count in ("deaths", "exposure"):
        require_complete(table, count)
    ages, shares = _without_empty_groups(table, *people.merged(table.ages, table.end))
    rows = np.searchsorted(table.ages, ages)
    deaths, exposure = (np.add.reduceat(table.columns[name], rows) for name in ("deaths", "exposure"))
    return _Rate(_ages_in_words(table.ages[0], table.end), *gamma_interval(deaths, PER * shares / exposure, level))


def _without_empty_groups(table: Table, ages: Array, shares: Array) -> tuple[Array, Array]:
    """Join each group that has nobody at risk to the one before, if it is very old or the standard has nobody."""
    rows = np.searchsorted(table.ages, ages)
    is_empty = np.add.reduceat(table.columns["exposure"], rows) == 0
    needs_a_rate = is_empty & (shares > 0) & (ages <= max(FIRST_SMOOTHED_AGE, ages[0]))
    if needs_a_rate.any() or is_empty.all():
        raise table.error(
            "there is nobody at risk. Merge ages with regroup(), or use ml.smr.", int(rows[np.argmax(needs_a_rate)])
        )
    if shares[is_empty].sum() > _NOTABLE_SHARE:
        text = (
            f"Nobody is at risk in the groups from age {spans(ages[is_empty])}, where {shares[is_empty].sum():.1%} "
            "of the standard are. They get the rate of the group before, so the result is too low."
        )
        warn([Finding("empty ages", text)])
    kept = np.flatnonzero(~is_empty)
    return ages[kept], np.add.reduceat(shares, kept)


def _modelled_rate(source: Result, table: Labelled, people: _Standard, level: float) -> _Rate:
    tables = compared(source, table, with_draws=True, until=0)  # only the ages fitted are used
    fitted_until = tables.life.fitted_until
    end = people.last_edge(tables.ages, fitted_until) if fitted_until < tables.end else tables.end
    drawn = central = _rates(tables, people, end)
    if tables.life.has_estimate:  # as a fit has, where a posterior or a forecast has the median of its draws
        central = _rates(compared(source, table, with_draws=False, until=0), people, end)
    lower, upper = np.quantile(drawn, tails(level))
    return _Rate(_ages_in_words(tables.ages[0], end), float(np.median(central)), lower, upper)


def _rates(tables: Compared, people: _Standard, end: float) -> Array:
    ages, shares = people.merged(tables.ages, end)
    return np.asarray(PER * merged_rates(tables, ages, end) @ shares)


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


def _row(values: tuple[float, ...]) -> pd.DataFrame:
    return pd.DataFrame([values], columns=["estimate", "lower", "upper"])


def _ages_in_words(first: float, end: float) -> str:
    return str(AgeGroup(first, end - first))
