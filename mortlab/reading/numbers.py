"""Columns of text to numbers, whichever way the decimals and thousands are marked."""

import re

import numpy as np
import pandas as pd

from mortlab.reading import labels
from mortlab.support.errors import DataError

MISSING = {"", ".", "..", "...", "…", "-", "–", "—", ":", "*", "/", "x", "na", "n/a", "#n/a", "n.a.", "nan", "<na>"}
MISSING |= {"null", "none", "not applicable", "suppressed", "unreliable", "missing"}
# Eurostat and CDC append a quality flag, as in "0.003 p".
_FLAG = r"(?<=[\d:]) (?:[bcdeprsu]{1,3}|\(Unreliable\))$"
_SPACED_THOUSANDS = r"(?<=\d)[ '’](?=\d{3}(?!\d))"
_LOOKS_NUMERIC = re.compile(
    r"[-+−]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[\d.,]*\d[.,]?)(?:[eE][-+]?\d+)?(?: [a-z]{1,3})?"
)


def looks_numeric(cell: object) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(labels.text(cell)))


def _written(column: pd.Series) -> pd.Series:
    """The cells that are text rather than numbers, tidied."""
    if column.dtype.kind in "fiu":
        return pd.Series([], dtype=object)
    cells = column[[isinstance(cell, str) for cell in column]].astype(object)
    cells = cells.str.replace(_FLAG, "", regex=True).str.replace(_SPACED_THOUSANDS, "", regex=True)
    return cells.str.replace("−", "-")


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+"


def decimal_mark(columns: list[pd.Series], delimiter: str, file: str) -> str:
    """The mark that the cells prove. '1.234' alone proves nothing, and is refused where it could go either way."""
    written = [cells for cells in map(_written, columns) if len(cells)]
    if not written:
        return "."
    cells = pd.concat(written)
    cells = cells[cells.str.contains(r"\d")]
    proofs = {}
    for mark, other in (".,", ",."):
        is_last = cells.str.contains(rf"{re.escape(mark)}[^.,]*$") & ~cells.str.fullmatch(_grouped(mark))
        other_repeats = cells.str.fullmatch(_grouped(other)) & (cells.str.count(re.escape(other)) > 1)
        proofs[mark] = int((is_last | other_repeats).sum())
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__)
    for column in written:
        commas, points = (column[column.str.fullmatch(_grouped(mark))] for mark in ",.")
        points_doubtful = delimiter == ";" or column.str.fullmatch(r"\d{3}").any()
        doubtful = commas if len(commas) and delimiter != "," else points if points_doubtful else points[:0]
        if len(doubtful):
            raise DataError(
                f"{file}, row {doubtful.index[0]}: in {doubtful.iloc[0]!r} the mark could separate thousands or "
                "decimals. Name the decimal mark with decimal='.' or decimal=','."
            )
    return "."


def parse(column: pd.Series, decimal: str, file: str, heading: str) -> pd.Series:
    if column.dtype.kind in "fiu":
        return column.astype(float)
    cells = _written(column)
    thousands = "," if decimal == "." else "."
    grouped = cells.str.fullmatch(rf"{_grouped(thousands)}(?:{re.escape(decimal)}\d*)?")
    cells = cells.where(~grouped, cells.str.replace(thousands, ""))
    # Any thousands mark that is left is misplaced, and must not pass for a decimal one.
    cells = cells.where(~cells.str.lower().isin(MISSING), "").str.replace(thousands, "?").str.replace(decimal, ".")
    tidy = column.astype(object).copy()
    tidy[cells.index] = cells
    is_plain = np.array([isinstance(cell, str | int | float) and not isinstance(cell, bool) for cell in tidy], bool)
    values = pd.to_numeric(tidy.where(is_plain), errors="coerce").astype(float)
    unread = values.isna() & tidy.notna() & (tidy != "")
    if unread.any():
        row = unread.idxmax()
        raise DataError(
            f"{file}, row {row}, column {heading!r}: {column[row]!r} is not a number with {decimal!r} as its decimal "
            "mark. Correct it, leave it empty, or set decimal=."
        )
    return values
