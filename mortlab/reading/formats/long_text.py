"""Files of very many lines, split by pandas' parser. This exists only for speed, and a first reading can skip it.

It gives what the plain splitter in `text.py` would, and declines where it might not.
"""

import io
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.reading.language import numbers
from mortlab.reading.sheet import SPACES, PackedColumn, check_cells
from mortlab.support.arrays import Array

# Titles and notes stand at the two ends, which are left to the plain splitter.
_HEAD, _TAIL = 300, 100


class SplitText(NamedTuple):
    """A text's cells, each line's number of them, and the columns that repeat a few cells, by position."""

    cells: Array
    lengths: Array
    packed: dict[int, PackedColumn]


def split_long(text: str, delimiter: str, file: str, split_plainly: Callable[[str], Array]) -> SplitText | None:
    """Split the text, or return None if it is short or has awkward quotes."""
    many_characters = 1_000_000  # below this, the plain splitter is quick enough
    if len(text) < many_characters and text.count("\n") < 2 * (_HEAD + _TAIL):
        return None
    content = text.encode(errors="replace")
    if content.endswith(b"\n\n") or not content.endswith(b"\n"):
        content = content.rstrip(b"\n") + b"\n"
    line_ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    lengths = _cells_by_line(content, line_ends, delimiter, file)
    if lengths is None or len(lengths) <= _HEAD + _TAIL:
        return None
    width = int(lengths.max())
    check_cells(file, len(lengths) * width)

    start, stop = line_ends[_HEAD - 1] + 1, line_ends[-_TAIL - 1] + 1
    head, tail = split_plainly(content[:start].decode()), split_plainly(content[stop:].decode())
    rows_judged = 200  # the last rows of the head, which show what each column holds
    columns = _middle(content[start:stop], delimiter, width, head[-rows_judged:])
    if columns is None:
        return None
    has_every_line = _HEAD + len(columns[0]) + _TAIL == len(lengths)
    ends_fit = max(head.shape[1], tail.shape[1]) <= width
    return _joined(head, columns, tail, lengths) if has_every_line and ends_fit else None


def _joined(head: Array, columns: list[pd.Series], tail: Array, lengths: Array) -> SplitText:
    """Put the cells of the head, the columns of the middle and the cells of the tail together."""
    cells = np.empty((len(lengths), len(columns)), dtype=object, order="F")
    cells[:_HEAD], cells[-_TAIL:] = "", ""
    cells[: len(head), : head.shape[1]] = head
    cells[-_TAIL:][: len(tail), : tail.shape[1]] = tail
    packed = {}
    most_labels = 10_000  # a column with more distinct cells very likely holds values
    for position, column in enumerate(columns):
        if middle := _packed(column):
            cells[_HEAD:-_TAIL, position] = middle.cells[middle.positions]
            if len(middle.cells) < most_labels:
                packed[position] = _with_ends(middle, cells[:, position])
        else:
            cells[_HEAD:-_TAIL, position] = column.to_numpy()
    return SplitText(cells, lengths, packed)


_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_IS_OLDER_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def _middle(content: bytes, delimiter: str, width: int, judged: Array) -> list[pd.Series] | None:
    """Parse the bulk of the lines. Columns of plain numbers become floats at once, which saves most of the time."""
    written = [set(column) - {""} for column in judged.T]
    fewest_distinct = 20  # in the judged rows, for decimals that are values and no codes
    numeric = [
        position
        for position, texts in enumerate(written)
        if texts
        and (len(texts) >= fewest_distinct or all(map(str.isdigit, texts)))
        and all(map(_PLAIN_NUMBER.fullmatch, texts))
    ]
    samples = [text for position in numeric for text in written[position]]
    exact_digits = 15  # older pandas converts longer numbers exactly only if asked to, which is slower
    is_long = any(len(text) > exact_digits for text in samples)
    exactly = {"float_precision": "round_trip"} if is_long and _IS_OLDER_PANDAS else {}
    # Skipping spaces slows pandas down. A stray one does no harm, as cells are trimmed later, unless it hides a quote.
    has_padding = f"{delimiter} ".encode() in content[:10_000] or b'"' in content
    most_distinct = 120  # a column with more distinct cells in the judged rows is not worth packing
    varied = [position for position, texts in enumerate(written) if len(texts) > most_distinct]

    def parse(as_numbers: list[int]) -> pd.DataFrame:
        others = [position for position in range(width) if position not in as_numbers]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a column of mixed types is parsed again
            return pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                names=range(width),
                index_col=False,
                dtype={position: object if position in varied else "category" for position in others},
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=has_padding,
                **exactly,
            )

    try:
        frame = parse(numeric)
        # In "1.234" the point may part thousands, so floats are taken only if another number proves that it does not.
        takes_floats = any(numbers.proves_decimal_point(text) for text in samples)
        trusted_types = (np.int64, np.float64) if takes_floats else (np.int64,)
        clean = [position for position in numeric if frame[position].dtype in trusted_types]
        if clean != numeric:
            frame = parse(clean)
    except ValueError:
        return None
    return [frame[position] for position in range(width)]


def _packed(column: pd.Series) -> PackedColumn | None:
    """Pack a column of whole numbers or of labels, so that its equal cells share one object."""
    if column.dtype.kind == "i":
        positions, whole_numbers = pd.factorize(column.to_numpy())
        return PackedColumn(whole_numbers.astype(float).astype(object), positions)
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Categories are sorted, but labels are wanted in the file's order.
        positions, codes = pd.factorize(column.cat.codes.to_numpy())
        return PackedColumn(column.cat.categories.to_numpy(object)[codes], positions)
    return None


def _with_ends(middle: PackedColumn, whole: Array) -> PackedColumn:
    """Add the head and the tail of the whole column to its packed middle."""
    cells = np.concatenate([whole[:_HEAD], middle.cells, whole[-_TAIL:]])
    own = np.arange(len(cells))
    return PackedColumn(cells, np.concatenate([own[:_HEAD], _HEAD + middle.positions, own[-_TAIL:]]))


def _cells_by_line(content: bytes, line_ends: Array, delimiter: str, file: str) -> Array | None:
    """Count each line's cells, or return None if a line ends within quotation marks."""
    characters = np.frombuffer(content, np.uint8)
    if delimiter == SPACES:
        is_word = characters > ord(" ")
        follows_a_word = np.roll(is_word, 1)
        is_mark = is_word & ~follows_a_word  # where each cell begins
    else:
        is_mark = characters == ord(delimiter)
    if b'"' in content:
        is_quote = characters == ord('"')
        is_quoted = np.logical_xor.accumulate(is_quote)  # each quotation mark switches it on or off
        if is_quoted[line_ends].any():
            return None
        is_mark &= ~np.roll(is_quoted, 1)  # shifted by one, so that an opening quotation mark can begin a cell
    check_cells(file, int(np.count_nonzero(is_mark)))
    line_starts = np.append(0, line_ends[:-1] + 1)
    # A line has no more marks than characters, and adding in the smallest type that holds so many is quickest.
    small_type = np.min_scalar_type(np.max(line_ends - line_starts))
    marks = np.add.reduceat(is_mark.view(np.uint8), line_starts, dtype=small_type).astype(int)
    return marks if delimiter == SPACES else marks + 1
