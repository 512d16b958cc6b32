"""The reader from end to end: open the files, guess their layouts, extract the numbers, and assemble the tables.

1. `_sheets_of` opens a file into `Sheet`s of cells.
2. `guess` lays them out as `Block`s, which say what every row and column means.
3. `extract` reads each block into `TablePart`s, with some of one table's numbers. An `Extraction` holds them all.
4. `assemble` makes a `Mortality` of those.

`guess_layouts` takes the first two steps, and `read_layouts` the last two. If a step refuses, `remedy.py` runs them
again with likely arguments, to find the call that the message prints.
"""

import gc
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple, TypeAlias

import pandas as pd

from mortlab.data.mortality import Mortality, join
from mortlab.reading import files, hmd
from mortlab.reading.extract import extract
from mortlab.reading.files import File
from mortlab.reading.formats.binary import frame_sheet, is_workbook, read_parquet, read_stata, workbook_sheets
from mortlab.reading.formats.exchange import is_pc_axis, is_xtbml, pc_axis_sheet, xtbml_sheets
from mortlab.reading.formats.text import decode, text_sheet
from mortlab.reading.guessing.guess import guess
from mortlab.reading.language import labels
from mortlab.reading.layout import Block
from mortlab.reading.options import ReadOptions, Refusal
from mortlab.reading.parts import Extraction, parts_of
from mortlab.reading.sheet import Sheet, SheetOrigin
from mortlab.reading.tables.assemble import assemble, on_left_out
from mortlab.support.errors import DataError, shorten
from mortlab.support.findings import Finding, as_findings, summarise, warn

ReadSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mortality


class ReadOutcome(NamedTuple):
    """The data that were read, the warnings about them, and the reason for each table that was left out."""

    data: Mortality
    warnings: list[Finding]
    left_out: Mapping[str, Refusal]
    unused_columns: Sequence[str] = ()
    unread_tables: Sequence[Refusal] = ()

    def with_warnings_issued(self) -> Mortality:
        """Issue the warnings, and return the data."""
        warn(self.warnings)
        return self.data


def run(sources: Sequence[object], options: ReadOptions) -> ReadOutcome:
    """Take the sources through all the steps. `ml.preview` stops after `guess_layouts`, until it is told to read."""
    with without_garbage_collection():
        by_file = guess_layouts(sources, options)  # lazy: each file is opened when `read_layouts` comes to it
        return read_layouts(by_file, sources, options)


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Pause Python's search for cycles. Thousands of new tables set it off again and again, and it finds nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def guess_layouts(sources: Iterable[object], options: ReadOptions) -> Iterator[list[Block]]:
    """Open and guess, for one file at a time, so that a folder never has to fit in memory."""
    for sheets in opened(sources, options):
        yield guess(sheets, options)


def read_layouts(by_file: Iterable[Sequence[Block]], sources: Sequence[object], options: ReadOptions) -> ReadOutcome:
    """Extract and assemble what was laid out, and join it to any sources that are data already."""
    found = extract(by_file, options)
    readings = []
    for given in (source for source in sources if isinstance(source, Mortality)):
        # Deaths alone, or exposures alone, are half of a table whose other half is in another source.
        if len(sources) > 1 and given.measures in (["deaths"], ["exposure"]):
            found.parts += parts_of(given)
            found.notes += as_findings(given.notes)
            found.is_cohort = found.is_cohort or given.tables[0].is_cohort
        else:
            readings.append(given)
    warnings: list[Finding] = []
    if found.parts:
        data, warnings, *_ = assembled(found, options)
        readings.append(data)
    if not readings:
        raise DataError("There is nothing to read: no file or data frame was given, or it holds no table.")
    only_sex = options.sex if isinstance(options.sex, str) else None
    data = join(readings).select(sex=only_sex, year=options.year)
    return ReadOutcome(data, warnings, found.left_out, found.unused_columns, found.unread_tables)


def assembled(found: Extraction, options: ReadOptions) -> ReadOutcome:
    """Assemble the tables, and word the warnings about those that were left out or that contradict their file."""
    data = assemble(found, options)
    of_tables = summarise({table.label: as_findings(table.warnings) for table in data.tables if table.warnings})
    return ReadOutcome(data, [*on_left_out(found), *found.warnings, *of_tables], found.left_out)


_FRAME = SheetOrigin("the data frame", population="data", source="a data frame", is_frame=True)


def opened(sources: Iterable[object], options: ReadOptions) -> Iterator[list[Sheet]]:
    """Yield the sheets of each frame or file."""
    for source in sources:
        if isinstance(source, pd.DataFrame):
            yield [frame_sheet(source, _FRAME)]
        elif isinstance(source, files.File):
            yield _sheets_of(source, options)
        elif isinstance(source, str | os.PathLike):
            found, notes = _files_at(Path(source).expanduser())
            for file in found:
                yield [_with_notes(sheet, notes) for sheet in _sheets_of(file, options)]
        elif not isinstance(source, Mortality):
            raise DataError(f"ml.read takes paths, data frames or Mortality objects, not {type(source).__name__}.")


_COMPANION = re.compile(r"meta.?data|read.?me|licen[cs]e|citation|\.(pdf|md|json|docx?)$", re.IGNORECASE)


def _files_at(path: Path) -> tuple[list[files.File], list[Finding]]:
    """List the files to read, with a note on those that only describe a download."""
    found = files.list_files(path)
    if files.is_collection(path) and (by_code := hmd.period_files(found)):
        return [file for group in by_code.values() for file in group], []
    companions = [file.name for file in found if _COMPANION.search(file.name)]
    if not companions or len(companions) == len(found):
        return found, []  # if every name suggests a description, the data must be among them
    note = Finding("unused files", f"Not read, as they seem to describe the data: {shorten(companions)}.")
    return [file for file in found if file.name not in companions], [note]


def _with_notes(sheet: Sheet, notes: list[Finding]) -> Sheet:
    if not notes:
        return sheet
    return replace(sheet, origin=sheet.origin.noting(*notes))


def _sheets_of(file: File, options: ReadOptions) -> list[Sheet]:
    """Open a file. Its content decides its format, as names often mislead."""
    content = file.content()
    stem = PurePosixPath(file.name).stem
    origin = SheetOrigin(file.name, population=stem, is_named_after_file=True, sex=labels.sex_within(stem))

    if is_workbook(content):
        return [hmd.recognised(sheet, file) for sheet in workbook_sheets(content, origin, options.sheet)]
    if content.startswith(b"PAR1"):
        return [frame_sheet(read_parquet(content, file.name), origin)]
    # Old versions of Stata's format begin with no mark of their own.
    if content.startswith(b"<stata_dta>") or (file.name.lower().endswith(".dta") and b"\0" in content[:200]):
        return [frame_sheet(read_stata(content, file.name), origin)]
    if is_pc_axis(content):
        return [pc_axis_sheet(content, origin, options.encoding)]

    text, notes = decode(content, file.name, options.encoding)
    del content  # splitting the text can reuse its memory
    origin = replace(origin, notes=notes)
    if is_xtbml(text):
        return xtbml_sheets(text, origin, options)
    return [hmd.recognised(text_sheet(text, origin, options.delimiter), file)]
