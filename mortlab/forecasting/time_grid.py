"""The regular steps of time on which a series of tables lies."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mortlab.data.table import Table
from mortlab.support.arrays import Array


class TimeGrid(NamedTuple):
    """`years` name the steps. They lie `step` apart, but a period that starts late keeps its own first year.

    Each step describes `length` years.
    """

    years: Array
    step: int
    length: int = 1
    late_by: int = 0  # how long after its step's start the last period starts

    @property
    def middles(self) -> Array:
        """The middle year of each whole step."""
        starts = self.years[-1] - self.late_by - self.step * np.arange(len(self.years))[::-1]
        return np.asarray(starts + (self.length - 1) / 2)

    def position(self, year: int) -> int:
        """Return the step that holds this year."""
        return int(np.searchsorted(self.years, year, side="right")) - 1


def plain_grid(years: Sequence[int]) -> TimeGrid:
    """Return the coarsest grid that holds every one of these years."""
    known = np.unique(years)
    step = int(np.gcd.reduce(np.diff(known))) if len(known) > 1 else 1
    return TimeGrid(np.arange(known[0], known[-1] + 1, step), step)


def time_grid(tables: Sequence[Table]) -> TimeGrid:
    """Return the grid on which a short period, such as 1841-1844 before 1845-1849, lies within one whole step."""
    dated = [table for table in tables if table.year is not None]
    years = np.array([table.year for table in dated])
    lengths = np.array([len(table.years_covered) for table in dated])
    counts = Counter(lengths)
    usual_length = max(counts, key=lambda length: (counts[length], length))

    is_whole = lengths == usual_length
    late_by = (years - years[is_whole][0]) % usual_length
    starts = years - late_by
    places = {(table.population, table.sex, start) for table, start in zip(dated, starts)}
    if np.any(late_by + lengths > usual_length) or len(places) < len(dated):
        # The periods overlap, or are of no one length. The steps are then as long as the latest.
        return plain_grid(list(years))._replace(length=int(lengths[np.argmax(years)]))

    grid = plain_grid(list(starts))
    names = [min(years[starts == start], default=start) for start in grid.years]
    return TimeGrid(np.array(names), grid.step, int(usual_length), int(names[-1] - grid.years[-1]))
