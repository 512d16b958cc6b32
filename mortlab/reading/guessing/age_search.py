"""Where a sheet's ages are: down a column, across a row, or inside longer headings or labels."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mortlab.reading.guessing.ambiguous_ages import (
    groups_around,
    has_number_and_words,
    likely_ages_of_codes,
    likely_ages_of_columns,
    likely_ages_of_labels,
)
from mortlab.reading.language import ages, headings, labels, numbers, words
from mortlab.reading.options import NoTable, ReadOptions, stated
from mortlab.reading.sheet import Sheet
from mortlab.support.errors import shorten
from mortlab.support.findings import Finding


class FirstAge(NamedTuple):
    """The cell of the first age, and the row of the heading over it, if one says that these are ages."""

    row: int
    column: int
    is_across: bool = False
    heading_row: int | None = None
    is_within_headings: bool = False  # the ages across are parts of longer headings

    @property
    def last_label_column(self) -> int:
        """The column after which the values begin. With ages across, the first age's own column holds values."""
        return self.column - 1 if self.is_across else self.column


def find_first_age(sheet: Sheet, options: ReadOptions) -> FirstAge:
    """Find the ages by the user's word, by their heading, or by labels such as '1-4 years'."""
    top = _FirstRows(sheet, options)
    if options.names_role("age"):
        down = top.in_stated_column() or top.under_heading(lambda text: options.columns.get(text) == "age")
    else:
        down = top.under_heading(top.is_age_heading) or top.under_heading(headings.mentions_age) or top.worded()
        down = down and top.label_rather_than_code(down)
    is_stated = down is not None and options.names_role("age")
    across = None if is_stated else top.across(unless=down) or top.by_stated_ages()
    if down is None:
        # A row of small counts, under headings such as '0-4 deaths', must not pass for ages.
        across = top.within_headings(above=across) or across
    if first_age := across or down:
        return first_age
    raise top.refusal()


_FEWEST_WORDED, _CONVINCING_SPAN = 3, 30


def is_row_of_ages(texts: list[str], strictly: bool) -> bool:
    """Say whether a row's cells are ages. The numbers of the columns, 1 2 3 4 5, do not count if judged `strictly`."""
    found = {text: group for text in texts if (group := _heading_as_age(text))}
    starts = np.array([group.start for group in found.values()])
    if sum(not numbers.is_number(text) for text in found) >= _FEWEST_WORDED:
        return True
    fewest_across = 5  # fewer rising numbers may well be values
    if len(starts) < fewest_across or np.any(np.diff(starts) <= 0):
        return False
    if np.any(starts % 1):
        return bool(groups_around(starts.tolist()) and np.ptp(starts) >= _CONVINCING_SPAN)
    is_regular = np.isin(np.diff(starts), ages.USUAL_STEPS).all()
    return bool(is_regular and np.ptp(starts) >= _CONVINCING_SPAN) or not strictly


def _heading_as_age(text: str) -> ages.AgeGroup | None:
    group = ages.age_group(text)
    is_a_key = headings.key_role(text) in ("year", "last year")  # 'year1' is no age
    return group if group and group.start >= 0 and not is_a_key else None


def _is_a_value(text: str) -> bool:
    return numbers.is_number(text) and not labels.period(text)


_LETTER = re.compile(r"[^\W\d_]")  # which tells a possible heading from the many numbers
_ROWS_SEARCHED, _ROWS_UNDER_A_HEADING = 200, 14


