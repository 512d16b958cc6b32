"""Years of war, epidemic or faulty data, which a forecaster would mistake for part of the trend.

A run of years is unusual if its life expectancy lies far from a robust line through the years around it, and if it
begins or ends with a jump. The jump tells a shock from a trend that merely bends.
"""

from typing import NamedTuple

import numpy as np

from mortlab.forecasting.history import (
    History,
    lived_under,
    name_of_years_lived,
    observed_years_lived,
    worth_of_one_percent,
)
from mortlab.forecasting.panel import Panel
from mortlab.lifetable.labels import times_of
from mortlab.support.arrays import Array
from mortlab.support.errors import shorten
from mortlab.support.findings import Finding, summarise

FEWEST_YEARS = 6
# In standard deviations of an ordinary step's change: what sets a year or a step apart, and a shock's least depth.
_APART, _SHOCK = 2.5, 5.0
_MAD_TO_SD = 1.4826
# Unusual years matter if they move a forecast as much as 5% in all death rates would, or widen its interval by half.
_SHIFT_THAT_MATTERS, _WIDENING_THAT_MATTERS = 5, 0.5


class Shock(NamedTuple):
    """The unusual years of the series in a panel's `row`, and how far each lies above its trend, in years of life."""

    row: int
    history: History
    years: Array
    departures: Array


class Effect(NamedTuple):
    """What the unusual years do to one series' forecast. A `size` above 1 matters."""

    size: float
    text: str


def find_shocks(panel: Panel) -> list[Shock]:
    """Look in every series that is long enough."""
    # However smooth a series looks, an ordinary year's change is taken to be that of at least 1.2% in all death rates.
    least_percent = 1.2
    shocks = []
    for row, history in enumerate(panel.histories):
        seen = history.observed
        if seen.sum() < FEWEST_YEARS or history.is_raw:
            continue
        least_noise = least_percent * worth_of_one_percent(history) * np.sqrt(history.step)
        departures = _departures(np.flatnonzero(seen), observed_years_lived(history), least_noise)
        is_unusual = departures != 0
        if is_unusual.any():
            shocks.append(Shock(row, history, history.years[seen][is_unusual], departures[is_unusual]))
    return shocks


def about_the_last_period(panel: Panel, shocks: list[Shock]) -> list[Finding]:
    """Warn where data in periods end in a fall of life expectancy. They are too few to show whether it is a shock."""
    warnings = {}
    fewest_periods = 4  # two earlier changes give a spread
    for row, history in enumerate(panel.histories):
        years = history.years[history.observed]
        is_known = any(shock.row == row and years[-1] in shock.years for shock in shocks)
        if panel.period_length <= 1 or len(years) < fewest_periods or is_known:
            continue
        lived = observed_years_lived(history)
        *earlier, last = np.diff(lived)
        is_large = -last > _SHIFT_THAT_MATTERS * worth_of_one_percent(history)
        if is_large and np.mean(earlier) - last > _APART * np.std(earlier, ddof=1):
            table = history.data.tables[-1]
            text = (
                f"In the last period, {table.when}, {name_of_years_lived(history)} falls from {lived[-2]:.1f} to "
                f"{lived[-1]:.1f}. Periods cannot show whether that is a passing shock, so the model takes it for "
                f"part of the trend. Fit single years, or give it exclude_years={list(table.years_covered)}."
            )
            warnings[history.label] = [Finding("last period", text)]
    return summarise(warnings)


def too_short_to_tell(panel: Panel) -> list[Finding]:
    """Warn of the series that are not long enough."""
    counts = {history.label: int(history.observed.sum()) for history in panel.histories}
    short = [label for label, count in counts.items() if count < FEWEST_YEARS]
    if not short:
        return []
    steps = "years" if panel.period_length <= 1 else "periods"
    text = (
        f"{shorten(short, 4)}: with only {min(counts.values())} {steps} of data, a trend cannot be told from an "
        f"unusual year. Fit at least {FEWEST_YEARS}, and far more for a long forecast."
    )
    return [Finding("few years", text)]


def all_years(shocks: list[Shock]) -> list[int]:
    """List the years that are unusual in any series."""
    return sorted({int(year) for shock in shocks for year in shock.years})


def describe(shocks: list[Shock]) -> str:
    """Say which years of which series are unusual, and by how much."""
    parts = []
    for shock in shocks:
        largest = shock.departures[np.argmax(np.abs(shock.departures))]
        side = "above" if largest > 0 else "below"
        when = times_of(shock.history.data.tables).in_words(shock.years)
        parts.append(f"{shock.history.label} in {when} (up to {abs(largest):.2g} years {side})")
    return f"Unusual years, with {name_of_years_lived(shocks[0].history)} far off its trend: {shorten(parts, 4)}."


def largest_effect(shocks: list[Shock], with_them: Array, without_them: Array, other_panel: Panel) -> Effect:
    """Compare two forecasts' (path, series, age) rates in one year. The second was made from `other_panel`."""
    effects = []
    for shock in shocks:
        lived = lived_under(shock.history, with_them[:, shock.row])
        other_lived = lived_under(other_panel.histories[shock.row], without_them[:, shock.row])
        effects.append(_effect(shock.history, lived, other_lived))
    return max(effects, key=lambda effect: effect.size)


