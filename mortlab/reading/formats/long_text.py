"""Files of very many lines, split a column at a time. This exists only for speed, and a first reading can skip it.

It gives what the plain splitter in `text.py` would, and declines where it might not.
"""

import io
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.reading.formats import fixed_width
from mortlab.reading.language import numbers
from mortlab.reading.long_cells import LongCells, PackedColumn
from mortlab.reading.sheet import SPACES, check_cells
from mortlab.support.arrays import Array

# Titles and notes stand at the two ends, which are left to the plain splitter.
_HEAD, _TAIL = 300, 100


class SplitText(NamedTuple):
    """A text's cells, and each line's number of them."""

    cells: Array | LongCells
    lengths: Array


def split_long(text: str, delimiter: str, file: str, split_plainly: Callable[[str], Array]) -> SplitText | None:
    """Split the text, or return None if it is short or has awkward quotes."""
    many_characters = 1_000_000  # below this, the plain splitter is quick enough
    if len(text) < many_characters and not _has_lines(text, 2 * (_HEAD + _TAIL)):
        return None
    content = text.encode(errors="replace")
    if content.endswith(b"\n\n") or not content.endswith(b"\n"):
        content = content.rstrip(b"\n") + b"\n"
    start, stop = _middle_of(content)
    fields = fixed_width.fixed_fields(content, start, stop) if start < stop and delimiter == SPACES else None
    if fields:
        lengths = _cells_around(fields, content[:start] + content[stop:], file)
    else:
        lengths = _cells_by_line(content, delimiter, file)
    if lengths is None or start >= stop:
        return None
    width = int(lengths.max())
    check_cells(file, len(lengths) * width)

    head, tail = split_plainly(content[:start].decode()), split_plainly(content[stop:].decode())
    rows_judged = 200  # the last rows of the head, which show what each column holds
    kinds = _kinds_of_columns(head[-rows_judged:])
    columns = _of_fixed_fields(fields, kinds) if fields else None
    columns = columns or _by_pandas(content[start:stop], delimiter, width, kinds)
    if columns is None:
        return None
    first = columns[0].positions if isinstance(columns[0], PackedColumn) else columns[0]
    has_every_line = _HEAD + len(first) + _TAIL == len(lengths)
    ends_fit = max(head.shape[1], tail.shape[1]) <= width
    return _joined(head, columns, tail, lengths) if has_every_line and ends_fit else None


def _has_lines(text: str, count: int) -> bool:
    """Say whether a text has so many line ends. Its start nearly always shows that, which saves counting them all."""
    return text.count("\n", 0, 100 * count) >= count or text.count("\n") >= count


def _middle_of(content: bytes) -> tuple[int, int]:
    """Return where the lines between the head and the tail start and stop. If there are none, it stops no later."""
    start, stop = 0, len(content)
    for _ in range(_HEAD):
        start = content.find(b"\n", start) + 1 or len(content)
    for _ in range(_TAIL):
        stop = content.rfind(b"\n", 0, max(stop - 1, 0)) + 1
    return start, stop


def _joined(head: Array, columns: list[Array | PackedColumn], tail: Array, lengths: Array) -> SplitText:
    """Put the cells of the head, the columns of the middle and the cells of the tail together."""
    width = lengths.max()  # a title may have more words than the table has columns
    empty = PackedColumn(np.array([""], dtype=object), np.zeros(len(lengths) - _HEAD - _TAIL, int))
    middle = [*columns, *[empty] * (width - len(columns))]
    return SplitText(LongCells(_padded(head, _HEAD, width), middle, _padded(tail, _TAIL, width)), lengths)


def _padded(cells: Array, height: int, width: int) -> Array:
    padded = np.full((height, width), "", dtype=object)
    padded[: len(cells), : cells.shape[1]] = cells
    return padded


class _Kinds(NamedTuple):
    """What some rows show about the columns, which are named by position."""

    numeric: list[int]  # those of plain numbers, which become floats at once. That saves most of the time
    varied: list[int]  # those with too many distinct cells to be worth packing
    takes_floats: bool
    has_long_numbers: bool


