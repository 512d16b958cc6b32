"""`ml.excess`: the deaths beyond those that a baseline expects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.comparing.causes import without_causes
from mortlab.comparing.sources import (
    Choice,
    Compared,
    checked_choice,
    expected_deaths,
    reference_for,
    require_complete,
    tables_in,
)
from mortlab.data.mortality import Mortality, require_data, without_limiting_age
from mortlab.data.old_ages import LATEST_SMOOTHING_START
from mortlab.data.table import Table
from mortlab.display import excess as drawing
from mortlab.display.progress import shows_progress
from mortlab.forecasting.fitted import FittedForecaster
from mortlab.forecasting.forecast import Forecast, share_of_noise_held
from mortlab.lifetable.actuarial import age_index
from mortlab.lifetable.labels import times_of
from mortlab.lifetable.result import Result, tabulate_each
from mortlab.support.arrays import Array, as_ages
from mortlab.support.errors import require_known, spans, tails
from mortlab.support.findings import Finding, collected_warnings, summarise, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 4000


@shows_progress("Excess deaths")
def excess(
    observed: Mortality,
    baseline: Result,
    level: float = 0.95,
    *,
    measure: str = "deaths",
    by: str | Sequence[float] | None = None,
    select: Choice = None,
    seed: int = 0,
    plot: bool = False,
    ax: Axes | None = None,
) -> pd.DataFrame:
    """Find the deaths beyond those expected at the baseline's rates, with the exposure that was observed.

    The interval covers the baseline's own uncertainty and the chance in the number of deaths. So in an ordinary year it
    should hold zero. Only a forecast's uncertainty includes how much ordinary years differ.

    Parameters
    ----------
    observed : Mortality
        Any number of tables, with deaths and exposures.
    baseline : Forecast, or any other result
        Each table meets the baseline's rates for its own population, sex and years. A period meets those of all its
        years. A baseline of one population serves for any other, with a warning. One of a single period that is no
        forecast serves for any year.
    level : float
        The intervals' coverage.
    measure : "deaths", "p_score" or "years_lost"
        The excess as a count, as a percentage of the deaths expected, or with each death weighted by the baseline's
        life expectancy at that age.
    by : "age" or list of numbers, optional
        In place of the total, give a row for each age group that both sides share, or for the bands that start at these
        ages. Bands are summed after the comparison, which is more exact than regrouping the data.
    select : dict, optional
        Which population, sex and year of the baseline to take, as in `{"year": 2019}`.
    seed : int
        That of the simulated deaths behind the intervals.
    plot : bool
        Whether to draw the result too.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    DataFrame
        The columns are population, sex, year, any age, deaths, expected, and the measure's estimate, lower and upper.
        If any table covers several years, the column period names them.

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male")
    >>> baseline = ml.fit(ml.LeeCarter(), men.select(year=range(1990, 2012))).forecast(1, seed=1)
    >>> found = ml.excess(men.select(year=2012), baseline, measure="p_score")
    >>> bool(found["lower"].item() < 0 < found["upper"].item())
    True
    """
    tails(level)
    require_known("measure", [measure], drawing.MEASURES)
    if isinstance(by, str):
        require_known("value of by", [by], ["age"])
    observed, baseline = require_data(without_causes(observed)), without_causes(baseline)
    if isinstance(baseline, Mortality):
        baseline = without_limiting_age(baseline)
    about_baseline: dict[str, list[Finding]] = {}

    def rows_of(table: Table) -> pd.DataFrame:
        _require_a_match(table, baseline, select)
        require_complete(table, "deaths")
        with collected_warnings() as warnings:
            central, drawn = (reference_for(table, baseline, select, with_draws=each) for each in (False, True))
        about_baseline[central.label] = warnings + _about_its_kind(baseline, drawn)
        warn(_about_the_match(table, central) + _about_merging(table, central))
        # A table's numbers do not depend on which others are in the call.
        rng = np.random.default_rng([seed, *table.label.encode()])
        noise_held = 0.0
        if isinstance(baseline, Forecast):
            noise_held = share_of_noise_held(baseline, drawn.life.labels[0].series, table)
        ordinary = _ordinary_deaths(table, central, drawn, noise_held, rng)
        return _excess_of(table, central, ordinary, measure, by, level)

    with collected_warnings() as issued:
        frame = tabulate_each(observed.tables, rows_of)
    of_baseline = summarise(about_baseline, lead="In the baseline, ")
    warn([*issued, *of_baseline])
    frame.attrs["warnings"] += of_baseline
    times = times_of(observed.tables)
    frame = times.with_periods(frame)
    if plot or ax is not None:
        drawing.plot(ax, frame, times, measure, level)
    return frame


def _require_a_match(table: Table, baseline: Result, select: Choice) -> None:
    """Refuse the other sex, and a forecast of other years, which a mere reference for a ratio may be."""
    entries, chosen = tables_in(baseline), checked_choice(select)
    if "sex" not in chosen and table.sex not in {entry.sex for entry in entries}:
        remedy = "data of this sex" if table.sex != "total" else "data.both_sexes()"
        raise table.error(f"the baseline has no rates for the sex {table.sex!r}. Fit it to {remedy}.")
    is_later = table.year is not None and all(table.year > (entry.year or 0) for entry in entries)
    if "year" not in chosen and isinstance(baseline, FittedForecaster) and is_later:
        raise table.error("the baseline ends before it. Give its forecast(), from data that end before this table.")
    if "year" not in chosen and isinstance(baseline, Forecast):
        periods = [entry.years_covered for entry in entries]
        within = {year for period in periods if set(period) <= set(table.years_covered) for year in period}
        if not within or within != set(table.years_covered):
            raise table.error(
                f"the baseline is for {times_of(entries).in_words(baseline.years)}, which does not make up this "
                "table's whole period. Forecast these years, or align the two with select() or pool(years=)."
            )


def _about_the_match(table: Table, baseline: Compared) -> list[Finding]:
    if table.series == baseline.life.labels[0].series:
        return []
    text = (
        f"Its baseline is that of {baseline.label}. So the usual difference between the two counts as excess, and the "
        "interval does not allow for it."
    )
    return [Finding("other population", text)]


def _about_merging(table: Table, baseline: Compared) -> list[Finding]:
    """Warn if the baseline's rates are merged into wide groups with no knowledge of the people in them."""
    ages = baseline.ages[(baseline.ages >= table.ages[0]) & (baseline.ages < min(table.end, LATEST_SMOOTHING_START))]
    if not baseline.is_stationary or np.isin(ages, table.ages).all():
        return []
    text = (
        "Its age groups are wider than the baseline's, which has no counts, so a life table's age structure stands in "
        "within them. In groups of ten years that can raise the deaths expected by several per cent. Use finer ages."
    )
    return [Finding("merged rates", text)]


