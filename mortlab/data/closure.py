"""Closing a life table: what stands in for the ages that the data do not reach, and how far it can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mortlab.data import plausibility
from mortlab.data.old_ages import OldAgeCurve, fit_curve
from mortlab.data.plausibility import Doubt
from mortlab.data.table import Table
from mortlab.support.arrays import Array

CLOSURES = ("auto", "constant", "kannisto", "gompertz")
DOUBT_KINDS = ("open group", "no closure", "early closure")
# docs/plausibility.md has the errors, measured on real tables, that set these two ages.
_EARLIEST_CLOSURE, _SAFE_CLOSURE = 50, 80
_MANY_SURVIVORS = 0.1  # a share of those at the first age
_YEARS_BEHIND_CURVE = 20
_DEATHS_BEHIND_CURVE = 30
# With fewer deaths than this, an open group's own rate must agree with the curve to within this factor.
_FEW_OPEN_DEATHS, _AGREEMENT = 10, 1.5
# Below this share of survivors, replacing the open group's rate is an assumption to note and no reason for distrust.
_NOTICEABLE_SURVIVORS = 0.02


@dataclass(frozen=True)
class Closure:
    """A curve through the last closed groups that have rates, fitted only if the table turns out to need it."""

    table: Table
    law: str
    mx: Array
    qx: Array

    @cached_property
    def curve(self) -> OldAgeCurve:
        table, count = self.table, len(self.mx)
        middles = table.ages[:count] + table.widths[:count] / 2
        exposure = self._exposure()
        deaths = self.mx * exposure
        positive = np.flatnonzero(deaths > 0)
        if not len(positive):
            raise table.error("no closed age group has any deaths, so nothing can close the life table.")
        if self.law == "constant" or (len(positive) < 3 and not table.has_counts):
            return OldAgeCurve("constant", 0.0, np.log(self.mx[positive[-1]]), np.array(0.0))
        youngest = min(middles[positive[-1]] - _YEARS_BEHIND_CURVE, middles[positive[-3:][0]])
        recent = middles >= youngest
        is_sparse = table.has_counts and deaths[recent].sum() < _DEATHS_BEHIND_CURVE
        return fit_curve(self.law, middles[recent], deaths[recent], exposure[recent], free_slope=not is_sparse)

    @property
    def description(self) -> str:
        if self.curve.law == "constant":
            return "a constant hazard"
        return f"a {self.curve.law.capitalize()} curve fitted to the last ages"

    def life_expectancy(self, age: float) -> float:
        return float(self.curve.life_expectancy(age))

    def _exposure(self) -> Array:
        """The real exposure, or failing that the life table's, which at least weighs the ages fairly."""
        count = len(self.mx)
        if self.table.has_counts:
            return np.nan_to_num(self.table.columns["exposure"][:count])
        survivors = np.cumprod(np.append(1, 1 - self.qx))[:count]
        return survivors * self.table.widths[:count]


def fault_in_open_rate(closure: Closure, rate: float) -> str:
    """Why the open group's own death rate cannot close the table; empty if it can."""
    table = closure.table
    age, label = table.ages[-1], table.age_label(-1)
    deaths, exposure = (table.columns.get(name, [np.nan])[-1] for name in ("deaths", "exposure"))
    if rate == 0:
        return f"The open group {label} has no deaths."
    if not np.any(closure.mx > 0):
        return ""
    own = 1 / rate
    is_too_long = own > plausibility.longest_life(age)
    # A rate that was smoothed, by us or by its publisher, rests on more than the group's own deaths.
    is_raw = np.isclose(rate * exposure, deaths)
    if is_raw and deaths < _FEW_OPEN_DEATHS:
        ratio = own / closure.life_expectancy(age)
        if is_too_long or not 1 / _AGREEMENT < ratio < _AGREEMENT:
            counted = f"{deaths:.3g} death{'' if deaths == 1 else 's'}"
            return (
                f"The open group {label} has only {counted} in {exposure:,.4g} person-years, "
                f"which would give it a life expectancy of {own:,.1f} years."
            )
    if is_too_long and (is_raw or not table.has_counts):
        return f"The death rate of the open group {label} would give it a life expectancy of {own:,.1f} years."
    return ""


def is_noticeable(survivors: float) -> bool:
    """Whether enough people reach the open group for a change of its rate to deserve a warning."""
    return survivors > _NOTICEABLE_SURVIVORS


def is_hopeless(closure: Closure, age: float) -> bool:
    """Whether a curve from this age on says nothing at all about the rest of life."""
    if age < _EARLIEST_CLOSURE:
        return True
    return age < _SAFE_CLOSURE and bool(closure.life_expectancy(age) > plausibility.longest_life(age))


def replaced_open_rate(closure: Closure, fault: str) -> Doubt:
    years = closure.life_expectancy(closure.table.ages[-1])
    text = f"{fault} The table is closed instead by {closure.description} before it, which gives {years:.1f}."
    if "no deaths" not in fault:
        text += ' To keep its own rate, select this table and call life_table(closure="constant").'
    return Doubt("open group", text)


def missing_closure(age: float, fault: str = "") -> Doubt:
    text = (
        f"Life expectancy is missing: the usable rates end at age {age:g}, and nothing in them tells how mortality "
        "rises in old age. The columns qx, lx, dx and Lx are given for the ages covered."
    )
    return Doubt("no closure", f"{fault} {text}".strip())


def early_closure(age: float, survivors: float, source: str) -> list[Doubt]:
    """A doubt if much of the table rests on what is assumed from this age on."""
    if age >= _SAFE_CLOSURE or survivors < _MANY_SURVIVORS:
        return []
    text = (
        f"{survivors:.0%} of the life table reach age {age:g}, and the rest of their lives comes from {source}, "
        f"so life expectancy may be off by years. Use data with age groups up to {_SAFE_CLOSURE} or more."
    )
    return [Doubt("early closure", text)]
