"""One table of any result as the comparisons take it, and the deaths that another table would have had at its rates."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mortlab.bayes.law_model import LawModel
from mortlab.bayes.posterior import Posterior
from mortlab.comparing import age_structure
from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.fitting import diagnostics, search
from mortlab.fitting.life_tables import LawTables
from mortlab.fitting.likelihood import mean_deviance_at
from mortlab.fitting.many_fits import Fits
from mortlab.fitting.result import Bootstrap, Fit
from mortlab.forecasting.forecast import Forecast
from mortlab.lifetable.actuarial import Columns
from mortlab.lifetable.labels import KEYS, Label, Labelled, choose
from mortlab.lifetable.result import Result, labels_of, life_tables_of
from mortlab.lifetable.tables import ABOUT_THE_END, LifeTables
from mortlab.models.model import Model
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, require_known, shorten
from mortlab.support.findings import Finding, warn

Choice: TypeAlias = Mapping[str, Any] | None  # of a population, sex and year


class Compared(NamedTuple):
    """One table's `life` tables, and some of their columns as (draw, age)."""

    life: LifeTables
    draws: slice  # which of them the columns hold
    mx: Array
    weights: Array  # by which rates are merged into wider groups: an exposure, or else Lx
    when: str
    deaths: Array  # those counted in each age group, or zeros
    is_stationary: bool  # whether the weights are Lx

    @property
    def ages(self) -> Array:
        """The first age of each group."""
        return self.life.groups.ages

    @property
    def lx(self) -> Array:
        """The survivors to each group."""
        return self.life.shown["lx"][self.draws, 0]

    @property
    def ex(self) -> Array:
        """The life expectancy at the start of each group."""
        return self.life.shown["ex"][self.draws, 0]

    @property
    def end(self) -> float:
        """Where the data's last group ends."""
        return self.life.data_end

    @property
    def label(self) -> str:
        """The table in words."""
        return ", ".join(filter(None, {**self.life.labels[0].origin.facts(), "year": self.when}.values()))


class Law(NamedTuple):
    """A law and its (draw, parameter) values."""

    model: Model
    theta: Array


def require_result(source: object) -> None:
    """Refuse whatever has no life table."""
    if not isinstance(source, Result):
        raise DataError(f"Give a table, a fit, a posterior or a forecast, not a {type(source).__name__}.")


def checked_choice(choice: Choice) -> dict[str, Any]:
    """Return a selection as a dict of its own, or explain what one is."""
    if not isinstance(choice, Mapping | None):
        raise DataError(f"A selection is a dict, such as {{'year': 2010}}, not {choice!r}.")
    require_known("key of a selection", choice or {}, KEYS)
    return dict(choice or {})


def tables_in(source: Result) -> Sequence[Labelled]:
    """List the tables that a result holds. Of a model's account of the years fitted, keep those that have data."""
    require_result(source)
    labels = labels_of(source)
    return [label for label in labels if not isinstance(label, Label) or label.has_data] or labels


def chosen_table(source: Result, choice: Choice) -> Labelled:
    """Pick one of a result's tables."""
    require_result(source)
    labels, _ = choose(labels_of(source), **checked_choice(choice))
    by_key = zip(KEYS, zip(*(label.key for label in labels)))
    if example := {name: values[-1] for name, values in by_key if len(set(values)) > 1}:
        raise DataError(f"This result holds {len(labels):,} tables. Choose one with a selection such as {example}.")
    return labels[0]


def compared(source: Result, table: Labelled, *, with_draws: bool, until: float = np.inf) -> Compared:
    """Take one table, and issue the warnings that bear on its ages below `until`.

    A fit gives its estimate or, if asked for draws, the refits of a bootstrap.
    """
    life = life_tables_of(source, table, with_draws=with_draws and not isinstance(source, Mortality)).on_ages(None)
    is_end_unused = until <= min(life.fitted_until, life.observed_until)
    warn(each for each in life.warnings if not (is_end_unused and each.kind in (*ABOUT_THE_END, "extrapolation")))
    rows = slice(None)
    if life.has_estimate:
        rows = slice(1, None) if with_draws and not life.is_observed else slice(1)
    shown = life.shown
    columns = {name: shown[name][rows, 0] for name in ("mx", "Lx")}
    if life.is_observed and isinstance(table, Table):
        columns |= _as_counted(table, columns)
    deaths = np.zeros(len(life.groups.ages))
    if isinstance(table, Table) and table.has_counts:
        deaths = np.nan_to_num(table.columns["deaths"][-len(deaths) :])  # a fit's groups start at its first age
    is_stationary = not (life.is_observed and isinstance(table, Table) and table.has_counts)
    return Compared(life, rows, columns["mx"], columns["Lx"], table.when, deaths, is_stationary)


