"""Summaries whose values could pass for ages, such as each county's life expectancy under 'At age 65'."""

import numpy as np
import pandas as pd

from mortlab.reading.guessing.anchor import Anchor
from mortlab.reading.language import headings, numbers
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.layout import Block, Key
from mortlab.reading.options import NoTable, Options
from mortlab.support.arrays import Array
from mortlab.support.text import shorten

_FEWEST_VALUES = 2


def require_a_schedule(block: Block, anchor: Anchor, options: Options) -> None:
    """Refuse a block whose supposed ages are measurements, one for each place or year. The user's word settles it."""
    key = next((key for key in block.keys if key.role == "age"), None)
    if key is None or options.names_role("age"):
        return
    groups = {text: each for text, each in key.meanings.items() if isinstance(each, AgeGroup) and each.kind == "group"}
    if len(groups) < _FEWEST_VALUES or not all(map(numbers.is_number, groups)):
        return
    codes, texts = block.sheet.labels(block.rows, key.column, key.repeats)
    starts = np.array([groups[text].start if text in groups else np.nan for text in texts])[codes]

    heading = key.heading if anchor.heading_row is None else block.sheet.texts(anchor.heading_row)[anchor.column]
    is_plainly_headed = headings.key_role(heading) == "age"
    rises = bool(np.all(np.diff(starts[np.isfinite(starts)]) > 0))
    # Either sign is enough, unless the heading plainly says that these are ages.
    if is_plainly_headed:
        is_a_summary = _are_uneven_fractions(starts) and _has_one_age_each(block, starts, rises)
    else:
        is_a_summary = (_are_uneven_fractions(starts) and not rises) or _has_one_age_each(block, starts, rises)
    if is_a_summary:
        raise NoTable(
            f"{block.sheet.place} holds no schedule of mortality: the numbers under {heading!r} "
            f"({shorten(groups, 3)}) look like a summary, such as life expectancy, and not like age groups. If they "
            f"are ages, say so with columns={{'column {key.column + 1}': 'age'}}."
        )


def _are_uneven_fractions(starts: Array) -> bool:
    """Say whether most are like 17.2, 16.5 and 18.3. Mid-points, months and parts of the first year are not."""
    after_infancy = np.unique(starts[starts >= 1])
    if len(after_infancy) < _FEWEST_VALUES or np.mean(after_infancy % 0.5 > 0) <= 0.5:
        return False
    steps = np.diff(after_infancy)
    return len(steps) < 2 or bool(np.mean(np.isclose(steps, np.median(steps), rtol=0.2)) < 0.8)


def _has_one_age_each(block: Block, starts: Array, rises: bool) -> bool:
    """Say whether each place or year has a single age, where a schedule would give it several."""

    def has_one_each(key: Key) -> bool:
        codes, _ = block.sheet.labels(block.rows, key.column, key.repeats)
        return bool(pd.Series(starts).groupby(codes).nunique().max() == 1)

    # Beside ages that rise, a column of unknown labels may be the names of the age groups.
    roles = ("population", "year") if rises else ("population", "year", "name")
    return any(has_one_each(key) for key in block.keys if key.role in roles)
