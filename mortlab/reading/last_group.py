"""Whether an unmarked last row, such as `80`, is one more closed group or the open group 80+.

The rows before it predict both answers. A closed row continues their exposure and their death rate. An open one holds
everybody older, so it has several times the exposure, and a higher rate. The evidence is the log odds of the two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortlab.data.old_ages import TYPICAL_SLOPE, OldAgeCurve
from mortlab.data.table import Table
from mortlab.support.arrays import Array

_CLEAR = np.log(9)  # odds at which a reading needs no warning
_DECISIVE = np.log(1000)  # odds at which a table may differ from the others in its file
_ODDS_OF_HABIT = np.log(20)  # most tables that reach old age end with an open group
_YEARS_BEHIND, _FEWEST_ROWS = 8, 3
# How far real tables stray from each prediction, in logs, beside sampling noise.
_COHORT_SIZE_SD, _RATE_SD = 0.06, 0.03
_OPEN_GAIN_SD = 0.2  # as a share of what an open group adds
# Student's t with few degrees of freedom allows for a cohort born in a war, or a heaped age.
_TAIL = 5
_COMMON_LIFESPAN, _HIGHEST_MEAN_AGE = 78.0, 110.0  # mean ages at death


class Reading(NamedTuple):
    is_open: bool
    reason: str = ""
    is_unclear: bool = False


class _Evidence(NamedTuple):
    """Three terms of the log odds that the last row is open."""

    habit: float
    rate: float
    exposure: float

    @property
    def log_odds(self) -> float:
        return self.habit + self.rate + self.exposure

    @property
    def is_contradictory(self) -> bool:
        return bool(min(self.rate, self.exposure) < -_CLEAR and max(self.rate, self.exposure) > _CLEAR)


class _Rows(NamedTuple):
    """The last rows of a table, all as wide as the one before the last. Without counts, `exposure` is NaN."""

    ages: Array
    width: float
    rates: Array
    exposure: Array


def read_last_groups(tables: Sequence[Table]) -> list[Reading]:
    """A reading for each of a file's tables on the same ages. They share their evidence, which helps the small ones."""
    stated = [_from_life_table(table) for table in tables]
    rows = [None if reading else _last_rows(table) for table, reading in zip(tables, stated)]
    usable = [each for each in rows if each is not None]
    shared = _weigh(_pooled(usable)) if usable else _Evidence(0, 0, 0)
    readings = []
    for table, reading, own in zip(tables, stated, rows):
        if reading:
            readings.append(reading)
        elif own is None:
            readings.append(_from_last_rate(table))
        else:
            evidence = _weigh(own)
            is_decisive = abs(evidence.log_odds) > _DECISIVE and not evidence.is_contradictory
            readings.append(_from_evidence(evidence if is_decisive else shared, own))
    return readings


def _from_life_table(table: Table) -> Reading | None:
    """Everyone dies in an open group, so a life table's own columns settle the matter."""
    last = {name: values[-1] for name, values in table.columns.items()}
    if "qx" in last:
        return Reading(True) if last["qx"] == 1 else Reading(False, "its qx is not 1")
    if "lx" in last and "dx" in last:
        return Reading(False, "its dx is less than its lx") if last["dx"] < 0.99 * last["lx"] else Reading(True)
    return None


def _from_last_rate(table: Table) -> Reading:
    """All that can be said when the rows before the last predict nothing."""
    age, rate = table.ages[-1], _rates(table)[-1]
    if age < 90 and rate * (_HIGHEST_MEAN_AGE - age) < 1:
        return Reading(False, "its death rate is too low for everyone older")
    return Reading(True)


def _from_evidence(evidence: _Evidence, rows: _Rows) -> Reading:
    # So few reach the very oldest ages that either reading gives the same answers.
    matters = rows.ages[-1] < (100 if rows.width <= 1 else 90)
    is_unclear = bool(matters and (abs(evidence.log_odds) < _CLEAR or evidence.is_contradictory))
    if evidence.log_odds >= 0:
        return Reading(True, "", is_unclear)
    has_counts = np.isfinite(rows.exposure[-1])
    reason = "its exposure and death rate continue" if has_counts else "its death rate continues"
    return Reading(False, f"{reason} the ages before it", is_unclear)


@np.errstate(all="ignore")
def _rates(table: Table) -> Array:
    if table.has_counts:
        return table.columns["deaths"] / table.columns["exposure"]
    return table.columns.get("mx", np.full(len(table.ages), np.nan))


