"""The life table of one schedule, from whichever measures it has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortlab._common import Array, DataError, spans, unknown
from mortlab.data.actuarial import AgeGroups, qx_from_dx
from mortlab.data.old_ages import FIRST_SMOOTHED_AGE, OldAgeCurve, fit_curve, smoothing_start
from mortlab.data.table import Table

CLOSURES = ("auto", "constant", "kannisto", "gompertz")
_HMD_OPEN_AGE = 110
_YEARS_BEHIND_EXTENSION = 20


@dataclass(frozen=True, eq=False)
class LifeTable:
    ages: Array
    columns: dict[str, Array]
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.columns, index=age_index(self.ages))
        frame.attrs["notes"] = self.notes
        return frame


def age_index(ages: Array) -> pd.Index:
    return pd.Index(ages.astype(int) if np.all(ages % 1 == 0) else ages, name="age")


def build(table: Table, a0: str | float = "andreev-kingkade", closure: str = "auto", smooth: bool = True) -> LifeTable:
    if closure not in CLOSURES:
        raise unknown("closure", closure, CLOSURES)
    groups = AgeGroups(table.ages, table.widths, table.sex, a0)
    notes: list[str] = []
    mx, qx = observed(table, groups, smooth, notes)
    known = _count_known(table, mx)
    curve = _closing_curve(table, mx, qx, known, closure)
    published_ex = table.columns.get("ex", [np.nan])[-1] if closure == "auto" else np.nan
    closed = len(mx) - table.is_open

    if known < closed:
        mx[known:closed] = curve.hazard(table.ages[known:closed] + table.widths[known:closed] / 2)
        qx[known:] = np.nan
        notes.append(f"No usable rates from age {table.ages[known]:g}: filled by {_describe(curve)}.")
    if table.is_open and abs(published_ex * mx[-1] - 1) > 0.02:
        mx[-1] = 1 / published_ex
        notes.append("The open group's published life expectancy and rate disagree; the life expectancy is used.")
    if table.is_open and not (known >= closed and mx[-1] > 0 and closure in ("auto", "constant")):
        mx[-1] = 1 / (published_ex if published_ex > 0 else curve.life_expectancy(table.ages[-1]))
        if known >= closed and not published_ex > 0 and not np.any(qx[:-1] == 1):
            notes.append(f"The rate of the open group {table.age_label(-1)} comes from {_describe(curve)}.")

    ax = groups.ax(mx)
    if a0 == AgeGroups.a0:
        published = _published_ax(table, ax)
        ax = np.where(np.isfinite(published) & (np.arange(len(ax)) < min(known, closed)), published, ax)
    qx = np.where(np.isnan(qx) | np.isinf(table.widths), groups.qx(mx, ax), qx)

    years_beyond = 0.0
    if qx[-1] < 1:
        end = table.ages[-1] + table.widths[-1]
        years_beyond = (published_ex - ax[-1] * qx[-1]) / (1 - qx[-1]) - table.widths[-1]
        source = "the published life expectancy"
        if not years_beyond > 0:
            years_beyond, source = float(curve.life_expectancy(end)), _describe(curve)
        notes.append(f"No open age group: life beyond age {end:g} comes from {source}.")
    return LifeTable(table.ages, groups.columns(qx, ax, years_beyond), tuple(notes))


@np.errstate(all="ignore")
def observed(table: Table, groups: AgeGroups, smooth: bool, notes: list[str]) -> tuple[Array, Array]:
    """Rates and probabilities, missing where the data have none. A published table outranks raw counts."""
    columns = table.columns
    if {"qx", "lx", "dx"} & set(columns) and not ("mx" in columns and "qx" not in columns):
        qx = _published_qx(table)
        mx = groups.mx(qx)
        if table.is_open:
            mx[-1] = _raw_rates(table)[-1]
        return mx, qx
    if "mx" not in columns and not table.has_counts:
        raise table.error(
            f"a life table needs deaths with exposure, or mx, qx, lx or dx, but there is only {', '.join(columns)}. "
            "Read the deaths and the exposures together: ml.read([deaths_file, exposures_file])."
        )
    mx = _raw_rates(table)
    if smooth and table.has_counts:
        mx = smoothed_rates(table, columns["deaths"], notes)
    return mx, np.where(np.isnan(mx), np.nan, groups.qx(mx, groups.ax(mx)))


def _raw_rates(table: Table) -> Array:
    if "mx" in table.columns and ("qx" in table.columns or not table.has_counts):
        return table.columns["mx"].copy()
    if table.has_counts:
        return np.where(table.columns["exposure"] > 0, table.columns["deaths"] / table.columns["exposure"], np.nan)
    return np.full(len(table.ages), np.nan)


@np.errstate(all="ignore")
def _published_ax(table: Table, by_rule: Array) -> Array:
    """Stated, or implied by mx with qx. For single ages and small rates, rounding swamps what they imply."""
    columns, n = table.columns, table.widths
    if "ax" in columns:
        return np.where(columns["ax"] <= n, columns["ax"], np.nan)
    implied = n + 1 / columns.get("mx", np.nan) - n / columns.get("qx", np.nan)
    return np.where((n > 1) & (np.abs(implied - by_rule) < 0.15 * n), implied, np.nan)


def _published_qx(table: Table) -> Array:
    columns = table.columns
    if "qx" in columns:
        return columns["qx"].copy()
    if "lx" in columns:
        lx = columns["lx"]
        last = lx[-1] if table.is_open else columns.get("dx", [np.nan])[-1]
        return np.where(lx == 0, 1.0, np.append(-np.diff(lx), last) / lx)
    if not table.is_open:
        raise table.error("dx alone gives no life table unless its last group is open. Add lx or qx.")
    return qx_from_dx(columns["dx"])


@np.errstate(all="ignore")
def smoothed_rates(table: Table, deaths: Array, notes: list[str]) -> Array:
    """Death rates, with HMD's Kannisto curve in place of the sparse oldest ages."""
    exposure = table.columns["exposure"]
    rates = np.where(exposure > 0, deaths / exposure, np.nan)
    # A young open group is an average over many ages, not a point on the curve.
    old = (table.ages >= FIRST_SMOOTHED_AGE) & ((table.widths == 1) | (table.ages >= _HMD_OPEN_AGE))
    usable = old & (exposure > 0) & np.isfinite(table.columns["deaths"])
    if usable.sum() < 10 or table.columns["deaths"][usable].sum() == 0:
        return rates
    start = table.smooth_from or smoothing_start(table.ages, table.columns["deaths"])
    replaced = old & (table.ages >= start)
    if replaced.any():
        curve = fit_curve("kannisto", table.ages[usable] + 0.5, deaths[..., usable], exposure[usable])
        rates[..., replaced] = curve.hazard(table.ages[replaced] + 0.5)
        notes.append(f"Rates from age {start:g} are a Kannisto curve fitted to ages 80 and over, as HMD does.")
    return rates


