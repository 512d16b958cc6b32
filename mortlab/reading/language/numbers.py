"""Cells to numbers, whichever way the decimals and thousands are marked."""

import functools
import math
import re
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np
import pandas as pd

from mortlab.reading.language import words
from mortlab.support.arrays import Array

_OTHER_MARK = {".": ",", ",": "."}


def _number_with(decimal: str) -> re.Pattern[str]:
    mark, thousands = re.escape(decimal), re.escape(_OTHER_MARK[decimal])
    whole = rf"[1-9]\d{{0,2}}(?:[ '’{thousands}]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {decimal: _number_with(decimal) for decimal in ".,"}


# Eurostat and CDC append a quality flag, as in "0.003 p".
_FLAG = re.compile(r"(?<=[\d:]) (?:[bcdeprsu]{1,3}|\(Unreliable\))$")


def tidy(cell: object) -> str:
    """Return a cell's text in plain characters, without a quality flag."""
    text = words.text(cell)
    if text.isascii() and " " not in text:  # as nearly every cell is
        return text
    return _FLAG.sub("", words.narrow(text)).replace("−", "-")


_MISSING = {"", ".", "..", "...", "....", "…", "-", "–", "—", ":", "*", "/", "x", "na", "n/a", "#n/a", "n.a.", "nan"}
_MISSING |= {"<na>", "null", "none", "not applicable", "suppressed", "unreliable", "missing", "[x]", "[c]", "[z]"}


@functools.lru_cache(maxsize=8192, typed=True)
def is_missing(cell: object) -> bool:
    """Say whether a cell is empty, or holds a mark for a missing value."""
    return tidy(cell).lower() in _MISSING


def are_dashes(cells: Array) -> Array:
    """Mark the cells that hold only a dash."""
    dashes = [cell for cell in set(cells.tolist()) if isinstance(cell, str) and words.text(cell) in ("-", "–", "—")]
    return np.asarray(pd.Series(cells, dtype=object).isin(dashes)) if dashes else np.zeros(len(cells), bool)


def omits_zeros(counts: Array) -> bool:
    """Say whether counts include several of 1 and 2, but no 0. An office that hides small counts prints no 1."""
    return bool(0 not in counts and np.isin(counts, [1, 2]).sum() >= 3)


# Only digits, with at most one point. Most numbers are so, and that is far quicker to see than the general case.
DIGITS = re.compile(r"[0-9]+(?:\.[0-9]*)?")


def is_number(cell: object) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    return bool(isinstance(cell, str) and DIGITS.fullmatch(cell)) or _is_any_number(cell)


@functools.lru_cache(maxsize=8192, typed=True)
def _is_any_number(cell: object) -> bool:
    text = tidy(cell)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def is_number_or_missing_mark(text: str) -> bool:
    """Say whether a cell is filled as one of values is."""
    return bool(text) and (is_number(text) or is_missing(text))


def proves_decimal_point(text: str) -> bool:
    """Say whether a number, such as 0.25, can only be read with a point as its decimal mark."""
    return bool(_NUMBER["."].fullmatch(text)) and not _NUMBER[","].fullmatch(text)


def _proves_decimal_comma(text: str) -> bool:
    return bool(_NUMBER[","].fullmatch(text)) and not _NUMBER["."].fullmatch(text)


def _proved_mark(columns: Sequence[Array]) -> str | None:
    """Return the mark that more cells prove, or the point if as many prove each."""
    written = [cell for column in columns for cell in column.tolist() if isinstance(cell, str)]
    commas = sum(_proves_decimal_comma(tidy(cell)) for cell in filterfalse(DIGITS.fullmatch, written))
    points = 0
    for cell in written:
        points += proves_decimal_point(tidy(cell))
        if points >= max(commas, 1):
            return "."
    return "," if commas else None


def decimal_mark(
    columns: Sequence[Array], are_small: Sequence[bool], delimiter: str
) -> tuple[str, tuple[int, int] | None]:
    """Find the mark that the cells prove. If they could go either way, give the column and row of one that shows it.

    `are_small` says which columns, such as those of rates, seldom reach a thousand.
    """
    if proved := _proved_mark(columns):
        return proved, None

    # All that is left is like "1,234" or "1.234".
    written = [{row: tidy(cell) for row, cell in enumerate(column) if isinstance(cell, str)} for column in columns]
    for position, column in enumerate(written):
        has_bare_hundreds = any(re.fullmatch(r"\d{3}", text) for text in column.values())
        ambiguous_marks = {",": delimiter != ",", ".": delimiter == ";" or has_bare_hundreds}
        for row, text in column.items():
            for mark, is_ambiguous in ambiguous_marks.items():
                if is_ambiguous and mark in text and is_number(text):
                    # A count with a third decimal in every cell is rarer than one in the thousands.
                    is_likely_decimal = are_small[position] and not has_bare_hundreds
                    return (mark if is_likely_decimal else _OTHER_MARK[mark]), (position, row)
    return ".", None


def parse(cells: Array, decimal: str) -> tuple[Array, Array]:
    """Return the values, with NaN for a missing one, and a mask of the cells that are neither numbers nor missing."""
    if decimal == ".":
        try:
            return cells.astype(float), np.zeros(len(cells), bool)
        except (ValueError, TypeError, OverflowError):
            pass  # some cell is not a plain number, so each distinct one gets a closer look
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    parsed = [_parse_one(cell, decimal) for cell in distinct]
    is_unread = np.array([value is None for value in parsed], bool)
    return np.array(parsed, float)[codes], is_unread[codes]


def _parse_one(cell: object, decimal: str) -> float | None:
    if isinstance(cell, float):
        return cell
    text = str(cell)
    if _OTHER_MARK[decimal] not in text:
        try:
            return float(text.replace(decimal, "."))
        except ValueError:
            pass
    text = tidy(cell)
    if _NUMBER[decimal].fullmatch(text):
        return float(re.sub(f"[ '’{_OTHER_MARK[decimal]}]", "", text).replace(decimal, "."))
    return math.nan if is_missing(text) else None
