"""A forecast's improvements, applied to the rates of another population.

With b the base's year, each path's rate at age x in year t becomes

    base(x) × forecast(x, t) / forecast(x, b).

So the base sets the level and the shape by age, and the forecast only how they change.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.forecasting.panel import Panel, Series, make_panel
from mortlab.forecasting.paths import Paths
from mortlab.lifetable import plausibility
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.lifetable.labels import Labelled, gathered
from mortlab.lifetable.result import Result, labels_of, life_tables_of
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError, distinct, period_label, shorten, spans
from mortlab.support.findings import Finding, collected_warnings, summarise


class Improvements(NamedTuple):
    """A forecast's `paths`, its `panel`, and its (series, year, age) rates in the `past`, which the paths continue."""

    panel: Panel
    paths: Paths
    past: Array
    rows: Mapping[Series, int]  # the series that may be used

    def at(self, row: int, time: float) -> Array:
        """Return one series' (path, age) rates at a time, on the straight line in logs between two steps."""
        is_known = np.isfinite(self.past[row]).all(axis=1)
        years = np.append(self.panel.years[is_known], self.paths.years)
        middles = self.panel.times(self.paths.years).middles(years)
        if not middles[0] - self.panel.period_length / 2 <= time <= middles[-1]:
            raise DataError(
                f"The base is for {time:g}, but the forecast has rates only from {years[0]} to {years[-1]}. Fit more "
                "years, forecast further, or state another with year=."
            )
        by_step = [*self.past[row, is_known], *self.paths.rates[:, row].swapaxes(0, 1)]
        place = float(np.interp(time, middles, np.arange(len(middles))))
        before, share = int(place), place % 1
        rates = by_step[before] ** (1 - share) * by_step[min(before + 1, len(years) - 1)] ** share
        return np.broadcast_to(rates, self.paths.rates[:, row, 0].shape)


class _BaseTable(NamedTuple):
    """One table of the base: its age groups, its estimate, its (draw, age) rates, and its warnings."""

    label: Labelled
    groups: AgeGroups
    estimate: Array
    draws: Array
    warnings: list[Finding]


