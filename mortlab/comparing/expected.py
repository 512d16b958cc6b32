"""The deaths that a table would have had at another's rates: the start of an SMR, and of a graduation's tests."""

from typing import NamedTuple

import numpy as np

from mortlab.comparing.sources import Tables
from mortlab.data.table import Table
from mortlab.support.arrays import Array


class Deaths(NamedTuple):
    """The actual and the expected deaths in the groups that start at `ages`."""

    ages: Array
    actual: Array
    expected: Array


@np.errstate(all="ignore")
def merged_rates(tables: Tables, ages: Array, end: float) -> Array:
    """Return (draw, group) rates in wider groups, which start at some of the tables' own ages and stop at `end`."""
    is_inside, firsts = tables.ages < end, np.searchsorted(tables.ages, ages)
    weights = tables.lived[:, is_inside] + 1e-200  # a life table's tail can be empty
    deaths = np.add.reduceat(tables.mx[:, is_inside] * weights, firsts, axis=1)
    return np.asarray(deaths / np.add.reduceat(weights, firsts, axis=1))


def expected_deaths(table: Table, standard: Tables) -> Deaths:
    """Apply the standard's median rates to the table's exposure, in the age groups that both have."""
    if not table.has_counts:
        raise table.error("this needs its deaths and exposures, but it has only rates.")
    own_end = table.ages[-1] + table.widths[-1]
    ages = np.intersect1d(table.ages, standard.ages)
    if not len(ages) or ages[0] != table.ages[0] or own_end not in (*standard.ages, standard.end):
        raise table.error(
            f"it covers ages {table.ages[0]:g} to {own_end:g}, but the groups of {standard.label} do not start and end "
            "there. Choose ages that both cover, with select(age=range(...))."
        )
    counts = np.array([table.columns["deaths"], table.columns["exposure"]])
    if np.isnan(counts).any():
        raise table.error("its deaths or its exposure are missing.", int(np.argmax(np.isnan(counts).any(axis=0))))
    deaths, exposure = np.add.reduceat(counts, np.searchsorted(table.ages, ages), axis=1)
    rates = np.median(merged_rates(standard, ages, own_end), axis=0)
    if np.isnan(rates[exposure > 0]).any():
        raise table.error(f"{standard.label} has no rate at some of its ages. Select younger ones.")
    return Deaths(ages, deaths, np.where(exposure > 0, exposure * rates, 0))
