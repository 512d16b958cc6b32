"""Ages that stand inside longer headings, as in 'deaths_15_19' or 'Death rate - Sex: male - Age: 10'."""

import re
from collections import Counter
from typing import NamedTuple

from mortlab.reading.language import ages, labels, words

_FEWEST_AGES = 5
_AGE = re.compile(r"(?<!\d)\d{1,3}(?: ?(?:-|–|_|to) ?\d{1,3})?(?!\d)")
_JOINTS = " _.:-"


class Split(NamedTuple):
    """A heading's age, and all else that it says."""

    age: str
    rest: str


def split_headings(texts: list[str]) -> dict[int, Split]:
    """Split, by column, the headings that differ from several others only in an age."""
    frames = Counter((text[: age.start()], text[age.end() :]) for text in set(texts) for age in _AGE.finditer(text))
    found: dict[int, Split] = {}
    # The longest frames go first, since 'deaths_' also begins 'deaths_male_'.
    for before, after in sorted(frames, key=lambda frame: -len("".join(frame))):
        if frames[before, after] >= _FEWEST_AGES and (before or after):
            found = _within(texts, before, after, taken=found) | found
    # A lone m is a rate, but beside f it is the males.
    codes = labels.sex_codes({split.rest for split in found.values()})
    sexes = codes if {"female", "male"} <= set(codes.values()) else {}
    return {column: Split(age, sexes.get(rest, rest)) for column, (age, rest) in sorted(found.items())}


def _within(texts: list[str], before: str, after: str, taken: dict[int, Split]) -> dict[int, Split]:
    """Take what stands in one frame, if those are ages and not the numbers of weeks or of columns."""
    rest = " ".join(filter(None, [before.strip(_JOINTS), after.strip(_JOINTS)]))
    found = {
        column: Split(text.removeprefix(before).removesuffix(after).strip(" _"), rest)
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
