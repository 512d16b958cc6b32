"""The warnings about one series' paths: the check that every life table gets, and what only a forecast can get wrong.

Rates are (path, year, age), and `lived` is each path's life expectancy at the first age, as (path, year).
"""

from typing import NamedTuple

import numpy as np

from mortlab.display.names import Times
from mortlab.forecasting.history import History, name_of_years_lived, observed_years_lived
from mortlab.forecasting.panel import NO_YEAR, Panel
from mortlab.lifetable import plausibility
from mortlab.lifetable.draws import quantiles_of_draws
from mortlab.lifetable.plausibility import ROOM_FOR_PROGRESS
from mortlab.support.arrays import Array
from mortlab.support.errors import spans
from mortlab.support.findings import Finding, summarise


class SeriesPaths(NamedTuple):
    """One series' rates, their (year, age) medians over the paths, and the years lived."""

    rates: Array
    median_rates: Array
    lived: Array


def check_fitted(history: History, times: Times, years: Array, paths: SeriesPaths) -> list[Finding]:
    """Check a model's account of the years that it was fitted to."""
    seen, lived = history.observed, paths.lived
    implausible = _implausible_tables(history, times, years[seen], paths.median_rates[seen], 0)
    if history.is_raw:
        # The data's own life expectancy is mostly noise, so it is nothing to compare with.
        return implausible + _implausible_draws(history, lived[:, seen])
    fitted, observed = np.median(lived, axis=0)[seen], observed_years_lived(history)
    worst = int(np.argmax(np.abs(fitted - observed)))
    quantity = f"In {times.name(years[seen][worst])}, {name_of_years_lived(history)}"
    warnings = plausibility.check_agreement(fitted[worst], observed[worst], quantity)
    return warnings + implausible


def check_forecast(history: History, times: Times, years: Array, paths: SeriesPaths) -> list[Finding]:
    """Check the years after those."""
    rates, median_rates, lived = paths
    median_lived = np.median(lived, axis=0)
    if history.is_raw or history.observed.sum() < 2:
        # Such data are too noisy or too few to compare with, so the forecast's own start stands in for them.
        last_seen, against_data = median_lived[0], []
    else:
        last_seen = observed_years_lived(history)[-1]
        against_data = _runaway_rates(history, times.name(years[-1]), median_rates[-1])
        against_data += _leap(history, times, years[0], median_lived[0])
    return [
        *_implausible_tables(history, times, years, median_rates, ROOM_FOR_PROGRESS),
        *against_data,
        *_reversal(history, times, years, rates, median_rates),
        *_fall(history, times.name(years[-1]), median_lived[-1], last_seen),
        *_implausible_paths(history, times, years, lived, last_seen),
        *_narrowing(history, times, years, lived),
    ]


def many_zeros(panel: Panel) -> list[Finding]:
    """Warn of sparse data for a model of log rates, to which a zero is only a guess at half a death."""
    warnings = {}
    large_share = 0.05
    for history in panel.histories:
        zeros = history.mx[history.observed][:, _is_watched(history)] == 0
        if zeros.size and zeros.mean() > large_share:
            text = (
                f"{zeros.mean():.0%} of the death rates are zero, so a model of their logarithms mostly fits noise. "
                "Merge ages with regroup('abridged'), sum areas with pool(by=), or try ml.LawTrend('siler')."
            )
            warnings[history.label] = [Finding("many zeros", text)]
    return summarise(warnings)


def excluded_without_rates(rates: Array, panel: Panel) -> list[Finding]:
    """Say why (path, series, year, age) rates are NaN in excluded years. Only some models fill them in."""
    warnings = {}
    for row, history in enumerate(panel.histories):
        is_empty = panel.is_excluded(history) & np.isnan(rates[0, row]).all(axis=-1)
        if is_empty.any():
            text = (
                f"The answers for {panel.in_words(panel.years[is_empty])} are NaN, since this model has no rates for "
                "what exclude_years leaves out. Take those from the data. A forecast has rates in every year."
            )
            warnings[history.label] = [Finding("excluded years", text)]
    return summarise(warnings)


