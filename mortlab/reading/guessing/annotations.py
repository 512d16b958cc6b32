"""Columns that only say how good another column's values are: quality flags, margins of error and bounds."""

import re
from collections.abc import Sequence

from mortlab.reading.guessing.stacks import Stack
from mortlab.reading.language import headings, labels, numbers, words

_LONGEST_FLAG = 3  # characters


def holds_flags(stack: Stack, texts: list[str], values: Stack, may_be_sexes: bool) -> bool:
    """Say whether a column's `texts` are marks, such as e for an estimate, on the `values` just before it."""
    are_marks = all(len(text) <= _LONGEST_FLAG and not (numbers.is_number(text) or labels.sex(text)) for text in texts)
    if not are_marks or all(map(numbers.is_missing, texts)):
        return False
    own_headings = [cell for cell in stack.cells if cell not in values.cells]
    if any(map(headings.key_role, own_headings)):
        return False
    is_called_a_flag = any(words.has(cell, "flag") for cell in own_headings)
    shares_a_heading = bool(stack.cells) and not own_headings
    # Where the headings give the sexes, a letter such as f or m cannot be one.
    follows_a_sex = any(map(labels.sexes_named, values.cells))
    sexes = labels.sex_codes(texts)
    are_sexes = {"female", "male"} <= set(sexes.values()) or (may_be_sexes and len(sexes) == len(texts))
    is_unexplained = not stack.cells and bool(values.cells) and not are_sexes
    return is_called_a_flag or shares_a_heading or follows_a_sex or is_unexplained


def are_uncertainties(described: Sequence[Sequence[str]]) -> list[bool]:
    """Mark the margins and bounds among one table's series, each of which is `described` by its headings."""
    said = [_words_in(texts) for texts in described]

    def adds_only_a_code(own: set[str]) -> bool:
        """Say whether it is like 'qx sd' beside 'qx'. 'Deaths SD' beside 'Deaths ND' is a place."""
        added = [own - other for other in said if other and other < own]
        return any(all(words.is_only(word, "uncertainty_code") for word in each) for each in added)

    # What stands over every series, such as 'Rates with confidence limits', singles out none.
    in_common = set.intersection(*map(set, described))
    is_named = [any(map(headings.names_uncertainty, set(texts) - in_common)) for texts in described]
    has_a_code = [any(words.is_only(word, "uncertainty_code") for word in own) for own in said]
    return [named or (coded and adds_only_a_code(own)) for named, coded, own in zip(is_named, has_a_code, said)]


def bounds_among(texts: Sequence[str]) -> list[str]:
    """Find the labels of rows, such as 'Lower 95% CI', that hold the uncertainty of the other rows."""

    def is_bound(text: str) -> bool:
        own = re.findall(r"[^\W\d]+", words.spaced(text))
        return headings.names_uncertainty(text) or (bool(own) and all(words.is_only(word, "bound") for word in own))

    bounds = list(filter(is_bound, texts))
    others = [text for text in texts if text not in bounds]
    # A single word, such as 'Lower' or 'CI', may be a class or a country, unless it stands beside the estimate.
    are_phrases = all(len(words.spaced(text).split()) > 1 for text in bounds)
    has_estimate = any(words.has(text, "estimate") or headings.names_a_measure(text) for text in others)
    return bounds if others and (are_phrases or (has_estimate and len(others) == 1)) else []


def _words_in(texts: Sequence[str]) -> set[str]:
    """Return the words that say what a series is. A confidence level, or 'estimate', does not."""
    every_word = (word for text in texts for word in words.spaced(text).split())
    return {word.strip("0123456789") for word in every_word if not words.is_only(word, "estimate")} - {""}
