"""PC-Axis (.px), the cubes of the Nordic and many other statistical offices."""

import math
import re
from dataclasses import replace

import numpy as np

from mortlab.reading.formats.text import decode
from mortlab.reading.sheet import Origin, Sheet, check_size
from mortlab.support.errors import DataError

_STATEMENT = re.compile(r'((?:"[^"]*"|[^="])*)=((?:"[^"]*"|[^;"])*);')
_DATA = re.compile(r"(?<=;)\s*DATA\s*=")
_SEPARATORS = str.maketrans('",;', "   ")


def is_pc_axis(content: bytes) -> bool:
    """Say whether the bytes begin with one of the format's keywords."""
    return bool(
        re.match(rb"\W*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX|CREATION-DATE|DECIMALS) ?=", content[:99])
    )


def pc_axis_sheet(content: bytes, origin: Origin, encoding: str | None) -> Sheet:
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
    check_size(origin.file, count * (len(shape) + 1))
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


def _keywords(head: str) -> dict[str, list[str]]:
    """Map each keyword to its strings. The English ones are taken if the file has several languages."""
    found = {}
    position = 0
    while statement := _STATEMENT.match(head, position):
        # A long string is broken over lines, with no comma between its parts.
        found[statement[1].strip()] = re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", statement[2]))
        position = statement.end()
    return found | {keyword.replace("[en]", ""): strings for keyword, strings in found.items() if "[en]" in keyword}
