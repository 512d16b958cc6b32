"""`ml.export`: data, results and data frames, as a workbook or a CSV file."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mortlab.display.progress import shows_progress
from mortlab.display.report import report_of
from mortlab.forecasting.backtest_result import Backtest
from mortlab.lifetable.result import Result, Sheets, sheets_of
from mortlab.support.errors import DataError, distinct, unknown
from mortlab.support.findings import as_findings, collected_warnings, warn
from mortlab.support.storage import PathLike, write_whole

if TYPE_CHECKING:
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet


@shows_progress("Exporting")
def export(table: object, path: PathLike) -> None:
    """Write a file that is safe to open in a spreadsheet: a label like a formula stays text.

    Parameters
    ----------
    table : DataFrame, Series, Mortality, result, or a dict of those
        A frame's index is written as columns, unless it only numbers the rows, and headings of two levels are joined.
        A dict gives a sheet for each entry. Data give their `to_frame()`, a fit its life table and its parameters, and
        a forecast or a posterior its rates and life expectancies. The sheet "about" has their notes and warnings.
    path : str or path
        A name that ends in .csv or .xlsx. A CSV file holds only the first of a result's sheets.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError("The file's name comes second, as in ml.export(fit, 'fit.xlsx').")
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise unknown("file type", suffix, [".csv", ".xlsx"])
    if isinstance(table, Mapping) and not table:
        raise DataError("A dict gives a sheet for each entry, and this one is empty.")
    if isinstance(table, Mapping) and len(table) > 1 and suffix == ".csv":
        raise DataError("A dict gives a sheet for each entry, and several sheets need an .xlsx file.")

    with collected_warnings() as texts:
        sheets = _of_each(table) if isinstance(table, Mapping) else _sheets_of(table)
    warn(distinct(texts))
    first_sheet, *_ = sheets.values()
    content = as_workbook(sheets) if suffix == ".xlsx" else as_csv(first_sheet)
    write_whole(path, content)


def _of_each(tables: Mapping[object, object]) -> Sheets:
    """Give each entry its first sheet, and gather what their sheets "about" say."""
    sheets, about = {}, {}
    for key, table in tables.items():
        name = ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if name in sheets:
            raise DataError(f"Two entries would both be the sheet {name!r}.")
        own = _sheets_of(table)
        sheets[name] = next(iter(own.values()))
        if "about" in own:
            about[name] = own["about"]
    if about:
        name = "about these sheets" if "about" in map(str.lower, sheets) else "about"
        sheets[name] = pd.concat(about, names=["sheet"]).droplevel(1)
    return sheets


def _sheets_of(source: object) -> Sheets:
    if isinstance(source, pd.DataFrame | pd.Series):
        return {"Sheet1": pd.DataFrame(source)}
    if not isinstance(source, Result | Backtest):
        raise DataError(f"ml.export takes a frame, data, a result or a dict of them, not a {type(source).__name__}.")

    with collected_warnings() as texts:
        if isinstance(source, Backtest):
            sheets, level = {"scores": source.to_frame(), "summary": source.summary()}, None
        else:
            sheets, level = sheets_of(source)
    report = report_of(source)
    warnings = as_findings([*report.warnings, *texts])
    warn(warnings)
    rows = [("result", report.title), *report.facts.items()]
    if any("lower" in sheet for sheet in sheets.values()):
        coverage = level or 0.95  # that of a fit's summary()
        rows.append(("lower, upper", f"the ends of a {coverage:.0%} interval"))
    rows += [*(("warning", text) for text in warnings), *(("note", text) for text in report.notes)]
    return {**sheets, "about": pd.DataFrame([row for row in rows if row[0] != "shown"], columns=["item", "text"])}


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
