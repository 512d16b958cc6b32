"""Which mark parts the decimals in a block, and what to say where its cells do not prove it."""

from dataclasses import replace

from mortlab.reading.guessing import roles
from mortlab.reading.guessing.tags import Tagged
from mortlab.reading.language import numbers, words
from mortlab.reading.layout import Block
from mortlab.reading.options import Refusal

_RADIX = "100.000"


def decimal_mark(block: Block, columns: list[Tagged]) -> str:
    """Find the block's mark, or refuse a block in which either is as likely."""
    rows = roles.sample(block.rows)
    positions = [position for column in columns for position in column.columns]
    cells = [block.sheet.cells[rows, position] for position in positions]
    are_small = [column.holds_rates for column in columns for _ in column.columns]
    mark, doubt = numbers.decimal_mark(cells, are_small, block.sheet.delimiter)
    if doubt is None:
        return mark
    column, row = doubt
    raise Refusal(
        f"{block.sheet.at(rows[row])}: in {words.text(cells[column][row])!r} the mark may part the decimals or "
        "the thousands. Say which mark is the decimal one, with decimal='.' or decimal=','.",
        alternatives=[{"decimal": "," if mark == "." else "."}],
        decimal=mark,
    )


def with_point_checked(block: Block, columns: list[Tagged]) -> Block:
    """Doubt a decimal point that nothing proves, as in counts that are all like 28.449."""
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
    if measures == {"lx"} and _RADIX in pointed:
        return replace(block, decimal=",")
    doubt = (
        f"In {pointed[0]!r} the point is read as the decimal mark, but it may part the thousands. "
        "If it does, pass decimal=','. If not, decimal='.' says so."
    )
    return replace(block, doubts=(doubt,))


def _texts(block: Block, columns: list[Tagged]) -> list[str]:
    """Return a sample of the cells that are written as text, and so could be read in two ways."""
    rows = roles.sample(block.rows)
    cells = [block.sheet.cells[rows, position] for column in columns for position in column.columns]
    return [numbers.tidy(cell) for column in cells for cell in column if isinstance(cell, str)]