def hold_invalid_paths(rates: Array, panel: Panel, cause: str) -> tuple[list[Finding], list[Finding]]:
    """Repair (path, series, year, age) rates in place. Return warnings and notes that count the paths repaired."""
    many, few = {}, {}
    many_held_paths = 0.05  # fewer fit in one tail of a 90% interval
    for row, history in enumerate(panel.histories):
        held = _hold_invalid(rates[:, row], history.last(history.mx)).sum()
        text = f"In {held:,} of {len(rates):,} paths {cause} in some years. There they keep their last valid rates."
        if held > many_held_paths * len(rates):
            advice = "This distorts the intervals. A shorter horizon has fewer such paths."
            many[history.label] = [Finding("invalid paths", f"{text} {advice}")]
        elif held:
            few[history.label] = [Finding("invalid paths", text)]
    return summarise(many), summarise(few)


def _is_watched(history: History) -> Array:
    """Say which ages have enough people for their own rates to mean something."""
    oldest_watched = 90
    return history.ages < min(oldest_watched, history.known_until)


def _hold_invalid(rates: Array, start: Array) -> Array:
    """Give each year of a path that has no valid rates those of the year before, or in the first year `start`.

    Returns whether each path was held in any year.
    """
    is_valid = np.all(np.isfinite(rates) & (rates >= 0), axis=-1) & (rates[..., -1] > 0)
    for year in np.flatnonzero(~is_valid.all(axis=0)):
        invalid = ~is_valid[:, year]
        rates[invalid, year] = rates[invalid, year - 1] if year else start
    was_held: Array = ~is_valid.all(axis=1)
    return was_held


def _implausible_tables(history: History, times: Times, years: Array, rates: Array, room: float) -> list[Finding]:
    """Give each kind of warning once, as it is in the last year that has it. Here `rates` are (year, age)."""
    tables = history.life_tables(rates)
    failing: dict[str, list[int]] = {}
    latest: dict[str, str] = {}
    for index, year in enumerate(years):
        table = {name: values[index] for name, values in tables.items()}
        for warning in plausibility.check(history.ages, table, room=room):
            failing.setdefault(warning.kind, []).append(year)
            latest[warning.kind] = warning.text
    warnings = []
    for kind, (*earlier, last) in failing.items():
        since = f" This first happens in {times.name(earlier[0])}." if earlier else ""
        when = "" if last == NO_YEAR else f"In {times.name(last)}: "
        warnings.append(Finding(kind, f"{when}{latest[kind]}{since}"))
    return warnings


def _runaway_rates(history: History, when: str, rates: Array) -> list[Finding]:
    highest = np.nanmax(history.mx, axis=0)
    runaway = 10  # a multiple of the highest rate ever seen at an age
    running_away = _is_watched(history) & (highest > 0) & (rates > runaway * highest)
    if not running_away.any():
        return []
    text = (
        f"By {when} the death rates at ages {spans(history.ages[running_away])} are over {runaway} times the highest "
        "ever observed there. Noise or a passing rise has been taken for a trend: fit more years, or wider age groups."
    )
    return [Finding("runaway rates", text)]


