"""The life table of an observed table: its own rates, closed at the oldest ages and checked, and its sampling error."""

from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data import closure as closing
from mortlab.data.old_ages import FIRST_SMOOTHED_AGE, fit_curve, smoothing_start
from mortlab.data.table import Table
from mortlab.lifetable import plausibility
from mortlab.lifetable.actuarial import DEFAULT_A0, AgeGroups, Columns, hide_unknown, qx_from_dx, sum_onward
from mortlab.lifetable.sullivan import HealthyYears
from mortlab.lifetable.tables import ABOUT_THE_END, LifeTables
from mortlab.support.arrays import Array, frozen, has_any_value
from mortlab.support.errors import DataError, distinct, shorten, tails
from mortlab.support.findings import Finding, as_findings, warn

# In years. A curtate life expectancy is half a year short, and publishers' rules for ax differ by less than the rest.
_LARGEST_GAP_TO_PUBLISHED = 0.7
FAULTS_OF_CELLS = ("spike", "false zeros")  # kinds of warning


def build(table: Table, a0: str | float = DEFAULT_A0, closure: str = "auto", smooth: bool = True) -> LifeTables:
    """Make the life table of one schedule. The options are those of `Mortality.life_table`."""
    closing.check_method(closure)
    groups = AgeGroups(table.ages, table.widths, table.sex, a0)
    observed = own_rates(table, groups, smooth)

    ending = closing.Closure(table, closure, observed.mx, observed.qx)
    mx, qx = ending.complete_rates()
    has_own_rate = np.arange(len(mx)) < ending.known
    ax = np.where(has_own_rate, own_ax(table, groups, mx), groups.ax(mx))
    qx = np.where(np.isnan(qx) | np.isinf(table.widths), groups.qx(mx, ax), qx)
    columns = groups.columns(qx, ax, ending.years_beyond(qx[-1], ax[-1]))

    known_until = ending.end if ending.is_hopeless else np.inf
    notes = observed.notes if ending.is_hopeless else observed.notes + ending.notes
    deaths = table.columns.get("deaths")
    if ending.fault and deaths is not None:
        deaths = np.append(deaths[:-1], 0)  # the open group's are not used
    implausible = plausibility.check(table.ages, hide_unknown(columns, table.ages, known_until), deaths)
    warnings = (
        *source_warnings(table),
        *(_against_published_ex(table, columns["ex"][0]) if closure == "auto" and not ending.is_hopeless else []),
        # One cause may rightly have no deaths at some ages.
        *([] if table.causes else plausibility.check_cells(table.ages, columns, table.columns)),
        *ending.warnings(),
        *plausibility.advise_on_cause(implausible, table.causes),
    )
    may_be_open = table.unclear_last_group and table.ends_in_certain_death
    one_draw = {name: values[None, None] for name, values in columns.items()}
    life = LifeTables(
        [table],
        groups,
        one_draw["mx"],
        one_draw,
        tuple(notes),
        warnings,
        has_estimate=True,
        is_observed=True,
        known_until=known_until,
        observed_until=ending.end,
        data_end=table.end,
        may_be_open=may_be_open,
    )
    return replace(life, warnings=(*warnings, *life.about_last_group(table.ages[0]))) if may_be_open else life


def build_up_to(table: Table, age: float) -> LifeTables:
    """Make a life table that is needed only up to this age. An unfinished cohort has one if it has lived so long."""
    if table.unfinished_cohort and np.isfinite(age):
        last_seen = np.flatnonzero(has_any_value(table.columns.values()))[-1]
        so_far = table.take(np.arange(last_seen + 1))
        if age <= so_far.end:
            return build(replace(so_far, unfinished_cohort=False))
    return build(table)


def source_warnings(table: Table) -> list[Finding]:
    """List what the source left unclear, or contradicts."""
    contradictions = as_findings(table.warnings)
    if not table.unclear_last_group or table.ends_in_certain_death:  # the life table knows when that matters
        return contradictions
    text = (
        f"It is unclear whether the last row, age {table.ages[-1]:g}, holds everyone older. It is read as "
        f"{'open' if table.is_open else 'closed'}; say which it is with ml.read(..., open_last=True or False)."
    )
    return [*contradictions, Finding("last group", text)]


def cell_warnings(table: Table) -> list[Finding]:
    """List the faults of single cells, which bear on a model too. A table that has no life table is not checked."""
    try:
        return [warning for warning in build(table).warnings if warning.kind in FAULTS_OF_CELLS]
    except DataError:
        return []


def _against_published_ex(table: Table, ex: float) -> list[Finding]:
    published = table.columns["ex"][0] if "ex" in table.columns and not table.has_computed_ex else np.nan
    if not abs(ex - published) > _LARGEST_GAP_TO_PUBLISHED:
        return []
    text = (
        f"Life expectancy at age {table.ages[0]:g} comes to {ex:.2f}, but the source's own ex is {published:.2f}. "
        "Check the units and the headings, with ml.preview."
    )
    return [Finding("published ex", text)]


_HMD_OPEN_AGE = 110
_FEWEST_AGES_TO_SMOOTH = 10


