"""Finding the table in a grid: its title, its headings and its body."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mortlab.reading import labels, numbers, vocabulary
from mortlab.reading.grids import Grid
from mortlab.support.errors import DataError

_ROWS_SEARCHED, _HEADING_ROWS, _TITLE_LENGTH = 200, 4, 40


class NoTable(DataError):
    """A grid without ages, such as a workbook's cover sheet."""


@dataclass
class Block:
    """`headings` has a list per column, nearest line first. `body` and `captions` are indexed by row number."""

    body: pd.DataFrame
    headings: list[list[str]]
    age_column: int
    captions: dict[int, str] = field(default_factory=dict)
    delimiter: str = ""
    sheet: str = ""

    @property
    def title(self) -> str:
        return " \n".join(text for row, text in self.captions.items() if row < self.body.index[0])


def find_block(grid: Grid, file: str, roles: dict[str, str]) -> Block:
    rows = _unpack_first_column([[_tidy(cell) for cell in row] for row in grid.rows])
    row_numbers = list(range(1, len(rows) + 1))
    place = _locate_ages(rows, roles)
    if place is None and (stacked := _ages_down(rows)):
        rows, row_numbers = stacked
        place = _locate_ages(rows, roles)
    if place is None and not any(numbers.looks_numeric(cell) for row in rows[:_ROWS_SEARCHED] for cell in row):
        raise NoTable(f"{file} has no rows of numbers, so it holds no table by age.")
    if place is None:
        numeric = next((index for index, row in enumerate(rows) if row and numbers.looks_numeric(row[0])), 1)
        first = next((row for row in rows[max(numeric - 1, 0) :: -1] if _is_heading(row)), [])
        raise NoTable(
            f"{file} has no age column among {[labels.text(cell) for cell in first[:8]]}, and mortlab needs mortality "
            "by age. If a column does hold ages, name it: columns={'its heading': 'age'}."
        )
    start, age_column = place
    width = max(map(len, rows[max(start - _HEADING_ROWS, 0) :]))
    padded = [row[:width] + [""] * (width - len(row)) for row in rows]
    *upper, lowest = (row for row in range(start) if _is_heading(padded[row]))
    # In aligned text a title falls apart into words, which must not pass for headings.
    upper = [row for row in upper if len(labels.text(padded[row][0])) < _TITLE_LENGTH and not grid.is_aligned_text]
    heading_rows = [*upper, lowest][-_HEADING_ROWS:]
    body, captions = [], {}
    for index, row in enumerate(padded):
        if index >= start and _is_data(row, age_column) and not any(row == padded[each] for each in heading_rows):
            body.append(index)
        elif len(filled := {labels.text(cell) for cell in row} - {""}) == 1 or (
            filled and index < start and index != lowest
        ):
            captions[row_numbers[index]] = " ".join(labels.text(cell) for cell in row).strip()
        elif index >= start and filled and row not in [padded[each] for each in heading_rows]:
            _refuse_new_headings(row, age_column, file, row_numbers[index])
            captions[row_numbers[index]] = " ".join(labels.text(cell) for cell in row).strip()
    if grid.delimiter:
        headed = max(len(rows[each]) for each in heading_rows[-1:] if rows[each]) if grid.is_aligned_text else 0
        _check_lengths(rows, body, headed or max(len(rows[each]) for each in heading_rows), row_numbers, file)
    frame = pd.DataFrame([padded[index] for index in body], index=[row_numbers[index] for index in body], dtype=object)
    headings = _headings([padded[row] for row in heading_rows])
    return Block(frame, headings, age_column, captions, grid.delimiter, grid.sheet)


def _tidy(cell: object) -> object:
    return labels.text(cell) if isinstance(cell, str) or cell is None else cell


def _is_heading(row: list[Any]) -> bool:
    return any(cell != "" for cell in row[1:])


def _is_data(row: list[Any], age_column: int) -> bool:
    """An age with anything beside it, or numbers whose age is unreadable and must be reported."""
    others = [cell for column, cell in enumerate(row) if column != age_column and cell != ""]
    is_prose = ":" in str(row[age_column]) and not labels.is_date(row[age_column])
    if row[age_column] != "" and not is_prose and any(map(numbers.looks_numeric, others)):
        return True
    if labels.age_group(row[age_column]) is not None:
        return bool(others) or labels.period(row[age_column]) is None
    return any(numbers.looks_numeric(cell) and not labels.period(cell) for cell in others)