_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_IS_OLDER_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def _kinds_of_columns(judged: Array) -> _Kinds:
    written = [set(column) - {""} for column in judged.T.tolist()]
    fewest_distinct = 20  # in the judged rows, for decimals that are values and no codes
    numeric = [
        position
        for position, texts in enumerate(written)
        if texts
        and (len(texts) >= fewest_distinct or all(map(str.isdigit, texts)))
        and all(map(_PLAIN_NUMBER.fullmatch, texts))
    ]
    samples = [text for position in numeric for text in written[position]]
    most_distinct = 120  # in the judged rows
    exact_digits = 15  # older pandas converts longer numbers exactly only if asked to, which is slower
    return _Kinds(
        numeric,
        varied=[position for position, texts in enumerate(written) if len(texts) > most_distinct],
        # In "1.234" the point may part thousands, so floats are taken only if another number proves that it does not.
        takes_floats=any(numbers.proves_decimal_point(text) for text in samples),
        has_long_numbers=max(map(len, samples), default=0) > exact_digits,
    )


def _of_fixed_fields(fields: list[Array], kinds: _Kinds) -> list[Array | PackedColumn] | None:
    """Convert the bulk of the lines, if they have fixed widths and every column is as the judged rows promise."""
    columns: list[Array | PackedColumn] = []
    for position, field in enumerate(fields):
        if position in kinds.numeric:
            values = fixed_width.as_numbers(field)
            if values is None or not _is_trusted(values, kinds):
                return None
            columns.append(_of_numbers(values, is_varied=position in kinds.varied))
        elif labels := fixed_width.as_labels(field):
            columns.append(labels)
        else:
            return None
    return columns


def _by_pandas(content: bytes, delimiter: str, width: int, kinds: _Kinds) -> list[Array | PackedColumn] | None:
    """Parse the bulk of the lines, whatever their widths."""
    exactly = {"float_precision": "round_trip"} if kinds.has_long_numbers and _IS_OLDER_PANDAS else {}
    # Skipping spaces slows pandas down. A stray one does no harm, as cells are trimmed later, unless it hides a quote.
    has_padding = f"{delimiter} ".encode() in content[:10_000] or b'"' in content

    def parse(as_numbers: list[int], as_texts: list[int]) -> pd.DataFrame:
        others = [position for position in range(width) if position not in as_numbers]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a column of mixed types is parsed again
            return pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                names=range(width),
                index_col=False,
                dtype={position: object if position in as_texts else "category" for position in others},
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=has_padding,
                **exactly,
            )

    try:
        frame = parse(kinds.numeric, kinds.varied)
        clean = [position for position in kinds.numeric if _is_trusted(frame[position], kinds)]
        if clean != kinds.numeric:
            frame = parse(clean, kinds.varied)
        if converted := [position for position in range(width) if _has_converted_labels(frame[position])]:
            frame = parse(clean, kinds.varied + converted)
    except ValueError:
        return None
    return [_of_series(frame[position], is_varied=position in kinds.varied) for position in range(width)]


def _has_converted_labels(column: pd.Series) -> bool:
    """Say whether pandas has made numbers of a column's categories, which turns the code 0304 into 304."""
    return isinstance(column.dtype, pd.CategoricalDtype) and not pd.api.types.is_string_dtype(column.cat.categories)


def _is_trusted(values: Array | pd.Series, kinds: _Kinds) -> bool:
    return values.dtype in ((np.int64, np.float64) if kinds.takes_floats else (np.int64,))


def _of_series(column: pd.Series, is_varied: bool) -> Array | PackedColumn:
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Categories are sorted, but labels are wanted in the file's order.
        positions, codes = pd.factorize(column.cat.codes.to_numpy())
        return PackedColumn(column.cat.categories.to_numpy(object)[codes], positions)
    return column.to_numpy() if column.dtype == object else _of_numbers(column.to_numpy(), is_varied)


def _of_numbers(values: Array, is_varied: bool) -> Array | PackedColumn:
    """Return floats. Whole numbers that repeat, such as years, are packed, so that equal cells share one object."""
    if values.dtype.kind != "i" or is_varied:
        return values.astype(float, copy=False)
    positions, whole_numbers = pd.factorize(values)
    return PackedColumn(whole_numbers.astype(float).astype(object), positions)


def _cells_around(fields: list[Array], ends: bytes, file: str) -> Array | None:
    """Count each line's cells, where only those of the head and the tail are still unknown."""
    of_ends = _cells_by_line(ends, SPACES, file)
    if of_ends is None:
        return None
    return np.concatenate([of_ends[:_HEAD], np.full(fields[0].shape[1], len(fields)), of_ends[_HEAD:]])


def _cells_by_line(content: bytes, delimiter: str, file: str) -> Array | None:
    """Count each line's cells, or return None if a line ends within quotation marks."""
    characters = np.frombuffer(content, np.uint8)
    line_ends = np.flatnonzero(characters == ord("\n"))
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
