"""Text in any encoding, with any delimiter, to a sheet.

The steps are to decode it, to find its delimiter, to split it, and to undo what some programs do to its first column.
"""

import codecs
import csv
import functools
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, filterfalse, islice
from typing import NamedTuple

import numpy as np

from mortlab.reading.formats.long_text import split_long
from mortlab.reading.language import ages, headings, labels, numbers, words
from mortlab.reading.long_cells import LongCells, as_array
from mortlab.reading.options import Refusal
from mortlab.reading.sheet import SPACES, Sheet, SheetOrigin, cells_of_text, check_cells
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.findings import Finding

_WIDE_GAP = "  "  # two spaces or more, between cells that may hold single ones
_LINES_SAMPLED, _CHARACTERS_SAMPLED = 80, 300_000


class _Trial(NamedTuple):
    """How a delimiter does: the rows of values that it gives, their usual number of cells, and a score."""

    rows: int
    cells: int
    score: float


_BOMS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = {f"cp{number}": f"Windows-{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257)}
_CODE_PAGES |= {"cp932": "Shift JIS", "cp949": "Korean cp949", "gb18030": "Chinese GB18030", "cp950": "Big5"}


def decode(content: bytes, file: str, encoding: str | None) -> tuple[str, tuple[Finding, ...]]:
    """Return the text with Unix line ends, and a note if its encoding was a guess."""
    marked = next((name for bom, name in _BOMS.items() if content.startswith(bom)), None)
    head, notes = content[:2000], list[Finding]()
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    bytes_to_judge = 5000  # enough for the titles and the headings
    try:
        text = content.decode(encoding or marked or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding or marked:
            raise DataError(
                f"{file} is not {encoding or marked} text ({error}). Name its code page with encoding=."
            ) from None
        code_page = _likely_code_page(content[:bytes_to_judge])
        text = content.decode(code_page, errors="replace")
        notes.append(
            Finding(
                "encoding", f"The text is not UTF-8, and is read as {_CODE_PAGES[code_page]}; encoding= overrides this."
            )
        )
    if "\0" in text or text.startswith("%PDF"):
        raise DataError(f"{file} is neither text nor a workbook, or is damaged. Save the table as CSV or xlsx.")
    if re.match(r"\s*<(!doctype html|html)", text[:200].lstrip("\ufeff"), re.IGNORECASE):
        raise DataError(f"{file} is a web page, not data: perhaps a login page was saved in its place.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), tuple(notes)


@functools.lru_cache(maxsize=4)  # trying a remedy opens the same file again
def _likely_code_page(content: bytes) -> str:
    """Choose Windows-1252, unless another code page spells clearly more of the words that the reader knows."""
    telling = words.pattern("male", "female", "total", "age", "sex", "year", "deaths", "head_count", "qx", "lx", "ex")
    known = {}
    for code_page in _CODE_PAGES:
        start = content.decode(code_page, errors="replace")
        each_word = dict.fromkeys(re.sub(r"\d", " ", start).split())
        known[code_page] = len(set(telling.findall(words.spaced(" ".join(each_word)))))
    best = max(known, key=known.__getitem__)
    # Stray bytes can spell one word of a single character by chance.
    margin = 1 if best.startswith("cp125") else 2
    return best if known[best] >= known["cp1252"] + margin else "cp1252"


_SIX_DOTS = re.compile(r"\.(?: ?\.){5,}")  # longer than any mark for a missing value
_DOT_LEADER = re.compile(" ?" + _SIX_DOTS.pattern)  # slow to search for, as it may start at any space


def text_sheet(text: str, origin: SheetOrigin, delimiter: str | None = None) -> Sheet:
    """Split text into cells."""
    if _SIX_DOTS.search(text, 0, _CHARACTERS_SAMPLED):
        text = _DOT_LEADER.sub("", text)
    text = _without_box(text)
    delimiter = delimiter or _find_delimiter(text[:_CHARACTERS_SAMPLED])
    is_aligned = delimiter in (SPACES, _WIDE_GAP)
    if not is_aligned:
        # Counting is quick and takes no memory, so a huge file is refused before it is split.
        check_cells(origin.file, text.count(delimiter) + text.count("\n"))
    if delimiter == _WIDE_GAP:
        start = text[:_CHARACTERS_SAMPLED]
        cells_at_start = sum(map(len, _split_lines(start, delimiter)))
        check_cells(origin.file, cells_at_start * len(text) // len(start))
    if delimiter == ",":
        text = _with_titles_quoted(text)
    split = None
    if delimiter != _WIDE_GAP and delimiter.isascii():
        split = split_long(text, delimiter, origin.file, lambda lines: _split_any(lines, delimiter, origin.file)[0])
    cells, lengths = split or _split_any(text, delimiter, origin.file)
    if heading := _heading_of_row_names(cells, lengths):
        cells = as_array(cells)
        cells[0] = [heading, *cells[0, :-1]]
        lengths[0] += 1
    widened = _with_keys_unpacked(cells)
    lengths += widened.shape[1] - cells.shape[1]
    return Sheet(widened, origin, delimiter=SPACES if is_aligned else delimiter, lengths=lengths)


def _split_lines(text: str, delimiter: str) -> list[list[str]]:
    if delimiter == _WIDE_GAP:
        return [_split_at_wide_gaps(line) for line in text.split("\n")]
    if delimiter == SPACES:
        return [_split_at_spaces(line) for line in text.split("\n")]
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))


@functools.lru_cache(maxsize=8192)  # each delimiter that is tried gives many of the same cells
def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or ages.age_group(words.text(cell)) is not None


def _has_loose_commas(row: list[str]) -> bool:
    return "," in "".join(row) and any(cell.endswith(",") for cell in row[:-1])


def _with_titles_quoted(text: str) -> str:
    """Keep whole a title such as 'Deaths by age, Norland, 2019', whose commas part no cells."""
    start = _first_lines(text, _LINES_SAMPLED)
    lines = start.split("\n")
    sampled = [line for line in lines if "," in line]
    lengths = Counter(len(row) for line in sampled for row in _split_lines(line, ","))
    for number, line in enumerate(lines):
        if '"' in line or re.search(r",\S|,$", line):
            break
        cells = line.split(", ")
        is_prose = len(cells) > 1 and any(len(cell.split()) > 2 for cell in cells)
        is_heading = any(headings.key_role(cell.strip()) == "age" for cell in cells)
        if is_prose and not is_heading and len(cells) < lengths.most_common(1)[0][0]:
            lines[number] = f'"{line}"'
    quoted = "\n".join(lines)
    return text if quoted == start else quoted + text[len(start) :]


def _each_line(text: str) -> Iterator[str]:
    """Yield the lines that are not empty, one at a time, for a caller that needs only the first few."""
    return (line[0] for line in re.finditer(r"[^\n]+", text))


def _first_lines(text: str, count: int) -> str:
    """Return the start of a text without copying the rest, as `split` would."""
    end = -1
    for _ in range(count):
        end = text.find("\n", end + 1)
        if end == -1:
            return text
    return text[:end]


@functools.lru_cache(maxsize=4)
def _find_delimiter(text: str) -> str:
    """Choose the delimiter that gives rows of equal length, under a heading as long, whose numbers stand bare."""
    lines_in_a_table = 150  # enough to reach a last label such as '100 and over'
    filled = [line[:5000] for line in islice(filter(str.strip, _each_line(text)), lines_in_a_table)]
    at_gaps = {gap: _split_lines("\n".join(filled), gap) for gap in (SPACES, _WIDE_GAP)}

    def judge(delimiter: str) -> _Trial:
        if delimiter in at_gaps:
            rows = at_gaps[delimiter][:_LINES_SAMPLED]
        else:
            with_delimiter = [line for line in filled[:_LINES_SAMPLED] if delimiter in line]
            rows = [row for line in with_delimiter for row in _split_lines(line, delimiter)]
        data = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
        is_split_at_padding = delimiter in (SPACES, _WIDE_GAP) and sum(map(_has_loose_commas, data)) > len(data) / 2
        if not data or is_split_at_padding:
            return _Trial(0, 0, 0.0)
        usual, count = Counter(map(len, data)).most_common(1)[0]
        # Lines may end in any number of empty cells.
        count = max(count, *Counter(len(row) - row.count("") for row in data).values())
        bare = _share_of_bare_numbers(list(chain.from_iterable(data)))
        lengths = (usual, min(map(len, data))) if delimiter not in (SPACES, _WIDE_GAP) else (usual,)
        is_headed = any(len(row) in lengths and not _is_value(row[0]) for row in rows)
        return _Trial(len(data), usual, bare * count / len(data) + 0.5 * is_headed)

    trials = {delimiter: judge(delimiter) for delimiter in ("\t", ";", "|", ",", SPACES, _WIDE_GAP)}
    if gap := _fitting_gap(trials, filled, at_gaps):
        trials[gap] = max(trials.pop(SPACES), trials.pop(_WIDE_GAP), key=lambda trial: trial.score)
    most_rows = max(trial.rows for trial in trials.values())
    long_row = 10  # cells
    # With ages across, a few long rows may be outnumbered by titles that have a year in them.
    scores = {
        delimiter: trial.score
        for delimiter, trial in trials.items()
        if trial.rows >= most_rows / 2 or (trial.rows > 1 and trial.cells >= long_row and delimiter in "\t;|")
    }
    # These three hardly occur by accident, unlike the comma in "0,5" and the space in "100 000".
    deliberate = [delimiter for delimiter in "\t;|" if scores.get(delimiter)]
    return max(deliberate or scores, key=scores.__getitem__)


def _share_of_bare_numbers(cells: list[str]) -> float:
    """Of the cells that have a digit, return the share that are a number, an age or a period, and nothing more."""
    others = list(filterfalse(numbers.DIGITS.fullmatch, cells))
    plain_count = len(cells) - len(others)
    with_digits = [cell for cell in others if re.search(r"\d", cell)]
    bare = sum(_is_value(cell) or bool(labels.period(cell)) for cell in with_digits)
    return (plain_count + bare) / max(plain_count + len(with_digits), 1)


def _fitting_gap(trials: dict[str, _Trial], lines: list[str], at_gaps: dict[str, list[list[str]]]) -> str | None:
    """Choose between one space and two, if the headings allow. A cell may hold a space, or narrow its gap to one."""
    regular_lines = {}
    for gap, as_split in at_gaps.items():
        rows = _with_cells_regrouped(as_split, lines)
        count = trials[gap].cells
        if count > 1 and _has_heading_of(count, rows):
            regular_lines[gap] = sum(len(row) == count for row in rows)
    # Where both fit, the one with fewer cells keeps 'All causes' whole.
    return max(regular_lines, key=lambda gap: (regular_lines[gap], -trials[gap].cells), default=None)


def _has_heading_of(count: int, rows: list[list[str]]) -> bool:
    """Say whether the last row before the values, if there is one, has this many cells."""
    is_data = (sum(map(numbers.is_number, row)) >= max(count / 2, 1) for row in rows)
    first = next((number for number, holds_values in enumerate(is_data) if holds_values), 0)
    return first == 0 or len(rows[first - 1]) == count


def _split_any(text: str, delimiter: str, file: str) -> tuple[Array, Array]:
    """Split a text of any kind, line by line. Return its cells, and each line's number of them."""
    try:
        rows = _split_lines(text.rstrip("\n"), delimiter)
    except csv.Error as error:
        raise Refusal(f"{file} cannot be split into cells ({error}). Look for an unclosed quotation mark.") from None
    if delimiter in (SPACES, _WIDE_GAP):
        rows = _with_cells_regrouped(rows, text.split("\n"))
    if '"' in text:
        for number, row in enumerate(rows, 1):
            if any(_holds_rows(cell, delimiter) for cell in row if "\n" in cell):
                raise Refusal(f"{file}, row {number}: a quotation mark is not closed, and swallows the rows after it.")
    return cells_of_text(rows, file), np.array([len(row) for row in rows])


def _holds_rows(cell: str, delimiter: str) -> bool:
    later_lines = [line.split(delimiter) for line in cell.split("\n")[1:]]
    return any(len(line) > 1 and sum(map(_is_value, line)) >= max(2, len(line) / 2) for line in later_lines)


def _without_box(text: str) -> str:
    """Take away the box and the row numbers that Stata's `list` draws, and its command. Lines keep their places."""
    if not re.search(r"^ *1\. \| ", text[:5000], re.MULTILINE):
        return text
    text = re.sub(r"^(\. .*| *[+|]-[-+]*[+|] *)$", "", text, flags=re.MULTILINE)
    return re.sub(r"^ *(\d+\. )?\| | \| *$", "", text, flags=re.MULTILINE)


def _split_at_spaces(line: str) -> list[str]:
    """Split a line into its words. Quotation marks keep several together."""
    if _has_only_plain_spaces(line):
        return line.split()
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]


def _has_only_plain_spaces(line: str) -> bool:
    """Say whether a line has no quotation mark, and no white space but the space itself."""
    return line.isprintable() and '"' not in line


def _split_at_wide_gaps(line: str) -> list[str]:
    """Split a line wherever it has a tab, or two spaces or more."""
    if _has_only_plain_spaces(line):
        return [cell.strip() for cell in line.strip().split("  ") if cell] or [""]
    return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]