class _FirstRows:
    """The first rows of a sheet, as text."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self.sheet, self.options = sheet, options
        self.columns = range(sheet.cells.shape[1])
        self.first_data = max(options.rows[0] - sheet.first_row, 0) if options.rows else 0
        if options.headings and not options.rows:
            self.first_data = max(options.headings) - sheet.first_row + 1
        start = max(self.first_data - _ROWS_UNDER_A_HEADING, 0)
        stop = min(self.first_data + _ROWS_SEARCHED, len(sheet.cells))
        self.rows = {row: sheet.texts(row) for row in range(start, stop)}
        self.known_age_rows: dict[int, list[int]] = {}  # by column, as every way of searching asks for them
        if self.rows and stop < len(sheet.cells):
            self.search_beyond_totals(stop)

    def search_beyond_totals(self, stop: int) -> None:
        """Add the first rows of ages, in a file that is sorted by age and has many totals before them."""
        for column in self.columns:
            last_label = next((texts[column] for texts in reversed(self.rows.values()) if texts[column]), "")
            may_hold_ages = ages.age_group(last_label) == ages.TOTAL or self.is_said_to_hold_ages(column)
            if may_hold_ages and not self.age_rows(column):
                codes, texts = self.sheet.labels(np.arange(stop, len(self.sheet.cells)), column)
                later = stop + np.flatnonzero(np.array([self.is_an_age(text) for text in texts])[codes])
                if len(later):
                    # The next few hundred rows may all have one age, so these are taken from all over.
                    spread_out = later[:: max(len(later) // _ROWS_SEARCHED, 1)].tolist()
                    self.rows |= {row: self.sheet.texts(row) for row in spread_out}
                    self.known_age_rows.clear()
                    return

    def is_an_age(self, label: str) -> bool:
        group = self.options.age_group(label)
        return group is not None and group.is_age

    def is_age_heading(self, text: str) -> bool:
        return text not in self.options.columns and headings.key_role(text) == "age"

    def is_said_to_be_other(self, column: int, heading: str) -> bool:
        return self.options.about_column(column, (heading,)).role not in (None, "age")

    def age_rows(self, column: int) -> list[int]:
        """List the rows that have an age in this column, and a value beside it."""
        if column not in self.known_age_rows:
            self.known_age_rows[column] = [
                row
                for row, texts in self.rows.items()
                if row >= self.first_data
                and self.is_an_age(texts[column])
                and any(map(numbers.is_number_or_missing_mark, texts[:column] + texts[column + 1 :]))
            ]
        return self.known_age_rows[column]

    def in_stated_column(self) -> FirstAge | None:
        for column in self.columns:
            if self.options.columns.get(f"column {column + 1}") == "age" and (rows := self.age_rows(column)):
                return FirstAge(rows[0], column)
        return None

    def under_heading(self, is_heading: Callable[[str], bool]) -> FirstAge | None:
        for row, texts in self.rows.items():
            if self.is_like_the_next_row(row):
                continue  # a row of data may hold labels such as 'Age group' too
            for column, text in enumerate(texts):
                if not text or not is_heading(text) or self.is_said_to_be_other(column, text):
                    continue
                below = [each for each in self.age_rows(column) if each > row]
                if below and self.is_close_above(row, below[0], column):
                    # A title may speak of age too, so the heading is the last such cell before the ages.
                    lowest = max(
                        each for each, cells in self.rows.items() if each < below[0] and is_heading(cells[column])
                    )
                    if is_heading is not headings.mentions_age or sum(map(bool, self.rows[lowest])) > 1:
                        return FirstAge(below[0], column, heading_row=lowest)
        return None

    def is_close_above(self, heading_row: int, first_age_row: int, column: int) -> bool:
        """Say whether few rows part a heading from the first age. Rows of totals, which repeat a label, count once."""
        between = [texts for row, texts in self.rows.items() if heading_row < row < first_age_row]
        with_numbers = [texts for texts in between if any(map(numbers.is_number, texts))]
        count = len(between) - len(with_numbers) + len({texts[column] for texts in with_numbers})
        return count < _ROWS_UNDER_A_HEADING

    def is_like_the_next_row(self, row: int) -> bool:
        """Say whether two rows share a label, and both have a value in one column."""
        pairs = list(zip(self.rows[row], self.rows.get(row + 1, [])))
        share_a_label = any(upper == lower and upper[:1].isalpha() for upper, lower in pairs)
        return share_a_label and any(all(map(_is_a_value, pair)) for pair in pairs)

    def worded(self) -> FirstAge | None:
        found = [column for column in self.columns if self.is_worded(column)]
        # D5 could be French for an age, but beside '5 years' it is the code of a district.
        column = min(found, key=self.holds_lettered_codes, default=None)
        return None if column is None else FirstAge(self.age_rows(column)[0], column)

    def holds_lettered_codes(self, column: int) -> bool:
        return all(re.fullmatch(r"[A-XZ]\d+", self.rows[row][column]) for row in self.age_rows(column))

    def is_worded(self, column: int) -> bool:
        texts = {self.rows[row][column] for row in self.age_rows(column)}
        return sum(not numbers.is_number(text) for text in texts) >= _FEWEST_WORDED

    def label_rather_than_code(self, found: FirstAge) -> FirstAge:
        """Prefer '5 to 9' to a bare number beside it, which may be the group's code and not its age."""
        if found.heading_row is None or self.is_worded(found.column):
            return found
        for column, heading in enumerate(self.rows[found.heading_row]):
            also_holds_ages = abs(column - found.column) == 1 and headings.mentions_age(heading)
            if also_holds_ages and self.is_worded(column) and not self.is_said_to_be_other(column, heading):
                return FirstAge(self.age_rows(column)[0], column, heading_row=found.heading_row)
        return found

    def across(self, unless: FirstAge | None) -> FirstAge | None:
        for row, texts in self.rows.items():
            is_stated_data = self.first_data > 0 and row >= self.first_data
            if is_stated_data or (unless and row > unless.row):
                break
            # Tables side by side have an age each in their first rows, but ages across stand next to each other.
            columns = [column for column, text in enumerate(texts) if _heading_as_age(text)]
            is_dense = len(columns) > 1 and np.median(np.diff(columns)) <= (1 if unless else 3)
            if is_dense and is_row_of_ages(texts, strictly=unless is not None):
                return FirstAge(row, columns[0], is_across=True)
        return None

    def by_stated_ages(self) -> FirstAge | None:
        with_ages = {name for name, phrase in self.options.columns.items() if (said := stated(phrase)) and said.age}
        if not with_ages:
            return None
        for row, texts in self.rows.items():
            if columns := [column for column, text in enumerate(texts) if text in with_ages]:
                return FirstAge(row, columns[0], is_across=True)
        return FirstAge(max(self.first_data - 1, 0), 0, is_across=True) if self.rows else None

    def within_headings(self, above: FirstAge | None) -> FirstAge | None:
        for row, texts in self.rows.items():
            if above and row >= above.row:
                break
            if splits := split_headings(texts):
                return FirstAge(row, min(splits), is_across=True, is_within_headings=True)
        return None

    def refusal(self) -> NoTable:
        place = self.sheet.place
        numeric = [row for row, texts in self.rows.items() if any(map(numbers.is_number, texts))]
        if not numeric:
            return NoTable(f"{place} has no rows of numbers, so it holds no table by age.")
        above = [texts for row, texts in self.rows.items() if row < numeric[0] and sum(map(bool, texts)) > 1]
        shown = above[-1] if above else self.rows[numeric[0]]
        unnamed = [column for column in self.columns if headings.measure(shown[column]) not in ("deaths", "exposure")]
        likely = next((column for column in unnamed if self.rises_like_ages(column)), None)
        if on_words := self.refusal_of_unknown_words(has_plain_ages=likely is not None):
            return on_words
        if on_codes := self.refusal_of_codes() or self.refusal_of_numbered_headings():
            return on_codes
        example = {f"column {(likely or 0) + 1}": "age"}
        message = (
            f"{place} has no age column among {shown[:8]}, and mortlab needs mortality by age. If a column does hold "
            f"ages, name it by its heading or its position: columns={example}."
        )
        return NoTable(message) if likely is None else NoTable(message, columns=example)

    def refusal_of_unknown_words(self, has_plain_ages: bool) -> NoTable | None:
        """Refuse labels such as '5-9 oed'. With plain ages in another column, they are more likely names of places."""
        suspects = [column for column in self.columns if self.is_said_to_hold_ages(column)]
        if not suspects and not has_plain_ages:
            suspects = [column for column in self.columns if self.has_numbers_among_words(column)]
        every_row = np.arange(len(self.sheet.cells))
        found = {column: likely_ages_of_labels(self.sheet.labels(every_row, column)[1]) for column in suspects}
        if not any(found.values()):
            return None
        column = max(found, key=lambda column: len(found[column]))
        return NoTable(
            f"{self.sheet.place}: column {column + 1} seems to hold ages ({shorten(found[column], 3)}), but mortlab "
            "does not know their words. Translate them with labels=.",
            columns={f"column {column + 1}": "age"},
            labels=found[column],
        )

    def has_numbers_among_words(self, column: int) -> bool:
        mixed = [texts[column] for texts in self.rows.values() if has_number_and_words(texts[column])]
        return len(mixed) >= _FEWEST_WORDED

    def is_said_to_hold_ages(self, column: int) -> bool:
        """Say whether the user or a heading calls this column the ages."""
        names = {f"column {column + 1}", *[texts[column] for texts in self.rows.values()]}
        is_stated = any(role == "age" and name in names for name, role in self.options.columns.items())
        return is_stated or any(map(self.is_age_heading, filter(_LETTER.search, names)))

    def refusal_of_codes(self) -> NoTable | None:
        """Refuse a column that is headed as ages are, but holds none."""
        for row, texts in self.rows.items():
            for column in (column for column, text in enumerate(texts) if self.is_age_heading(text)):
                if likely := likely_ages_of_codes(self.sheet, row, column):
                    return NoTable(
                        f"{self.sheet.at(row)}: {texts[column]!r} holds codes and no ages ({shorten(likely, 3)}). "
                        "Translate them with labels=, from the publisher's list of codes: their order is only a hint.",
                        labels=likely,
                    )
        return None

    def refusal_of_numbered_headings(self) -> NoTable | None:
        """Refuse columns such as Deaths1 to Deaths26, whose numbers are no ages."""
        for row in self.rows:
            if likely := likely_ages_of_columns(self.sheet, row):
                return NoTable(
                    f"{self.sheet.at(row)}: the columns {shorten(likely, 3)} are numbered, and name no ages. Give "
                    "each its age with columns=, from the publisher's list of codes: their order is only a hint.",
                    columns=likely,
                )
        return None

    def rises_like_ages(self, column: int) -> bool:
        texts = dict.fromkeys(self.rows[row][column] for row in self.age_rows(column))
        starts = np.array([group.start for text in texts if (group := ages.age_group(text))])
        is_serial_number = len(starts) > 1 and starts[0] == 1 and np.all(np.diff(starts) == 1)
        if is_serial_number and column + 1 < self.sheet.cells.shape[1] and self.rises_like_ages(column + 1):
            return False
        return len(starts) > 2 and bool(np.isin(np.diff(starts), ages.USUAL_STEPS).mean() > 0.8)


