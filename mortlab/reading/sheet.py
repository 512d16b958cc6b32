"""A rectangle of cells, which is what every kind of file becomes before anything is guessed about it."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortlab.reading.language import numbers, words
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


class PackedColumn(NamedTuple):
    """A long column as the few cells that it repeats. In full it is `cells[positions]`."""

    cells: Array
    positions: Array


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells by row and column, each a string, a float or a date. An empty one is "", and none is NaN.

    `lengths` has the number of cells that each line of a text file had before it was padded. `first_row` is the number
    by which a user knows the first row.

    The labels of a long column are remembered once they are found. The argument `packed`, which is no field, saves
    that work: it has some columns again, by position. A copy made by `replace` starts afresh, as its cells may differ.
    """

    cells: Array
    origin: SheetOrigin
    name: str = ""
    delimiter: str = ""
    lengths: Array | None = None
    first_row: int = 1
    replaced: frozenset[str] = frozenset()  # the labels that `translated` found
    packed: InitVar[Mapping[int, PackedColumn] | None] = None
    _coded_columns: dict[int, tuple[Array, list[str]]] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self, packed: Mapping[int, PackedColumn] | None) -> None:
        for column, (cells, positions) in (packed or {}).items():
            codes, labels = _coded(cells)
            self._coded_columns[column] = codes[positions], labels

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
        return [words.text(cell) for cell in self.cells[row]]

    def line(self, row: int) -> str:
        """Return a row as one line of text, in which a merged cell that was repeated stands once."""
        filled = [text for text in self.texts(row) if text]
        return " ".join(filled if self.is_aligned_text else dict.fromkeys(filled))

    def cells_at(self, rows: Array, columns: Sequence[int]) -> Array:
        """Return the cells of these rows, which are in order, and these columns, one row after another."""
        if len(columns) == 1:
            return self.cells[_as_slice_if_unbroken(rows), columns[0]]
        return np.ravel(self.cells[np.ix_(rows, np.array(columns))])

    def labels(self, rows: Array, column: int, repeat: bool = False) -> tuple[Array, list[str]]:
        """Return a code for each of these rows, and the distinct labels that the codes stand for.

        The cells b, a, b give the codes 0, 1, 0 and the labels b, a.
        With `repeat`, an empty cell repeats the label above it.
        """
        many_rows = 10_000  # from which the labels of a column are worth remembering
        if len(rows) < many_rows:
            codes, labels = _coded(self.cells[rows, column])
        else:
            if column not in self._coded_columns:
                self._coded_columns[column] = _coded(self.cells[:, column])
            every_code, every_label = self._coded_columns[column]
            codes, labels = _renumbered(every_code[_as_slice_if_unbroken(rows)], every_label)
        if repeat and "" in labels:
            position_if_filled = np.where(codes == labels.index(""), 0, np.arange(len(codes)))
            last_filled = np.maximum.accumulate(position_if_filled)
            codes, labels = _renumbered(codes[last_filled], labels)
        return codes, labels

    def translated(self, meanings: Mapping[str, str]) -> "Sheet":
        """Replace whole cells of text. A number is never replaced here, as it may be a label in one column only."""
        meanings = {old: new for old, new in meanings.items() if new != "ignore" and not numbers.is_number(old)}
        if not meanings:
            return self
        cells, replaced = self.cells.copy(), set()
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
    merged, texts = pd.factorize(np.array([words.text(cell) for cell in distinct], dtype=object))
    return (codes if len(texts) == len(distinct) else merged[codes]), list(texts)


def _renumbered(codes: Array, labels: list[str]) -> tuple[Array, list[str]]:
    """Drop the labels that no code stands for."""
    is_used = np.bincount(codes, minlength=len(labels)) > 0
    if is_used.all():
        return codes, labels
    return (np.cumsum(is_used) - 1)[codes], [label for label, used in zip(labels, is_used) if used]


def check_cells(file: str, cells: int) -> None:
    """Refuse a sheet that would exhaust memory."""
    if cells > MAX_CELLS:
        raise DataError(f"{file} spans more than the limit of {MAX_CELLS:,} cells. Split it, or clear stray cells.")


def cells_of(rows: Sequence[Sequence[object]], file: str) -> Array:
    """Pad rows of any lengths to a rectangle."""
    width = max(map(len, rows), default=0)
    check_cells(file, len(rows) * width)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = [_as_cell(value) for value in row]
    return cells


def _as_cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    # True must not pass for the number 1, nor a cell of spaces for a label.
    return words.text(value)


def notes_of_source(attrs: Mapping[Hashable, Any]) -> list[Finding]:
    """Return the notes that a frame from `ml.load_frame` carries in its `attrs`."""
    return [Finding("source", note) for note in attrs.get("notes", ())] if "source" in attrs else []
