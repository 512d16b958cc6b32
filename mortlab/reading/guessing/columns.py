"""The columns of a block: the headings over each, and its role, which is to hold labels of some kind or values."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data.table import HINTS, MEASURES, SEXES
from mortlab.reading.guessing.age_search import FirstAge
from mortlab.reading.guessing.measures import USED
from mortlab.reading.language import ages, headings, labels, numbers, words
from mortlab.reading.options import ReadOptions, Stated
from mortlab.reading.sheet import Sheet
from mortlab.support.arrays import Array


class HeadingStack(NamedTuple):
    """What stands over one column, the nearest first.

    In `phrases`, the cells that belong to this column alone are joined, since a long heading is often split over rows.
    """

    column: int
    cells: tuple[str, ...]
    phrases: tuple[str, ...]

    @property
    def heading(self) -> str:
        """The nearest cell, or else the column's position."""
        return self.cells[0] if self.cells else f"column {self.column + 1}"


def heading_stacks(sheet: Sheet, heading_rows: tuple[int, ...], last_label_column: int) -> list[HeadingStack]:
    """Find each column's headings. One over the labels, up to `last_label_column`, does not reach over the values."""
    written = [sheet.texts(row) for row in heading_rows]
    spread = []
    for level, line in enumerate(written[:-1]):
        below = written[level + 1 :]
        over_groups = _over_groups(line, below, last_label_column)
        spread.append(over_groups or _to_the_right(line, written[:level], below, last_label_column))
    spread += written[-1:]
    return [_stack(column, spread) for column in range(sheet.cells.shape[1])]


def _over_groups(line: list[str], below: list[list[str]], last_label_column: int) -> list[str] | None:
    """Spread headings over groups that repeat, as qx lx ex, qx lx ex do, wherever in its group each one stands."""
    for lower in below:
        repeated = [column for column, text in enumerate(lower) if text and lower.count(text) > 1]
        if not repeated:
            continue
        starts = [column for column in repeated if lower[column] == lower[repeated[0]]]
        groups = [range(start, stop) for start, stop in zip(starts, [*starts[1:], len(line)])]
        own = [[line[column] for column in group if line[column]] for group in groups]
        # If the very first subheading is misspelt, the groups are found too far to the right.
        are_shifted = any(line[last_label_column + 1 : starts[0]]) and not own[-1]
        if len(own[0]) == 1 and all(len(texts) <= 1 for texts in own) and not are_shifted:
            spread = line[: starts[0]]
            for texts, group in zip(own, groups):
                spread += (texts or spread[-1:]) * len(group)
            return spread
    return None


def _to_the_right(line: list[str], above: list[list[str]], below: list[list[str]], last_label_column: int) -> list[str]:
    """Spread each heading over the empty cells to its right, until a heading above it changes."""
    spread = list(line)
    for column in range(last_label_column + 2, len(line)):
        is_new_above = any(upper[column] not in ("", upper[column - 1]) for upper in above)
        has_subheading = any(lower[column] for lower in below)
        if not line[column] and has_subheading and not is_new_above:
            spread[column] = spread[column - 1]
    return spread


def _stack(column: int, lines: list[list[str]]) -> HeadingStack:
    cells: list[str] = []
    phrases: list[str] = []
    was_own = False
    for line in lines:
        text = line[column]
        if not text or text in cells:
            continue
        is_own = text not in line[max(column - 1, 0) : column] + line[column + 1 : column + 2]
        if is_own and was_own:
            # A word that is broken over two rows ends in a hyphen.
            phrases[-1] = phrases[-1][:-1] + text if phrases[-1].endswith("-") else f"{phrases[-1]} {text}"
        else:
            phrases.append(text)
        cells.append(text)
        was_own = is_own
    return HeadingStack(column, tuple(cells[::-1]), tuple(phrases[::-1]))


_SAMPLED = 150  # rows from the top, and as many again from all over


