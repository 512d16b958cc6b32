"""How a block writes its numbers: which mark parts the decimals, and whether a dash means zero or a missing value."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mortlab.reading.guessing.columns import sample_rows
from mortlab.reading.guessing.series import ValueColumn
from mortlab.reading.language import numbers, words
from mortlab.reading.layout import Block
from mortlab.reading.options import Refusal
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding


def find_decimal_mark(block: Block, columns: list[ValueColumn]) -> str:
    """Find the block's mark, or refuse a block in which either is as likely."""
    rows = sample_rows(block.rows)
    positions = [position for column in columns for position in column.columns]
    cells = [block.sheet.cells[rows, position] for position in positions]
    are_small = [column.holds_rates for column in columns for _ in column.columns]
    mark, ambiguous = numbers.decimal_mark(cells, are_small, block.sheet.delimiter)
    if ambiguous is None:
        return mark
    column, row = ambiguous
    raise Refusal(
        about_either_mark(block.sheet.at(rows[row]), cells[column][row]),
        alternatives=[{"decimal": "," if mark == "." else "."}],
        decimal=mark,
    )


def with_point_checked(block: Block, columns: list[ValueColumn]) -> Block:
    """Warn of a decimal point that nothing proves, as in counts that are all like 28.449."""
    if block.decimal != "." or block.sheet.delimiter == ",":
        return block
    if any(map(numbers.proves_decimal_point, _texts(block, columns))):
        return block
    counts = _texts(block, [column for column in columns if not column.holds_rates])
    pointed = [text for text in counts if "." in text and numbers.is_number(text)]
    if not pointed:
        return block

    # Survivors give the same life table on either scale, and customarily start from a hundred thousand.
    measures = {series.measure for series in block.series if series.measure}
    if measures == {"lx"} and "100.000" in pointed:
        return replace(block, decimal=",")
    return replace(block, warnings=(*block.warnings, about_unproved_point(pointed[0])))


def about_either_mark(place: str, cell: object) -> str:
    """Return the error for a number that can be read in two ways."""
    return (
        f"{place}: in {words.text(cell)!r} the mark may part the decimals or the thousands. "
        "Say which mark is the decimal one, with decimal='.' or decimal=','."
    )


def about_unproved_point(text: str) -> Finding:
    """Return the warning for a count such as 28.449."""
    return Finding(
        "decimal point",
        f"In {text!r} the point is read as the decimal mark, but it may part the thousands. "
        "If it does, pass decimal=','. If not, decimal='.' says so.",
    )


def _texts(block: Block, columns: list[ValueColumn]) -> Iterator[str]:
    """Yield a sample of the cells that are written as text, and so could be read in two ways."""
    rows = sample_rows(block.rows)
    cells = (block.sheet.cells[rows, position] for column in columns for position in column.columns)
    return (numbers.tidy(cell) for column in cells for cell in column if isinstance(cell, str))


def with_dashes_read(block: Block, lines: Sequence[str]) -> Block:
    """Read a dash among counts as zero if a line of text says so, or if the counts show it."""
    of_counts = [series for series in block.series if series.measure in ("deaths", "exposure")]
    sampled = [block.sheet.cells_at(sample_rows(series.rows), series.columns) for series in of_counts]
    if not any(numbers.are_dashes(cells).any() for cells in sampled):
        return block

    if any(map(_explains_dash_as_zero, lines)):
        reason = "the file says so"
    elif _counts_show_zero([block.sheet.cells_at(series.rows, series.columns) for series in of_counts], block.decimal):
        reason = "it stands among small counts and no 0 is written"
    else:
        return block
    note = Finding(
        "dash as zero",
        f"A dash among the counts is read as 0, since {reason}; labels={{'-': 'missing'}} overrides this.",
    )
    series = tuple(replace(each, dash_is_zero=each in of_counts) for each in block.series)
    return replace(block, series=series, notes=(*block.notes, note))


def _explains_dash_as_zero(line: str) -> bool:
    """Find a key such as '- nil' or '"-" = nichts vorhanden'."""
    _, *after_dashes = words.plain(line).split("-")
    return any(words.pattern("nil").match(text.lstrip(" =:\"')»”")) for text in after_dashes)


def _counts_show_zero(columns: list[Array], decimal: str) -> bool:
    values = [numbers.parse(cells, decimal)[0] for cells in columns]
    if not numbers.omits_zeros(np.concatenate(values)):
        return False
    longest_run = 30  # dashes in a row, across which a neighbour is looked for
    small_count = 10  # beside a larger count, a dash is unlikely to be 0
    for cells, own in zip(columns, values):
        series = pd.Series(own)
        smaller_neighbour = np.fmin(series.ffill(limit=longest_run), series.bfill(limit=longest_run))
        if not np.all(smaller_neighbour[numbers.are_dashes(cells)] <= small_count):
            return False
    return True