def _reversal(history: History, times: Times, years: Array, rates: Array, median_rates: Array) -> list[Finding]:
    """Look, in bands of ten years of age, for a steady trend of the data that the forecast turns round."""
    years_of_trend, fewest_for_a_trend = 30, 6
    is_recent = history.observed & (history.years > history.last(history.years) - years_of_trend)
    if is_recent.sum() < fewest_for_a_trend:
        return []
    past = history.mx[is_recent]
    is_usable = _is_watched(history) & np.isfinite(past).all(axis=0) & (past.sum(axis=0) > 0)
    bands = np.array([_band_of(age) for age in history.ages])
    turns, least_turn = {}, 0.05  # in a log rate
    for band in np.unique(bands[is_usable]):
        in_band = is_usable & (bands == band)
        trend = _steady_trend(history.years[is_recent], past[:, in_band].mean(axis=1))
        # Simulation error needs more quantiles, which are slow, and it can only make a turn count for less.
        if trend and _turned(_band_logs(median_rates[:, in_band]), np.sign(trend)).max() > least_turn:
            turns[int(band)] = trend, *_turn(rates[:, :, in_band], np.sign(trend))
    reversed_bands = {band: each for band, each in turns.items() if each[2] > least_turn}
    if not reversed_bands:
        return []
    ages = [age for age in range(int(history.ages[-1]) + 10) if _band_of(age) in reversed_bands]
    trend, turn, _ = max(reversed_bands.values(), key=lambda each: each[1])
    before, after = ("fell", "rise") if trend < 0 else ("rose", "fall")
    start, end = times.name(history.years[is_recent][0]), times.name(years[-1])
    text = (
        f"The forecast reverses a steady trend at ages {spans(ages)}. Death rates that {before} by {abs(trend):.1%} a "
        f"year from {start} {after} by up to {abs(np.expm1(-np.sign(trend) * turn)):.0%} before "
        f"{end}. That comes from the model's form, and not from those years. Compare another forecaster."
    )
    return [Finding("reversal", text)]