def _effect(history: History, with_them: Array, without_them: Array) -> Effect:
    median, lower, upper = np.quantile(with_them, [0.5, 0.05, 0.95])
    other_median, other_lower, other_upper = np.quantile(without_them, [0.5, 0.05, 0.95])
    shift = abs(median - other_median) / worth_of_one_percent(history)
    widening = (upper - lower) / max(other_upper - other_lower, 1e-9) - 1
    text = (
        f"{name_of_years_lived(history)} of {history.label} is {median:.1f} ({lower:.1f} to {upper:.1f}) "
        f"with them, and about {other_median:.1f} ({other_lower:.1f} to {other_upper:.1f}) without."
    )
    return Effect(max(shift / _SHIFT_THAT_MATTERS, widening / _WIDENING_THAT_MATTERS), text)


def _departures(times: Array, values: Array, least_noise: float) -> Array:
    """Return each value's distance from its trend, or 0 if it is no part of a shock."""
    trend, slopes, noise = _local_lines(times, values, least_noise)
    residuals, gaps = values - trend, np.diff(times)
    jumps = (np.diff(values) - slopes[1:] * gaps) / np.sqrt(gaps) / noise[1:]
    jump_in, jump_out = np.append(0, jumps), np.append(jumps, 0)
    sides = np.sign(residuals) * (np.abs(residuals) > _APART * noise)
    departures = np.zeros(len(values))
    longest_rise = 2  # steps
    # The deeper a shock, the less abruptly it need begin: depth times jump must exceed this. It admits the slow start
    # of the First World War in Britain, and few of the winters of flu since 1950.
    depth_times_jump = 18
    for run in np.split(np.arange(len(values)), np.flatnonzero(np.diff(sides)) + 1):
        side = sides[run[0]]
        away, back = side * jump_in[run], -side * jump_out[run]
        depth, jump = np.max(side * residuals[run] / noise[run]), max(away.max(), back.max())
        if not (depth > _SHOCK and jump > _APART and depth * jump > depth_times_jump):
            continue
        # Life expectancy leaps up for good in a recovery, and only briefly if some deaths went uncounted.
        is_recovery = len(run) > longest_rise or sides[max(run[0] - 1, 0)] < 0
        if side > 0 and is_recovery:
            continue
        first = 0
        if run[0] > 0:
            # Life expectancy that only stops rising also leaves its line, but that is a slowdown and no shock.
            has_moved = side * (values[run] - values[run[0] - 1]) > _APART * noise[run]
            if not has_moved.any():
                continue
            # Years that had drifted off the line before the first sharp change are ordinary.
            first = int(np.argmax((away > _APART) & has_moved))
        departures[run[first:]] = residuals[run[first:]]
    return departures


def _local_lines(times: Array, values: Array, least_noise: float) -> tuple[Array, Array, Array]:
    """Return, at each time, the level and slope of Siegel's repeated-median line nearby, and a usual step's sd."""
    count = len(times)
    trend, slopes, noise = np.empty((3, count))
    neighbours = 21  # years on one line
    firsts = np.clip(np.arange(count) - neighbours // 2, 0, max(count - neighbours, 0))
    for first in np.unique(firsts):
        near, served = slice(first, first + neighbours), firsts == first
        slope, intercept = repeated_median_line(times[near], values[near])
        residuals = values[near] - intercept - slope * times[near]
        trend[served], slopes[served] = intercept + slope * times[served], slope
        noise[served] = _ordinary_noise(times[near], residuals, least_noise)
    return trend, slopes, noise


def repeated_median_line(times: Array, values: Array) -> tuple[float, float]:
    """Return the slope and intercept of Siegel's line, as `scipy.stats` does, which takes a second to import."""
    is_other = ~np.eye(len(times), dtype=bool)
    slopes = np.subtract.outer(values, values)[is_other] / np.subtract.outer(times, times)[is_other]
    slope = np.median(np.median(slopes.reshape(len(times), -1), axis=1))
    return float(slope), float(np.median(values - slope * times))


def _ordinary_noise(times: Array, residuals: Array, least_noise: float) -> float:
    """Measure it twice, since the steps of a long war would inflate even a robust spread enough to hide it."""
    sizes = np.abs(np.diff(residuals)) / np.sqrt(np.diff(times))
    noise = max(_MAD_TO_SD * np.median(sizes), least_noise)
    is_near = np.abs(residuals) <= _SHOCK * noise
    ordinary = sizes[is_near[1:] & is_near[:-1]]
    if len(ordinary) >= FEWEST_YEARS:
        noise = max(_MAD_TO_SD * np.median(ordinary), least_noise)
    # A spread measured on few steps is itself uncertain: this adds a half for 6 years, and a tenth for 20.
    return float(noise * (1 + 8 / len(times) ** 1.5))
