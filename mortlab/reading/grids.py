"""Bytes to a grid of cells: text in any encoding with any delimiter, or the sheets of a workbook."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from mortlab.reading import files, labels, numbers
from mortlab.support.errors import DataError, unknown

MAX_CELLS = 20_000_000
_WIDE_GAP, _ANY_GAP = r"\s{2,}|\t", r"\s+"
_BOMS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Grid:
    rows: list[list[Any]]
    sheet: str = ""
    delimiter: str = ""

    @property
    def is_aligned_text(self) -> bool:
        return self.delimiter in (_WIDE_GAP, _ANY_GAP)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def decode(content: bytes, file: str, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for bom, name in _BOMS.items() if content.startswith(bom)), None)
    head = content[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or marked or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or marked:
            raise DataError(
                f"{file} is not {encoding or marked} text ({error}). Name its code page with encoding=."
            ) from None
        text = content.decode("cp1252", errors="replace")
        notes.append("The text is not UTF-8, and is read as Windows-1252; encoding= overrides this.")
    if "\x00" in text[:2000] or text.startswith("%PDF"):
        raise DataError(f"{file} is neither text nor a workbook. Save the table as CSV or xlsx.")
    if re.match(r"\s*<(!doctype html|html)", text.lstrip("\ufeff")[:200], re.IGNORECASE):
        raise DataError(f"{file} is a web page, not data: perhaps a login page was saved in its place.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def text_grid(text: str, file: str) -> Grid:
    """Split by the delimiter that lays bare the most numbers."""
    lines = text.split("\n")
    filled = [line[:5000] for line in lines[:1000] if line.strip()][:150]

    def bare_numbers(delimiter: str) -> int:
        rows = [row for line in filled for row in _split([line], delimiter) if len(row) > 1]
        return sum(numbers.looks_numeric(cell) or labels.age_group(cell) is not None for row in rows for cell in row)

    scores = {delimiter: bare_numbers(delimiter) for delimiter in ("\t", ";", "|", ",", _WIDE_GAP, _ANY_GAP)}
    # A delimiter that is really there outranks splitting "100 000" or "1 - 4" at its spaces.
    present = [each for each in "\t;|" if sum(each in line for line in filled) > len(filled) / 2 and scores[each]]
    delimiter = max(present or scores, key=scores.__getitem__)
    try:
        rows = list(_split(io.StringIO(text), delimiter))
    except csv.Error as error:
        raise DataError(f"{file} cannot be split into cells ({error}). Look for an unclosed quotation mark.") from None
    check_cells(file, len(rows), max(map(len, rows)))
    return Grid(rows, delimiter=delimiter)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if len(delimiter) == 1:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ([cell.strip('"') for cell in re.split(delimiter, line.strip())] for line in lines)


def check_cells(file: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise DataError(f"{file} spans more than the limit of {MAX_CELLS:,} cells. Split it, or clear stray cells.")


def workbook_grids(content: bytes, file: str, sheet: str | int | list[str] | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_workbook(content, file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        wanted = names if sheet is None else sheet if isinstance(sheet, list) else [sheet]
        chosen = [names[each] if isinstance(each, int) and 0 <= each < len(names) else str(each) for each in wanted]
        for name in set(chosen) - set(names):
            raise unknown(f"sheet of {file}", name, names)
        return [Grid(book.get_sheet_by_name(name).to_python(skip_empty_area=False), name) for name in chosen]
    except (CalamineError, zipfile.BadZipFile) as error:
        raise DataError(f"{file} is not a readable workbook ({error}). Save it again as xlsx or CSV.") from None


def _check_workbook(content: bytes, file: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files.check_size(file, sum(member.file_size for member in archive.infolist()))
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            cells = re.findall(rb"<(?:\w+:)?c r=\"([A-Z]+)(\d+)\"[^>]*[^/]>", archive.read(name))
            letters = {column for column, _ in cells}
            widest = max((sum((c - 64) * 26**i for i, c in enumerate(each[::-1])) for each in letters), default=0)
            check_cells(file, max((int(row) for _, row in cells), default=0), widest)