def _band_of(age: float) -> int:
    """Return the decade of an age. Infants would outweigh the rest of theirs, so they are a band of their own."""
    return -1 if age < 1 else int(age // 10)


def _steady_trend(years: Array, rates: Array) -> float:
    """Return the yearly change of the log rates if it is clear, and alike in each third of the years. Else give 0."""
    if not np.all(rates > 0):
        return 0.0
    logs = np.log(rates)
    slope = _slope(years, logs)
    residuals = logs - slope * years
    error = np.sqrt(residuals.var() / years.var() / (len(years) - 2))
    thirds = zip(np.array_split(years, 3), np.array_split(logs, 3))
    is_steady = all(_slope(own_years, own_logs) * slope > 0 for own_years, own_logs in thirds)
    slowest_trend, clear = 0.004, 6  # a yearly change of a log rate, and a number of its standard errors
    is_clear = abs(slope) > max(slowest_trend, clear * error)
    return slope if is_steady and is_clear else 0.0


def _slope(years: Array, logs: Array) -> float:
    """Return that of the least-squares line."""
    centred = years - years.mean()
    return float(centred @ (logs - logs[0]) / (centred @ centred))


def _turn(rates: Array, direction: float) -> tuple[float, float]:
    """Return how far a band's median rates move against a direction, in logs: in all, and beyond simulation error.

    `rates` is (path, year, age). The medians are those of each age, which are what a forecast shows.
    """
    lower, median, upper = _band_logs(quantiles_of_draws(rates, [0.16, 0.5, 0.84]))
    error = 1.25 * (upper - lower) / 2 / np.sqrt(len(rates))  # the standard error of a median
    turned = _turned(median, direction)
    return float(turned.max()), float(np.max(turned - 2 * error))


def _band_logs(rates: Array) -> Array:
    """Return the log of the mean of a band's (..., age) rates."""
    return np.asarray(np.log(np.maximum(rates.astype(float).mean(axis=-1), np.finfo(float).tiny)))


def _turned(logs: Array, direction: float) -> Array:
    """Return how far each year has moved against a direction, from the furthest point before it."""
    against = -direction * logs
    return np.asarray(against - np.minimum.accumulate(against))


def _leap(history: History, times: Times, year: int, median: float) -> list[Finding]:
    """Check that a forecast starts about where the data end."""
    years, observed = history.years[history.observed], observed_years_lived(history)
    yearly_change = np.median(np.abs(np.diff(observed)) / np.diff(years))
    if abs(median - observed[-1]) <= plausibility.LARGEST_LACK_OF_FIT + 2 * yearly_change * (year - years[-1]):
        return []
    text = (
        f"The forecast does not start where the data end: {name_of_years_lived(history)} leaps from "
        f"{observed[-1]:.1f} in {times.name(years[-1])} to {median:.1f} in {times.name(year)}. "
        "Compare the fitted years with the data."
    )
    return [Finding("leap", text)]


def _fall(history: History, when: str, median: float, last_seen: float) -> list[Finding]:
    steep_fall = 0.08  # a share of the last life expectancy observed
    if median > (1 - steep_fall) * last_seen:
        return []
    text = (
        f"The forecast has {name_of_years_lived(history)} fall from {last_seen:#.3g} to {median:#.3g} by {when}. "
        "It carries on a decline, a shock or mere noise in the years fitted, and none of these tends to last."
    )
    return [Finding("fall", text)]


_MANY_PATHS = 0.025  # a share of them


def _implausible_paths(history: History, times: Times, years: Array, lived: Array, last_seen: float) -> list[Finding]:
    """Check the ends of the intervals, which may stray further than the median."""
    collapse = 0.3  # a share of the last life expectancy observed
    lowest = (1 - collapse) * last_seen
    highest = plausibility.longest_life(history.ages[0], 2 * ROOM_FOR_PROGRESS)
    shares = np.mean((lived < lowest) | (lived > highest), axis=0)
    worst = int(np.argmax(shares))
    if shares[worst] <= _MANY_PATHS:
        return []
    about_old_ages = ""
    few_deaths_above = 100  # an age
    if history.ages[0] < few_deaths_above < history.ages[-1]:
        kept = [int(age) for age in history.ages if age <= few_deaths_above]
        is_single = np.all(np.diff(kept) == 1)
        merging = f"regroup(range({kept[0]}, {kept[-1] + 1}))" if is_single else f"regroup({kept})"
        about_old_ages = f"The few deaths of the oldest ages may be the cause: merge those with {merging}. "
    text = (
        f"In {times.name(years[worst])}, {shares[worst]:.0%} of the paths put {name_of_years_lived(history)} "
        f"below {lowest:.0f} or above {highest:.0f}, so the intervals mean little. "
        f"{about_old_ages}Leave out any years of war or epidemic with exclude_years=, shorten the horizon, or try "
        "another forecaster."
    )
    return [Finding("implausible paths", text)]


def _implausible_draws(history: History, lived: Array) -> list[Finding]:
    highest = plausibility.longest_life(history.ages[0], ROOM_FOR_PROGRESS)
    share = np.mean(lived > highest, axis=0).max(initial=0)
    if not _MANY_PATHS < share < 0.5:  # beyond a half, the median has a warning
        return []
    text = (
        f"{share:.0%} of the draws put {name_of_years_lived(history)} above {highest:.0f}. The data are too few for so "
        "weak a prior. Sum years or areas with pool(), or learn a prior from larger populations with ml.learn_prior."
    )
    return [Finding("implausible draws", text)]


def _narrowing(history: History, times: Times, years: Array, lived: Array) -> list[Finding]:
    fewest_paths_for_widths = 100
    # Years lived within a few ages have a ceiling, so their interval rightly narrows as they near it.
    if len(lived) < fewest_paths_for_widths or np.isfinite(history.known_until):
        return []
    lower, upper = np.quantile(lived, [0.05, 0.95], axis=0)
    widths = upper - lower
    first, last = times.name(years[0]), times.name(years[-1])
    long_horizon, least_growth = 30, 1.3  # years, and a multiple of the first year's interval
    narrower = 0.7  # of the widest interval before it
    if years[-1] - years[0] >= long_horizon and widths[0] > 0.01 and narrower < widths[-1] / widths[0] < least_growth:
        text = f"The 90% interval for {last} is hardly wider than that for {first}, so it is too narrow."
        return [Finding("narrowing", text)]
    widest = int(np.argmax(widths))
    if widths[-1] >= narrower * widths[widest] or widths[widest] < 0.01:
        return []
    text = (
        f"The 90% interval for {name_of_years_lived(history)} narrows from {widths[widest]:.2g} years "
        f"in {times.name(years[widest])} to {widths[-1]:.2g} in {last}. The far future is no more certain than the "
        "near, so the later intervals are too narrow."
    )
    return [Finding("narrowing", text)]
