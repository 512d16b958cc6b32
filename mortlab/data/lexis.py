"""One series' death rates on a grid of years and ages, and their yearly improvement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortlab.data.profiles import observed_rates
from mortlab.data.table import Table
from mortlab.support.arrays import Array


class Grid(NamedTuple):
    """`values` are (year, age), and NaN where there is none. Each array of edges is one longer than its axis."""

    year_edges: Array
    age_edges: Array
    values: Array


def rates_of(tables: Sequence[Table]) -> Grid:
    """Lay the rates out on every edge that any table has. A missing year is a row of NaN, as are the open groups."""
    starts = _years(tables)
    ends = np.array([table.years_covered.stop for table in tables])
    year_edges = np.union1d(starts, ends)
    age_edges = _age_edges(tables)
    values = np.full((len(year_edges) - 1, len(age_edges) - 1), np.nan)
    for table, start, end in zip(tables, starts, ends):
        values[(start <= year_edges[:-1]) & (year_edges[:-1] < end)] = _on_edges(table, age_edges)
    return Grid(year_edges, age_edges, values)


@np.errstate(all="ignore")
def improvement_of(tables: Sequence[Table], smooth: float) -> Grid:
    """Return 100 (1 - (later / earlier) ** (1 / years between)), for the rates of each two successive tables.

    Both rates are first averaged over their neighbours, with Gaussian weights whose sd is `smooth` years. The weights
    are the same in age and in time, so they cannot draw a diagonal that the data do not have.
    """
    years, age_edges = _years(tables), _age_edges(tables)
    mx = np.array([_on_edges(table, age_edges) for table in tables])
    # Dividing by each age's mean keeps the high rates of infancy from ruling their neighbours.
    relative = mx / (np.nansum(mx, axis=0) / np.isfinite(mx).sum(axis=0))
    is_known = np.isfinite(relative[:-1] + relative[1:])
    earlier, later = np.where(is_known, relative[:-1], 0), np.where(is_known, relative[1:], 0)
    gaps = np.diff(years)[:, None] * np.ones_like(earlier)
    if smooth > 0:
        by_year, by_age = _weights(years, smooth), _weights(age_edges, smooth)
        earlier, later, summed_gaps = (by_year @ each @ by_age for each in (earlier, later, gaps * earlier))
        gaps = summed_gaps / earlier
    falls = 100 * (1 - (later / earlier) ** (1 / gaps))
    return Grid(years, age_edges, np.where(is_known & np.isfinite(falls), falls, np.nan))


def _years(tables: Sequence[Table]) -> Array:
    for table in tables:
        if table.year is None:
            raise table.error("it has no year, so it has no place on a surface. State one with ml.read(..., year=).")
    return np.array([table.year for table in tables])


def _age_edges(tables: Sequence[Table]) -> Array:
    edges = np.unique(np.concatenate([np.append(table.ages, table.ages + table.widths) for table in tables]))
    finite: Array = edges[np.isfinite(edges)]
    return finite


def _on_edges(table: Table, edges: Array) -> Array:
    """Give each cell between the edges the rate of the closed group that holds it."""
    rows = np.searchsorted(table.ages, edges[:-1], side="right") - 1
    ends = (table.ages + table.widths)[rows]
    is_held = (rows >= 0) & (edges[:-1] < ends) & np.isfinite(ends)
    return np.where(is_held, observed_rates(table)["mx"][rows], np.nan)


def _weights(edges: Array, sd: float) -> Array:
    middles = (edges[:-1] + edges[1:]) / 2
    weights: Array = np.exp(-(((middles[:, None] - middles) / sd) ** 2) / 2)
    return weights