class Observed(NamedTuple):
    """A rate and a probability for each age group, NaN where the data have none, and what was assumed."""

    mx: Array
    qx: Array
    notes: list[Finding]


@np.errstate(all="ignore")
def own_rates(table: Table, groups: AgeGroups, smooth: bool) -> Observed:
    """Take the best measure that the table has: a published qx, then counts, then mx, then lx or dx."""
    measures = set(table.columns)
    has_survivors_alone = bool(measures & {"lx", "dx"}) and "mx" not in measures
    if "qx" in measures or has_survivors_alone:
        qx = _published_qx(table)
        mx = groups.mx(qx)
        if table.is_open:
            mx[-1] = _raw_rates(table)[-1]
        return Observed(mx, qx, [])
    if "mx" not in measures and not table.has_counts:
        raise table.error(
            "a life table needs deaths with exposure, or mx, qx, lx or dx, but there is only "
            f"{', '.join(table.columns)}. {_how_to_complete(table)}"
        )
    if smooth and table.has_counts:
        mx, notes = smoothed_rates(table, table.columns["deaths"])
    else:
        mx, notes = _raw_rates(table), []
    qx = np.where(np.isnan(mx), np.nan, groups.qx(mx, own_ax(table, groups, mx)))
    return Observed(mx, qx, notes)


@np.errstate(all="ignore")
def smoothed_rates(table: Table, deaths: Array) -> tuple[Array, list[Finding]]:
    """Return death rates with HMD's Kannisto curve in place of the sparse oldest ages, and a note if it was used.

    `deaths` is (..., age): the table's own, or a batch of resampled ones. The rule is HMD's (Methods Protocol v6).
    """
    exposure, counted = table.columns["exposure"], table.columns["deaths"]
    rates = np.where(exposure > 0, deaths / exposure, np.nan)
    # A young open group is an average over many ages, not a point on the curve.
    is_point = (table.widths == 1) | (table.ages >= _HMD_OPEN_AGE)
    is_old = (table.ages >= FIRST_SMOOTHED_AGE) & is_point
    is_usable = is_old & (exposure > 0) & np.isfinite(counted)
    start = table.smooth_from or smoothing_start(table.ages, counted)
    is_replaced = is_old & (table.ages >= start)
    if is_usable.sum() < _FEWEST_AGES_TO_SMOOTH or counted[is_usable].sum() == 0 or not is_replaced.any():
        return rates, []
    middles = table.ages + 0.5
    curve = fit_curve("kannisto", middles[is_usable], deaths[..., is_usable], exposure[is_usable])
    rates[..., is_replaced] = curve.hazard(middles[is_replaced])
    text = f"Rates from age {start:g} are a Kannisto curve fitted to ages 80 and over, as HMD does."
    return rates, [Finding("smoothed rates", text)]


def own_ax(table: Table, groups: AgeGroups, mx: Array) -> Array:
    """Return the ax that goes with these rates: the table's own where it has one, unless a rule was asked for."""
    by_rule = groups.ax(mx)
    if groups.a0 != DEFAULT_A0:
        return by_rule
    published = _published_ax(table, by_rule)
    return np.where(np.isfinite(published), published, by_rule)


@np.errstate(all="ignore")
def _published_ax(table: Table, by_rule: Array) -> Array:
    """Return ax as stated, or as mx and qx imply it, by a = n + 1/m - n/q. It is NaN where neither can be trusted."""
    columns, n = table.columns, table.widths
    if "ax" in columns:
        return np.where(columns["ax"] <= n, columns["ax"], np.nan)
    implied = n + 1 / columns.get("mx", np.nan) - n / columns.get("qx", np.nan)
    # For single ages and small rates, rounding swamps what they imply.
    is_credible = (n > 1) & (np.abs(implied - by_rule) < 0.15 * n)
    return np.where(is_credible, implied, np.nan)


def _how_to_complete(table: Table) -> str:
    if not table.unused_columns:
        return "Read the deaths and the exposures together: ml.read([deaths_file, exposures_file])."
    lacking = "exposure" if "deaths" in table.columns else "deaths"
    headed = [heading for heading in table.unused_columns if not heading.startswith("column ")]
    likely = (headed or table.unused_columns)[0]
    return (
        f"Not used in its source: {shorten(map(repr, table.unused_columns))}. If one holds the {lacking}, say so, as "
        f"in ml.read(..., columns={{{likely!r}: {lacking!r}}})."
    )


def _raw_rates(table: Table) -> Array:
    columns = table.columns
    if "mx" in columns and ("qx" in columns or not table.has_counts):
        return columns["mx"].copy()
    if table.has_counts:
        return np.where(columns["exposure"] > 0, columns["deaths"] / columns["exposure"], np.nan)
    return np.full(len(table.ages), np.nan)


def _published_qx(table: Table) -> Array:
    if "qx" in table.columns:
        return table.columns["qx"].copy()
    if "lx" in table.columns:
        lx = table.columns["lx"]
        last_deaths = lx[-1] if table.is_open else table.last("dx")
        deaths = np.append(lx[:-1] - lx[1:], last_deaths)
        return np.where(lx == 0, 1.0, deaths / lx)
    if not table.is_open:
        raise table.error("dx alone gives no life table unless its last group is open. Add lx or qx.")
    return qx_from_dx(table.columns["dx"])


