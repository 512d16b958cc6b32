"""Workbooks, Stata and Parquet files, and data frames: the sources whose cells another library supplies."""

import importlib.util
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np
import pandas as pd

from mortlab.reading import files
from mortlab.reading.language import headings, labels, words
from mortlab.reading.options import SheetChoice
from mortlab.reading.sheet import Sheet, SheetOrigin, cells_of, check_cells
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, unknown


def is_workbook(content: bytes) -> bool:
    """Say whether the bytes begin as a zip or as an old Office file does."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(content: bytes, origin: SheetOrigin, wanted: SheetChoice) -> list[Sheet]:
    """Open the sheets that are wanted, or all of them."""
    from python_calamine import CalamineWorkbook

    with files.damage_refused(origin.file, "workbook", "Save it again as xlsx or CSV."):
        if content.startswith(b"PK"):
            _check_extent(content, origin.file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sexes = labels.paired_sex_codes(book.sheet_names)
        sheets = []
        for name in _chosen(book.sheet_names, wanted, origin.file):
            with warnings.catch_warnings():
                # Merged ranges are not used, so either default will do. Older releases have no such argument.
                warnings.filterwarnings("ignore", "The default load_merged_cells", DeprecationWarning)
                rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            sheets.append(Sheet(cells_of(rows, origin.file), replace(origin, sex=sexes.get(name, origin.sex)), name))
        return sheets


def _chosen(names: list[str], wanted: SheetChoice, file: str) -> list[str]:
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
        files.check_bytes(file, sum(member.file_size for member in archive.infolist()))
        if "content.xml" not in archive.namelist() and not any("workbook" in name for name in archive.namelist()):
            raise DataError(f"{file} is an archive and no workbook. End its name with .zip, or unpack it.")
        for name in archive.namelist():
            if "worksheets/" in name:
                with archive.open(name) as stream:
                    _check_sheet(stream, file)
            elif name == "content.xml":
                with archive.open(name) as stream:
                    _check_ods(stream, file)


_FILLED_CELL = re.compile(rb"<(?:\w+:)?c r=\"([A-Z]{1,9})(\d{1,12})\"[^>]*(?<!/)>")
_CHUNK = 2**22


def _check_sheet(stream: IO[bytes], file: str) -> None:
    height, width, carried = 0, 0, b""
    longest_tag = 200  # bytes, of a tag that is cut in two by the end of a chunk
    while chunk := stream.read(_CHUNK):
        cells = _FILLED_CELL.findall(carried + chunk)
        height = max([height, *map(int, {row for _, row in cells})])
        width = max([width, *map(_column_number, {column for column, _ in cells})])
        check_cells(file, height * width)
        carried = chunk[-longest_tag:]


_ODS_REPEATS = re.compile(rb"number-(?:rows|columns)-repeated\s*=\s*[\"']\+?(\d+)")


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
                check_cells(file, rows * width)


_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^>]*)")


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


def frame_sheet(frame: pd.DataFrame, origin: SheetOrigin) -> Sheet:
    """Lay a data frame out under its headings. Its first row of data is row 0."""
    if frame.empty:
        raise DataError(f"{origin.file[0].upper()}{origin.file[1:]} is empty.")
    check_cells(origin.file, frame.size)
    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named_levels) if named_levels else frame
    depth = frame.columns.nlevels
    cells = np.empty((depth + len(frame), frame.shape[1]), dtype=object, order="F")
    for position, (heading, values) in enumerate(frame.items()):
        cells[:depth, position] = [words.text(part) for part in (heading if depth > 1 else [heading])]
        cells[depth:, position] = _as_cells(values)
    return Sheet(cells, origin, first_row=-depth)


def _as_cells(values: pd.Series) -> Array:
    if values.dtype.kind in "fiu":
        numbers = values.to_numpy(float, na_value=np.nan)
        return np.where(np.isnan(numbers), "", numbers.astype(object))
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise DataError(f"The column {values.name!r} holds lists or the like, and not labels or numbers.") from None
    cells = [value if isinstance(value, float) else words.text(value) for value in distinct]
    by_code = np.array([*cells, ""], dtype=object)  # a missing value has the code -1
    return np.asarray(by_code[codes])


def read_stata(content: bytes, file: str) -> pd.DataFrame:
    """Open a .dta file, with the labels of its coded values, and of variables whose names say nothing."""
    with files.damage_refused(file, "Stata file", "Save it again, or export it as CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on encodings and on labels that are not used
        with pd.read_stata(io.BytesIO(content), iterator=True) as opened:
            frame, described = opened.read(), opened.variable_labels()
    return frame.rename(
        columns={name: text for name, text in described.items() if _is_known(text) and not _is_known(name)}
    )


def _is_known(heading: str) -> bool:
    return bool(headings.key_role(heading) or headings.names_a_measure(heading))


def read_parquet(content: bytes, file: str) -> pd.DataFrame:
    """Open a Parquet file."""
    if importlib.util.find_spec("pyarrow") is None:
        raise DataError(
            f"{file} is a Parquet file, which needs pyarrow. Install it with: pip install 'mortlab[parquet]'"
        )
    from pyarrow import parquet

    with files.damage_refused(file, "Parquet file", "Download it again."):
        opened = parquet.ParquetFile(io.BytesIO(content))
        check_cells(file, opened.metadata.num_rows * opened.metadata.num_columns)
        return opened.read().to_pandas()
