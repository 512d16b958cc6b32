"""Lines whose cells stand exactly under each other, as programs print them. This exists only for speed.

Such lines are a rectangle of characters, so a whole column is converted at once. Whatever is less regular is declined,
and left to pandas' parser.
"""

import numpy as np
import pandas as pd

from mortlab.reading.long_cells import PackedColumn
from mortlab.support.arrays import Array

_SPACE, _POINT, _ZERO = b" .0"


def fixed_fields(content: bytes, start: int, stop: int) -> list[Array] | None:
    """Cut the lines between two positions into columns of (place, line) characters.

    Each line must have one plain word in each column.
    """
    length = content.index(b"\n", start) + 1 - start
    if length == 1 or (stop - start) % length or content.find(b'"', start, stop) >= 0:
        return None
    lines = np.frombuffer(content, np.uint8)[start:stop].reshape(-1, length)
    if np.any(lines[:, -1] != ord("\n")):
        return None
    by_place = _transposed(lines[:, :-1])
    highest = by_place.max(axis=1)
    if by_place.min() < _SPACE or highest.max() > ord("~"):
        return None

    edges = np.flatnonzero(np.diff(highest > _SPACE, prepend=False, append=False))
    fields = [by_place[first:end] for first, end in edges.reshape(-1, 2)]
    return fields if all(map(_has_one_word_in_each_line, fields)) else None


def _has_one_word_in_each_line(field: Array) -> bool:
    is_word = field != _SPACE
    words = np.count_nonzero(is_word[0]) + np.count_nonzero(is_word[1:] & ~is_word[:-1])
    return bool(words == field.shape[1] and is_word.any(axis=0).all())


def _transposed(lines: Array) -> Array:
    """Copy a block of lines at a time, which stays in cache."""
    by_place, block = np.empty(lines.shape[::-1], lines.dtype), 400
    for first in range(0, len(lines), block):
        by_place[:, first : first + block] = lines[first : first + block].T
    return by_place


def as_numbers(field: Array) -> Array | None:
    """Convert a column of whole numbers to integers, or one with a fixed number of decimals to floats."""
    points = np.flatnonzero((field == _POINT).all(axis=1))
    characters = np.delete(field, points, axis=0)
    decimals = int(len(field) - 1 - points[0]) if len(points) else 0
    digits = characters - _ZERO  # a character below '0' wraps round to a large number
    is_digit = digits < 10
    exact_digits = 15  # a float holds so many, and one division then rounds correctly
    if len(points) > 1 or not 0 < len(digits) <= exact_digits:
        return None
    if not (is_digit[-1].all() and np.all(is_digit | (characters == _SPACE))):
        return None
    whole = np.zeros(field.shape[1], np.min_scalar_type(10 ** len(digits)))
    for at_place in digits * is_digit:
        whole *= 10
        whole += at_place
    return np.asarray(whole / 10.0**decimals if len(points) else whole.astype(np.int64))


def as_labels(field: Array) -> PackedColumn | None:
    """Pack a column of labels that are short enough to be compared as 64-bit integers."""
    longest = 8  # characters
    if len(field) > longest:
        return None
    padded = np.full((field.shape[1], longest), _SPACE, np.uint8)
    padded[:, : len(field)] = field.T
    positions, distinct = pd.factorize(padded.view(np.uint64).ravel())
    labels = [label.decode().strip() for label in distinct.view(f"S{longest}").tolist()]
    return PackedColumn(np.array(labels, dtype=object), positions)
