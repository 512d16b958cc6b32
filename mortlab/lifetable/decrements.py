"""Life-table arithmetic by cause of death, after Preston, Heuveline and Guillot, Demography (2001), chapter 4.

`life` is one all-cause life table, with a value for each age group. `shares` are (age, cause): each cause's share of
the deaths in a group, which is also its share of the death rate.
"""

import numpy as np

from mortlab.lifetable.actuarial import AgeGroups, Columns, sum_onward
from mortlab.support.arrays import Array

BY_CAUSE = ("dx", "qx", "mx", "lx")


def multiple_decrements(life: Columns, shares: Array, column: str) -> Array:
    """Share a column out among the causes. A cause's lx counts those who are alive and will die of it."""
    if column == "lx":
        return sum_onward(_deaths(life) * shares.T).T
    return np.asarray(life[column][:, None] * shares)


def _deaths(life: Columns) -> Array:
    """Return dx. Those who outlive a closed table are counted in its last group."""
    return np.append(life["dx"][:-1], life["lx"][-1])


@np.errstate(all="ignore")
def with_share_of_hazard(life: Columns, groups: AgeGroups, kept: Array) -> Columns:
    """Return mx, qx and ax if only this share R of each group's hazard acted, by Chiang's (1968) method.

    The chance of surviving a group becomes p^R. The years that those who die there lose in it, n - a, are multiplied by
    R q / q*, for the new probability q*. In the open group, the rate is multiplied by R.
    """
    qx, widths, is_open = life["qx"], groups.widths, np.isinf(groups.widths)
    new_qx = np.where(is_open, 1.0, 1 - (1 - qx) ** kept)
    factor = np.where(new_qx > 1e-12, kept * qx / new_qx, 1.0)
    ax = np.clip(widths - factor * (widths - life["ax"]), 0, widths)
    mx = np.where(is_open, kept * life["mx"], new_qx / (widths * (1 - new_qx) + ax * new_qx))
    return {"mx": mx, "qx": new_qx, "ax": np.where(is_open, np.nan, ax)}


@np.errstate(all="ignore")
def years_lost_by_a_death(life: Columns, groups: AgeGroups, before: float | None) -> Array:
    """Return what a death in each group costs: the life expectancy at that moment, or the years left before an age."""
    if before is not None:
        return np.where(groups.ages < before, before - groups.ages - life["ax"], 0.0)
    ex = life["ex"]
    return np.append(ex[:-1] + (life["ax"] / groups.widths)[:-1] * np.diff(ex), ex[-1])


def years_lost(life: Columns, groups: AgeGroups, shares: Array, before: float | None) -> Array:
    """Return each cause's, per person at the first age. They add up to e†, or to all the years not lived before an age.

    The second is the decomposition of Andersen, Canudas-Romo and Keiding (2013).
    """
    deaths = _deaths(life) if before is None else life["dx"]
    return np.asarray(np.nan_to_num(deaths * years_lost_by_a_death(life, groups, before)) @ shares / life["lx"][0])


@np.errstate(all="ignore")
def gap_by_cause(by_age: Array, rates_a: Array, rates_b: Array, sensitivity: Array) -> Array:
    """Share each age's part of a gap among the causes, in proportion to the changes of their (age, cause) rates.

    Where the changes cancel, that proportion divides by almost nothing. There each change is multiplied by the
    `sensitivity` of life expectancy to the rate, and what is left of the age's part is shared as the deaths are.
    """
    changes = rates_b - rates_a
    per_unit = by_age / changes.sum(axis=1)
    is_steady = (per_unit / sensitivity > 0.5) & (per_unit / sensitivity < 2)
    parts = changes * np.where(is_steady, per_unit, sensitivity)[:, None]
    shares = np.nan_to_num((rates_a + rates_b) / (rates_a + rates_b).sum(axis=1, keepdims=True))
    return np.asarray(parts + (by_age - parts.sum(axis=1))[:, None] * shares)
