"""The deaths that a table would have had at another's rates: the start of an SMR, and of a graduation's tests."""

from typing import NamedTuple

import numpy as np

from mortlab.comparing.sources import Tables
from mortlab.data.table import Table
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, warn

_AS_GOOD_AS_OPEN, _USUAL_OPEN_AGE, _WIDEST_GROUP = 100, 90, 15


class Deaths(NamedTuple):
    """The actual and the expected deaths in the groups that start at `ages`."""

    ages: Array
    actual: Array
    expected: Array


def shared_groups(ages: Array, end: float, standard_ages: Array, standard_end: float, standard: str) -> Array:
    """Return the first ages of the groups into which both sides can be merged, over the first side's whole range."""
    shared = np.intersect1d(ages[ages < end], standard_ages[standard_ages < standard_end])
    # Hardly anyone lives beyond this age, so a table that ends there may stand for one that goes on.
    both_reach_the_end = min(end, standard_end) >= _AS_GOOD_AS_OPEN
    ends_fit = end == standard_end or (end < standard_end and end in standard_ages) or both_reach_the_end
    if not len(shared) or shared[0] != ages[0] or not ends_fit:
        edges = [f"{age:g}" for age in (*standard_ages[:3], *standard_ages[-2:], standard_end)]
        raise DataError(
            f"The ages run from {ages[0]:g} to {end:g}, but the groups of {standard} do not start and end there: their "
            f"edges are {', '.join(edges[:3])} ... {', '.join(edges[3:])}. Choose ages between two of those, with "
            "select(age=range(...))."
        )
    widths = np.diff(shared, append=min(end, max(shared[-1], _USUAL_OPEN_AGE)))
    if widths.max() > _WIDEST_GROUP:
        widest = int(np.argmax(widths))
        until = shared[widest + 1] if widest + 1 < len(shared) else end
        warn(
            [
                f"The two sides share no finer group than ages {shared[widest]:g} to {until:g}. Differences of age "
                "within it are not taken out, so the result may be far off. Use finer ages, or the same groups on both."
            ]
        )
    return shared


@np.errstate(all="ignore")
def merged_rates(tables: Tables, ages: Array, end: float) -> Array:
    """Return (draw, group) rates in wider groups, which start at some of the tables' own ages and stop at `end`."""
    is_inside, firsts = tables.ages < end, np.searchsorted(tables.ages, ages)
    weights = tables.weights[:, is_inside] + 1e-200  # a life table's tail can be empty
    deaths = np.add.reduceat(tables.mx[:, is_inside] * weights, firsts, axis=1)
    return np.asarray(deaths / np.add.reduceat(weights, firsts, axis=1))


def expected_deaths(table: Table, standard: Tables) -> Deaths:
    """Apply the standard's median rates to the table's exposure, in the age groups that both have."""
    if not table.has_counts:
        raise table.error("this needs its deaths and exposures, but it has only rates.")
    ages = shared_groups(table.ages, table.end, standard.ages, standard.end, standard.label)
    counts = np.array([table.columns["deaths"], table.columns["exposure"]])
    if np.isnan(counts).any():
        raise table.error("its deaths or its exposure are missing.", int(np.argmax(np.isnan(counts).any(axis=0))))
    deaths, exposure = np.add.reduceat(counts, np.searchsorted(table.ages, ages), axis=1)
    rates = np.median(merged_rates(standard, ages, min(table.end, standard.end)), axis=0)
    if np.isnan(rates[exposure > 0]).any():
        raise table.error(f"{standard.label} has no rate at some of its ages. Select younger ones.")
    return Deaths(ages, deaths, np.where(exposure > 0, exposure * rates, 0))