def law_of(source: Result, table: Compared) -> Law:
    """Return the parameters behind each of a table's draws."""
    if isinstance(table.life, LawTables):
        return Law(table.life.specification.model, table.life.thetas[table.draws])
    if not (isinstance(source, Posterior) and isinstance(source.model, LawModel)):
        raise DataError(
            "Only fits of a law have parameters and components to share a gap among, as from ml.fit('hn_2sn', table), "
            "ml.Bayesian or ml.Dynamic. For anything else use by='age'."
        )
    most_draws, space = 200, source.model.space
    row, column = source.panel.place_of(table.life.labels[0])
    values = source.state.spaced("state", min(most_draws, source.state.chains * source.state.length))[:, row, column]
    return Law(space.law, space.with_fixed(values))


def laws_at_close_optima(source: Result, table: Labelled) -> dict[int, Law]:
    """Return a fit's other optima that are about as good as its own, by their row in `local_optima()`."""
    fit = source[table.key] if isinstance(source, Fits) else source.fit if isinstance(source, Bootstrap) else source
    if not isinstance(fit, Fit):
        return {}
    likelihood, solution = fit.specification.likelihood, fit.solution
    # A gap in log-likelihood over the mean deviance is the same for any total of deaths, known or not.
    dispersion = mean_deviance_at(likelihood, solution.theta)
    return {
        row: Law(fit.model, optimum.theta[None])
        for row, optimum in enumerate(search.local_optima(likelihood, solution))
        if diagnostics.is_close(likelihood, solution, optimum, dispersion)
    }


@np.errstate(all="ignore")
def _as_counted(table: Table, life: Columns) -> Columns:
    """Return a table's own rates and exposures, so that merging its ages adds up its counts."""
    if not table.has_counts:
        return {}
    rates = table.columns["deaths"] / table.columns["exposure"]
    is_counted = np.isfinite(rates)
    exposure = np.where(is_counted, table.columns["exposure"], 0)
    return {"mx": np.where(is_counted, rates, life["mx"]), "Lx": exposure[None]}


AS_GOOD_AS_OPEN, _USUAL_OPEN_AGE, _WIDEST_GROUP = 100, 90, 15


class Deaths(NamedTuple):
    """The actual and the expected deaths in the groups that start at `ages`."""

    ages: Array
    actual: Array
    expected: Array


class Spread(NamedTuple):
    """The (draw, group) deaths expected, and each group's variance from the deaths counted behind the rates."""

    draws: Array
    of_counts: Array

    @property
    def variance(self) -> float:
        """That of the total: over the draws or, if there is only one, from the counts."""
        return float(self.draws.sum(axis=1).var() if len(self.draws) > 1 else self.of_counts.sum())


def shared_groups(ages: Array, end: float, standard_ages: Array, standard_end: float, standard: str) -> Array:
    """Return the first ages of the groups into which both sides can be merged, over the first side's whole range."""
    shared = np.intersect1d(ages[ages < end], standard_ages[standard_ages < standard_end])
    # Hardly anyone lives beyond this age, so a table that ends there may stand for one that goes on.
    both_reach_the_end = min(end, standard_end) >= AS_GOOD_AS_OPEN
    ends_fit = end == standard_end or (end < standard_end and end in standard_ages) or both_reach_the_end
    if not len(shared) or shared[0] != ages[0] or not ends_fit:
        edges = [f"{age:g}" for age in (*standard_ages[standard_ages < standard_end], standard_end)]
        raise DataError(
            f"The ages run from {ages[0]:g} to {end:g}, but the reference's groups ({standard}) do not start and end "
            f"there: their edges are {', '.join(edges[:3])} ... {', '.join(edges[-3:])}. Choose ages between two of "
            "those, with select(age=range(...))."
        )
    widths = np.diff(shared, append=min(end, max(shared[-1], _USUAL_OPEN_AGE)))
    if widths.max() > _WIDEST_GROUP:
        widest = int(np.argmax(widths))
        until = shared[widest + 1] if widest + 1 < len(shared) else end
        text = (
            f"The two sides share no finer group than ages {shared[widest]:g} to {until:g}. Differences of age "
            "within it are not taken out, so the result may be far off. Use finer ages."
        )
        warn([Finding("wide age group", text)])
    return shared


@np.errstate(all="ignore")
def merged_rates(tables: Compared, ages: Array, end: float) -> Array:
    """Return (draw, group) rates in wider groups, which start at some of the tables' own ages and stop at `end`."""
    inside, firsts = slice(np.searchsorted(tables.ages, end)), np.searchsorted(tables.ages, ages)
    weights = tables.weights[:, inside] + 1e-200  # a life table's tail can be empty
    deaths = np.add.reduceat(tables.mx[:, inside] * weights, firsts, axis=1)
    return np.asarray(deaths / np.add.reduceat(weights, firsts, axis=1))


