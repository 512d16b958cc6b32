"""Summary measures of the distribution of ages at death, for a batch of life tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mortlab.lifetable.actuarial import AgeGroups, Columns
from mortlab.support.arrays import Array

_OLDEST_CHILD = 10


class _DeathsByGroup(NamedTuple):
    """The deaths in each group, as (batch, group). A last, extra group holds those who outlive a closed table."""

    share: Array
    mean_age: Array
    variance: Array  # of the ages within the group
    years_lost: Array  # the life expectancy at the moment of death


@np.errstate(all="ignore")
def lifespan_measures(life: Mapping[str, Array], groups: AgeGroups) -> dict[str, Array]:
    """Measure each of the (..., age) life tables, conditional on reaching the first age.

    The disparity e† is the mean life expectancy lost at death, and Keyfitz's entropy is e† over the life expectancy.
    """
    ages, widths, shape = groups.ages, groups.widths, life["ex"].shape[:-1]
    columns = {name: life[name].reshape(-1, len(ages)) for name in ("ax", "lx", "dx", "Lx", "Tx", "ex")}
    deaths = _deaths(columns, groups)
    life_expectancy = columns["ex"][:, 0]
    disparity = (deaths.share * deaths.years_lost).sum(axis=1)
    deviations = deaths.mean_age - (ages[0] + life_expectancy)[:, None]
    variance = (deaths.share * (deviations**2 + deaths.variance)).sum(axis=1)

    is_closed = np.isfinite(widths)
    is_adult = is_closed & (ages >= min(_OLDEST_CHILD, ages[is_closed][-1]))
    density = columns["dx"] / widths
    measures = {
        "life_expectancy": life_expectancy,
        "mode": mode_of((ages + widths / 2)[is_adult], density[:, is_adult]),
        "disparity": disparity,
        "entropy": disparity / life_expectancy,
        "sd": np.sqrt(variance),
        "iqr": _interquartile_range(deaths.share, groups),
    }
    # Without the end of life there is no distribution to describe.
    return {
        name: np.where(np.isnan(life_expectancy), np.nan, values).reshape(shape) for name, values in measures.items()
    }


def _deaths(columns: Columns, groups: AgeGroups) -> _DeathsByGroup:
    ages, widths, is_closed = groups.ages, groups.widths, np.isfinite(groups.widths)
    ax, ex, radix = columns["ax"], columns["ex"], columns["lx"][:, :1]
    share = columns["dx"] / radix
    end, outliving = ages[-1], np.zeros_like(radix)
    if is_closed[-1]:
        end, outliving = ages[-1] + widths[-1], np.maximum(1 - share.sum(axis=1, keepdims=True), 0)
    lived_beyond = (columns["Tx"] - columns["Lx"])[:, -1:]
    years_beyond = np.nan_to_num(lived_beyond / (outliving * radix), posinf=0, neginf=0)

    # Deaths are uniform around their mean in a closed group, and exponential in an open one.
    variance = np.where(is_closed, np.minimum(ax, widths - ax) ** 2 / 3, ax**2)
    next_ex = np.hstack([ex[:, 1:], years_beyond])
    years_lost = np.where(is_closed, ex + ax / widths * (next_ex - ex), ex)
    return _DeathsByGroup(
        share=np.hstack([share, outliving]),
        mean_age=np.hstack([ages + ax, end + years_beyond]),
        variance=np.hstack([variance, years_beyond**2]),
        years_lost=np.hstack([years_lost, years_beyond]),
    )


def _interquartile_range(share: Array, groups: AgeGroups) -> Array:
    """NaN where the upper quartile lies beyond the last known age."""
    edges = np.append(groups.ages, groups.ages[-1] + groups.widths[-1])
    is_finite = np.isfinite(edges)
    dead_by_edge = np.cumsum(share, axis=1) - share
    quartiles = np.array(
        [np.interp([0.25, 0.75], dead[is_finite], edges[is_finite], right=np.nan) for dead in dead_by_edge]
    )
    between: Array = quartiles[:, 1] - quartiles[:, 0]
    return between


@np.errstate(all="ignore")
def mode_of(x: Array, densities: Array) -> Array:
    """Find where each row is highest, by a parabola through its highest point and that point's neighbours."""
    top = densities.argmax(axis=1)
    highest: Array = x[top]
    if len(x) < 3:
        return highest
    middle = np.clip(top, 1, len(x) - 2)
    around = middle[:, None] + np.array([-1, 0, 1])
    x0, x1, x2 = x[around].T
    y0, y1, y2 = np.take_along_axis(densities, around, axis=1).T
    rise = (y1 - y0) / (x1 - x0)
    fall = (y2 - y1) / (x2 - x1)
    vertex = (x0 + x1) / 2 + (x2 - x0) / 2 * rise / (rise - fall)
    return np.where((top == middle) & np.isfinite(vertex), vertex, highest)
