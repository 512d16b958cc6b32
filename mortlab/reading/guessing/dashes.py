"""Whether a dash among counts means none, as statistical offices use it, or a value that is missing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mortlab.reading.guessing import roles
from mortlab.reading.language import numbers, words
from mortlab.reading.layout import Block
from mortlab.support.arrays import Array

_SMALL_COUNT, _LONGEST_RUN = 10, 30


def with_dashes_settled(block: Block, lines: Sequence[str]) -> Block:
    """Read a dash among counts as zero if a line of text says so, or if the counts show it."""
    of_counts = [series for series in block.series if series.measure in ("deaths", "exposure")]
    sampled = [block.sheet.cells_at(roles.sample(series.rows), series.columns) for series in of_counts]
    if not any(numbers.are_dashes(cells).any() for cells in sampled):
        return block

    if any(map(_explains_dash_as_zero, lines)):
        reason = "the file says so"
    elif _counts_show_zero([block.sheet.cells_at(series.rows, series.columns) for series in of_counts], block.decimal):
        reason = "it stands among small counts and no 0 is written"
    else:
        return block
    note = f"A dash among the counts is read as 0, since {reason}; labels={{'-': 'missing'}} overrides this."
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
    for cells, own in zip(columns, values):
        series = pd.Series(own)
        smaller_neighbour = np.fmin(series.ffill(limit=_LONGEST_RUN), series.bfill(limit=_LONGEST_RUN))
        if not np.all(smaller_neighbour[numbers.are_dashes(cells)] <= _SMALL_COUNT):
            return False
    return True
