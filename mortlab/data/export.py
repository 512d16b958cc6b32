"""Data frames to files that are safe to open in a spreadsheet: a label that looks like a formula stays text."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from mortlab.support.errors import DataError

if TYPE_CHECKING:
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

# Excel's limits.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_SHEET_NAME = re.compile(r"(?!')[^\[\]:*?/\\]{1,31}(?<!')")


def as_csv(frame: pd.DataFrame) -> bytes:
    """Return the content of a CSV file."""
    text: str = _flat(frame).map(_defused).rename(columns=_defused).to_csv(index=False)
    return text.encode("utf-8")


def as_workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Return the content of an xlsx file, with a sheet for each frame."""
    frames = {name: _flat(frame) for name, frame in sheets.items()}
    _require_excel_can_hold(frames)
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": {"in_memory": True}}) as writer:
        plain = writer.book.add_format()

        def write_text(sheet: Worksheet, row: int, column: int, text: str, style: Format | None = None) -> int:
            # XlsxWriter's own choice makes formulas of '=1+1' and '{=1+1}', and markup of '<r>...</r>'.
            if text.startswith("<r>") and text.endswith("</r>"):
                return int(sheet.write_rich_string(row, column, text[:1], plain, text[1:]))
            return int(sheet.write_string(row, column, text, style) if text else 0)

        for name, frame in frames.items():
            writer.book.add_worksheet(name).add_write_handler(str, write_text)
            frame.to_excel(writer, sheet_name=name, index=False)
    return content.getvalue()


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a frame one row of headings, and make columns of its index unless that only numbers the rows."""
    if isinstance(frame.columns, pd.MultiIndex):
        headings = [" ".join(str(part) for part in parts if part != "") for parts in frame.columns]
        frame = frame.set_axis(headings, axis="columns")
    is_numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return frame.reset_index(drop=is_numbered, allow_duplicates=True)


def _defused(cell: object) -> object:
    """CSV has no cell types; a leading apostrophe is how spreadsheets mark text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _require_excel_can_hold(frames: Mapping[str, pd.DataFrame]) -> None:
    if len({name.lower() for name in frames}) < len(frames):
        raise DataError("Two sheets have names that differ only by case, which Excel cannot tell apart.")
    for name, frame in frames.items():
        if not _SHEET_NAME.fullmatch(name):
            raise DataError(
                f"{name!r} cannot name a sheet. Excel takes 1 to 31 characters, none of []:*?/\\, and no ' at an end."
            )
        if len(frame) >= _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
            raise DataError(f"{len(frame):,} rows of {frame.shape[1]:,} columns are more than a sheet holds. Use .csv.")
        texts = frame.select_dtypes(exclude="number").to_numpy().ravel()
        if any(isinstance(text, str) and len(text) > _LONGEST_TEXT for text in texts):
            raise DataError(f"The sheet {name!r} has a text of over {_LONGEST_TEXT:,} characters. Use .csv.")