def _with_cells_regrouped(rows: list[list[str]], lines: list[str]) -> list[list[str]]:
    """Split again the headings and the rows of ages that have too many cells, where only one way fits."""
    lengths = Counter([len(row) for row in rows if row and numbers.is_number(row[-1])])
    if not lengths:
        return rows
    usual = lengths.most_common(1)[0][0]
    return [_regrouped(row, line, usual) if len(row) > usual else row for row, line in zip(rows, lines)]


def _regrouped(row: list[str], line: str, count: int) -> list[str]:
    at_wide_gaps = _split_at_wide_gaps(line)
    if len(at_wide_gaps) == count and any(map(_is_about_ages, at_wide_gaps)):
        return at_wide_gaps

    # In 'sex age lx number dying', all that follows the keys and the symbols can only head the last column.
    first, rest = row[: count - 1], row[count - 1 :]
    if not any(map(_is_about_ages, first)) or not all(map(_stands_alone, first)):
        return row
    last = " ".join(rest)
    is_one_heading = headings.names_a_measure(last) and not any(map(_stands_alone, rest[1:]))
    may_be_a_unit = words.is_only(rest[0], "per")  # of the heading before it
    return [*first, last] if is_one_heading and not may_be_a_unit else row


def _stands_alone(word: str) -> bool:
    return bool(headings.key_role(word) or headings.symbol(word))