def _locate_ages(rows: list[list[Any]], roles: dict[str, str]) -> tuple[int, int] | None:
    """The first row of the body and the column of ages, by its heading or else by labels such as '1-4 years'."""
    top = rows[:_ROWS_SEARCHED]
    named = "age" in roles.values()
    for index, row in enumerate(top):
        for column, cell in enumerate(row):
            heading = labels.text(cell)
            if (roles.get(heading) if named or heading in roles else vocabulary.key_role(heading)) != "age":
                continue
            below = [each for each in range(index + 1, min(index + 12, len(rows))) if len(rows[each]) > column]
            ages = [each for each in below if labels.age_group(rows[each][column]) and _is_heading(rows[each])]
            data = [each for each in below if _is_data(rows[each], column)]
            if ages and any(_is_heading(each) for each in rows[index : ages[0]]):
                return min(ages[:1] + data[:1]), column
    for column in range(max(map(len, top), default=0) if not named else 0):
        cells = {index: row[column] for index, row in enumerate(top) if len(row) > max(column, 1)}
        ages = [index for index, cell in cells.items() if labels.age_group(cell) and not labels.period(cell)]
        worded = [index for index in ages if not numbers.looks_numeric(cells[index])]
        if len(worded) >= 3 and any(_is_heading(row) for row in rows[: ages[0]]):
            return ages[0], column
    return None


def _ages_down(rows: list[list[Any]]) -> tuple[list[list[Any]], list[int]] | None:
    """Restack a table whose ages run across the top."""
    for index, row in enumerate(rows[:_ROWS_SEARCHED]):
        ages = {column: group[0] for column, cell in enumerate(row) if (group := labels.age_group(cell))}
        values = list(ages.values())
        if len(ages) < 5 or not all(np.diff(values) > 0) or values[-1] > 150 or any(value % 1 for value in values):
            continue
        keys = [column for column in range(len(row)) if column not in ages]
        heading = [cell if vocabulary.key_role(labels.text(cell)) != "age" else "" for cell in row]
        stacked = [*rows[:index], [*(heading[key] for key in keys), "age", "value"]]
        origins = list(range(1, index + 2))
        for number, line in enumerate(rows[index + 1 :], index + 2):
            line = line + [""] * (len(row) - len(line))
            if any(line[column] != "" for column in ages):
                stacked += [[*(line[key] for key in keys), row[column], line[column]] for column in ages]
                origins += [number] * len(ages)
        return stacked, origins
    return None


def _unpack_first_column(rows: list[list[Any]]) -> list[list[Any]]:
    r"""Eurostat packs its keys into one cell, as 'sex,age,geo\TIME_PERIOD'."""
    if not (rows and rows[0] and re.fullmatch(r"\w+(,\w+)+\\\w+", str(rows[0][0]))):
        return rows
    return [[*str(row[0]).split("\\")[0].split(","), *row[1:]] for row in rows if row]


def _headings(lines: list[list[Any]]) -> list[list[str]]:
    """A heading above the lowest line spans the empty cells to its right."""
    spread = []
    for line in lines[:-1]:
        texts = pd.Series([labels.text(cell) or None for cell in line], dtype=object)
        spread.append([text if isinstance(text, str) else "" for text in texts.ffill()])
    stack = [[labels.text(cell) for cell in lines[-1]], *spread[::-1]]
    return [[line[column] for line in stack if line[column]] for column in range(len(lines[-1]))]


def _check_lengths(rows: list[list[Any]], body: list[int], headed: int, row_numbers: list[int], file: str) -> None:
    """A cell too many or too few moves values under the wrong heading."""
    usual = int(np.median([len(rows[index]) for index in body]))
    for index in body:
        filled = max(column for column, cell in enumerate(rows[index]) if cell != "") + 1
        if filled > headed or len(rows[index]) < min(usual, headed):
            raise DataError(
                f"{file}, row {row_numbers[index]} has {len(rows[index])} cells under {headed} headings. Look for a "
                "cut-off line, a missing cell, or a separator inside a number or a label."
            )


def _refuse_new_headings(row: list[Any], age_column: int, file: str, number: int) -> None:
    if vocabulary.key_role(labels.text(row[age_column])) == "age":
        raise DataError(f"{file}, row {number} starts a second table with other headings. Put it in a file of its own.")
