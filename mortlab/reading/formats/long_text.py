"""Long files, split by pandas' parser. This gives what the plain splitter would, and declines where it might not."""

import io
import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from mortlab.reading.language import numbers
from mortlab.reading.sheet import SPACES, check_size
from mortlab.support.arrays import Array

# Titles and notes stand at the two ends, which are left to the plain splitter.
_HEAD, _TAIL, _JUDGED = 300, 100, 200
_FEWEST_DISTINCT = 20  # in the judged rows, for decimals that are values and no codes
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_EXACT_DIGITS = 15  # older pandas converts longer numbers exactly only if asked to, which is slower
_IS_OLDER_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def split_long(
    text: str, delimiter: str, file: str, split_plainly: Callable[[str], Array]
) -> tuple[Array, Array] | None:
    """Return the cells and each line's number of them, or None if the text is short or has awkward quotes."""
    if text.count("\n", 0, 1_000_000) < 2 * (_HEAD + _TAIL) and len(text) < 1_000_000:
        return None
    content = text.encode(errors="replace")
    if content.endswith(b"\n\n") or not content.endswith(b"\n"):
        content = content.rstrip(b"\n") + b"\n"
    line_ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    lengths = _cells_by_line(content, line_ends, delimiter, file)
    if lengths is None or len(lengths) <= _HEAD + _TAIL:
        return None
    width = int(lengths.max())
    check_size(file, len(lengths) * width)

    start, stop = line_ends[_HEAD - 1] + 1, line_ends[-_TAIL - 1] + 1
    head, tail = split_plainly(content[:start].decode()), split_plainly(content[stop:].decode())
    columns = _middle(content[start:stop], delimiter, width, head[-_JUDGED:])
    if columns is None or len(columns[0]) != len(lengths) - _HEAD - _TAIL or max(head.shape[1], tail.shape[1]) > width:
        return None
    cells = np.empty((len(lengths), width), dtype=object, order="F")
    cells[:_HEAD], cells[-_TAIL:] = "", ""
    cells[: len(head), : head.shape[1]] = head
    cells[-_TAIL:][: len(tail), : tail.shape[1]] = tail
    for position, column in enumerate(columns):
        cells[_HEAD:-_TAIL, position] = column
    return cells, lengths


def _middle(content: bytes, delimiter: str, width: int, judged: Array) -> list[Array] | None:
    """Parse the bulk of the lines. Columns of plain numbers become floats at once, which saves most of the time."""
    written = [set(column) - {""} for column in judged.T]
    numeric = [
        position
        for position, texts in enumerate(written)
        if texts
        and (len(texts) >= _FEWEST_DISTINCT or all(map(str.isdigit, texts)))
        and all(map(_PLAIN_NUMBER.fullmatch, texts))
    ]
    samples = [text for position in numeric for text in written[position]]
    is_long = any(len(text) > _EXACT_DIGITS for text in samples)
    exactly = {"float_precision": "round_trip"} if is_long and _IS_OLDER_PANDAS else {}
    # Skipping spaces slows pandas down. A stray one does no harm, as cells are trimmed later, unless it hides a quote.
    has_padding = f"{delimiter} ".encode() in content[:10_000] or b'"' in content
    varied = [position for position, texts in enumerate(written) if len(texts) > 0.6 * _JUDGED]

    def parse(positions: list[int], as_numbers: list[int]) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a column of mixed types is parsed again
            return pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if delimiter == SPACES else delimiter,
                names=range(width),
                index_col=False,
                dtype={each: object if each in varied else "category" for each in positions if each not in as_numbers},
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=has_padding,
                **exactly,
            )

    try:
        frame = parse(list(range(width)), numeric)
        # In "1.234" the point may part thousands, so floats are taken only if another number proves that it does not.
        kinds = "if" if any(numbers.proves_decimal_point(text) for text in samples) else "i"
        clean = [position for position in numeric if frame[position].dtype.kind in kinds]
        if clean != numeric:
            frame = parse(list(range(width)), clean)
    except ValueError:
        return None
    return [_as_cells(frame[position]) for position in range(width)]


def _as_cells(column: pd.Series) -> Array:
    if column.dtype.kind == "i":
        codes, distinct = pd.factorize(column.to_numpy())
        return np.asarray(distinct.astype(float).astype(object)[codes])  # equal numbers share one object
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(column.cat.categories.to_numpy(object)[column.cat.codes])
    return np.asarray(column.to_numpy())


def _cells_by_line(content: bytes, line_ends: Array, delimiter: str, file: str) -> Array | None:
    """Count each line's cells, or return None if a line ends within quotation marks."""
    characters = np.frombuffer(content, np.uint8)
    if delimiter == SPACES:
        is_word = characters > ord(" ")
        is_mark = is_word & ~np.roll(is_word, 1)  # where each cell begins
    else:
        is_mark = characters == ord(delimiter)
    if b'"' in content:
        is_quote = characters == ord('"')
        is_quoted = np.logical_xor.accumulate(is_quote)
        if is_quoted[line_ends].any():
            return None
        is_mark &= ~np.roll(is_quoted, 1)
    check_size(file, int(np.count_nonzero(is_mark)))
    marks = np.diff(np.searchsorted(np.flatnonzero(is_mark), line_ends), prepend=0)
    return marks if delimiter == SPACES else marks + 1
