"""Codes in the place of ages, such as 1 to 18 for five-year groups. What they mean is only ever suggested."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mortlab.data.table import MEASURES
from mortlab.reading.guessing import shapes
from mortlab.reading.language import headings, numbers, words
from mortlab.reading.language.ages import AgeGroup, age_group
from mortlab.reading.layout import Block
from mortlab.reading.options import Options, Refusal
from mortlab.reading.sheet import Sheet
from mortlab.support.arrays import Array

_GROUPS_IN_A_LIFE = range(16, 25)
_FEWEST_CODES, _MOST_CODES = 8, 125
_LIFELONG_RISE = 15  # mortality rises by far less between childhood and age 24
_FEWEST_OLD_DEATHS = 20
_ROWS_ADDED_UP = 200
# The WHO Mortality Database has these groups, between a column for all ages and one for unknown ages.
_WHO_STARTS = (0, 1, 2, 3, 4, *range(5, 100, 5))


def with_codes_checked(block: Block, options: Options) -> Block:
    """Refuse or doubt ages 1, 2, ... 18 over which mortality rises as it does over a whole life."""
    key = next((key for key in block.keys if key.role == "age"), None)
    if key is None or options.names_role("age"):
        return block
    groups = {text: each for text, each in key.meanings.items() if isinstance(each, AgeGroup) and each.kind == "group"}
    if len(groups) not in _GROUPS_IN_A_LIFE or not all(
        text.isdecimal() and np.isnan(groups[text].width) for text in groups
    ):
        return block
    codes = sorted(groups, key=int)
    curves = {each.measure: shapes.by_age(block, each)[1] for each in block.series[::-1]}
    if groups[codes[-1]].start > len(codes) or not any(_spans_a_life(*each) for each in curves.items()):
        return block

    message = (
        f"the ages {codes[0]} to {codes[-1]} under {key.heading!r} look like codes for age groups, as mortality rises "
        "over them as over a whole life. Translate the publisher's codes with labels=. If they are ages, say so with "
        f"columns={{'column {key.column + 1}': 'age'}}."
    )
    if words.has(key.heading, "group"):
        raise Refusal(f"{block.sheet.place}: {message}", labels=_in_order(codes, curves.get("exposure")))
    return replace(block, doubts=(*block.doubts, message[0].upper() + message[1:]))


def _spans_a_life(measure: str | None, values: Array) -> bool:
    if measure not in ("deaths", "mx", "qx") or len(values) < _FEWEST_CODES:
        return False
    young, old = values[1:4].mean(), values[-5:-1].mean()
    return bool(old > _LIFELONG_RISE * young and (old >= _FEWEST_OLD_DEATHS if measure == "deaths" else young > 0))


def likely_labels(sheet: Sheet, heading_row: int, column: int) -> dict[str, str]:
    """Suggest an age for each code under a heading of ages, from their order and their number."""
    rows = np.arange(heading_row + 1, len(sheet.cells))
    positions, texts = sheet.labels(rows, column)
    last_values, _ = numbers.parse(sheet.cells[rows, -1], ".")
    sums = pd.Series(last_values).groupby(np.array(texts)[positions], sort=False).sum().drop("", errors="ignore")
    are_ages = sum(age_group(text) is not None for text in sums.index) > len(sums) / 2
    if are_ages or not _FEWEST_CODES <= len(sums) <= _MOST_CODES:
        return {}
    is_total = _are_totals(sums)
    totals, others = sums.index[is_total], sums[~is_total]
    return dict.fromkeys(totals, "total") | _in_order(list(others.index), None)


def likely_columns(sheet: Sheet, heading_row: int) -> dict[str, str]:
    """Suggest an age for each of a run of headings such as Deaths1, Deaths2 and so on."""
    texts = sheet.texts(heading_row)
    columns_by_stem = defaultdict(list)
    for column, text in enumerate(texts):
        if numbered := re.fullmatch(r"(\D+)\d+", text):
            columns_by_stem[numbered[1]].append(column)
    stem, columns = max(columns_by_stem.items(), key=lambda pair: len(pair[1]), default=("", []))
    measure = headings.measure(stem)
    rows = np.arange(heading_row + 1, len(sheet.cells))[:_ROWS_ADDED_UP]
    # Other counts of columns are more likely weeks or months.
    could_be_groups = min(_GROUPS_IN_A_LIFE) <= len(columns) <= len(_WHO_STARTS) + 2
    if measure not in MEASURES or not could_be_groups or not len(rows):
        return {}

    values = numbers.parse(sheet.cells_at(rows, columns), ".")[0].reshape(len(rows), len(columns))
    sums = pd.Series(np.nansum(values, axis=0), index=[texts[column] for column in columns])
    is_total = _are_totals(sums)
    if len(columns) == len(_WHO_STARTS) + 2 and is_total[0]:
        codes = sums.index[1:-1]
        is_filled = np.isfinite(values[:, 1:-1]).any(axis=0)  # an empty column is a part of the one before it
        ages = _named(list(codes[is_filled]), np.array(_WHO_STARTS)[is_filled].tolist())
        ages = {sums.index[0]: "total", **ages, sums.index[-1]: "unknown"}
    else:
        ages = dict.fromkeys(sums.index[is_total], "total") | _in_order(list(sums.index[~is_total]), None)
    return {code: f"{measure} at age {ages[code]}" if code in ages else "ignore" for code in sums.index}


def _are_totals(sums: "pd.Series[float]") -> Array:
    return np.asarray(np.isclose(sums, sums.sum() / 2, rtol=0.01) & (sums > 0))


def _in_order(codes: Sequence[str], people: Array | None) -> dict[str, str]:
    """Give the codes single ages if they are many, and else five-year groups, with or without one for infants."""
    count = len(codes)
    has_infants = count in (19, 20, 22) if people is None or len(people) < 2 else people[0] < people[1] / 2
    if count > max(_GROUPS_IN_A_LIFE):
        starts = list(range(count))
    else:
        starts = [0, 1, *range(5, 5 * (count - 1), 5)] if has_infants else list(range(0, 5 * count, 5))
    return _named(codes, starts)


def _named(codes: Sequence[str], starts: list[int]) -> dict[str, str]:
    widths = [*np.diff(starts).tolist(), np.inf]
    return {code: str(AgeGroup(start, width)) for code, start, width in zip(codes, starts, widths)}
