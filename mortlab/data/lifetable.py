"""The life table of one schedule, from whichever measures it has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mortlab.data import closure as closing
from mortlab.data import plausibility
from mortlab.data.actuarial import AgeGroups, qx_from_dx
from mortlab.data.closure import CLOSURES, Closure
from mortlab.data.old_ages import FIRST_SMOOTHED_AGE, fit_curve, smoothing_start
from mortlab.data.plausibility import Doubt
from mortlab.data.table import Table
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, unknown, warn
from mortlab.support.text import spans

_HMD_OPEN_AGE = 110


@dataclass(frozen=True, eq=False)
class LifeTable:
    """`columns` are complete, for arithmetic. From the age `known_until` they are a guess, which `shown` hides."""

    groups: AgeGroups
    columns: dict[str, Array]
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    known_until: float = np.inf

    @cached_property
    def shown(self) -> dict[str, Array]:
        return hide_unknown(self.columns, self.groups.ages, self.known_until)

    @property
    def warnings(self) -> list[str]:
        return [doubt.text for doubt in self.doubts]

    def life_expectancy(self, row: int) -> tuple[float, list[Doubt]]:
        """At one group's first age, with its doubts. A tail that is negligible from birth counts from its own age."""
        onward = {name: values[row:] for name, values in self.shown.items()}
        from_there = plausibility.check(self.groups.ages[row:], onward) if row else []
        return float(onward["ex"][0]), plausibility.merge(self.doubts, from_there)

    def to_frame(self) -> pd.DataFrame:
        """The table as a user gets it. A data frame has no repr of ours to carry warnings, so they are issued."""
        warn(self.warnings)
        frame = pd.DataFrame(self.shown, index=age_index(self.groups.ages))
        frame.attrs.update(notes=self.notes, warnings=tuple(self.warnings))
        return frame


def hide_unknown(columns: dict[str, Array], ages: Array, known_until: float) -> dict[str, Array]:
    """The columns, with NaN for everything that depends on mortality from the age `known_until` on."""
    if np.isinf(known_until):
        return columns
    known = {name: np.where(ages < known_until, values, np.nan) for name, values in columns.items()}
    known["lx"] = np.where(ages <= known_until, columns["lx"], np.nan)
    return without_life_expectancy(known)


def without_life_expectancy(columns: dict[str, Array]) -> dict[str, Array]:
    missing = np.full_like(columns["ex"], np.nan)
    return {**columns, "Tx": missing, "ex": missing}


def age_index(ages: Array) -> pd.Index:
    return pd.Index(ages.astype(int) if np.all(ages % 1 == 0) else ages, name="age")