def sample_rows(rows: Array) -> Array:
    """Choose enough rows to judge a column by."""
    return np.concatenate([rows[:_SAMPLED], rows[_SAMPLED :: max(len(rows) // _SAMPLED, 1)]])


def _describes_values(stack: HeadingStack) -> bool:
    """Say whether a heading speaks of a measure, a sex or a period, or just says 'value'."""
    tests = (headings.names_a_measure, labels.sex, labels.period_within, headings.says_value)
    return any(test(text) for text in stack.cells + stack.phrases for test in tests)


def sex_legend(stack: HeadingStack, lines: Sequence[str]) -> dict[str, str]:
    """Find what a file says that a column's codes mean. One headed 'female' has 1 for females and 0 for males."""
    for sex, other in (("female", "male"), ("male", "female")):
        if words.is_only(stack.heading, sex):
            return {"1": sex, "0": other}
    return next(filter(None, map(labels.sex_legend, [*stack.cells, *lines])), {})


def find_roles(
    sheet: Sheet,
    rows: Array,
    stacks: list[HeadingStack],
    first_age: FirstAge,
    options: ReadOptions,
    is_sex_stated: bool,
) -> list[str]:
    """Give each column a role: a key's, or "value", "ignore", "empty", or "name" for labels of an unknown kind."""
    texts = [_some_texts(sheet, rows, stack.column) for stack in stacks]
    said = [options.about_column(stack.column, stack.cells) for stack in stacks]
    taken = {each.role for each in said}
    flags = _columns_of_flags(stacks, texts, sheet.texts(rows[0]), first_age, is_sex_stated)

    roles = []
    for stack, own, stated in zip(stacks, texts, said):
        if stated != Stated():
            roles.append(stated.role if stated.role not in (None, *MEASURES, *HINTS) else "value")
        elif stack.column == first_age.column and not first_age.is_across:
            roles.append("age")
        elif stack.column in flags:
            # A single such column may be labels after all. As a name, it is used only if it tells tables apart.
            roles.append("ignore" if len(flags) > 1 else "name")
        elif _holds_explained_sexes(stack, own, first_age) and "sex" not in taken:
            roles.append("sex")
        elif first_age.is_across and any(map(ages.age_group, stack.cells)) and stack.column >= first_age.column:
            roles.append("value")
        else:
            role = _by_heading(stack, own, stacks, first_age)
            roles.append(role if role and role not in taken else "")
    for column, role in enumerate(roles):
        if not role:
            roles[column] = _by_content(stacks[column], texts[column], roles, options)
    roles = _one_of_each_kind(_without_variants(roles, texts, options))
    roles = _with_numeric_names(sheet, rows, stacks, roles, said)
    roles = _with_coded_populations(sheet, rows, stacks, roles, said)
    return roles if is_sex_stated else _with_translated_sexes(stacks, texts, roles, options)


def _with_coded_populations(
    sheet: Sheet, rows: Array, stacks: list[HeadingStack], roles: list[str], said: list[Stated]
) -> list[str]:
    """Take numbers headed 'population' for codes if they stand before the ages and are the same at every age."""
    if "age" not in roles or "population" in roles:
        return roles
    for stack in stacks[: roles.index("age")]:
        is_open = roles[stack.column] == "value" and said[stack.column] == Stated()
        if is_open and words.plain(stack.heading) == "population":
            age_codes, _ = sheet.labels(rows, roles.index("age"))
            if _spans_ages(sheet, rows, stack.column, age_codes):
                return ["population" if column == stack.column else role for column, role in enumerate(roles)]
    return roles


def _with_translated_sexes(
    stacks: list[HeadingStack], texts: list[list[str]], roles: list[str], options: ReadOptions
) -> list[str]:
    """Take an unknown column for the sexes if it is the only one whose codes the user has translated into sexes."""
    codes = {label for label, meaning in options.labels.items() if meaning in SEXES}
    codes |= set(map(words.text, options.sex)) if isinstance(options.sex, Mapping) else set()
    values = [stack for stack in stacks if roles[stack.column] == "value"]
    are_in_headings = any(labels.sexes_named(cell) or cell in codes for stack in values for cell in stack.cells)
    names = [
        stack.column for stack in stacks if roles[stack.column] == "name" and not words.has(stack.heading, "place")
    ]
    found = [column for column in names if texts[column] and set(texts[column]) <= codes]
    if "sex" in roles or are_in_headings or len(found) != 1:
        return roles
    return ["sex" if column in found else role for column, role in enumerate(roles)]


def _columns_of_flags(
    stacks: list[HeadingStack], texts: list[list[str]], first_row: list[str], first_age: FirstAge, is_sex_stated: bool
) -> list[int]:
    found = []
    for values, stack in itertools.pairwise(stacks):
        is_before_ages = values.column < first_age.column
        if values.column == first_age.last_label_column or (is_before_ages and not _describes_values(values)):
            continue
        # A column of sexes has one in its first row, and is needed only if no title states the sex.
        may_be_sexes = bool(first_row[stack.column]) and not is_sex_stated
        own = texts[stack.column]
        if _is_numeric(texts[values.column]) and _holds_flags(stack, own, values, may_be_sexes):
            found.append(stack.column)
    return found


def _holds_explained_sexes(stack: HeadingStack, texts: list[str], first_age: FirstAge) -> bool:
    # Deaths headed 'female' may be all 0 and 1 too, but they stand to the right of the ages.
    return stack.column < first_age.column and bool(texts) and set(texts) <= set(sex_legend(stack, []))


def _some_texts(sheet: Sheet, rows: Array, column: int) -> list[str]:
    """List the distinct cells of a sample of rows. The list is empty only if the whole column is."""
    texts = _distinct_texts(sheet.cells[sample_rows(rows), column])
    if not texts and len(filled := sheet.filled_rows(rows, column)):
        return _distinct_texts(sheet.cells[sample_rows(filled), column])
    return texts


def _distinct_texts(cells: Array) -> list[str]:
    return list(dict.fromkeys(filter(None, words.texts(list(dict.fromkeys(cells.tolist()))))))


def _is_numeric(texts: list[str]) -> bool:
    enough_to_judge = 30  # distinct cells
    spread_out = texts[:: max(len(texts) // enough_to_judge, 1)]
    stated = [text for text in spread_out if not numbers.is_missing(text)]
    return sum(map(numbers.is_number, stated)) >= len(stated) / 2


def _by_heading(stack: HeadingStack, texts: list[str], stacks: list[HeadingStack], first_age: FirstAge) -> str | None:
    if not texts:
        return None
    is_numeric = _is_numeric(texts)
    # Over values, a higher heading may be the word for what the lower ones are, as 'Sex' is over 'Males'.
    is_among_values = is_numeric or any(labels.sex_within(cell) for cell in stack.cells[:-1])
    role = next(filter(None, map(headings.key_role, stack.cells[:1] if is_among_values else stack.cells)), None)
    if role == "year" and stack.heading == "period" and any(each.heading == "year" for each in stacks):
        return "period label"
    if role == "year" and is_numeric and not _may_be_years(texts):
        return None  # "years" as the unit of life expectancy
    if role == "year" and len(stack.cells) > 1 and any(map(headings.names_a_measure, stack.cells)):
        return None
    if role == "width" and max(map(len, texts)) > 3:
        return None  # N, a population
    is_beside_ages = abs(stack.column - first_age.column) == 1 or first_age.is_across
    if role is None and is_beside_ages and words.has(stack.heading, "age") and not _describes_values(stack):
        return "ignore"  # the age group's code
    has_same_heading = not first_age.is_across and stack.heading == stacks[first_age.column].heading
    if (role == "age" or has_same_heading) and sum(map(bool, map(ages.age_group, texts))) > len(texts) / 2:
        return "ignore" if is_beside_ages else "age"
    return None if role == "age" else role


def _may_be_years(texts: list[str]) -> bool:
    """Judge by the first few numbers. Any other text among them is a flaw of its own row only."""
    first = list(filter(numbers.is_number, texts))[:3]
    return bool(first) and all(labels.year_in_column(text) or text.isdigit() for text in first)


def _by_content(stack: HeadingStack, texts: list[str], roles: list[str], options: ReadOptions) -> str:
    if not texts:
        return "value" if headings.names_a_measure(stack.heading) else "empty"
    if "year" not in roles and _holds_years(stack, texts, roles):
        return "year"
    if _is_numeric(texts):
        return "value"
    if words.plain(stack.heading) == "population":
        return "population"
    sexes = [labels.sex_codes(texts).get(text) or labels.sex(text) for text in texts]
    named = [text for text, sex in zip(texts, sexes) if sex in ("female", "male") and len(text.split()) <= 2]
    if "sex" not in roles and named and sexes.count(None) <= (len(named) > 1) and not _mix_in_measures(texts):
        return "sex"
    if sum(headings.names_a_measure(text) or text in options.columns for text in texts) > len(texts) / 3:
        return "indicator"
    is_values = any(map(headings.names_a_measure, stack.cells[:1])) and any(re.search(r"\d", text) for text in texts)
    is_right_of_ages = "age" in roles[: stack.column]
    return "value" if is_values and is_right_of_ages else "name"


def _holds_years(stack: HeadingStack, texts: list[str], roles: list[str]) -> bool:
    """Take numbers for years only by their heading or their place, since counts and codes can look like them."""
    if headings.mentions_year(stack.heading) and not headings.key_role(stack.heading):
        return bool(labels.year_in_column(texts[0]))
    if not all(map(labels.period, texts)) or _describes_values(stack):
        return False
    is_left_of_values = "value" not in roles[: stack.column]
    is_of_places = words.has(stack.heading, "place") and not words.has(stack.heading, "year")
    return (is_left_of_values and not is_of_places) or not _is_numeric(texts)


def _mix_in_measures(texts: list[str]) -> bool:
    """Say whether labels such as 'male deaths' give the measure too."""
    return all(map(headings.names_a_measure, texts))


def _without_variants(roles: list[str], texts: list[list[str]], options: ReadOptions) -> list[str]:
    """Beside a column that names real measures, take one of labels such as 'Median' for names."""

    def is_of_use(label: str) -> bool:
        return bool(headings.symbol(label)) or headings.measure(label) in USED or label in options.columns

    useful = [column for column, role in enumerate(roles) if role == "indicator" and any(map(is_of_use, texts[column]))]
    if not useful or options.names_role("indicator"):
        return roles
    return ["name" if role == "indicator" and column not in useful else role for column, role in enumerate(roles)]


def _one_of_each_kind(roles: list[str]) -> list[str]:
    """Keep the first column of each kind, or one for each of several tables that stand side by side."""
    tables = max(roles.count("age"), 1)
    kept = list(roles)
    one_per_table = ("population", "sex", "year", "cohort", "triangle", "width", "last year", "period label")
    for column, role in enumerate(roles):
        if role in one_per_table and roles.count(role) != tables and roles.index(role) != column:
            kept[column] = "name"
    return kept


def _with_numeric_names(
    sheet: Sheet, rows: Array, stacks: list[HeadingStack], roles: list[str], said: list[Stated]
) -> list[str]:
    """Find the columns of codes, such as an area's number, among the unexplained columns of numbers."""
    values = [stack for stack in stacks if roles[stack.column] == "value"]
    unexplained = [stack for stack in values if not _describes_values(stack) and said[stack.column] == Stated()]
    if "age" in roles:
        age_codes, _ = sheet.labels(rows, roles.index("age"))
        codes = [stack.column for stack in unexplained if _spans_ages(sheet, rows, stack.column, age_codes)]
        others = [stack.column for stack in unexplained if stack.column not in codes]
        ambiguous = [column for column in others if _mostly_spans_ages(sheet, rows, column, age_codes)]
    else:
        first_age_column = next((stack.column for stack in values if any(map(ages.age_group, stack.cells))), 0)
        before_ages = [stack for stack in unexplained if stack.column < first_age_column]
        codes = [stack.column for stack in before_ages if stack.column < first_age_column - 1 or stack.column == 0]
        ambiguous = [stack.column for stack in before_ages if stack.column not in codes]
    keys = [column for column, role in enumerate(roles) if role not in ("value", "ignore", "empty")]
    codes += _needed_to_tell_rows_apart(sheet, rows, [*keys, *codes], ambiguous)
    if len(codes) == len(values):
        codes = codes[:-1]
    return ["name" if column in codes else role for column, role in enumerate(roles)]


_FEWEST_AGES_NAMED = 4


def _spans_ages(sheet: Sheet, rows: Array, column: int, age_codes: Array) -> bool:
    """Say whether every number in a column stands beside several ages."""
    codes, distinct = pd.factorize(sheet.cells[rows, column])
    count = int(age_codes.max()) + 1
    if len(distinct) * min(_FEWEST_AGES_NAMED, count) > len(rows):
        return False
    pairs = pd.unique(codes * count + age_codes)
    return count > 1 and bool(np.bincount(pairs[pairs >= 0] // count).min() >= min(_FEWEST_AGES_NAMED, count))


def _mostly_spans_ages(sheet: Sheet, rows: Array, column: int, age_codes: Array) -> bool:
    """Say whether that holds for most rows. A small area may have few ages, and a code may be written only once."""
    if len(pd.unique(sheet.cells[rows, column])) > len(rows) / 2:
        return False
    codes, _ = sheet.labels(rows, column, repeat=True)
    ages_beside = pd.Series(age_codes).groupby(codes).transform("nunique")
    return bool(ages_beside.median() >= _FEWEST_AGES_NAMED)


def _needed_to_tell_rows_apart(sheet: Sheet, rows: Array, keys: list[int], ambiguous: list[int]) -> list[int]:
    """Choose the ambiguous columns without which some rows would have the same labels, if with them hardly any do."""
    if not ambiguous:
        return []
    codes = pd.DataFrame({column: sheet.labels(rows, column, repeat=True)[0] for column in [*keys, *ambiguous]})

    def count_repeats(columns: list[int]) -> int:
        return int(codes.duplicated([*keys, *columns]).sum()) if keys or columns else len(rows) - 1

    fewest, most = count_repeats(ambiguous), count_repeats([])
    # A few repeated rows are a flaw of the file, which a column of small counts must not explain away.
    if most < len(rows) / 4 or fewest > most / 100:
        return []
    needed = list(ambiguous)
    for column in reversed(ambiguous):
        if count_repeats([each for each in needed if each != column]) == fewest:
            needed.remove(column)
    return needed


def _holds_flags(stack: HeadingStack, texts: list[str], values: HeadingStack, may_be_sexes: bool) -> bool:
    """Say whether a column's `texts` are marks, such as e for an estimate, on the `values` just before it."""
    longest_flag = 3  # characters
    are_marks = all(len(text) <= longest_flag and not (numbers.is_number(text) or labels.sex(text)) for text in texts)
    if not are_marks or all(map(numbers.is_missing, texts)):
        return False
    own_headings = [cell for cell in stack.cells if cell not in values.cells]
    if any(map(headings.key_role, own_headings)):
        return False
    is_called_a_flag = any(words.has(cell, "flag") for cell in own_headings)
    shares_a_heading = bool(stack.cells) and not own_headings
    # Where the headings give the sexes, a letter such as f or m cannot be one.
    follows_a_sex = any(map(labels.sexes_named, values.cells))
    are_sexes = labels.paired_sex_codes(texts) or (may_be_sexes and len(labels.sex_codes(texts)) == len(texts))
    is_unexplained = not stack.cells and bool(values.cells) and not are_sexes
    return is_called_a_flag or shares_a_heading or follows_a_sex or is_unexplained
