"""The sheets of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from mortlab.reading import files
from mortlab.reading.language import labels
from mortlab.reading.options import Sheets
from mortlab.reading.sheet import Origin, Sheet, cells_of, check_size
from mortlab.support.errors import DataError, unknown

_FILLED_CELL = re.compile(rb"<(?:\w+:)?c r=\"([A-Z]{1,9})(\d{1,12})\"[^>]*(?<!/)>")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)")
_ODS_REPEATS = re.compile(rb"number-(?:rows|columns)-repeated\s*=\s*[\"']\+?(\d+)")
_CHUNK, _LONGEST_TAG = 2**22, 200


def is_workbook(content: bytes) -> bool:
    """Say whether the bytes begin as a zip or as an old Office file does."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(content: bytes, origin: Origin, wanted: Sheets) -> list[Sheet]:
    """Open the sheets that are wanted, or all of them."""
    from python_calamine import CalamineWorkbook

    with files.damage_refused(origin.file, "workbook", "Save it again as xlsx or CSV."):
        if content.startswith(b"PK"):
            _check_extent(content, origin.file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        by_initial = labels.sex_codes(book.sheet_names)
        sexes = by_initial if {"female", "male"} <= set(by_initial.values()) else {}
        sheets = []
        for name in _chosen(book.sheet_names, wanted, origin.file):
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            sheets.append(Sheet(cells_of(rows, origin.file), replace(origin, sex=sexes.get(name, origin.sex)), name))
        return sheets


def _chosen(names: list[str], wanted: Sheets, file: str) -> list[str]:
    if wanted is None:
        return names
    chosen = []
    for each in wanted if isinstance(wanted, list | tuple) else [wanted]:
        name = names[each] if isinstance(each, int) and 0 <= each < len(names) else str(each)
        if name not in names:
            raise unknown(f"sheet of {file}", name, names)
        chosen.append(name)
    return chosen


def _check_extent(content: bytes, file: str) -> None:
    """Refuse a sheet that spans too much. It is loaded as a rectangle, so one far-off cell could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files.check_size(file, sum(member.file_size for member in archive.infolist()))
        if "content.xml" not in archive.namelist() and not any("workbook" in name for name in archive.namelist()):
            raise DataError(f"{file} is an archive and no workbook. End its name with .zip, or unpack it.")
        for name in archive.namelist():
            if "worksheets/" in name:
                with archive.open(name) as stream:
                    _check_sheet(stream, file)
            elif name == "content.xml":
                with archive.open(name) as stream:
                    _check_ods(stream, file)


def _check_sheet(stream: IO[bytes], file: str) -> None:
    height, width, carried = 0, 0, b""
    while chunk := stream.read(_CHUNK):
        cells = _FILLED_CELL.findall(carried + chunk)
        height = max([height, *map(int, {row for _, row in cells})])
        width = max([width, *map(_column_number, {column for column, _ in cells})])
        check_size(file, height * width)
        carried = chunk[-_LONGEST_TAG:]


def _check_ods(stream: IO[bytes], file: str) -> None:
    """Follow an ODS file's rows and cells, each of which may stand for any number of repeats."""
    rows, columns, width = 0, 0, 0
    for kind, attributes in _ods_tags(stream):
        repeats = _ODS_REPEATS.search(attributes)
        count = int(repeats[1]) if repeats else 1
        if kind == b"table":
            rows, width = 0, 0
        elif kind == b"table-row":
            rows, columns = rows + count, 0
        else:
            columns += count
            if b"value" in attributes or b"formula" in attributes:
                width = max(width, columns)
                check_size(file, rows * width)


def _ods_tags(stream: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    carried = b""
    while chunk := stream.read(_CHUNK):
        whole_tags, start, rest = (carried + chunk).rpartition(b"<")
        yield from _ODS_TAG.findall(whole_tags)
        carried = start + rest


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
