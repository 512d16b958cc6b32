"""Ages among words that mortlab does not know, such as '5-9 oed'. What they mean is only ever suggested."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mortlab.reading.language import ages

_LABEL = re.compile(r"(?P<before>\D*)(?P<first>\d{1,3})(?:\D+(?P<last>\d{1,3}))?(?P<after>\D*)")
_FEWEST_LABELS = 8
_MOST_CODES = 28  # a list of age groups, with its total and its unknown ages


def likely_labels(texts: Sequence[str]) -> dict[str, str]:
    """Suggest an age for each label that has the column's usual words, if their numbers rise as ages do.

    '0-4 oed', '5-9 oed' and so on give {'0-4 oed': '0-4', '5-9 oed': '5-9', ...}. A label with other words may mean
    'under 1' or '85 and over', and is left to be judged by its neighbours.
    """
    by_wording = _by_wording(texts)
    suggested = max(by_wording, key=len, default={})
    groups = [group for label in suggested.values() if (group := ages.age_group(label))]
    are_all_ages = len(groups) == len(suggested)
    if not are_all_ages or len(groups) < _FEWEST_LABELS:
        return {}

    starts = sorted(group.start for group in groups)  # some files list '10' before '2'
    odd_ones = [label for labels in by_wording if labels is not suggested for label in labels.values()]
    rise_like_ages = np.isin(np.diff(starts), ages.USUAL_STEPS).all()
    return suggested if rise_like_ages and not _may_count_rows(starts, odd_ones) else {}


def has_number_and_words(text: str) -> bool:
    """Say whether a label could be one of these. In '(4, 9]', which has no words, the numbers are not the ages."""
    return any(map(str.isdigit, text)) and any(map(str.isalpha, text))


def _by_wording(texts: Sequence[str]) -> list[dict[str, str]]:
    """Gather the labels that have the same words around their numbers, each with those numbers alone."""
    by_words: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for text in texts:
        found = _LABEL.fullmatch(text)
        if found and has_number_and_words(text) and ages.age_group(text) is None and not ages.is_date(text):
            numbers = [str(int(number)) for number in found.group("first", "last") if number]
            by_words[found["before"], found["after"]][text] = "-".join(numbers)
    return list(by_words.values())


def _may_count_rows(starts: list[float], odd_ones: list[str]) -> bool:
    """Say whether the numbers may be those of 'Group 1' or 'District 1'. Single ages are many, and include infants."""
    count_up = starts[0] <= 1 and bool(np.all(np.diff(starts) == 1))
    # Infants often have words of their own, as in 'under 1'.
    has_infants = starts[0] == 0 or "0" in odd_ones or "1" in odd_ones
    return count_up and (len(starts) <= _MOST_CODES or not has_infants)
