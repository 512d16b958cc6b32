"""The cells of a long text, kept by column. This exists only for speed, and a first reading can skip it.

Guessing looks at the two ends of a sheet and at samples of its columns, and extracting wants whole columns as numbers
or as codes. Neither needs a Python object for every cell, so those are made only if something else asks for them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mortlab.support.arrays import Array


class PackedColumn(NamedTuple):
    """A long column as the few cells that it repeats. In full it is `cells[positions]`."""

    cells: Array
    positions: Array


class LongCells:
    """Stands for a (row, column) array of cells, and is indexed like one.

    `head` and `tail` are such arrays. The rows between them are given by column: packed, or as floats, or as cells.
    """

    def __init__(self, head: Array, middle: Sequence[Array | PackedColumn], tail: Array) -> None:
        first = middle[0].positions if isinstance(middle[0], PackedColumn) else middle[0]
        self._ends, self._middle = np.vstack([head, tail]), middle
        self._start, self._stop = len(head), len(head) + len(first)  # of the middle
        self.shape = self._stop + len(tail), len(middle)
        self._row_numbers = np.arange(len(self))
        # Each row's position among the ends, or -1 if it is in the middle.
        self._among_ends = np.insert(np.arange(len(self._ends)), len(head), np.full(len(first), -1))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:  # noqa: ANN401  # as in NumPy, it is a cell or an array
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        among_ends = self._among_ends[rows]
        if among_ends.ndim == 0:
            return self._ends[among_ends, columns] if among_ends >= 0 else self.whole[index]
        if isinstance(columns, int | np.integer) and among_ends.ndim == 1:
            return self._column(self._row_numbers[rows], int(columns))
        if isinstance(columns, slice) and np.all(among_ends >= 0):
            return self._ends[among_ends, columns]
        return self.whole[index]

    @cached_property
    def whole(self) -> Array:
        """The array itself."""
        cells = np.empty(self.shape, dtype=object, order="F")
        cells[: self._start], cells[self._stop :] = self._ends[: self._start], self._ends[self._start :]
        for column in range(self.shape[1]):
            cells[self._start : self._stop, column] = self._of_middle(slice(None), column)
        return cells

    def packed(self, rows: Array | slice, column: int) -> PackedColumn | None:
        """Return some rows of a column, if it repeats a few cells. Not all of those need be in these rows."""
        middle = self._middle[column]
        if not isinstance(middle, PackedColumn):
            return None
        of_ends = len(middle.cells) + np.arange(len(self._ends))
        positions = np.concatenate([of_ends[: self._start], middle.positions, of_ends[self._start :]])
        return PackedColumn(np.concatenate([middle.cells, self._ends[:, column]]), positions[rows])

    def floats(self, rows: Array | slice, column: int) -> Array:
        """Return those cells of some rows of a column that are kept as floats, and NaN for the others."""
        middle, values = self._middle[column], np.full(len(self), np.nan)
        if not isinstance(middle, PackedColumn) and middle.dtype == float:
            values[self._start : self._stop] = middle
        return values[rows]

    def _column(self, rows: Array, column: int) -> Array:
        among_ends = self._among_ends[rows]
        is_in_middle = among_ends < 0
        cells = np.empty(len(rows), dtype=object)
        cells[~is_in_middle] = self._ends[among_ends[~is_in_middle], column]
        cells[is_in_middle] = self._of_middle(rows[is_in_middle] - self._start, column)
        return cells

    def _of_middle(self, rows: Array | slice, column: int) -> Array:
        middle = self._middle[column]
        return np.asarray(middle.cells[middle.positions[rows]] if isinstance(middle, PackedColumn) else middle[rows])


def as_array(cells: Array | LongCells) -> Array:
    """Return any sheet's cells as an array, which may be their own."""
    return cells.whole if isinstance(cells, LongCells) else cells