_FEW_DEATHS, _TOO_FEW_IN_ALL = 10, 25
_MANY_SURVIVORS = 0.2


@np.errstate(all="ignore")
def margin(table: Table, life: Columns, row: int, level: float, health: HealthyYears | None = None) -> float:
    """Return half the width of the normal interval for ex, or its healthy part, and warn if it is unreliable."""
    z, of_survey = NormalDist().inv_cdf(tails(level)[1]), health.survey_variance if health else 0.0
    if not table.has_counts:
        if not of_survey:
            warn([Finding("no interval", "There is no interval, as the table has no deaths and exposures.")])
        return z * float(np.sqrt(of_survey or np.nan))
    half_width = z * float(np.sqrt(variance(table, life, row, health.healthy if health else None) + of_survey))
    outliving = (life["lx"][-1] - life["dx"][-1]) / life["lx"][row]
    deaths = np.nansum(table.columns["deaths"][row:])
    if np.isnan(half_width):
        warn([Finding("no interval", "There is no interval, as the oldest ages have nobody at risk.")])
    elif outliving > _MANY_SURVIVORS and "ex" not in table.columns:
        text = f"The interval leaves out the error of closing the table, though {outliving:.0%} outlive its last age."
        warn([Finding("narrow interval", text)])
    elif deaths < _TOO_FEW_IN_ALL:
        text = f"With only {deaths:g} deaths the interval is too narrow. Use pool(years=) or ml.Bayesian."
        warn([Finding("narrow interval", text)])
    return half_width


@np.errstate(all="ignore")
def variance(table: Table, life: Columns, row: int, healthy: Array | None = None) -> float:
    """Return that of ex in one row, after Chiang (1984), or NaN if the oldest ages have no deaths.

    Each closed group adds (l / l_x)² ((1 - a) n + e_next)² q² (1 - q) / D. The open group adds (l / l_x)² e² / D, as
    Silcocks and others (2001) showed.

    From the first sparse old age on, all groups form one tail. Its D deaths give its rates a relative error with the
    variance 1 / D. Raising every rate by a small share lowers life expectancy by that share of e†, the years that those
    who die would have had left. So the tail adds (l / l_x)² e†² / D. In an open group alone, e† is e.

    If only the `healthy` share of each group's years counts, those years take the place of all the years in e and n.
    """
    lx, qx, ax, dx, ex = (life[name] for name in ("lx", "qx", "ax", "dx", "ex"))
    left_in_group = table.widths - ax
    if healthy is not None:
        ex, left_in_group = sum_onward(healthy * -np.diff(life["Tx"], append=0)) / lx, healthy * left_in_group
    # These are the deaths counted, except where the life table smooths.
    deaths = np.nan_to_num(life["mx"] * table.columns["exposure"])
    is_tail = (table.ages >= FIRST_SMOOTHED_AGE) & (deaths < _FEW_DEATHS)
    is_tail[-1] = True
    last_with_deaths = np.flatnonzero(deaths > 0).max(initial=0)
    tail = max(min(int(np.argmax(is_tail)), last_with_deaths), row)

    closed = slice(row, tail)
    lost_by_dying = left_in_group[closed] + ex[row + 1 : tail + 1]
    of_qx = np.where(deaths > 0, qx**2 * (1 - qx) / deaths, 0)[closed]
    of_closed_groups = np.sum((lx[closed] * lost_by_dying) ** 2 * of_qx)

    ex_at_death = ex[:-1] + (ex[1:] - ex[:-1]) * (ax / table.widths)[:-1]
    years_lost = np.sum((dx[:-1] * ex_at_death)[tail:]) + lx[-1] * ex[-1]
    of_tail = years_lost**2 / deaths[tail:].sum()
    total = (of_closed_groups + of_tail) / lx[row] ** 2
    return float(total) if np.isfinite(total) else np.nan


def scaled(table: Table, factors: pd.Series, column: str) -> Table:
    """Return the table's rates, with its mx or its qx multiplied by factors that are indexed by age."""
    life = build(table)
    if np.isfinite(life.known_until):  # it cannot be closed, so it keeps its own groups
        groups, mx = table.groups, life.estimate()["mx"]
    else:
        groups, mx = life.in_rates().groups, life.in_rates().mx[0, 0]
    by_group = np.interp(groups.ages, factors.index, factors)
    rates = mx * by_group
    if column == "qx":
        qx = np.minimum(groups.qx(mx, groups.ax(mx)) * by_group, 1 - 1e-6)
        rates = np.where(np.isinf(groups.widths), rates, groups.mx(qx))
    still_true = [each for each in life.warnings if each.kind in (*ABOUT_THE_END, "few deaths")]
    return replace(
        table,
        ages=frozen(groups.ages),
        widths=frozen(groups.widths),
        columns={"mx": frozen(rates)},
        warnings=distinct([*table.warnings, *still_true]),
        unclear_last_group=False,
    )
