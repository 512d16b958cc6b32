"""Closing a life table: what stands in for the ages that the data do not reach, and how far it can be trusted."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mortlab.data.old_ages import FIRST_SMOOTHED_AGE, OldAgeCurve, fit_curve
from mortlab.data.table import Table
from mortlab.lifetable import plausibility
from mortlab.support.arrays import Array
from mortlab.support.errors import noun, spans, unknown
from mortlab.support.findings import Finding

METHODS = ("auto", "constant", "kannisto", "gompertz")
# docs/plausibility.md has the errors, measured on real tables, that set these two ages.
_EARLIEST_CLOSURE, _SAFE_CLOSURE = 50, 80
_MANY_SURVIVORS = 0.1  # a share of those at the first age
_YEARS_BEHIND_CURVE = 20
_DEATHS_BEHIND_CURVE = 30
# With fewer deaths than this, an open group's own rate must agree with the curve to within this factor.
_FEW_OPEN_DEATHS, _AGREEMENT = 10, 1.5
# Below this share of survivors, replacing the open group's rate is an assumption to note and no reason for distrust.
_NOTICEABLE_SURVIVORS = 0.02
_ROUNDING = 0.02  # how far a published life expectancy may differ from the inverse of its rate


def check_method(method: str) -> None:
    """Refuse a closure that is not one of the `METHODS`."""
    if method not in METHODS:
        raise unknown("closure", method, METHODS)


@dataclass
class Closure:
    """The closing of one table, in steps: `complete_rates`, then `years_beyond`, and then the verdict.

    `mx` and `qx` are the observed values, NaN where there are none. The steps record what they assume.
    """

    table: Table
    method: str
    mx: Array
    qx: Array
    notes: list[Finding] = field(default_factory=list)
    uses_curve: bool = False
    fault: str = ""  # why the open group's own rate was set aside

    @cached_property
    def known(self) -> int:
        """How many closed groups, from the first, have a rate. Only the oldest ages may go without."""
        table, is_missing = self.table, np.isnan(self.mx)
        if table.unfinished_cohort:
            raise table.error(
                f"this cohort is unfinished: it has been observed only to age {table.ages[~is_missing].max():g}, so it "
                "has no life table yet. Choose an older cohort, fit a law to the ages observed, or continue period "
                "data with cohort(born, forecast) and a horizon that is long enough."
            )
        if not is_missing.any():
            return self._closed_groups
        first_gap = int(np.argmax(is_missing))
        is_inner_gap = table.ages[first_gap] < FIRST_SMOOTHED_AGE and not is_missing[first_gap:].all()
        if first_gap == 0 or is_inner_gap:
            raise table.error(
                f"no death rate at age {spans(table.ages[is_missing])} (a missing value or zero exposure), so there is "
                "no life table. Start above the gap with select(age=...), merge groups with regroup(), or fit a law."
            )
        return min(first_gap, self._closed_groups)

    @property
    def end(self) -> float:
        """The age at which the closed groups' own rates end."""
        edges = np.append(self.table.ages, self.table.ages[-1] + self.table.widths[-1])
        return float(edges[self.known])

    @property
    def survivors(self) -> float:
        """The share of the table that reaches `end`."""
        return float(np.prod(1 - self.qx[: self.known]))

    def complete_rates(self) -> tuple[Array, Array]:
        """Return mx for every group, and qx with NaN where it must follow from those rates."""
        table, known, closed = self.table, self.known, self._closed_groups
        mx, qx = self.mx.copy(), self.qx.copy()
        if known < closed:
            middles = table.ages + table.widths / 2
            mx[known:closed] = self._curve.hazard(middles[known:closed])
            mx[closed:] = np.nan
            qx[known:] = np.nan
            self.uses_curve = True
            text = f"No usable rates from age {self.end:g}: filled by {self._description}."
            self.notes.append(Finding("filled rates", text))
        if table.is_open:
            mx[-1] = self._open_rate(float(mx[-1]))
        return mx, qx

    def years_beyond(self, last_qx: float, last_ax: float) -> float:
        """Return the life expectancy of those who outlive a closed last group."""
        if last_qx >= 1:
            return 0.0
        width = float(self.table.widths[-1])
        edge = float(self.table.ages[-1]) + width
        # The last group's life expectancy is e = q a + (1 - q) (n + beyond).
        years = (self._published_ex - last_ax * last_qx) / (1 - last_qx) - width
        source = self._source_of_ex
        if not years > 0:
            years = self._years_left(edge)
            source = self._description
            self.uses_curve = True
        text = f"No open age group: life beyond age {edge:g} comes from {source}."
        self.notes.append(Finding("no open group", text))
        return years

    @property
    def is_hopeless(self) -> bool:
        """Whether the table rests on a curve that says nothing at all about the rest of life."""
        if not (self.uses_curve and self.survivors > 0):
            return False
        if self.end < _EARLIEST_CLOSURE:
            return True
        return self.end < _SAFE_CLOSURE and bool(self._years_left(self.end) > plausibility.longest_life(self.end))

    def warnings(self) -> list[Finding]:
        """List the reasons to distrust the closure."""
        if self.is_hopeless:
            return [missing_closure(self.end, self.fault)]
        warnings = []
        if self.fault and self.survivors > _NOTICEABLE_SURVIVORS:
            warnings.append(self._replaced_open_rate())
        rests_on_open_rate = self.table.is_open and "ex" not in self.table.columns
        is_early = self.end < _SAFE_CLOSURE and self.survivors >= _MANY_SURVIVORS
        if is_early and (self.uses_curve or rests_on_open_rate):
            source = self._description if self.uses_curve else "the one death rate of the open group"
            text = (
                f"{self.survivors:.0%} of the life table reach age {self.end:g}, and the rest of their lives comes "
                f"from {source}, so life expectancy may be off by years. Use data with age groups up to "
                f"{_SAFE_CLOSURE} or more."
            )
            warnings.append(Finding("early closure", text))
        elif self.known < self._closed_groups and self.survivors >= _MANY_SURVIVORS:
            warnings.append(self._missing_rates())
        return warnings

    def _missing_rates(self) -> Finding:
        text = (
            f"There are no usable rates from age {self.end:g}, which {self.survivors:.0%} of the life table reach. The "
            f"rates shown from there are {self._description}, so life expectancy may be off by half a year or more, "
            "which no interval allows for."
        )
        return Finding("missing rates", text)

    @property
    def _closed_groups(self) -> int:
        return len(self.mx) - 1 if self.table.is_open else len(self.mx)

    @property
    def _published_ex(self) -> float:
        return self.table.last("ex") if self.method == "auto" else np.nan

    @property
    def _source_of_ex(self) -> str:
        if self.table.has_computed_ex:
            return "the life table of the data before they were regrouped or combined"
        return "the published life expectancy"

    def _open_rate(self, own_rate: float) -> float:
        """Prefer a published life expectancy, then the group's own rate, then the curve."""
        if self._published_ex > 0:
            if abs(self._published_ex * own_rate - 1) <= _ROUNDING:
                return own_rate
            if not np.isnan(own_rate):
                text = f"The open group's rate disagrees with {self._source_of_ex}, which is used."
                self.notes.append(Finding("published ex used", text))
            return 1 / self._published_ex
        if self.method == "auto" and own_rate >= 0:
            self.fault = self._fault_in(own_rate)
        if own_rate > 0 and self.method in ("auto", "constant") and not self.fault:
            return own_rate
        years_left = self._years_left(self.table.ages[-1])
        if not self.uses_curve and self.survivors > 0:
            text = f"The rate of the open group {self.table.age_label(-1)} comes from {self._description}."
            self.notes.append(Finding("open rate from a curve", text))
        self.uses_curve = True
        return 1 / years_left

    def _fault_in(self, rate: float) -> str:
        """Say why the open group's own death rate cannot close the table, or return '' if it can."""
        table = self.table
        age, label = table.ages[-1], table.age_label(-1)
        deaths, exposure = table.last("deaths"), table.last("exposure")
        if rate == 0:
            return f"The open group {label} has no deaths."
        # A rate that was smoothed, by us or by its publisher, rests on more than the group's own deaths.
        is_own_ratio = exposure > 0 and np.isclose(rate * exposure, deaths)
        is_smoothed = table.has_counts and not is_own_ratio
        if is_smoothed or not np.any(self.mx[: self.known] > 0):
            return ""
        years = 1 / rate
        is_too_long = years > plausibility.longest_life(age) and not table.causes  # with fewer causes, lives are longer
        if table.has_counts and deaths < _FEW_OPEN_DEATHS:
            agrees = 1 / _AGREEMENT < years / self._years_left(age) < _AGREEMENT
            if is_too_long or not agrees:
                return (
                    f"The open group {label} has only {deaths:.3g} {noun('death', deaths)} in {exposure:,.4g} "
                    f"person-years, which would give it a life expectancy of {years:,.1f} years."
                )
        if is_too_long:
            return f"The death rate of the open group {label} would give it a life expectancy of {years:,.1f} years."
        return ""

    def _replaced_open_rate(self) -> Finding:
        years = self._years_left(self.table.ages[-1])
        text = f"{self.fault} The table is closed instead by {self._description} before it, which gives {years:.1f}."
        if self.mx[-1] > 0:
            text += ' To keep its own rate, select this table and call life_table(closure="constant").'
        return Finding("open group", text)

    def _years_left(self, age: float) -> float:
        return float(self._curve.life_expectancy(age))

    @property
    def _description(self) -> str:
        if self._curve.law == "constant":
            return "a constant hazard"
        return f"a {self._curve.law.capitalize()} curve fitted to the last ages"

    @cached_property
    def _curve(self) -> OldAgeCurve:
        """A curve through the last closed groups that have rates. It is fitted only if the table needs it."""
        table, known = self.table, self.known
        middles = table.ages[:known] + table.widths[:known] / 2
        exposure = self._exposure()
        deaths = self.mx[:known] * exposure
        with_deaths = np.flatnonzero(deaths > 0)
        if not len(with_deaths):
            raise table.error("no closed age group has any deaths, so nothing can close the life table.")
        if self.method == "constant" or (len(with_deaths) < 3 and not table.has_counts):
            return OldAgeCurve("constant", 0.0, np.log(self.mx[with_deaths[-1]]), np.array(0.0))
        last_three = middles[with_deaths[-3:]]
        is_recent = middles >= min(last_three[-1] - _YEARS_BEHIND_CURVE, last_three[0])
        is_sparse = table.has_counts and deaths[is_recent].sum() < _DEATHS_BEHIND_CURVE
        law = "kannisto" if self.method == "auto" else self.method
        return fit_curve(law, middles[is_recent], deaths[is_recent], exposure[is_recent], free_slope=not is_sparse)

    def _exposure(self) -> Array:
        """Return the real exposure, or failing that the life table's, which at least weighs the ages fairly."""
        if self.table.has_counts:
            return np.nan_to_num(self.table.columns["exposure"][: self.known])
        survivors = np.cumprod(np.append(1, 1 - self.qx))[: self.known]
        exposure: Array = survivors * self.table.widths[: self.known]
        return exposure


def missing_closure(age: float, fault: str = "") -> Finding:
    """Explain why rates that end at this age give no life expectancy."""
    text = (
        f"Life expectancy is missing: the usable rates end at age {age:g}, and nothing in them tells how mortality "
        "rises in old age. The columns qx, lx, dx and Lx are given for the ages covered."
    )
    return Finding("no closure", f"{fault} {text}".strip())
