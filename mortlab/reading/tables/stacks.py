"""Like tables as (table, age) arrays, so that a check runs once for all the years of a file, and not once for each."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mortlab.data.table import Table
from mortlab.reading.parts import TablePart
from mortlab.support.arrays import Array


class Stack:
    """Tables that have the same age groups and measures. `positions` are their places in the list of all."""

    def __init__(self, tables: Sequence[Table | TablePart], positions: list[int]) -> None:
        self.positions = positions
        self._tables = [tables[position] for position in positions]
        self.ages, self.widths = self._tables[0].ages, self._tables[0].widths
        self._columns: dict[str, Array] = {}

    def __contains__(self, measure: str) -> bool:
        return measure in self._tables[0].columns

    def __getitem__(self, measure: str) -> Array:
        if measure not in self._columns:
            self._columns[measure] = np.array([table.columns[measure] for table in self._tables])
        return self._columns[measure]


def stacks_of(tables: Sequence[Table | TablePart]) -> list[Stack]:
    """Gather the tables that have the same age groups and measures."""
    alike = defaultdict(list)
    for position, table in enumerate(tables):
        alike[table.ages.tobytes(), table.widths.tobytes(), *table.columns].append(position)
    return [Stack(tables, positions) for positions in alike.values()]


def are_same(first: Array, second: Array) -> bool:
    """Say whether two tables' ages are equal. Comparing bytes is far quicker, and nearly always decides."""
    return first.tobytes() == second.tobytes() or np.array_equal(first, second)
