"""A rectangle of cells, which is what every kind of file becomes before anything is guessed about it."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mortlab.reading.language import numbers, words
from mortlab.reading.long_cells import LongCells, PackedColumn, as_array
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.findings import Finding

MAX_CELLS = 20_000_000
SPACES = " "  # the delimiter of text that is aligned in columns


@dataclass(frozen=True)
class SheetOrigin:
    """Where a sheet came from, and what its file's name or format says about it."""

    file: str
    population: str
    is_named_after_file: bool = False
    sex: str | None = None
    measure: str | None = None
    is_cohort: bool = False
    source: str = ""  # the credit, if it is not the file's name
    is_documented: bool = False  # its columns have fixed meanings, which need no note
    notes: tuple[Finding, ...] = ()
    is_frame: bool = False  # a data frame, whose population has only a default name

    def noting(self, *notes: Finding) -> "SheetOrigin":
        """Return the same origin with more notes."""
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells by row and column, each a string, a float or a date. An empty one is "", and none is NaN.

    `lengths` has the number of cells that each line of a text file had before it was padded. `first_row` is the number
    by which a user knows the first row.

    The labels of a long run of rows are remembered once they are found. A copy made by `replace` starts afresh, as its
    cells may differ.
    """

    cells: Array | LongCells
    origin: SheetOrigin
    name: str = ""
    delimiter: str = ""
    lengths: Array | None = None
    first_row: int = 1
    replaced: frozenset[str] = frozenset()  # the labels that `translated` found
    _coded_runs: dict[tuple[int, int, int], tuple[Array, list[str]]] = field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def place(self) -> str:
        """The file and the sheet, for messages."""
        return f"{self.origin.file}, sheet {self.name!r}" if self.name else self.origin.file

    @property
    def is_aligned_text(self) -> bool:
        """Whether it was split at spaces, so that a title has fallen apart into words."""
        return self.delimiter == SPACES

    def at(self, row: int) -> str:
        """Name a row, given by its position, for messages."""
        return f"{self.place}, row {row + self.first_row}"

    def texts(self, row: int) -> list[str]:
        """Return a row's cells as text."""
        return words.texts(self.cells[row].tolist())

    def line(self, row: int) -> str:
        """Return a row as one line of text, in which a merged cell that was repeated stands once."""
        filled = [text for text in self.texts(row) if text]
        return " ".join(filled if self.is_aligned_text else dict.fromkeys(filled))

    def cells_at(self, rows: Array, columns: Sequence[int]) -> Array:
        """Return the cells of these rows, which are in order, and these columns, one row after another."""
        if len(columns) == 1:
            return np.asarray(self.cells[_as_slice_if_unbroken(rows), columns[0]])
        return np.ravel(self.cells[np.ix_(rows, np.array(columns))])

    def filled_rows(self, rows: Array, column: int) -> Array:
        """Return those of these rows whose cell in this column is not empty."""
        if packed := self._packed(_as_slice_if_unbroken(rows), column):
            return np.asarray(rows[(packed.cells != "")[packed.positions]])
        return np.asarray(rows[self.cells[rows, column] != ""])

    def numbers_at(self, rows: Array, columns: Sequence[int], decimal: str) -> tuple[Array, Array]:
        """Return what `numbers.parse` does for `cells_at`. A few rows do not repay work on a whole column."""
        if not isinstance(self.cells, LongCells) or len(columns) > 1 or len(rows) < len(self.cells) / 20:
            return numbers.parse(self.cells_at(rows, columns), decimal)
        if packed := self._packed(_as_slice_if_unbroken(rows), columns[0]):
            used, positions = _used(packed.positions, len(packed.cells))
            values, is_unread = numbers.parse(packed.cells[used], decimal)
            return values[positions], is_unread[positions]
        values, is_unread = self.cells.floats(_as_slice_if_unbroken(rows), columns[0]), np.zeros(len(rows), bool)
        others = np.flatnonzero(np.isnan(values))
        values[others], is_unread[others] = numbers.parse(self.cells[rows[others], columns[0]], decimal)
        return values, is_unread

    def labels(self, rows: Array, column: int, repeat: bool = False) -> tuple[Array, list[str]]:
        """Return a code for each of these rows, and the distinct labels that the codes stand for.

        The cells b, a, b give the codes 0, 1, 0 and the labels b, a.
        With `repeat`, an empty cell repeats the label above it.
        """
        many_rows = 10_000  # from which they are taken from the labels of the whole column
        if len(rows) < many_rows:
            codes, labels = self._coded_at(_as_slice_if_unbroken(rows), column)
        else:
            every_code, every_label = self._coded_at(slice(0, len(self.cells)), column)
            codes, labels = _renumbered(every_code[_as_slice_if_unbroken(rows)], every_label)
        if repeat and "" in labels:
            position_if_filled = np.where(codes == labels.index(""), 0, np.arange(len(codes)))
            last_filled = np.maximum.accumulate(position_if_filled)
            codes, labels = _renumbered(codes[last_filled], labels)
        return codes, labels

    def _coded_at(self, rows: Array | slice, column: int) -> tuple[Array, list[str]]:
        long_run = 1000  # rows, from which their labels are worth remembering
        if not isinstance(rows, slice) or rows.stop - rows.start < long_run:
            return _coded(self.cells[rows, column])
        run = rows.start, rows.stop, column
        if run not in self._coded_runs:
            packed = self._packed(rows, column)
            self._coded_runs[run] = _coded_packed(packed) if packed else _coded(self.cells[rows, column])
        codes, labels = self._coded_runs[run]
        return codes, list(labels)

    def _packed(self, rows: Array | slice, column: int) -> PackedColumn | None:
        return self.cells.packed(rows, column) if isinstance(self.cells, LongCells) else None

    def translated(self, meanings: Mapping[str, str]) -> "Sheet":
        """Replace whole cells of text. A number is never replaced here, as it may be a label in one column only."""
        meanings = {old: new for old, new in meanings.items() if new != "ignore" and not numbers.is_number(old)}
        if not meanings:
            return self
        cells, replaced = as_array(self.cells).copy(), set()
        for column in range(cells.shape[1]):
            codes, labels = self.labels(np.arange(len(cells)), column)
            for code, label in enumerate(labels):
                if label in meanings:
                    cells[codes == code, column] = meanings[label]
                    replaced.add(label)
        return replace(self, cells=cells, replaced=frozenset(replaced))