def rebased(improvements: Improvements, base: Result, year: float | None) -> tuple[Panel, Paths]:
    """Return the new paths, and a panel that holds the base's own rates."""
    if not isinstance(base, Result):
        raise DataError(f"The base is a table, a fit or a posterior, not a {type(base).__name__}.")
    panel, paths, labels = improvements.panel, improvements.paths, _one_for_each_series(base)
    time, notes = _time_of(labels, year, panel)
    starts = [_start(base, label, panel.ages) for label in labels]
    ages = starts[0].groups.ages
    if any(not np.array_equal(start.groups.ages, ages) for start in starts):
        raise DataError("The base's tables have different age groups. Align them with regroup(), or rebase each alone.")

    middles = ages + np.where(np.isfinite(starts[0].groups.widths), (starts[0].groups.widths - 1) / 2, 0)
    columns = np.searchsorted(panel.ages, middles, side="right") - 1  # the forecast's group for each of the base's
    first_year = round(time - (panel.period_length - 1) / 2)
    is_kept = paths.years >= first_year
    if first_year >= paths.years[-1]:
        raise DataError(f"The forecast ends in {paths.years[-1]}, so it has nothing to add to a base for {time:g}.")
    order = np.random.default_rng(0).permutation(len(paths.rates))  # the base and the forecast may have had one seed
    by_series, warnings = [], {}
    for start in starts:
        row, about_match = _row_for(start.label, improvements.rows)
        at_base = improvements.at(row, time)[:, None, columns]
        factors = paths.rates[:, row][:, is_kept][..., columns] / np.maximum(at_base, 1e-12)
        by_series.append(factors * start.draws[order * len(start.draws) // len(order), None])
        warnings[", ".join(start.label.series)] = start.warnings + about_match  # the base's period is not kept

    if ages[-1] > panel.ages[-1]:
        text = f"Ages above {panel.ages[-1]:g} improve as the forecast's last age group does."
        notes.append(Finding("improvement at the oldest ages", text))
    if any(label.ages[0] < ages[0] for label in labels if isinstance(label, Table)) and ages[0] <= panel.ages[0]:
        notes.append(Finding("ages left out", f"The forecast starts at age {ages[0]:g}, so younger ages are left out."))
    own_panel = make_panel(_as_data(starts, base, first_year, panel), panel.step)
    rates = np.stack(by_series, axis=1).astype(np.float32)
    return own_panel, Paths(paths.years[is_kept], rates, tuple(summarise(warnings)), tuple(notes), may_narrow=True)


def about_excluded_years(base: Result, excluded: Sequence[Table]) -> list[Finding]:
    """Warn if the base is of years that the forecaster left out, as it would an epidemic."""
    left_out = {year for table in excluded for year in table.years_covered}
    shared = left_out & {year for label in labels_of(base) for year in label.years_covered}
    if not shared:
        return []
    text = (
        f"The base includes {spans(shared)}, which the forecaster left out. Whatever was unusual then stays in every "
        "year forecast. Take a base from ordinary years."
    )
    return [Finding("unusual base", text)]


def _one_for_each_series(base: Result) -> list[Labelled]:
    by_series = gathered(labels_of(base), lambda label: label.series)
    for series, labels in by_series.items():
        if len(labels) > 1:
            raise DataError(
                f"The base has {len(labels)} years of {', '.join(series)}. Keep one with select(year=), or sum data "
                "with pool(years=)."
            )
        if labels[0].is_cohort:
            raise DataError(f"The base must describe a period, but {labels[0].label} is a birth cohort.")
    return [labels[0] for labels in by_series.values()]


def _time_of(labels: Sequence[Labelled], year: float | None, panel: Panel) -> tuple[float, list[Finding]]:
    """Return the middle year of the base's period."""
    if year is not None:
        return float(year), []
    periods = {label.years_covered for label in labels}
    if len(periods) > 1:
        raise DataError(f"The base's tables are for {shorten(distinct(label.when for label in labels))}. Give year=.")
    if period := periods.pop():
        return float(np.mean(period)), []
    last = panel.years[-1:]
    text = f"The base states no year, so it is taken to be for {panel.in_words(last)}. year= gives another."
    return float(panel.times().middles(last)[0]), [Finding("year of the base", text)]


def _start(base: Result, label: Labelled, forecast_ages: Array) -> _BaseTable:
    with collected_warnings() as warnings:
        tables = life_tables_of(base, label, with_draws=False)
        if not tables.is_observed:
            tables = life_tables_of(base, label, with_draws=True)
    if np.isfinite(tables.known_until):
        raise DataError(
            f"{label.label} ends at age {tables.known_until:g}, too young to be a base. Fit older ages too."
        )
    tables = tables.in_rates(until=forecast_ages[-1])
    warnings += tables.warnings
    is_kept, rates = tables.groups.ages >= forecast_ages[0], tables.mx[:, 0]
    if tables.is_observed and isinstance(label, Table) and label.has_counts:
        error = plausibility.standard_error(lifetable.build(label).estimate(), label.columns["deaths"])
        notable_error = 0.15  # years
        if error > notable_error:
            text = (
                f"The base counts as exact, though its life expectancy has a standard error of {error:.2f} years. To "
                "include that, rebase on a fit or a posterior of it."
            )
            warnings.append(Finding("uncertain base", text))
    draws = rates[1:] if tables.has_estimate and len(rates) > 1 else rates
    draws = draws[np.isfinite(draws).all(axis=1)]
    estimate = tables.interval(rates, None)[0]
    return _BaseTable(label, tables.groups.take(is_kept), estimate[is_kept], draws[:, is_kept], warnings)


def _row_for(label: Labelled, rows: Mapping[Series, int]) -> tuple[int, list[Finding]]:
    """Choose the forecast's series: that of the base's own population if it has it, and of its sex."""
    series = [each for each in rows if each[0] == label.population] or list(rows)
    matching = [each for each in series if each[1] == label.sex] or series
    if len(matching) > 1:
        raise DataError(
            f"[{label.label}] could follow {shorten(' '.join(each) for each in matching)}. Choose first, with "
            "forecast.select(population=, sex=)."
        )
    ((_, sex),) = matching
    text = f"It follows the improvements of the sex {sex!r}, as the forecast has no other."
    return rows[matching[0]], [] if label.sex in (sex, "total") or sex == "total" else [Finding("other sex", text)]


def _as_data(starts: Sequence[_BaseTable], base: Result, year: int, panel: Panel) -> Mortality:
    """Return the base's rates as tables of one step of the forecast, with the sources of both."""
    tables, length = [], panel.period_length
    for label, groups, estimate, *_ in starts:
        ages, widths, period = frozen(groups.ages), frozen(groups.widths), period_label(year, year + length - 1)
        tables.append(Table(*label.series, year, ages, widths, {"mx": frozen(estimate)}, period))
    data = base if isinstance(base, Mortality) else getattr(base, "data", None)
    own_sources = data.sources if isinstance(data, Mortality) else ()
    return Mortality(tuple(tables), distinct([*own_sources, *panel.data.sources]))