class SplitHeading(NamedTuple):
    """A heading's age, and all else that it says."""

    age: str
    rest: str


_FEWEST_AGES = 5
_AGE = re.compile(r"(?<!\d)\d{1,3}(?: ?(?:-|–|_|to) ?\d{1,3})?(?!\d)")


def split_headings(texts: list[str]) -> dict[int, SplitHeading]:
    """Split, by column, the headings that differ from several others only in an age."""
    frames = Counter((text[: age.start()], text[age.end() :]) for text in set(texts) for age in _AGE.finditer(text))
    found: dict[int, SplitHeading] = {}
    # The longest frames go first, since 'deaths_' also begins 'deaths_male_'.
    for before, after in sorted(frames, key=lambda frame: -len("".join(frame))):
        if frames[before, after] >= _FEWEST_AGES and (before or after):
            found = _within(texts, before, after, taken=found) | found
    # A lone m is a rate, but beside f it is the males.
    sexes = labels.paired_sex_codes({split.rest for split in found.values()})
    return {column: SplitHeading(age, sexes.get(rest, rest)) for column, (age, rest) in sorted(found.items())}


_JOINTS = " _.:-"


def _within(texts: list[str], before: str, after: str, taken: dict[int, SplitHeading]) -> dict[int, SplitHeading]:
    """Take what stands in one frame, if those are ages and not the numbers of weeks or of columns."""
    rest = " ".join(filter(None, [before.strip(_JOINTS), after.strip(_JOINTS)]))
    found = {
        column: SplitHeading(text.removeprefix(before).removesuffix(after).strip(" _"), rest)
        for column, text in enumerate(texts)
        if column not in taken and text.startswith(before) and text.endswith(after) and text != before + after
    }
    groups = {column: group for column, split in found.items() if (group := ages.age_group(split.age))}
    if len(groups) < _FEWEST_AGES:
        return {}
    has_ranges = sum(group.width > 1 for group in groups.values()) > 1
    starts_at_birth = any(group.start == 0 for group in groups.values()) and not before.startswith("Unnamed")
    is_said = words.has(re.sub(r"\d", " ", rest), "age")
    return found if is_said or has_ranges or (starts_at_birth and len(groups) > 15) else {}