def _is_about_ages(cell: str) -> bool:
    return headings.key_role(cell) == "age" or ages.age_group(cell) is not None


def _with_keys_unpacked(cells: Array | LongCells) -> Array | LongCells:
    r"""Give a column each to the keys that Eurostat packs into one, as in 'sex,age,geo\TIME_PERIOD'."""
    corner = str(cells[0, 0]) if all(cells.shape) else ""
    if not re.fullmatch(r"\w+(,\w+)+\\\w+", corner):
        return cells
    count = corner.count(",") + 1
    keys = np.full((len(cells), count), "", dtype=object)
    for row, cell in enumerate(cells[:, 0]):
        parts = cell.split("\\")[0].split(",", count - 1)
        keys[row, : len(parts)] = parts
    return np.hstack([keys, cells[:, 1:]])


_ROWS_COMPARED = 3


def _heading_of_row_names(cells: Array | LongCells, lengths: Array) -> str | None:
    """Find a heading for a first column that has none, as R's write.table leaves it. It holds row numbers, or ages."""
    top = cells[1 : _ROWS_COMPARED + 1]
    if len(top) < _ROWS_COMPARED or np.any(lengths[1 : _ROWS_COMPARED + 1] != lengths[0] + 1):
        return None
    names = [words.text(cell) for cell in cells[0, : lengths[0]]]
    roles = [headings.key_role(name) for name in names]
    if "age" in roles:
        are_numbered = all(words.text(cell).isdecimal() for cell in top[:, 0])
        return "row names" if are_numbered and _first_age(top[:, roles.index("age") + 1]) is not None else None
    first_age = _first_age(top[:, 0])
    if first_age is None or not all(labels.period(name) or labels.sex(name) or headings.symbol(name) for name in names):
        return None
    return "row names" if first_age == 1 else "age"  # 1, 2, 3 may be either, and so the user is asked


def _first_age(cells: Array) -> float | None:
    """Return the first of these cells' ages, if they rise as ages do."""
    starts = [group.start for cell in cells if (group := ages.age_group(words.text(cell)))]
    rise_like_ages = len(starts) == len(cells) and np.isin(np.diff(starts), ages.USUAL_STEPS).all()
    return starts[0] if rise_like_ages else None
