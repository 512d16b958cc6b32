"""Formats for exchanging tables, which state their own layout.

PC-Axis (.px) is used by the Nordic and many other statistical offices. XTbML, with its export as CSV, is the Society of
Actuaries'.
"""

import csv
import io
import math
import re
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import ParseError

import numpy as np

from mortlab.reading.formats.text import decode
from mortlab.reading.language import labels, numbers, words
from mortlab.reading.options import ReadOptions, Refusal
from mortlab.reading.sheet import Sheet, SheetOrigin, cells_of, check_cells
from mortlab.support.errors import DataError
from mortlab.support.findings import Finding


def is_pc_axis(content: bytes) -> bool:
    """Say whether the bytes begin with one of the format's keywords."""
    return bool(
        re.match(rb"\W*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|CREATION-DATE|DECIMALS) ?=", content[:99])
    )


_DATA = re.compile(r"(?<=;)\s*DATA\s*=")
_SEPARATORS = str.maketrans('",;', "   ")


def pc_axis_sheet(content: bytes, origin: SheetOrigin, encoding: str | None) -> Sheet:
    """Lay the cube out under its title, with a row for each value and a column for each variable."""
    code_page = re.search(rb'CODEPAGE="([\w-]+)"', content[:2000])
    is_utf8 = content.decode(errors="ignore").encode() == content  # whatever it claims, as it may have been saved again
    stated = code_page[1].decode() if code_page and not is_utf8 else None
    text, notes = decode(content, origin.file, encoding or stated)
    head, *data = _DATA.split(text, maxsplit=1)
    keywords = _keywords(head)
    variables = keywords.get("STUB", []) + keywords.get("HEADING", [])
    labels = [keywords.get(f'VALUES("{name}")', []) for name in variables]
    if not (data and labels and all(labels)):
        raise DataError(f"{origin.file} is PC-Axis, but lacks its DATA or a variable's VALUES. Download it again.")
    if any(keyword.startswith("KEYS") for keyword in keywords):
        raise DataError(f"{origin.file} is sparse PC-Axis, with KEYS. Export it without them, or as CSV.")

    shape = [len(each) for each in labels]
    count = math.prod(shape)
    check_cells(origin.file, count * (len(shape) + 1))
    # The format writes "-" for nil, and dots for what is missing.
    values = [re.sub(r"^\.+$", "..", value) for value in data[0].replace('"-"', "0").translate(_SEPARATORS).split()]
    if len(values) != count:
        raise DataError(
            f"{origin.file} has {len(values):,} values, where its variables need {count:,}. Download it again."
        )

    # The title lists every variable, and so says less about the values than CONTENTS does.
    lines = [keywords.get(keyword, [""])[0] for keyword in ("TITLE", "CONTENTS", "UNITS")]
    cells = np.full((len(lines) + 1 + count, len(shape) + 1), "", dtype=object)
    cells[: len(lines), 0] = lines
    cells[len(lines)] = [*variables, "value"]
    for column, positions in enumerate(np.unravel_index(np.arange(count), shape)):
        cells[-count:, column] = np.array(labels[column], dtype=object)[positions]
    cells[-count:, -1] = values
    return Sheet(cells, replace(origin, notes=notes), delimiter=",")


_STATEMENT = re.compile(r'((?:"[^"]*"|[^="])*)=((?:"[^"]*"|[^;"])*);')


def _keywords(head: str) -> dict[str, list[str]]:
    """Map each keyword to its strings. The English ones are taken if the file has several languages."""
    found = {}
    position = 0
    while statement := _STATEMENT.match(head, position):
        # A long string is broken over lines, with no comma between its parts.
        found[statement[1].strip()] = re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", statement[2]))
        position = statement.end()
    return found | {keyword.replace("[en]", ""): strings for keyword, strings in found.items() if "[en]" in keyword}


@dataclass
class _XtbmlTable:
    description: str = ""
    axes: list[str] = field(default_factory=list)
    scaling: str = "0"
    rows: list[list[str]] = field(default_factory=list)  # an age and a value


@dataclass
class _XtbmlDocument:
    name: str = ""
    content: str = ""
    tables: list[_XtbmlTable] = field(default_factory=list)


def is_xtbml(text: str) -> bool:
    """Say whether the text is XML, or begins as the CSV form does."""
    return text[:1000].lstrip().startswith(("<?xml", "<XTbML", "<!DOCTYPE", "Table Name:", '"Table Name:'))