def _last_rows(table: Table) -> _Rows | None:
    """None if there are too few regular rows with values."""
    gaps = np.diff(table.ages)
    if len(gaps) < _FEWEST_ROWS or np.ptp(gaps[-_FEWEST_ROWS:]) > 0:
        return None
    width, count = gaps[-1], _FEWEST_ROWS
    while count < len(gaps) and gaps[-count - 1] == width and count * width < _YEARS_BEHIND:
        count += 1
    last = slice(-count - 1, None)
    rates = _rates(table)[last]
    exposure = table.columns["exposure"][last] if table.has_counts else np.full(count + 1, np.nan)
    if not np.isfinite(rates).all() or not (table.has_counts or np.all(rates > 0)):
        return None
    return _Rows(table.ages[last], float(width), rates, exposure)


def _pooled(tables: list[_Rows]) -> _Rows:
    with_counts = [each for each in tables if np.isfinite(each.exposure[-1])]
    if not with_counts:
        return tables[0]._replace(rates=np.mean([each.rates for each in tables], axis=0))
    exposure = np.sum([each.exposure for each in with_counts], axis=0)
    deaths = np.sum([each.rates * each.exposure for each in with_counts], axis=0)
    return tables[0]._replace(rates=deaths / exposure, exposure=exposure)


def _weigh(rows: _Rows) -> _Evidence:
    age, has_counts = rows.ages[-1], np.isfinite(rows.exposure[-1])
    if age >= 100 and not has_counts:
        # Mortality levels off here, so a rate alone cannot tell an open group from a closed one.
        return _Evidence(_prior_log_odds(age, rows.width), 0, 0)
    if has_counts:
        # Half a death keeps the logarithm of a zero count finite.
        deaths = rows.rates * rows.exposure + 0.5
        log_rates, rate_variances = np.log(deaths / rows.exposure), 1 / deaths
    else:
        log_rates, rate_variances = np.log(rows.rates), np.zeros(len(rows.ages))
    closed_log_rate, noise = _continue_line(log_rates, rate_variances + _RATE_SD**2)
    rate_gain, exposure_gain = _gains_if_open(age, rows.width, closed_log_rate)
    from_rate = _log_ratio(log_rates[-1] - closed_log_rate, rate_gain, noise)

    from_exposure = 0.0
    if has_counts:
        # Exposure falls ever faster with age. Divided by survival it is the size of a cohort, which lies near a line.
        hazards = rows.width * np.append(rows.rates[:-1], np.exp(closed_log_rate))
        log_survival = hazards / 2 - np.cumsum(hazards)
        log_cohorts = np.log(rows.exposure) - log_survival
        closed_log_cohort, noise = _continue_line(log_cohorts, 1 / rows.exposure + _COHORT_SIZE_SD**2)
        from_exposure = _log_ratio(log_cohorts[-1] - closed_log_cohort, exposure_gain, noise)
    return _Evidence(_prior_log_odds(age, rows.width), from_rate, from_exposure)


def _prior_log_odds(age: float, width: float) -> float:
    """Abridged tables usually end with an open group from age 80 on, and single ages the more so the nearer 100."""
    if width > 1:
        return _ODDS_OF_HABIT if age >= 80 else 0.0
    return float(np.interp(age, [80, 100], [0, _ODDS_OF_HABIT]))


def _log_ratio(surplus: float, gain_if_open: float, noise: float) -> float:
    """The log likelihood ratio of open to closed, from the last row's surplus over a closed group's value."""
    if_open = _log_density(surplus - gain_if_open, np.hypot(noise, _OPEN_GAIN_SD * gain_if_open))
    return if_open - _log_density(surplus, noise)


def _continue_line(values: Array, variances: Array) -> tuple[float, float]:
    """The last value as a weighted line through the others predicts it, and the sd of its error."""
    steps = np.arange(1 - len(values), 0)
    design = np.column_stack([np.ones(len(steps)), steps])
    weights = 1 / variances[:-1]
    covariance = np.linalg.inv((design.T * weights) @ design)
    line = covariance @ (design.T * weights) @ values[:-1]
    scatter = np.sum(weights * (values[:-1] - design @ line) ** 2) / (len(steps) - 2)
    return float(line[0]), float(np.sqrt(max(scatter, 1) * (covariance[0, 0] + variances[-1])))


def _gains_if_open(age: float, width: float, closed_log_rate: float) -> tuple[float, float]:
    """The logs of an open group's rate and exposure over a closed group's, in a stationary population."""
    closed_rate = np.exp(closed_log_rate)
    if age < 60:
        # Rates of the young say little about their old age, so a common lifespan stands in.
        years_left = _COMMON_LIFESPAN - age
    else:
        curve = OldAgeCurve("gompertz", age + width / 2, np.array(closed_log_rate), np.array(TYPICAL_SLOPE))
        years_left = float(curve.life_expectancy(age))
    years_in_group = -np.expm1(-width * closed_rate) / closed_rate
    return -np.log(years_left * closed_rate), np.log(years_left / years_in_group)


def _log_density(error: float, sd: float) -> float:
    """Of Student's t, up to a constant."""
    return float(-np.log(sd) - (_TAIL + 1) / 2 * np.log1p((error / sd) ** 2 / _TAIL))
