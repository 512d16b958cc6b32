"""What some programs do to a text file's first column, and how to undo it."""

import re

import numpy as np

from mortlab.reading.language import ages, headings, labels, words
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


def heading_of_row_names(cells: Array, lengths: Array) -> str | None:
    """Find a heading for a first column that has none, as R's write.table leaves it. It holds row numbers, or ages."""
    top = cells[1 : _ROWS_COMPARED + 1]
    if len(top) < _ROWS_COMPARED or np.any(lengths[1 : _ROWS_COMPARED + 1] != lengths[0] + 1):
        return None
    names = [words.text(cell) for cell in cells[0, : lengths[0]]]
    roles = [headings.key_role(name) for name in names]
    if "age" in roles:
        are_numbered = all(words.text(cell).isdecimal() for cell in top[:, 0])
        return "row names" if are_numbered and _first_age(top[:, roles.index("age") + 1]) is not None else None
    first_age = _first_age(top[:, 0])
    if first_age is None or not all(labels.period(name) or labels.sex(name) or headings.symbol(name) for name in names):
        return None
    return "row names" if first_age == 1 else "age"  # 1, 2, 3 may be either, and so the user is asked


def _first_age(cells: Array) -> float | None:
    """Return the first of these cells' ages, if they rise as ages do."""
    starts = [group.start for cell in cells if (group := ages.age_group(words.text(cell)))]
    rise_like_ages = len(starts) == len(cells) and np.isin(np.diff(starts), ages.USUAL_STEPS).all()
    return starts[0] if rise_like_ages else None