def build(table: Table, a0: str | float = "andreev-kingkade", closure: str = "auto", smooth: bool = True) -> LifeTable:
    """The life table, closed at the oldest ages, with what was assumed and the reasons to doubt it."""
    if closure not in CLOSURES:
        raise unknown("closure", closure, CLOSURES)
    groups = AgeGroups(table.ages, table.widths, table.sex, a0)
    notes: list[str] = []
    mx, qx = observed(table, groups, smooth, notes)
    closed = len(mx) - table.is_open
    known = min(_count_known(table, mx), closed)
    curve = Closure(table, "kannisto" if closure == "auto" else closure, mx[:known].copy(), qx[:known].copy())
    published_ex = table.columns.get("ex", [np.nan])[-1] if closure == "auto" else np.nan
    # The age at which the closed groups' own rates end, and the share of people who reach it.
    end = table.ages[known] if known < len(mx) else table.ages[-1] + table.widths[-1]
    survivors = float(np.prod(1 - qx[:known]))
    uses_curve, fault = known < closed, ""

    if known < closed:
        mx[known:closed] = curve.curve.hazard(table.ages[known:closed] + table.widths[known:closed] / 2)
        mx[closed:] = qx[known:] = np.nan
        notes.append(f"No usable rates from age {end:g}: filled by {curve.description}.")
    if table.is_open and published_ex > 0:
        mx[-1] = _rate_with_published_ex(mx[-1], published_ex, notes)
    elif table.is_open:
        if closure == "auto" and mx[-1] >= 0:
            fault = closing.fault_in_open_rate(curve, mx[-1])
        if fault or not (mx[-1] > 0 and closure in ("auto", "constant")):
            mx[-1], uses_curve = 1 / curve.life_expectancy(table.ages[-1]), True
            if known == closed and survivors > 0:
                notes.append(f"The rate of the open group {table.age_label(-1)} comes from {curve.description}.")

    ax = groups.ax(mx)
    if a0 == AgeGroups.a0:
        published = _published_ax(table, ax)
        ax = np.where(np.isfinite(published) & (np.arange(len(ax)) < known), published, ax)
    qx = np.where(np.isnan(qx) | np.isinf(table.widths), groups.qx(mx, ax), qx)

    years_beyond = 0.0
    if qx[-1] < 1:
        last_edge = table.ages[-1] + table.widths[-1]
        years_beyond = (published_ex - ax[-1] * qx[-1]) / (1 - qx[-1]) - table.widths[-1]
        source = "the published life expectancy"
        if not years_beyond > 0:
            years_beyond, source, uses_curve = curve.life_expectancy(last_edge), curve.description, True
        notes.append(f"No open age group: life beyond age {last_edge:g} comes from {source}.")
    columns = groups.columns(qx, ax, years_beyond)

    doubts = reading_doubts(table) + plausibility.check_cells(table.ages, columns, table.columns)
    if uses_curve and survivors > 0 and closing.is_hopeless(curve, end):
        doubts.append(closing.missing_closure(end, fault))
        doubts += plausibility.check(table.ages, without_life_expectancy(columns), table.columns.get("deaths"))
        own_notes = tuple(note for note in notes if curve.description not in note)
        return LifeTable(groups, columns, own_notes, tuple(doubts), known_until=end)
    if fault and closing.is_noticeable(survivors):
        doubts.append(closing.replaced_open_rate(curve, fault))
    if uses_curve:
        doubts += closing.early_closure(end, survivors, curve.description)
    elif table.is_open and "ex" not in table.columns:
        doubts += closing.early_closure(end, survivors, "the one death rate of the open group")
    deaths = table.columns.get("deaths")
    if fault and deaths is not None:
        deaths = np.append(deaths[:-1], 0)  # the open group's are not used
    doubts += plausibility.advise_on_units(plausibility.check(table.ages, columns, deaths))
    return LifeTable(groups, columns, tuple(notes), tuple(doubts))


def reading_doubts(table: Table) -> list[Doubt]:
    """What the source left unclear."""
    if not table.unclear_last_group:
        return []
    text = (
        f"It is unclear whether the last row, age {table.ages[-1]:g}, holds everyone older. It is read as "
        f"{'open' if table.is_open else 'closed'}; say which it is with ml.read(..., open_last=True or False)."
    )
    return [Doubt("last group", text)]


def _rate_with_published_ex(rate: float, published_ex: float, notes: list[str]) -> float:
    """The open group's rate: its own if that agrees with the published life expectancy, which is rounded."""
    if abs(published_ex * rate - 1) <= 0.02:
        return rate
    if not np.isnan(rate):
        notes.append("The open group's published life expectancy and rate disagree; the life expectancy is used.")
    return 1 / published_ex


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
            f"no death rate at age {spans(table.ages[missing])} (a missing value or zero exposure), so there is no "
            "life table. Start above the gap with select(age=...), merge groups with regroup(), or fit a law."
        )
    return known


def conditional_survival(life: LifeTable, years: float, age: float) -> float:
    """nPx from a life table, with a constant hazard inside each age group and beyond the last."""
    edges, widths, columns = life.groups.ages, life.groups.widths, life.columns
    if not (years >= 0 and age >= edges[0]):
        raise DataError(f"Survival needs years >= 0 and an age of at least {edges[0]:g}, not {years} and {age}.")
    if age + years > life.known_until:
        warn([f"Survival to age {age + years:g} is missing: the usable rates end at age {life.known_until:g}."])
        return np.nan

    def alive(at: float) -> float:
        row = int(np.searchsorted(edges, at, side="right")) - 1
        if np.isinf(widths[row]):
            return float(columns["lx"][row] * np.exp(-(at - edges[row]) * columns["mx"][row]))
        return float(columns["lx"][row] * (1 - columns["qx"][row]) ** ((at - edges[row]) / widths[row]))

    end = edges[-1] + (widths[-1] if np.isfinite(widths[-1]) else 0)
    if age + years <= end:
        warn(doubt.text for doubt in life.doubts if doubt.kind not in closing.DOUBT_KINDS)
    else:
        beyond = f"Survival beyond age {end:g} assumes a hazard that stops rising there, so it may be far off."
        warn([*life.warnings, beyond])
    return alive(age + years) / alive(age) if alive(age) > 0 else np.nan