def _about_its_kind(baseline: Result, drawn: Compared) -> list[Finding]:
    if isinstance(baseline, Forecast) and len(drawn.mx) > 1:
        return []
    text = (
        "It is no forecast, so the intervals leave out the trend, and how much ordinary years differ. They will often "
        "exclude zero in an ordinary year. Fit a forecaster to the years before, and give its forecast."
    )
    return [Finding("baseline is no forecast", text)]


@np.errstate(all="ignore")
def _ordinary_deaths(
    table: Table, central: Compared, drawn: Compared, noise_held: float, rng: np.random.Generator
) -> Array:
    """Simulate (draw, age) deaths at the baseline's rates, whose draws hold this share of the Poisson variance."""
    (deaths, _), (_, spread) = expected_deaths(table, central), expected_deaths(table, drawn)
    means = spread.draws[np.arange(_DRAWS) % len(spread.draws)]
    if central.life.is_observed:  # its own deaths are Poisson counts too
        counted = np.where(spread.of_counts > 0, deaths.expected**2 / spread.of_counts, 1e12)
        means = means * rng.gamma(counted, 1 / counted, means.shape)
    means = np.nan_to_num(means)
    chance = rng.poisson(means) - means
    # A forecast's noise is continuous, which few deaths are not, and at the oldest ages it is that of smoothed rates.
    many_deaths = 20
    ends = np.append(deaths.ages[1:], table.end)
    is_held = (deaths.expected >= many_deaths) & (ends <= LATEST_SMOOTHING_START)
    return np.asarray(means + np.sqrt(1 - noise_held * is_held) * chance)


@np.errstate(all="ignore")
def _excess_of(
    table: Table, central: Compared, ordinary: Array, measure: str, by: str | Sequence[float] | None, level: float
) -> pd.DataFrame:
    deaths, _ = expected_deaths(table, central)
    firsts = _first_rows(table, deaths.ages, by)

    def summed(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, firsts, axis=-1))

    def measured(expected: Array) -> Array:
        if measure == "years_lost":
            return summed((deaths.actual - expected) * _years_left(table, central, deaths.ages))
        scale = 100 / summed(deaths.expected) if measure == "p_score" else 1
        return np.asarray(summed(deaths.actual - expected) * scale)

    lower, upper = np.quantile(measured(ordinary), tails(level), axis=0)
    columns = {"deaths": summed(deaths.actual), "expected": summed(deaths.expected)}
    frame = pd.DataFrame({**columns, "estimate": measured(deaths.expected), "lower": lower, "upper": upper})
    return frame if by is None else frame.set_index(age_index(deaths.ages[firsts])).reset_index()


def _first_rows(table: Table, ages: Array, by: str | Sequence[float] | None) -> Array:
    """Return the position among these age groups at which each row of the result starts."""
    if by is None:
        return np.array([0])
    if isinstance(by, str):
        return np.arange(len(ages))
    bands = as_ages("by", by)
    if bands.ndim != 1 or not len(bands) or bands[0] != ages[0] or np.any(np.diff(bands) <= 0):
        raise table.error(f'by= takes "age", or the rising first ages of the bands, starting with {ages[0]:g}.')
    if not np.isin(bands, ages).all():
        raise table.error(
            f"no band can start at {spans(np.setdiff1d(bands, ages))}. The groups start at {spans(ages)}."
        )
    return np.searchsorted(ages, bands)


def _years_left(table: Table, baseline: Compared, ages: Array) -> Array:
    """Return the baseline's mean life expectancy at the moment of death, among its deaths in each group."""
    ex, lx = np.median(baseline.ex, axis=0), np.median(baseline.lx, axis=0)
    if np.isnan(ex).all():
        raise table.error("the baseline ends too young to have a life expectancy, so no years lost can be counted.")
    is_inside = baseline.ages < table.end
    at_death = np.append((ex[:-1] + ex[1:]) / 2, ex[-1])[is_inside]
    dying, firsts = -np.diff(lx, append=0)[is_inside] + 1e-100, np.searchsorted(baseline.ages, ages)
    return np.asarray(np.add.reduceat(dying * at_death, firsts) / np.add.reduceat(dying, firsts))