def xtbml_sheets(text: str, origin: SheetOrigin, options: ReadOptions) -> list[Sheet]:
    """Give a sheet for each table that is by age alone."""
    file, text = origin.file, text.lstrip()
    document = _from_xml(text, file) if text.startswith("<") else _from_csv(text, file)
    content = document.content.lower()
    of_deaths = r"mortality|life table|group life|\bcso\b|\bcet\b|^$"
    not_of_deaths = r"scale|factor|improvement|accident"
    if not options.measure and (not re.search(of_deaths, content) or re.search(not_of_deaths, content)):
        raise DataError(
            f"{file} holds {document.content!r}, not probabilities of dying. If you want it read as if it did, say so "
            "with measure='qx'."
        )
    by_age = [table for table in document.tables if table.axes == ["Age"] and table.rows]
    if not by_age:
        axes = [table.axes for table in document.tables]
        raise DataError(
            f"{file} must be XTbML with a table of values by age alone, but its tables have the axes {axes}."
        )
    if any(table.scaling not in ("0", "0.0", "") for table in by_age) and not options.per:
        raise Refusal(f"{file} has a ScalingFactor other than 0. State the unit of its values with per=.")
    if len(by_age) < len(document.tables):
        note = Finding("ultimate table", "The file has select and ultimate tables: this is the ultimate table.")
        origin = origin.noting(note)

    name = document.name or origin.population
    descriptions = [table.description for table in by_age]
    sheets = []
    for number, table in enumerate(by_age, 1):
        population = name
        if len(by_age) > 1:
            population = table.description if descriptions.count(table.description) == 1 else f"{name}, table {number}"
        own = replace(
            origin, population=population or name, is_named_after_file=False, sex=_sex(table.description, name)
        )
        cells = cells_of([["age", options.measure or _measure(table)], *table.rows], file)
        sheets.append(Sheet(cells, own, delimiter=","))
    return sheets


def _sex(description: str, name: str) -> str | None:
    """Find a table's sex. A '60% Male Blend' is of both."""
    if re.search(r"blend|unisex|\d ?% ?(fe)?male", f"{description} {name}", re.IGNORECASE):
        return "total"
    return labels.sex_within(description) or labels.sex_within(name)


def _measure(table: _XtbmlTable) -> str:
    """Tell survivors, which start high and only fall, from probabilities."""
    values, _ = numbers.parse(np.array([value for _, value in table.rows], dtype=object), ".")
    values = values[np.isfinite(values)]
    return "lx" if len(values) > 1 and values[0] >= 1 and np.all(np.diff(values) <= 0) else "qx"


def _from_xml(text: str, file: str) -> _XtbmlDocument:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise DataError(f"{file} declares XML entities or a DTD, which mortlab does not follow. Remove them.") from None
    except (ParseError, ValueError) as error:
        raise DataError(f"{file} is not well-formed XML ({error}). Download it again.") from None
    document = _XtbmlDocument(
        words.text(root.findtext(".//{*}TableName")), words.text(root.findtext(".//{*}ContentType"))
    )
    for element in root.findall("{*}Table"):
        table = _XtbmlTable(
            description=words.text(element.findtext(".//{*}TableDescription")),
            axes=[words.text(axis.findtext("{*}AxisName")) for axis in element.findall(".//{*}AxisDef")],
            scaling=words.text(element.findtext(".//{*}ScalingFactor")),
            rows=[[value.get("t", ""), words.text(value.text)] for value in element.findall(".//{*}Y")],
        )
        document.tables.append(table)
    return document


def _from_csv(text: str, file: str) -> _XtbmlDocument:
    r"""Read lines of 'key:,value', in which each 'Table #' starts a table and 'Row\Column' starts its values."""
    try:
        rows = [[cell.strip() for cell in row] + [""] for row in csv.reader(io.StringIO(text)) if any(row)]
    except csv.Error as error:
        raise DataError(f"{file} cannot be split into cells ({error}). Download it again.") from None
    facts = {key: value for key, value, *_ in reversed(rows)}
    document = _XtbmlDocument(facts.get("Table Name:", ""), facts.get("Content Type:", ""))
    table, is_in_values = _XtbmlTable(), False
    for key, value, *more in rows:
        if key.startswith("Table #"):
            table, is_in_values = _XtbmlTable(), False
            document.tables.append(table)
        elif is_in_values:
            table.rows.append([key, value])
        elif key.startswith("Row\\Column"):
            is_in_values = True
        elif key.endswith("AxisName:"):
            table.axes = [name for name in (value, *more) if name]
        elif key == "Table Description:":
            table.description = value
        elif key == "Scaling Factor:":
            table.scaling = value
    return document
