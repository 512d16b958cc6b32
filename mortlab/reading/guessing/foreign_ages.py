"""Ages among words that mortlab does not know, such as '5-9 oed'. What they mean is only ever suggested."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mortlab.reading.language import ages

_NUMBER_OR_RANGE = re.compile(r"(\D*)(\d{1,3})(?:\D+(\d{1,3}))?(\D*)")
_FEWEST_LABELS = 8
_MOST_CODES = 28  # a list of age groups, with its total and its unknown ages
_USUAL_STEPS = (1, 4, 5, 10)


def likely_labels(texts: Sequence[str]) -> dict[str, str]:
    """Suggest an age for each label that has the column's usual words, if their numbers rise as ages do.

    A label with other words may mean 'under 1' or '85 and over'. It is left to be judged by its neighbours.
    """
    by_wording: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for text in texts:
        found = _NUMBER_OR_RANGE.fullmatch(text)
        if found and ages.age_group(text) is None and not ages.is_date(text):
            before, first, last, after = found.groups()
            by_wording[before, after][text] = f"{int(first)}-{int(last)}" if last else str(int(first))
    suggested = max(by_wording.values(), key=len, default={})

    groups = [group for label in suggested.values() if (group := ages.age_group(label))]
    if len(groups) < max(len(suggested), _FEWEST_LABELS):
        return {}
    starts = sorted(group.start for group in groups)  # some files list '10' before '2'
    steps = np.diff(starts)
    if not np.isin(steps, _USUAL_STEPS).all():
        return {}
    if starts[0] <= 1 and np.all(steps == 1):
        others = [own for own in by_wording.values() if own is not suggested]
        has_infants = starts[0] == 0 or any("1" in own.values() or "0" in own.values() for own in others)
        if not has_infants or len(starts) <= _MOST_CODES:
            return {}  # they may only count the rows, as 'Group 1' and 'District 1' do
    return suggested
