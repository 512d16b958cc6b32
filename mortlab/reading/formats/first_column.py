"""What some programs do to a text file's first column, and how to undo it."""

import re

import numpy as np

from mortlab.reading.language import ages, headings, words
from mortlab.support.arrays import Array

_ROWS_COMPARED = 3


def with_keys_unpacked(cells: Array) -> Array:
    r"""Give a column each to the keys that Eurostat packs into one, as in 'sex,age,geo\TIME_PERIOD'."""
    corner = str(cells[0, 0]) if cells.size else ""
    if not re.fullmatch(r"\w+(,\w+)+\\\w+", corner):
        return cells
    count = corner.count(",") + 1
    keys = np.full((len(cells), count), "", dtype=object)
    for row, cell in enumerate(cells[:, 0]):
        parts = cell.split("\\")[0].split(",", count - 1)
        keys[row, : len(parts)] = parts
    return np.hstack([keys, cells[:, 1:]])


def has_row_names(cells: Array, lengths: Array) -> bool:
    """Say whether rows are numbered in a column without a heading, as R's write.table leaves them."""
    if len(cells) <= _ROWS_COMPARED or np.any(lengths[1 : _ROWS_COMPARED + 1] != lengths[0] + 1):
        return False
    roles = [headings.key_role(words.text(cell)) for cell in cells[0]]
    if "age" not in roles:
        return False
    top = cells[1 : _ROWS_COMPARED + 1]
    groups = [ages.age_group(words.text(cell)) for cell in top[:, roles.index("age") + 1]]
    starts = [group.start for group in groups if group]
    are_ages = len(starts) == len(top) and np.isin(np.diff(starts), (1, 4, 5, 10)).all()
    return bool(are_ages) and all(words.text(cell).isdecimal() for cell in top[:, 0])