def _as_slice_if_unbroken(rows: Array) -> Array | slice:
    """Return an index for these rows, which are in order. A slice copies nothing."""
    is_unbroken = len(rows) > 0 and rows[-1] - rows[0] + 1 == len(rows)
    return slice(rows[0], rows[-1] + 1) if is_unbroken else rows


def _coded(cells: Array) -> tuple[Array, list[str]]:
    """Give each distinct cell a code, and then merge those that are the same as text, such as 5.0 and ' 5'."""
    codes, distinct = pd.factorize(cells)
    merged, texts = pd.factorize(np.array(words.texts(distinct.tolist()), dtype=object))
    return (codes if len(texts) == len(distinct) else merged[codes]), list(texts)


def _coded_packed(column: PackedColumn) -> tuple[Array, list[str]]:
    positions, used = pd.factorize(column.positions)
    codes, labels = _coded(column.cells[used])
    return codes[positions], labels


def _renumbered(codes: Array, labels: list[str]) -> tuple[Array, list[str]]:
    """Drop the labels that no code stands for."""
    used, codes = _used(codes, len(labels))
    return codes, [labels[code] for code in used.tolist()]


def _used(codes: Array, count: int) -> tuple[Array, Array]:
    """Return those of so many codes that occur, and the position of each code among those."""
    is_used = np.bincount(codes, minlength=count) > 0
    return np.flatnonzero(is_used), codes if is_used.all() else (np.cumsum(is_used) - 1)[codes]


def check_cells(file: str, cells: int) -> None:
    """Refuse a sheet that would exhaust memory."""
    if cells > MAX_CELLS:
        raise DataError(f"{file} spans more than the limit of {MAX_CELLS:,} cells. Split it, or clear stray cells.")


def cells_of(rows: Sequence[Sequence[object]], file: str) -> Array:
    """Pad rows of any lengths to a rectangle."""
    return _padded(rows, (_as_cell(value) for row in rows for value in row), file)


def cells_of_text(rows: Sequence[Sequence[str]], file: str) -> Array:
    """Do the same for rows that hold only text."""
    return _padded(rows, chain.from_iterable(map(words.texts, rows)), file)


def _padded(rows: Sequence[Sequence[object]], values: Iterable[object], file: str) -> Array:
    """Lay the values out in rows as long as these, with empty cells after each."""
    lengths = np.array([len(row) for row in rows], int)
    width = int(lengths.max(initial=0))
    check_cells(file, len(rows) * width)
    cells = np.full((len(rows), width), "", dtype=object)
    cells[np.arange(width) < lengths[:, None]] = np.fromiter(values, object)
    return cells


def _as_cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    # True must not pass for the number 1, nor a cell of spaces for a label.
    return words.text(value)


def notes_of_source(attrs: Mapping[Hashable, Any]) -> list[Finding]:
    """Return the notes that a frame from `ml.load_frame` carries in its `attrs`."""
    return [Finding("source", note) for note in attrs.get("notes", ())] if "source" in attrs else []
