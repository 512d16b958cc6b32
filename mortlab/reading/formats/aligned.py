"""Text in columns, where a space may part two cells or two words of one."""

import re
from collections import Counter

from mortlab.reading.language import ages, headings, numbers, words


def without_box(text: str) -> str:
    """Take away the box and the row numbers that Stata's `list` draws, and its command. Lines keep their places."""
    if not re.search(r"^ *1\. \| ", text[:5000], re.MULTILINE):
        return text
    text = re.sub(r"^(\. .*| *[+|]-[-+]*[+|] *)$", "", text, flags=re.MULTILINE)
    return re.sub(r"^ *(\d+\. )?\| | \| *$", "", text, flags=re.MULTILINE)


def split_at_spaces(line: str) -> list[str]:
    """Split a line into its words. Quotation marks keep several together."""
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]


def split_at_wide_gaps(line: str) -> list[str]:
    """Split a line wherever it has a tab, or two spaces or more."""
    return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]


def with_cells_regrouped(rows: list[list[str]], lines: list[str]) -> list[list[str]]:
    """Split again the headings and the rows of ages that have too many cells, where only one way fits."""
    lengths = Counter(len(row) for row in rows if row and numbers.is_number(row[-1]))
    if not lengths:
        return rows
    usual = lengths.most_common(1)[0][0]
    return [_regrouped(row, line, usual) if len(row) > usual else row for row, line in zip(rows, lines)]


def _regrouped(row: list[str], line: str, count: int) -> list[str]:
    at_wide_gaps = split_at_wide_gaps(line)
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
