"""From a file of any kind to its sheets."""

from dataclasses import replace
from pathlib import PurePosixPath

from mortlab.reading import hmd
from mortlab.reading.files import File
from mortlab.reading.formats import frames, pcaxis, workbook, xtbml
from mortlab.reading.formats.text import decode, text_sheet
from mortlab.reading.language import labels
from mortlab.reading.options import Options
from mortlab.reading.sheet import Origin, Sheet


def sheets_of(file: File, options: Options) -> list[Sheet]:
    """Open a file. Its content decides its format, as names often mislead."""
    content = file.content()
    stem = PurePosixPath(file.name).stem
    origin = Origin(file.name, population=stem, is_named_after_file=True, sex=labels.sex_within(stem))

    if workbook.is_workbook(content):
        return [hmd.recognised(sheet, file) for sheet in workbook.workbook_sheets(content, origin, options.sheet)]
    if content.startswith(b"PAR1"):
        return [frames.frame_sheet(frames.read_parquet(content, file.name), origin)]
    # Old versions of Stata's format begin with no mark of their own.
    if content.startswith(b"<stata_dta>") or (file.name.lower().endswith(".dta") and b"\0" in content[:200]):
        return [frames.frame_sheet(frames.read_stata(content, file.name), origin)]
    if pcaxis.is_pc_axis(content):
        return [pcaxis.pc_axis_sheet(content, origin, options.encoding)]

    text, notes = decode(content, file.name, options.encoding)
    origin = replace(origin, notes=notes)
    if xtbml.is_xtbml(text):
        return xtbml.xtbml_sheets(text, origin, options)
    return [hmd.recognised(text_sheet(text, origin, options.delimiter), file)]
