"""Survival between the edges of a life table's age groups.

`survival`, annuities and the splitting of groups all use this one curve, so they agree with each other.

Within a year of age the hazard is constant, and in a wider group a monotone cubic runs through the cumulative hazard.
Neither suits a group that starts at birth, or one in which everybody dies. There, the share t^k of the deaths occur in
the group's first fraction t. The power k = a / (n - a) gives the table's own ax: for a = n/2 the deaths are uniform,
and for infants they crowd at birth.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mortlab.lifetable.actuarial import AgeGroups
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding

_CERTAIN_DEATH = 800.0  # a cumulative hazard that leaves exactly nobody, in floating point
_WIDEST_CHILDHOOD = 20  # years


class SurvivalCurve(NamedTuple):
    """Closed groups between some `edges`, with their (..., group) `qx` and `powers`, and the (...) rate `beyond`."""

    edges: Array
    qx: Array
    powers: Array
    beyond: Array

    def cumulative_hazard(self, ages: Array) -> Array:
        """Return the (..., age) hazard from the first edge up to each of these exact ages."""
        end = self.edges[-1]
        after_the_end = self.beyond[..., None] * np.maximum(ages - end, 0)
        if len(self.edges) == 1:
            return np.asarray(after_the_end)

        ages = np.minimum(ages, end)
        rows = self._rows_of(ages)
        cumulative = self._group_by_group(ages)
        is_wide = (np.diff(self.edges)[rows] > 1) & (self.edges[rows] > 0)
        if is_wide.any():
            is_on_cubic = is_wide & (self.qx[..., rows] < 1) & (cumulative < _CERTAIN_DEATH)
            cumulative = np.where(is_on_cubic, self._by_cubic(ages), cumulative)
        return np.asarray(cumulative + after_the_end)

    def survival(self, starts: Array, ends: Array) -> Array:
        """Return the (..., pair) probabilities of living from each age to its end: NaN if nobody reaches it."""
        at_start, at_end = self.cumulative_hazard(starts), self.cumulative_hazard(ends)
        is_reached = self.cumulative_hazard(np.minimum(starts, self.edges[-1])) < _CERTAIN_DEATH
        return np.where(is_reached, np.exp(at_start - at_end), np.nan)

    def yearly_hazards(self, age: float) -> Array:
        """Return the hazard of each year from this age on. The last holds for ever."""
        ages = age + np.arange(max(np.ceil(self.edges[-1] - age), 0) + 2)
        return np.diff(self.cumulative_hazard(ages))

    def is_reached(self, age: float) -> bool:
        """Say whether anybody is alive at this age."""
        return bool(np.any(self.cumulative_hazard(np.array([min(age, self.edges[-1])])) < _CERTAIN_DEATH))

    def warnings_at(self, ages: Array) -> list[Finding]:
        """Warn of ages within a first group that holds both infants and adults, whose deaths no curve can place."""
        end_of_first = self.edges[min(1, len(self.edges) - 1)]
        if self.edges[0] > 0 or end_of_first <= _WIDEST_CHILDHOOD or not np.any((ages > 0) & (ages < end_of_first)):
            return []
        text = f"The first group runs from birth to age {end_of_first:g}, so values within it may be far off."
        return [Finding("wide age group", text)]

    def _rows_of(self, ages: Array) -> Array:
        return np.minimum(np.searchsorted(self.edges, ages, side="right") - 1, len(self.edges) - 2)

    def _group_by_group(self, ages: Array) -> Array:
        rows = self._rows_of(ages)
        whole_groups = _hazard_of(self.qx)
        before_each = np.cumsum(whole_groups, axis=-1) - whole_groups
        elapsed = (ages - self.edges[rows]) / np.diff(self.edges)[rows]
        qx = self.qx[..., rows]
        by_power = _hazard_of(qx * elapsed ** self.powers[..., rows])
        within = np.where((self.edges[rows] == 0) | (qx == 1), by_power, elapsed * whole_groups[..., rows])
        return np.asarray(before_each[..., rows] + within)

    def _by_cubic(self, ages: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        knots = self.edges
        if knots[0] == 0:
            # Without these knots, the infants' deaths would bend the cubic in the next group.
            knots = np.union1d(knots, np.arange(knots[1]))
        at_knots = self._group_by_group(knots)
        # A table's cubic ends at the last knot that anybody reaches, as the next would bend it without limit.
        knots_reached = np.sum(at_knots < _CERTAIN_DEATH, axis=-1)
        values = np.full((*knots_reached.shape, len(ages)), _CERTAIN_DEATH)
        for count in np.unique(knots_reached[knots_reached > 1]):
            tables = knots_reached == count
            values[tables] = PchipInterpolator(knots[:count], at_knots[tables][:, :count], axis=-1)(ages)
        return values


@np.errstate(all="ignore")
def survival_curve(groups: AgeGroups, life: Mapping[str, Array]) -> SurvivalCurve:
    """Make the curve of (..., age) life tables. Beyond the closed groups, the rate is that which keeps ex."""
    qx = np.nan_to_num(life["qx"])
    mean_share = np.clip(np.nan_to_num(life["ax"] / groups.widths, nan=0.5), 0.01, 0.99)
    powers = mean_share / (1 - mean_share)
    if groups.ages[0] == 0 and 1 < groups.widths[0] < np.inf:
        is_by_rule = np.isclose(life["ax"][..., 0], groups.ax(life["mx"])[..., 0])
        is_credible = ~is_by_rule & (powers[..., 0] > 0.03) & (powers[..., 0] < 0.6)
        powers[..., 0] = np.where(is_credible, powers[..., 0], childhood_power(qx[..., 0]))

    if np.isinf(groups.widths[-1]):
        return SurvivalCurve(groups.ages, qx[..., :-1], powers[..., :-1], 1 / life["ex"][..., -1])
    outliving = life["lx"][..., -1] - life["dx"][..., -1]
    lived_beyond = life["Tx"][..., -1] - life["Lx"][..., -1]
    beyond = np.where(lived_beyond > 0, outliving / lived_beyond, life["mx"][..., -1])
    return SurvivalCurve(np.append(groups.ages, groups.ages[-1] + groups.widths[-1]), qx, powers, beyond)


def childhood_power(qx: Array | float) -> Array:
    """Return the usual k of a group such as 0-4, in which the share qx die.

    These follow the medians of HMD's and the UN's tables. Infants have five sixths of the deaths under 5 where
    mortality is low, and three fifths where it is high.
    """
    return np.asarray(np.interp(qx, [0.04, 0.25, 0.45], [0.115, 0.3, 0.4]))


@np.errstate(divide="ignore")
def _hazard_of(qx: Array) -> Array:
    return np.asarray(np.minimum(-np.log1p(-qx), _CERTAIN_DEATH))