def expected_deaths(table: Table, standard: Compared) -> tuple[Deaths, Spread]:
    """Apply the standard's median rates to the table's exposure, in the age groups that both have.

    The actual deaths are NaN wherever the table has none.
    """
    if "exposure" not in table.columns:
        has = "deaths" if "deaths" in table.columns else "rates"
        raise table.error(f"this needs its exposures by age, but it has only {has}.")
    ages = shared_groups(table.ages, table.end, standard.ages, standard.end, standard.label)
    require_complete(table, "exposure")
    counts = np.array([table.columns.get("deaths", np.full(len(table.ages), np.nan)), table.columns["exposure"]])
    deaths, exposure = np.add.reduceat(counts, np.searchsorted(table.ages, ages), axis=1)
    end = min(table.end, standard.end)
    draws = np.where(exposure > 0, exposure * merged_rates(standard, ages, end), 0)
    expected = np.median(draws, axis=0)
    if np.isnan(expected).any():
        raise table.error(f"{standard.label} has no rate at some of its ages. Select younger ones.")
    counted = np.add.reduceat(standard.deaths[standard.ages < end], np.searchsorted(standard.ages, ages))
    of_counts = np.divide(expected**2, counted, out=np.zeros(len(ages)), where=counted > 0)
    return Deaths(ages, deaths, expected), Spread(draws, of_counts)


def require_complete(table: Table, count: str, other_remedy: str = "") -> None:
    """Refuse a table whose deaths or exposure are missing at some age, and say which ages would do."""
    if count not in table.columns:
        raise table.error(f"it has no {count} by age. {other_remedy}".strip())
    is_missing = np.isnan(table.columns[count])
    if not is_missing.any():
        return
    row = int(np.argmax(is_missing))
    first_age, end = table.ages[0], table.ages[row]
    remedy = f"Keep the ages before it, with select(age=range({first_age:.0f}, {end:.0f}))." if row else ""
    raise table.error(f"the count of {count} is missing. {other_remedy or remedy}".strip(), row)


def reference_for(table: Table, reference: Result, select: Choice, *, with_draws: bool = False) -> Compared:
    """Pick the rates that a table is held against: those of its own population, sex and years, if there are several.

    A period of several years meets the reference's rates pooled over those years.
    """

    def rates_of(choice: Choice) -> Compared:
        label = chosen_table(reference, choice)
        rates = compared(reference, label, with_draws=with_draws, until=table.end)
        counted = age_structure.nearest_counts(reference, label)
        if counted is None or np.isnan(rates.weights).any():
            return rates
        warn(age_structure.about_life_table_rates(counted) if isinstance(reference, Forecast) else [])
        people = age_structure.projected_exposure(counted, label, rates.ages, np.median(rates.weights, axis=0))
        return rates._replace(weights=np.broadcast_to(people, rates.weights.shape), is_stationary=False)

    entries, chosen = tables_in(reference), checked_choice(select)
    populations = distinct(entry.population for entry in entries)
    if len(populations) > 1:
        if "population" not in chosen and table.population not in populations:
            raise table.error(
                f"the reference has {shorten(populations)}, but not this population. Choose one with "
                f"select={{'population': {populations[0]!r}}}."
            )
        entries, _ = choose(entries, chosen.setdefault("population", table.population))
    if len({entry.sex for entry in entries}) > 1:
        chosen.setdefault("sex", table.sex)
    if "year" in chosen or table.year is None or len({entry.year for entry in entries}) == 1:
        return rates_of(chosen)

    of_that_sex = [entry for entry in entries if entry.sex == chosen.get("sex")]
    shares = _shares_of_years(table, of_that_sex or entries)
    yearly = [rates_of({**chosen, "year": year}) for year in shares]
    if any(not np.array_equal(each.ages, yearly[0].ages) for each in yearly):
        raise table.error("the reference's age groups differ between its years. Align them with regroup().")
    weights = np.array([share * each.weights + 1e-200 for share, each in zip(shares.values(), yearly)])
    rates = np.average([each.mx for each in yearly], axis=0, weights=weights)
    deaths = np.sum([each.deaths for each in yearly], axis=0)
    return yearly[0]._replace(when=table.when, mx=rates, weights=weights.sum(axis=0), deaths=deaths)


def _shares_of_years(table: Table, entries: Sequence[Labelled]) -> dict[int | None, float]:
    """Find the reference's tables that cover this one's years, each with the share of its years that is wanted."""
    if any(entry.is_cohort != table.is_cohort for entry in entries):
        raise table.error("a birth cohort and a period share no years. Pick the reference's with select={'year': ...}.")
    same = [entry for entry in entries if entry.years_covered == table.years_covered]
    shares: dict[int | None, float] = {}
    for year in table.years_covered:
        covering = same or [entry for entry in entries if year in entry.years_covered]
        if not covering:
            raise table.error(f"the reference has no rates for {year}. Pick another year with select={{'year': ...}}.")
        # Where periods overlap, a year takes the one in whose middle it lies.
        nearest = covering[int(np.argmin([abs(np.mean(entry.years_covered) - year) for entry in covering]))]
        shares[nearest.year] = shares.get(nearest.year, 0) + 1 / len(nearest.years_covered)
    return shares
