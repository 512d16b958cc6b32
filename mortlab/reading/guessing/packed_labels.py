"""Row labels that hold an age among other things, as in 'Population ages 05-09, female'."""

from dataclasses import replace

import numpy as np

from mortlab.reading.guessing import headed_ages
from mortlab.reading.language import headings, labels, numbers, words
from mortlab.reading.sheet import Sheet

_MOST_LABELS = 2000
_MOST_COLUMNS = 12


def unpacked(sheet: Sheet) -> Sheet | None:
    """Put columns for the age and the sex after the first column of such labels, if there is one."""
    every_row = np.arange(len(sheet.cells))
    for column in range(min(sheet.cells.shape[1], _MOST_COLUMNS)):
        codes, texts = sheet.labels(every_row, column)
        splits = headed_ages.split_headings(texts) if len(texts) <= _MOST_LABELS else {}
        if any(headings.names_a_measure(split.rest) for split in splits.values()):
            return _with_columns(sheet, column, {row: splits[code] for row, code in enumerate(codes) if code in splits})
    return None


def _with_columns(sheet: Sheet, column: int, by_row: dict[int, headed_ages.Split]) -> Sheet:
    packed = sheet.cells[:, column]
    rest, age, sex = packed.copy(), np.full_like(packed, ""), np.full_like(packed, "")
    heading_row = None
    for row in range(len(packed)):
        texts = sheet.texts(row)
        if row in by_row:
            age[row] = by_row[row].age
            rest[row], sex[row] = _without_sex(by_row[row].rest)
        elif any(numbers.is_number(text) and not labels.period(text) for text in texts):
            age[row] = packed[row]  # another series, which is then refused by its name
        elif row < min(by_row) and texts[column]:
            heading_row = row
    if heading_row is not None:
        age[heading_row], sex[heading_row] = "age", "sex"

    new = [age, sex] if set(sex) - {"", "sex", "total"} else [age]
    cells = np.column_stack([sheet.cells[:, :column], rest, *new, sheet.cells[:, column + 1 :]])
    lengths = None if sheet.lengths is None else sheet.lengths + len(new)
    note = f"The labels in column {column + 1} are split into the measure, the age and any sex."
    origin = replace(sheet.origin, notes=(*sheet.origin.notes, note))
    return replace(sheet, cells=cells, lengths=lengths, origin=origin)


def _without_sex(label: str) -> tuple[str, str]:
    """Part 'Population ages , female' into 'Population' and 'female'."""
    each_word = label.replace(",", " ").replace("_", " ").split()
    kept = [word for word in each_word if not (labels.sex(word) or words.is_only(word, "age"))]
    return " ".join(kept), labels.sex_within(label) or "total"