def with_labels_split(sheet: Sheet) -> Sheet | None:
    """Put columns for the age and the sex after the first column of such labels, if there is one."""
    every_row = np.arange(len(sheet.cells))
    most_labels = 2000  # a column with more holds values
    most_columns = 12  # labels stand at the left
    for column in range(min(sheet.cells.shape[1], most_columns)):
        codes, texts = sheet.labels(every_row, column)
        splits = split_headings(texts) if len(texts) <= most_labels else {}
        if any(headings.names_a_measure(split.rest) for split in splits.values()):
            return _with_columns(sheet, column, {row: splits[code] for row, code in enumerate(codes) if code in splits})
    return None


def _with_columns(sheet: Sheet, column: int, by_row: dict[int, SplitHeading]) -> Sheet:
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
    note = Finding(
        "split labels", f"The labels in column {column + 1} are split into the measure, the age and any sex."
    )
    return replace(sheet, cells=cells, lengths=lengths, origin=sheet.origin.noting(note))


def _without_sex(label: str) -> tuple[str, str]:
    """Part 'Population ages , female' into 'Population' and 'female'."""
    each_word = label.replace(",", " ").replace("_", " ").split()
    kept = [word for word in each_word if not (labels.sex(word) or words.is_only(word, "age"))]
    return " ".join(kept), labels.sex_within(label) or "total"
