"""How finely a column was rounded, and the use of the most precise one."""

import functools
from dataclasses import replace

import numpy as np

from mortlab.data.table import Table
from mortlab.support.arrays import Array, frozen

_STEPS = 10.0 ** np.arange(3, -10, -1)
_COARSE = 1e-3  # a child's probability of dying is smaller than this
_CLEARLY_FINER = 20


def rounding(values: Array) -> float:
    """Return the coarsest power of ten of which every value is a multiple, or 0 if they are not rounded."""
    return _rounding_of(values.tobytes())


@functools.lru_cache(maxsize=8)  # several checks of one table ask about the same column
def _rounding_of(values_as_bytes: bytes) -> float:
    values = np.frombuffer(values_as_bytes)
    multiples = values[np.isfinite(values)] / _STEPS[:, None]
    is_whole = np.all(np.abs(multiples - np.round(multiples)) <= 1e-9 * np.abs(multiples), axis=1)
    return float(_STEPS[np.argmax(is_whole)]) if is_whole.any() else 0.0


def with_best_probabilities(table: Table, notes: list[str]) -> Table:
    """Replace a coarsely rounded qx or mx, which a life table would use first, by what a finer column gives."""
    name = "qx" if "qx" in table.columns else "mx"
    if name not in table.columns or len(table.columns) == 1 or (step := rounding(table.columns[name])) < _COARSE:
        return table
    if np.nanmin(table.columns[name]) > 50 * step:
        return table  # even its smallest value has two digits
    return _with_finer(table, name, step, notes)


@np.errstate(all="ignore")
def _with_finer(table: Table, name: str, step: float, notes: list[str]) -> Table:
    columns = dict(table.columns)
    if "lx" in columns:
        lx = columns["lx"]
        implied = np.append(1 - lx[1:] / lx[:-1], 1.0 if table.is_open else table.last("dx") / lx[-1])
        is_finer = np.isfinite(implied) & (rounding(lx) / lx < step / _CLEARLY_FINER)
        if is_finer[0]:
            columns["qx"] = frozen(np.where(is_finer, implied, columns.get("qx", implied)))
            notes.append(f"The file's {name} is rounded to {step:g}, so qx is taken from its more precise lx.")
    elif name == "qx" and (table.has_counts or ("mx" in columns and rounding(columns["mx"]) < step / _CLEARLY_FINER)):
        del columns["qx"]
        notes.append(f"The file's qx is rounded to {step:g}, so it is left out in favour of the more precise columns.")
    elif "dx" in columns and table.is_open and rounding(columns["dx"]) / np.sum(columns["dx"]) < step / _CLEARLY_FINER:
        alive = np.cumsum(columns["dx"][::-1])[::-1]
        columns["qx"] = frozen(np.where(alive > 0, columns["dx"] / alive, 1.0))
        notes.append(f"The file's {name} is rounded to {step:g}, so qx is taken from its more precise dx.")
    return replace(table, columns=columns)