def _count_known(table: Table, mx: Array) -> int:
    """How many groups, from the first, have a rate. Only the oldest ages may go without."""
    missing = np.isnan(mx)
    known = int(np.argmax(missing)) if missing.any() else len(mx)
    if table.unfinished_cohort:
        raise table.error(
            f"this cohort is unfinished: it has been observed only to age {table.ages[~missing].max():g}, so it has "
            "no life table yet. Choose an older cohort, or fit a law to the ages observed."
        )
    if known < len(mx) and (known == 0 or (table.ages[known] < FIRST_SMOOTHED_AGE and not missing[known:].all())):
        raise table.error(
            f"no death rate at ages {spans(table.ages[missing])} (a missing value or zero exposure), so there is no "
            "life table. Start above the gap with select(age=...), merge groups with regroup(), or fit a law."
        )
    return known


@dataclass(frozen=True)
class _Closure:
    """The curve that closes a table, fitted only if the table turns out to need one."""

    table: Table
    law: str
    rates: Array
    weights: Array

    def fitted(self) -> OldAgeCurve:
        table, count = self.table, len(self.rates)
        middles = table.ages[:count] + table.widths[:count] / 2
        positive = np.flatnonzero((self.rates > 0) & (self.weights > 0))
        if not len(positive):
            raise table.error("no closed age group has any deaths, so nothing can close the life table.")
        if self.law == "constant" or len(positive) < 3:
            return OldAgeCurve("constant", 0.0, np.log(self.rates[positive[-1]]), np.array(0.0))
        recent = middles >= min(middles[positive[-1]] - _YEARS_BEHIND_EXTENSION, middles[positive[-3]])
        return fit_curve(self.law, middles[recent], (self.rates * self.weights)[recent], self.weights[recent])

    def hazard(self, ages: Array) -> Array:
        return self.fitted().hazard(ages)

    def life_expectancy(self, age: float) -> Array:
        return self.fitted().life_expectancy(age)


def _closing_curve(table: Table, mx: Array, qx: Array, known: int, closure: str) -> _Closure:
    count = min(known, len(mx) - table.is_open)
    exposure = np.cumprod(np.append(1, 1 - qx[:count]))[:count] * table.widths[:count]
    return _Closure(table, "kannisto" if closure == "auto" else closure, mx[:count].copy(), exposure)


def _describe(curve: _Closure) -> str:
    law = curve.fitted().law
    return "a constant hazard" if law == "constant" else f"a {law.capitalize()} curve fitted to the last ages"


def conditional_survival(frame: pd.DataFrame, years: float, age: float) -> float:
    """nPx from a life table, with a constant hazard inside each age group."""
    edges, lx = frame.index.to_numpy(float), frame["lx"].to_numpy()
    if not (years >= 0 and age >= edges[0]):
        raise DataError(f"Survival needs years >= 0 and an age of at least {edges[0]:g}, not {years} and {age}.")

    def alive(at: float) -> float:
        row = int(np.searchsorted(edges, at, side="right")) - 1
        if row == len(edges) - 1:
            return float(lx[row] * np.exp(-(at - edges[row]) * frame["mx"].iloc[row]))
        share = (at - edges[row]) / (edges[row + 1] - edges[row])
        return float(lx[row] * (1 - frame["qx"].iloc[row]) ** share)

    return alive(age + years) / alive(age) if alive(age) > 0 else np.nan
